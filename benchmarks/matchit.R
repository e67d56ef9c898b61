# MatchIt's exact matching on the benchmark's patients. They come as CSV or, in its best case, as an
# uncompressed .rds of factors, which R loads faster than any other form.
arguments <- commandArgs(trailingOnly = TRUE)
if (arguments[1] == "prepare") {
  patients <- data.table::fread(arguments[2], stringsAsFactors = TRUE, data.table = FALSE)
  saveRDS(patients, arguments[3], compress = FALSE)
  quit()
}
patients <- if (endsWith(arguments[1], ".rds")) readRDS(arguments[1]) else
  data.table::fread(arguments[1], data.table = FALSE)
patients$treated <- as.integer(patients$therapy == "TF-AVI")
formula <- reformulate(strsplit(arguments[2], ",")[[1]], "treated")
matched <- MatchIt::matchit(formula, data = patients, method = "exact")
clusters <- nlevels(matched$subclass)
sizes <- lapply(0:1, function(arm) tabulate(matched$subclass[patients$treated == arm], clusters))
cat("pairs", format(sum(pmin(sizes[[1]], sizes[[2]])), scientific = FALSE), "\n")
