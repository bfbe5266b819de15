# What a paper's script does for its own family: simulate a progressive sample, and run optim from
# the truth, with its Hessian. The replicates are shared between the cores.

source("benchmarks/peers/protocol.R")

job <- read_job()

# Each has the parameters p in bsjax's order. `time` is the inverse of the survival function.
families <- list(
  "marshall-olkin-weibull" = list(
    time = function(s, p) log(p[1] / s + 1 - p[1])^(1 / p[2]) / p[3],
    log_likelihood = function(p, t, removed) {
      z <- (p[3] * t)^p[2]
      log_below <- log(1 - (1 - p[1]) * exp(-z))
      sum(log(p[2] * z / t) - log_below + (1 + removed) * (log(p[1]) - z - log_below))
    }
  ),
  "exponentiated-weibull" = list(
    time = function(s, p) p[3] * (-log1p(-(1 - s)^(1 / p[1])))^(1 / p[2]),
    log_likelihood = function(p, t, removed) {
      z <- (t / p[3])^p[2]
      log_base <- log(-expm1(-z))
      sum(log(p[1] * p[2] * z / t) - z + (p[1] - 1) * log_base +
            removed * log(-expm1(p[1] * log_base)))
    }
  ),
  chen = list(
    time = function(s, p) log1p(-log(s) / p[2])^(1 / p[1]),
    log_likelihood = function(p, t, removed) {
      z <- t^p[1]
      sum(log(p[1] * p[2] * z / t) + z - (1 + removed) * p[2] * expm1(z))
    }
  )
)
family <- families[[job$family]]
removed <- job$removed
at_risk <- rev(cumsum(rev(removed + 1)))

draw <- function(p) family$time(exp(-cumsum(rexp(length(removed)) / at_risk)), p)

# The logs of the estimates, and then their standard errors.
fit <- function(t, start) {
  tryCatch(suppressWarnings({
    found <- optim(log(start), function(x) -family$log_likelihood(exp(x), t, removed),
                   method = "BFGS", hessian = TRUE)
    c(found$par, sqrt(diag(solve(found$hessian))))
  }), error = function(e) rep(NA_real_, 2 * length(start)))
}

one_replicate <- function() {
  found <- fit(draw(job$truth), job$truth)
  if (job$resamples == 0 || anyNA(found)) return(0)
  own <- seq_along(job$truth)
  refits <- replicate(job$resamples, fit(draw(exp(found[own])), exp(found[own])))
  pivots <- (found[own] - refits[own, ]) / refits[-own, ]
  apply(rbind(refits[own, ], pivots), 1, quantile, c(0.025, 0.975), na.rm = TRUE)
  job$resamples
}

# The seconds for each replicate, or for each resample if there are any.
timed <- function(each) {
  start <- Sys.time()
  resamples <- parallel::mclapply(seq_len(job$cores), function(core) {
    set.seed(core)
    sum(replicate(each, one_replicate()))
  }, mc.cores = job$cores)
  count <- if (job$resamples > 0) sum(unlist(resamples)) else each * job$cores
  as.numeric(Sys.time() - start, units = "secs") / count
}

# This also has R compile the functions before they are timed.
fits <- t(apply(job$time, 1, fit, job$truth))
answer(list(seconds = min(replicate(job$repeats, timed(job$each))),
            estimate = exp(fits[, seq_along(job$truth)])))
