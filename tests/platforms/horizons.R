# Two groups' contrasts at each horizon. A group has the `value` and each row's `z` of its risks,
# and then of its times lost. `error_of` turns the z of one contrast into its standard error.
at_horizons <- function(one, two, at, error_of) {
  x <- one$value
  y <- two$value
  do.call(rbind, lapply(seq_along(at), function(i) {
    j <- i + length(at)
    z <- cbind(c(one$z[, i], -two$z[, i]), c(one$z[, i] / x[i], -two$z[, i] / y[i]),
               c(-one$z[, j], two$z[, j]))
    data.frame(
      measure = c("difference", "risk_ratio", "rmst_difference"), time = at[i],
      estimate = c(x[i] - y[i], x[i] / y[i], y[j] - x[j]), std_error = apply(z, 2, error_of)
    )
  }))
}
