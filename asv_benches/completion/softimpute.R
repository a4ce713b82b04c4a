# Time softImpute at its defaults. Arguments: a table of (row, column, value), lam, rank.max.
# Prints the seconds and the objective, or nothing if the package is missing.

if (suppressMessages(require(softImpute, quietly = TRUE))) {
  arguments <- commandArgs(trailingOnly = TRUE)
  entries <- read.table(arguments[1])
  given <- as.numeric(arguments[-1])
  M <- Incomplete(entries[[1]], entries[[2]], entries[[3]])
  set.seed(0)
  seconds <- system.time(fit <- softImpute(M, rank.max = given[2], lambda = given[1]))[["elapsed"]]
  residual <- impute(fit, entries[[1]], entries[[2]]) - entries[[3]]
  cat(sprintf("%.3f %.6f\n", seconds, sum(residual^2) / 2 + given[1] * sum(fit$d)))
}
