# Recurrences of bladder cancer over each patient's months of follow-up, from R's survival package.
library(survival)
library(MatchIt)

patients <- do.call(rbind, lapply(split(bladder1, bladder1$id), function(rows) {
  data.frame(
    treated = as.integer(rows$treatment[1] != "placebo"),
    tumours = min(rows$number[1], 3),
    large = as.integer(rows$size[1] > 1),
    recurrences = sum(rows$status == 1),
    months = max(rows$stop)
  )
}))
patients <- subset(patients, months > 0)
write.csv(patients, "bladder.csv", row.names = FALSE)

ratio <- function(weights) {
  fit <- glm(
    recurrences ~ treated + offset(log(months)), quasipoisson, patients,
    weights = weights, control = list(epsilon = 1e-14, maxit = 100)
  )
  exp(coef(fit)[["treated"]])
}
matchit_weights <- function(estimand) {
  matchit(treated ~ tumours + large, patients, method = "exact", estimand = estimand)$weights
}
a <- ave(patients$treated, patients$tumours, patients$large, FUN = sum)
b <- ave(1 - patients$treated, patients$tumours, patients$large, FUN = sum)
ratios <- c(
  atm = ratio(pmin(a, b) / ifelse(patients$treated == 1, a, b)),
  att = ratio(matchit_weights("ATT")),
  ate = ratio(matchit_weights("ATE")),
  crude = ratio(rep(1, nrow(patients)))
)
write.csv(data.frame(estimand = names(ratios), ratio = sprintf("%.17g", ratios)), "ratios.csv")
