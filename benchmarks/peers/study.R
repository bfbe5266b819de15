# A whole simulation study of the Weibull MLE under adaptive progressive censoring, on every core.

source("benchmarks/peers/protocol.R")
source("benchmarks/peers/families.R")

job <- read_job()

# Removals happen as planned up to the threshold, and the rest at the last failure.
draw <- function(plan, threshold) {
  m <- length(plan)
  spacings <- rexp(m)
  times <- function(removed) {
    job$scale * cumsum(spacings / rev(cumsum(rev(removed + 1))))^(1 / job$shape)
  }
  removed <- plan * (times(plan) < threshold)
  removed[m] <- removed[m] + sum(plan) - sum(removed)
  list(logs = log(times(removed)), units = removed + 1)
}

log_likelihood <- function(x, logs, units) {
  y <- exp(x[1]) * (logs - x[2])
  sum(x[1] + y - units * exp(y))
}

fit <- function(sample) {
  logs <- sample$logs
  found <- optim(c(log(1.28 / sd(logs)), max(logs)), log_likelihood, logs = logs,
                 units = sample$units, method = "BFGS", hessian = TRUE,
                 control = list(fnscale = -length(logs)))
  c(found$par, solve(-found$hessian))
}

measure_cell <- function(i) {
  cell <- job$cells[i, ]
  m <- cell$n * cell$failure_share
  plan <- numeric(m)
  plan[switch(cell$removals, first = 1, middle = (m - 1) %/% 2 + 1, last = m)] <- cell$n - m
  set.seed(i)
  fits <- t(replicate(job$replicates, fit(draw(plan, cell$threshold))))
  found <- summarise(fits, quantities$weibull, job$at)
  truth <- quantities$weibull(t(log(c(job$shape, job$scale))), job$at)
  error <- sweep(found$estimate, 2, truth)
  data.frame(mean = colMeans(found$estimate), rmse = sqrt(colMeans(error^2)),
             length = colMeans(found$wald_upper - found$wald_lower),
             coverage = colMeans(abs(error) < qnorm(0.975) * found$se))
}

cells <- parallel::mclapply(seq_len(nrow(job$cells)), measure_cell, mc.cores = job$cores)
answer(as.list(do.call(rbind, cells)))
