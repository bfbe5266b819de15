"""Lifetimes, and the checks of the columns that they are built from."""
