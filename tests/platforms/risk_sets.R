# Reads a list of weighted appearances, and writes their figures as R's survival gives them, with
# the variance by person. The arguments are the start of the window, and the horizons.
library(survival)
script <- gsub("~+~", " ", sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE)), fixed = TRUE)
source(file.path(dirname(script), "horizons.R"))

arguments <- as.numeric(commandArgs(trailingOnly = TRUE))
opens <- arguments[1]
at <- arguments[-1]
d <- read.csv("appearances.csv")
d$treated <- as.integer(d$arm == "treated")
d <- d[order(-d$treated), ]
by_person <- function(z, person) sqrt(colSums(rowsum(z, person)^2))

# One group's curve, its risk and time lost at each horizon, and the influence on those.
follow <- function(d) {
  fit <- survfit(Surv(time, factor(status, 0:2)) ~ 1, d, weights = weight, id = seq_along(weight),
                 influence = TRUE)
  z <- d$weight * fit$influence.pstate[, -1, 2]
  # With several states, n.risk is not weighted.
  plain <- survfit(Surv(time, status > 0) ~ 1, d, weights = weight, cluster = person,
                   robust = TRUE, conf.type = "log-log")
  curve <- data.frame(arm = d$arm[1], time = fit$time, at_risk = plain$n.risk,
                      risk = fit$pstate[, 2], std_error = by_person(z, d$person))
  if (all(d$status < 2)) {
    rises <- ifelse(plain$surv < 1, 1, NA)
    curve$std_error <- summary(plain, censored = TRUE)$std.err
    curve <- cbind(curve, ci_low = rises * (1 - plain$upper), ci_high = rises * (1 - plain$lower))
  }
  worth <- cbind(outer(fit$time, at, "<="), pmax(outer(-fit$time, at, "+"), 0))
  figures <- function(risks) colSums(diff(c(0, risks)) * worth)
  list(curve = curve, value = figures(curve$risk), z = t(apply(z, 1, figures)))
}

cox <- coxph(Surv(time, status == 1) ~ treated, d, weights = weight, cluster = person,
             ties = "breslow", control = coxph.control(eps = 1e-14, toler.chol = 1e-15))
rows <- data.frame(measure = "hazard_ratio", time = NA, estimate = exp(coef(cox)),
                   std_error = sqrt(vcov(cox)[1]))
one <- follow(d[d$treated == 1, ])
two <- follow(d[d$treated == 0, ])
rows <- rbind(rows, at_horizons(one, two, at, function(z) by_person(z, d$person)))

poisson <- glm(status == 1 ~ treated + offset(log(time - opens)), quasipoisson, d,
               weights = weight, control = glm.control(1e-14))
# The model's own covariance is that of its last step but one.
x <- model.matrix(poisson)
information <- crossprod(x, d$weight * fitted(poisson) * x)
z <- (d$weight * residuals(poisson, "response") * x) %*% solve(information)[, 2]
rates <- data.frame(measure = "rate_ratio", estimate = exp(coef(poisson)[[2]]),
                    std_error = by_person(z, d$person), rate_control = exp(coef(poisson)[[1]]))
for (arm in c("treated", "control")) {
  reverse <- survfit(Surv(time, status == 0) ~ 1, d[d$arm == arm, ], weights = weight)
  rates[[paste0("median_follow_up_", arm)]] <- summary(reverse)$table[["median"]]
}

write.csv(rows, "effects.csv", row.names = FALSE)
write.csv(rates, "rates.csv", row.names = FALSE)
write.csv(rbind(one$curve, two$curve), "survival.csv", row.names = FALSE)
