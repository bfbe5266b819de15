"""Markov chain samplers. Each is a `Kernel` behind the one loop in `chain`."""
