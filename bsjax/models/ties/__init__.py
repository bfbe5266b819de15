"""Models that tie another model's parameters to the rows: fixed, by group, or by covariates."""
