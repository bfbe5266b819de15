"""Messages and tables."""
