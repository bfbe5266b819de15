"""Estimates that assume no family: Kaplan and Meier's, Turnbull's and Lynden-Bell's."""
