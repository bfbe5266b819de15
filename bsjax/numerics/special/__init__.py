"""Special functions that keep their precision, and that of their derivatives, in the tails."""
