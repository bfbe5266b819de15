"""Models that wrap a family. In a family's name they are written as `"cure(weibull)"`."""

from bsjax.models.composite import competing, cure, mixture, shifted, zero_inflated

__all__ = ["competing", "cure", "mixture", "shifted", "zero_inflated"]
