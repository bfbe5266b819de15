# The families, in the logs of their parameters.

# The Birnbaum-Saunders log-likelihood of a progressive sample, up to a constant.
bs_log_likelihood <- function(x, root, removed) {
  ratio <- root * exp(-x[2] / 2)
  z <- (ratio - 1 / ratio) * exp(-x[1])
  sum(log(ratio + 1 / ratio) - z * z / 2 + removed * pnorm(-z, log.p = TRUE)) - length(z) * x[1]
}

bs_score <- function(x, root, removed) {
  ratio <- root * exp(-x[2] / 2)
  z <- (ratio - 1 / ratio) * exp(-x[1])
  w <- (ratio + 1 / ratio) * exp(-x[1])
  pull <- z + removed * dnorm(z) / pnorm(-z)
  c(sum(z * pull - 1), sum(w * pull - z / w) / 2)
}

# For each row of x: the parameters, and the reliability and the hazard at a time.
quantities <- list(
  bs = function(x, at) {
    ratio <- sqrt(at) * exp(-x[, 2] / 2)
    z <- (ratio - 1 / ratio) * exp(-x[, 1])
    reliability <- pnorm(-z)
    density <- dnorm(z) * (ratio + 1 / ratio) * exp(-x[, 1]) / (2 * at)
    cbind(exp(x), reliability, density / reliability)
  },
  weibull = function(x, at) {
    shape <- exp(x[, 1])
    cumulative <- exp(shape * (log(at) - x[, 2]))
    cbind(exp(x), exp(-cumulative), shape * cumulative / at)
  }
)

# The delta method, for all the fits at once.
summarise <- function(fits, of, at) {
  x <- fits[, 1:2, drop = FALSE]
  slope <- function(step) (of(t(t(x) + step), at) - of(t(t(x) - step), at)) / (2 * sum(step))
  first <- slope(c(1e-5, 0))
  second <- slope(c(0, 1e-5))
  estimate <- of(x, at)
  se <- sqrt(first^2 * fits[, 3] + 2 * first * second * fits[, 4] + second^2 * fits[, 6])
  margin <- qnorm(0.975) * se
  list(estimate = estimate, se = se, wald_lower = estimate - margin, wald_upper = estimate + margin)
}
