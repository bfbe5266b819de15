"""Methods that use no prior: maximum likelihood and its rivals."""
