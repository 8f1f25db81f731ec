# Writes the data and the results of strucchange and segmented that the tests compare with.
# Run in this folder: Rscript peers.R
suppressMessages({library(strucchange); library(segmented)})
set.seed(1)
n <- 120
data <- data.frame(q = sort(round(runif(n), 6)), x = round(rnorm(n), 6))
data$steps <- round(with(data, x * (1 + (q > 0.3) - (q > 0.6)) + (q > 0.8)) + rnorm(n), 6)
data$bent <- round(with(data, x + 4 * pmax(q - 0.35, 0) - 7 * pmax(q - 0.7, 0)) + rnorm(n, sd = 0.3), 6)
write.csv(data, "peers_data.csv", row.names = FALSE)

results <- NULL
record <- function(peer, thresholds, ssr) {
  row <- data.frame(peer, version = format(packageVersion(peer)), count = length(thresholds),
                    thresholds = paste(thresholds, collapse = " "), ssr)
  results <<- rbind(results, row)
}
all <- breakpoints(steps ~ x, data = data, h = 12)
for (count in 1:4) {
  best <- breakpoints(all, breaks = count)
  record("strucchange", data$q[best$breakpoints], best$RSS)
}
for (count in 1:2) {
  fit <- segmented(lm(bent ~ q + x, data), seg.Z = ~q, npsi = count)
  record("segmented", fit$psi[, "Est."], sum(resid(fit)^2))
}
write.csv(results, "peers_results.csv", row.names = FALSE)
