# A power study of the likelihood-ratio test that a Weibull's shape is one.

source("benchmarks/peers/protocol.R")

# The scale is profiled out in closed form, so that the search is in one dimension.
by_profile <- function(time, count) {
  failures <- length(time)
  logs <- log(time)
  profile <- function(shape) {
    failures * (log(shape) - log(sum(count * time^shape) / failures) - 1) + (shape - 1) * sum(logs)
  }
  2 * (optimize(profile, c(0.05, 20), maximum = TRUE)$objective - profile(1))
}

# The Weibull by optim, and the exponential in closed form.
by_optim <- function(time, count) {
  loss <- function(x) {
    shape <- exp(x[1])
    scale <- exp(x[2])
    -sum(dweibull(time, shape, scale, log = TRUE)) + sum((count - 1) * (time / scale)^shape)
  }
  log_mean <- log(sum(count * time) / length(time))
  2 * (loss(c(0, log_mean)) - optim(c(0, log_mean), loss, method = "BFGS")$value)
}

by_survreg <- function(time, count) {
  rows <- survival::Surv(c(time, time), rep(1:0, each = length(time)))
  weights <- c(rep(1, length(time)), count - 1)
  height <- function(dist) survival::survreg(rows ~ 1, weights = weights, dist = dist)$loglik[1]
  2 * (height("weibull") - height("exponential"))
}

job <- read_job()
test <- switch(job$routine, survreg = by_survreg, optim = by_optim, profile = by_profile)
count <- job$removals + 1
at_risk <- rev(cumsum(rev(count)))
# The given data sets show that the statistics agree. The timed loop simulates its own.
given <- apply(job$time, 1, test, count)
answer(time_loop(job, function(replicates) {
  rejected <- replicate(replicates, {
    time <- job$scale * cumsum(rexp(length(count)) / at_risk)^(1 / job$shape)
    test(time, count) > qchisq(0.95, 1)
  })
  list(rate = mean(rejected), statistic = given)
}))
