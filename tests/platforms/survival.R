# Writes two studies, and their figures as R's survival gives them. The curves, the Cox model and
# each patient's influence are R's. Only the weights and the sum by cluster follow docs/method.md.
library(survival)
script <- gsub("~+~", " ", sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE)), fixed = TRUE)
source(file.path(dirname(script), "horizons.R"))

standard_error <- function(z, d) {
  terms <- sapply(split(seq_along(z), d$cluster, drop = TRUE), function(i) {
    groups <- split(z[i], d$treated[i])
    if (min(lengths(groups)) < 2) sum(z[i])^2 else sum(lengths(groups) * sapply(groups, var))
  })
  sqrt(sum(terms))
}

# One group's curve, its risk and time lost at each horizon, and the influence on those.
follow <- function(d, at) {
  fit <- survfit(Surv(time, factor(status, 0:2)) ~ 1, d, weights = w, id = seq_along(w),
                 influence = TRUE)
  # With several states, n.risk is not weighted.
  at_risk <- survfit(Surv(time, status > 0) ~ 1, d, weights = w)$n.risk
  worth <- cbind(outer(fit$time, at, "<="), pmax(outer(-fit$time, at, "+"), 0))
  figures <- function(risks) colSums(diff(c(0, risks)) * worth)
  # The errors of the risks, from the influence. Without competing events R also gives the limits.
  errors <- sqrt(colSums((d$w * fit$influence.pstate[, -1, 2])^2))
  curve <- data.frame(time = fit$time, at_risk = at_risk, risk = fit$pstate[, 2],
                      std_error = errors)
  if (all(d$status < 2)) {
    plain <- survfit(Surv(time, status) ~ 1, d, weights = w, robust = TRUE, id = seq_along(w),
                     conf.type = "log-log")
    rises <- ifelse(plain$surv < 1, 1, NA)
    curve$std_error <- summary(plain, censored = TRUE)$std.err
    curve <- cbind(curve, ci_low = rises * (1 - plain$upper), ci_high = rises * (1 - plain$lower))
  }
  reverse <- survfit(Surv(time, status == 0) ~ 1, d, weights = w)
  list(curve = curve, median = summary(reverse)$table[["median"]],
       value = figures(fit$pstate[, 2]),
       z = d$w * t(apply(fit$influence.pstate[, -1, 2], 1, figures)))
}

analyse <- function(name, d, covariates, size, at, window = c(0, Inf)) {
  save <- function(table, end) write.csv(table, paste0(name, end), row.names = FALSE)
  save(d, ".csv")
  strict <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 50)
  d$status[d$time > window[2]] <- 0
  d$time <- pmin(d$time, window[2])
  crude <- coxph(Surv(time, status == 1) ~ treated, d[d$time > window[1], ], control = strict)
  d$cluster <- interaction(d[covariates], drop = TRUE)
  a <- ave(d$treated, d$cluster, FUN = sum)
  b <- ave(1 - d$treated, d$cluster, FUN = sum)
  d$w <- size(a, b) / ifelse(d$treated == 1, a, b)
  d <- d[a > 0 & b > 0, ]
  # Whoever leaves before the window has no influence, and still belongs to a cluster.
  early <- d[d$time <= window[1], ]
  d <- d[d$time > window[1], ]
  d <- d[order(-d$treated), ]
  error_of <- function(z) standard_error(c(z, numeric(nrow(early))), rbind(d, early))

  cox <- coxph(Surv(time, status == 1) ~ treated, d, weights = w, control = strict)
  z <- d$w * residuals(cox, "dfbeta", weighted = FALSE)
  rows <- data.frame(measure = "hazard_ratio", time = NA, estimate = exp(coef(cox)),
                     std_error = error_of(z))
  one <- follow(d[d$treated == 1, ], at)
  two <- follow(d[d$treated == 0, ], at)
  rows <- rbind(rows, at_horizons(one, two, at, error_of))
  poisson <- glm(status == 1 ~ treated + offset(log(time - window[1])), quasipoisson, d,
                 weights = w, control = glm.control(1e-14))
  # The model's own covariance is that of its last step but one.
  x <- model.matrix(poisson)
  information <- crossprod(x, d$w * fitted(poisson) * x)
  z <- (d$w * residuals(poisson, "response") * x) %*% solve(information)[, 2]
  save(data.frame(estimate = exp(coef(poisson)[[2]]), std_error = error_of(z),
                  rate_control = exp(coef(poisson)[[1]]), median_follow_up_treated = one$median,
                  median_follow_up_control = two$median), "-rates.csv")
  save(cbind(rows, crude = exp(unname(coef(crude)))), "-effects.csv")
  save(rbind(cbind(arm = "treated", one$curve), cbind(arm = "control", two$curve)), "-curves.csv")
}

d <- subset(colon, etype == 2 & rx != "Lev")
d$treated <- as.integer(d$rx == "Lev+5FU")
analyse("colon", d, c("sex", "obstruct", "node4", "extent", "surg"), pmin, c(365, 1825))
analyse("landmark", d, c("sex", "obstruct", "node4"), pmin, c(730, 2200), window = c(365, 2500))

d <- subset(pbc, !is.na(trt))
d$treated <- as.integer(d$trt == 1)
d$status <- c(0, 2, 1)[d$status + 1] # death is the event, and a transplant competes
analyse("pbc", d, c("sex", "stage", "edema", "hepato"), function(a, b) a, c(1000, 3000))
