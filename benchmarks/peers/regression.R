# A Weibull regression by survreg, on many small data sets or on one large one.

source("benchmarks/peers/protocol.R")

fit <- function(time, failed, x) {
  found <- survival::survreg(survival::Surv(time, failed) ~ x, dist = "weibull")
  c(1 / found$scale, found$coefficients)
}

job <- read_job()
if (job$routine == "replicates") {
  answer(time_loop(job, function(count) {
    fits <- sapply(seq_len(count), function(i) fit(job$time[i, ], job$failed[i, ], job$x[i, , ]))
    list(estimate = t(fits))
  }))
} else {
  table <- matrix(readBin(job$file, "double", job$rows * (2 + job$columns)), job$rows)
  time <- table[, 1]
  failed <- table[, 2]
  x <- table[, -(1:2)]
  rm(table)
  loadNamespace("survival")
  seconds <- system.time(estimate <- fit(time, failed, x))[["elapsed"]]
  peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
  answer(list(estimate = unname(estimate), seconds = seconds,
              memory = 1024 * as.numeric(gsub("[^0-9]", "", peak))))
}
