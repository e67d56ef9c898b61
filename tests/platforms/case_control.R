# Odds ratios of a binary and a three-level exposure, on R's data set infert.
library(survival)

exact <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
patients <- transform(infert, aborted = as.integer(spontaneous > 0))
write.csv(patients, "infert.csv", row.names = FALSE)

figures <- function(ratio, limits) sprintf("%.17g", c(ratio, limits))
level_rows <- function(exposure, cluster) {
  x <- factor(patients[[exposure]])
  fit <- clogit(patients$case ~ x + strata(cluster), control = exact)
  do.call(rbind, lapply(seq_along(coef(fit)), function(i) {
    two <- data.frame(x, case = patients$case, cluster)[x %in% levels(x)[c(1, i + 1)], ]
    two <- droplevels(subset(two, ave(case, cluster, FUN = length) > 1))
    pooled <- mantelhaen.test(table(two))
    rbind(figures(exp(coef(fit))[i], exp(confint(fit))[i, ]), figures(pooled$estimate, pooled$conf.int))
  }))
}

# The pooled strata hold several cases.
for (name in c("stratum", "pooled.stratum")) {
  rows <- rbind(level_rows("aborted", patients[[name]]), level_rows("spontaneous", patients[[name]]))
  colnames(rows) <- c("estimate", "ci_low", "ci_high")
  write.csv(rows, paste0(name, ".csv"), row.names = FALSE)
}
