"""Formulas as data: their grammar, and their values on a plain and on a logarithmic scale."""
