"""Maxima, roots and grids for functions of a few parameters."""
