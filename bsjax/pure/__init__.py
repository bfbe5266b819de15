"""The estimators as pure functions, for use inside JAX programs."""
