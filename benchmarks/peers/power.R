# A power study of the likelihood-ratio test that a Weibull's shape is one.

source("benchmarks/peers/protocol.R")

# The scale is profiled out in closed form, so that the search is in one dimension.
statistic <- function(time, count) {
  failures <- length(time)
  logs <- log(time)
  profile <- function(shape) {
    failures * (log(shape) - log(sum(count * time^shape) / failures) - 1) + (shape - 1) * sum(logs)
  }
  2 * (optimize(profile, c(0.05, 20), maximum = TRUE)$objective - profile(1))
}

# The usual script: each model by optim.
by_optim <- function(time, count) {
  loss <- function(x) {
    shape <- exp(x[1])
    scale <- exp(x[2])
    -sum(dweibull(time, shape, scale, log = TRUE)) + sum((count - 1) * (time / scale)^shape)
  }
  log_mean <- log(sum(count * time) / length(time))
  2 * (loss(c(0, log_mean)) - optim(c(0, log_mean), loss, method = "BFGS")$value)
}

job <- read_job()
test <- if (job$routine == "optim") by_optim else statistic
count <- job$removals + 1
at_risk <- rev(cumsum(rev(count)))
set.seed(1)
answer(time_loop(job, function(replicates) {
  rejected <- replicate(replicates, {
    time <- job$scale * cumsum(rexp(length(count)) / at_risk)^(1 / job$shape)
    test(time, count) > qchisq(0.95, 1)
  })
  list(rate = mean(rejected), replicates = replicates)
}))
