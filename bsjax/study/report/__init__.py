"""Tables and figures from a study's summary."""
