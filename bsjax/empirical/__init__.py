"""Estimates that assume no family: Kaplan and Meier's, and Turnbull's."""
