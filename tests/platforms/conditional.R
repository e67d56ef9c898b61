# Estimates within clusters, on the data sets colon and pbc of R's survival package.
library(survival)

exact <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
figures <- function(outcome, measure, ratio, limits) {
  numbers <- sprintf("%.17g", c(ratio, limits))
  data.frame(outcome, measure, estimate = numbers[1], ci_low = numbers[2], ci_high = numbers[3])
}
fitted <- function(outcome, measure, fit) {
  figures(outcome, measure, exp(coef(fit)), exp(confint(fit)))
}

write_study <- function(name, patients, covariates) {
  patients <- na.omit(patients[c(covariates, "treated", "time", "status")])
  patients$ill <- as.integer(patients$status == 1)
  write.csv(patients, paste0(name, ".csv"), row.names = FALSE)
  patients$cluster <- interaction(patients[covariates], drop = TRUE)
  late <- subset(patients, time > 365)
  late$ill[late$time > 2500] <- 0
  late$time <- pmin(late$time, 2500)
  cox <- function(rows) coxph(Surv(time, ill) ~ treated + strata(cluster), rows, control = exact)
  logit <- clogit(ill ~ treated + strata(cluster), patients, control = exact)
  several <- droplevels(subset(patients, ave(ill, cluster, FUN = length) > 1))
  pooled <- mantelhaen.test(table(several$treated, several$ill, several$cluster))
  rows <- rbind(
    fitted("whole", "hazard_ratio", cox(patients)),
    fitted("late", "hazard_ratio", cox(late)),
    fitted("ill", "odds_ratio", logit),
    figures("ill", "mh_odds_ratio", pooled$estimate, pooled$conf.int)
  )
  write.csv(rows, paste0(name, "-expected.csv"), row.names = FALSE)
}

# In whole quarters, so that many times are tied.
recurrence <- subset(colon, etype == 1)
recurrence <- transform(recurrence, treated = as.integer(rx == "Lev+5FU"), time = 91 * ceiling(time / 91))
write_study("colon", recurrence, c("sex", "obstruct", "node4", "extent", "surg"))
# Death is the event, and a transplant competes.
liver <- transform(pbc, treated = as.integer(trt == 1), status = c(0, 2, 1)[status + 1])
write_study("pbc", liver, c("sex", "stage", "edema", "hepato"))
