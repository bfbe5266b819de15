"""Families that are made from formulas, and the checks of those formulas."""
