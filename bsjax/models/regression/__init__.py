"""Models in which covariates, or a stress that changes, give each unit its own law."""
