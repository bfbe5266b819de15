"""Defaults that the command line shows in its help, for which it does not import JAX."""

DEFAULT_SEED = 0
DEFAULT_RESAMPLES = 999
"""The number of bootstrap samples in a goodness-of-fit test."""
DEFAULT_METHODS = ("mle", "lindley", "tierney-kadane", "importance", "metropolis")
"""The methods that `compare_methods` sets against the exact posterior."""
