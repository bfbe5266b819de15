"""A study's folder: what is stored, what remains to compute, and the summary."""
