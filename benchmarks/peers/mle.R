# Maximum likelihood in R. A routine gives the logs of the parameters, then their covariance.

source("benchmarks/peers/protocol.R")
source("benchmarks/peers/families.R")

by_optim <- function(score) {
  function(time, removed, start) {
    # Scaling by the number of failures makes the first step of BFGS about the right length.
    found <- optim(start, bs_log_likelihood, score, root = sqrt(time), removed = removed,
                   method = "BFGS", hessian = TRUE, control = list(fnscale = -length(time)))
    c(found$par, solve(-found$hessian))
  }
}

routines <- list(
  optim = by_optim(NULL),
  optim_with_score = by_optim(bs_score),
  maxLik = function(time, removed, start) {
    found <- maxLik::maxLik(bs_log_likelihood, bs_score, start = start,
                            root = sqrt(time), removed = removed)
    c(found$estimate, solve(-found$hessian))
  },
  survreg = function(time, removed, start) {
    lifetimes <- survival::Surv(c(time, time), rep(1:0, each = length(time)))
    found <- survival::survreg(lifetimes ~ 1, weights = c(rep(1, length(time)), removed),
                               dist = "weibull", init = c(start[2], -start[1]))
    # Its parameters are log(scale) and -log(shape).
    c(-log(found$scale), found$coefficients, found$var[4:1] * c(1, -1, -1, 1))
  }
)

job <- read_job()
fit <- routines[[job$routine]]
answer(time_loop(job, function(count) {
  fits <- vapply(seq_len(count), function(i) fit(job$time[i, ], job$removed, job$start[i, ]),
                 numeric(6))
  summarise(t(fits), quantities[[job$family]], job$at)
}))
