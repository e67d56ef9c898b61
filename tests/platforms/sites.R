# Writes the lung cancer patients of 18 institutions, and their standard errors by institution.
# The models and their variances are R's. Only the weights follow docs/method.md.
library(sandwich)
library(survival)

d <- na.omit(lung[c("inst", "time", "status", "sex", "ph.ecog", "age", "ph.karno")])
d <- transform(d, treated = as.integer(sex == 2), died = status - 1, old = as.integer(age >= 65))
# The institutions hardly differ, and the larger variance counts. So let them differ in the effect.
d$time <- d$time * ifelse(d$inst %% 2 == d$treated, 4, 1)
d$early <- as.integer(d$died == 1 & d$time < 500)
write.csv(d, "lung.csv", row.names = FALSE)

a <- ave(d$treated, d$ph.ecog, d$old, FUN = sum)
b <- ave(1 - d$treated, d$ph.ecog, d$old, FUN = sum)
d$w <- pmin(a, b) / ifelse(d$treated == 1, a, b)
d <- d[a > 0 & b > 0, ]
sites <- length(unique(d$inst))

fit <- function(formula, family) {
  model <- glm(formula, family, d, weights = w, control = list(epsilon = 1e-30, maxit = 200))
  sqrt(vcovCL(model, cluster = d$inst, type = "HC0", cadjust = TRUE)[2, 2])
}
cox <- coxph(Surv(time, died) ~ treated, d, weights = w, cluster = inst,
             control = coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 50))
write.csv(row.names = FALSE, file = "errors.csv", data.frame(
  outcome = c("early", "early", "early", "time", "died"),
  measure = c("difference", "risk_ratio", "odds_ratio", "difference", "hazard_ratio"),
  std_error = c(fit(early ~ treated, gaussian), fit(early ~ treated, quasipoisson),
                fit(early ~ treated, quasibinomial), fit(time ~ treated, gaussian),
                sqrt(vcov(cox)[1, 1] * sites / (sites - 1)))
))
treated <- d[d$treated == 1, ]
writeLines(format(sqrt(cov.wt(treated["ph.karno"], treated$w)$cov[1, 1]), digits = 16), "sd.txt")
