"""Bayesian methods other than Markov chains, and what all posteriors share."""
