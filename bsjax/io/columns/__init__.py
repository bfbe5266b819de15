"""What one column holds: times, states, causes or names."""
