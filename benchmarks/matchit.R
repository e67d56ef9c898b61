# MatchIt's exact matching on the benchmark's patients. Debian's R has no Parquet reader, so the
# data come as an uncompressed .rds, which R loads faster than any other form.
arguments <- commandArgs(trailingOnly = TRUE)
if (arguments[1] == "prepare") {
  saveRDS(read.csv(arguments[2], stringsAsFactors = TRUE), arguments[3], compress = FALSE)
  quit()
}
patients <- readRDS(arguments[1])
patients$treated <- as.integer(patients$therapy == "TF-AVI")
patients$age <- findInterval(patients$age, c(60, 70, 80))
formula <- reformulate(strsplit(arguments[2], ",")[[1]], "treated")
matched <- MatchIt::matchit(formula, data = patients, method = "exact")
clusters <- nlevels(matched$subclass)
sizes <- lapply(0:1, function(arm) tabulate(matched$subclass[patients$treated == arm], clusters))
cat("pairs", format(sum(pmin(sizes[[1]], sizes[[2]])), scientific = FALSE), "\n")
