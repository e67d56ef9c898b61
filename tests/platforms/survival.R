# Writes two studies, and their figures as R's survival gives them. The curves, the Cox model and
# each patient's influence are R's. Only the weights and the sum by cluster follow docs/method.md.
library(survival)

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
  list(curve = data.frame(time = fit$time, at_risk = at_risk, risk = fit$pstate[, 2]),
       value = figures(fit$pstate[, 2]),
       z = d$w * t(apply(fit$influence.pstate[, -1, 2], 1, figures)))
}

analyse <- function(name, d, covariates, size, at) {
  save <- function(table, end) write.csv(table, paste0(name, end), row.names = FALSE)
  save(d, ".csv")
  strict <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 50)
  crude <- coxph(Surv(time, status == 1) ~ treated, d, control = strict)
  d$cluster <- interaction(d[covariates], drop = TRUE)
  a <- ave(d$treated, d$cluster, FUN = sum)
  b <- ave(1 - d$treated, d$cluster, FUN = sum)
  d$w <- size(a, b) / ifelse(d$treated == 1, a, b)
  d <- d[a > 0 & b > 0, ]
  d <- d[order(-d$treated), ]

  cox <- coxph(Surv(time, status == 1) ~ treated, d, weights = w, control = strict)
  z <- d$w * residuals(cox, "dfbeta", weighted = FALSE)
  rows <- data.frame(measure = "hazard_ratio", time = NA, estimate = exp(coef(cox)),
                     std_error = standard_error(z, d))
  one <- follow(d[d$treated == 1, ], at)
  two <- follow(d[d$treated == 0, ], at)
  for (i in seq_along(at)) {
    j <- i + length(at)
    x <- one$value
    y <- two$value
    z <- cbind(c(one$z[, i], -two$z[, i]), c(one$z[, i] / x[i], -two$z[, i] / y[i]),
               c(-one$z[, j], two$z[, j]))
    rows <- rbind(rows, data.frame(
      measure = c("difference", "risk_ratio", "rmst_difference"), time = at[i],
      estimate = c(x[i] - y[i], x[i] / y[i], y[j] - x[j]),
      std_error = apply(z, 2, standard_error, d)
    ))
  }
  save(cbind(rows, crude = exp(unname(coef(crude)))), "-effects.csv")
  save(rbind(cbind(arm = "treated", one$curve), cbind(arm = "control", two$curve)), "-curves.csv")
}

d <- subset(colon, etype == 2 & rx != "Lev")
d$treated <- as.integer(d$rx == "Lev+5FU")
analyse("colon", d, c("sex", "obstruct", "node4", "extent", "surg"), pmin, c(365, 1825))

d <- subset(pbc, !is.na(trt))
d$treated <- as.integer(d$trt == 1)
d$status <- c(0, 2, 1)[d$status + 1] # death is the event, and a transplant competes
analyse("pbc", d, c("sex", "stage", "edema", "hepato"), function(a, b) a, c(1000, 3000))
