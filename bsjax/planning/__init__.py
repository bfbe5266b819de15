"""Planning a life test: which removals, how many units, and which of several designs."""

from bsjax.planning.designs import score_designs
from bsjax.planning.removals import best_plan
from bsjax.planning.units import sample_size

__all__ = ["best_plan", "sample_size", "score_designs"]
