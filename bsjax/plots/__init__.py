"""Plots and pages. Importing the package alone does not load matplotlib."""
