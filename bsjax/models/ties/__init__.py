"""Models that tie parameters to known values, or to each other across groups."""
