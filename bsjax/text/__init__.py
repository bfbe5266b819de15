"""Results as words, numbers and tables."""
