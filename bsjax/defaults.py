"""Defaults that the command line shows in its help, for which it does not import JAX."""

DEFAULT_SEED = 0
DEFAULT_RESAMPLES = 999
"""Of a test of fit."""
DEFAULT_METHODS = ("mle", "lindley", "tierney-kadane", "importance", "metropolis")
"""Those that are compared with the exact posterior."""
