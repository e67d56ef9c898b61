# One random matching of risk sets, day by day, and its Cox model with the variance by person.
# It draws from the matchings that dem-spark takes the mean over, so the pairs are as many.
suppressPackageStartupMessages({
  library(data.table)
  library(survival)
})
setDTthreads(0)
set.seed(1)

people <- fread(commandArgs(trailingOnly = TRUE)[1])
never <- .Machine$integer.max
for (day in c("vaccinated", "infected", "died", "last_seen")) {
  set(people, j = day, value = fcoalesce(as.integer(people[[day]]), never))
}
people[, cluster := .GRP, by = .(birth_year, sex, region)]
people[, c("row", "end") := .(.I, pmin(infected, died, last_seen))]
clusters <- max(people$cluster)

treated <- people[vaccinated < end, .(row, cluster, vaccinated)]
treated <- split(treated[sample.int(.N)], by = "vaccinated", keep.by = FALSE)
# Sorted by the day on which they leave, so that each day's pool is the table's first rows.
waiting <- people[, .(row, cluster, leaves = pmin(vaccinated, end))][order(-leaves)]

pairs <- rbindlist(lapply(names(treated), function(name) {
  day <- as.integer(name)
  today <- treated[[name]][, rank := rowid(cluster)]
  wanted <- tabulate(today$cluster, clusters)
  # Only the clusters in which someone is treated are shuffled.
  pool <- which(wanted[waiting$cluster[seq_len(sum(waiting$leaves > day))]] > 0L)
  pool <- pool[sample.int(length(pool))]
  cluster <- waiting$cluster[pool]
  rank <- rowid(cluster)
  drawn <- which(rank <= wanted[cluster])
  controls <- data.table(control = waiting$row[pool[drawn]], cluster = cluster[drawn],
                         rank = rank[drawn])
  today[controls, .(treated = row, control, day = day), on = .(cluster, rank)]
}))

row <- c(pairs$treated, pairs$control)
last <- pmin(people$end[row], people$vaccinated[pairs$control])
matched <- data.table(person = row, treated = rep(1:0, each = nrow(pairs)), time = last - pairs$day,
                      event = people$infected[row] == last)
cox <- coxph(Surv(time, event) ~ treated, matched, cluster = person, ties = "breslow")
cat("pairs", nrow(pairs), "\nhazard ratio", exp(coef(cox)), "error", sqrt(vcov(cox)), "\n")
