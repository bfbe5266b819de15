"""Models, and the one likelihood."""
