"""The names that help lists. The registries would import JAX, so a test keeps these in step."""

FAMILIES = (
    "birnbaum-saunders",
    "generalized-birnbaum-saunders",
    "weibull",
    "weibull-rate",
    "exponential",
    "lognormal",
    "gamma",
    "log-logistic",
    "inverse-gaussian",
    "exponentiated-exponential",
)
METHODS = (
    "mle",
    "cox-snell",
    "quadrature",
    "lindley",
    "tierney-kadane",
    "importance",
    "metropolis",
    "gibbs",
    "gibbs-joint",
    "gibbs-laplace",
    "nuts",
    "spacings",
    "least-squares",
    "weighted-least-squares",
    "cramer-von-mises",
    "anderson-darling",
    "e-bayes",
    "approximate-mle",
)
