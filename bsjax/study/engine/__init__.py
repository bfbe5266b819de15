"""Simulating and estimating batches of replicates, and tallying their measures."""
