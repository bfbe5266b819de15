"""What one cell or column name means: a number, a date, a censoring mark or a state."""
