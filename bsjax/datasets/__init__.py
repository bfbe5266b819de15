"""Published data sets that ship with bsjax."""

from bsjax.datasets.catalogue import describe, load, names, path

__all__ = ["describe", "load", "names", "path"]
