"""Planning a progressively censored life test: which removals, and how many units."""

from bsjax.planning.removals import best_plan
from bsjax.planning.units import sample_size

__all__ = ["best_plan", "sample_size"]
