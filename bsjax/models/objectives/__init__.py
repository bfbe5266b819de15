"""The likelihood, and other functions of a law and the data."""
