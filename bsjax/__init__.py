"""Inference from censored lifetime data, and batched simulation studies, on JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from bsjax.collector import without_collection

if TYPE_CHECKING:
    from bsjax import planning as planning
    from bsjax import study as study
    from bsjax.exports import *  # noqa: F403

__version__ = "0.2.0"

_ON_FIRST_USE = ("numpyro", "planning", "study")


def _load_exports() -> None:
    """JAX takes a second to import, for which `bsjax --help` need not wait."""
    with without_collection():
        exports = importlib.import_module("bsjax.exports")
    globals().update({name: getattr(exports, name) for name in exports.__all__})
    globals()["__all__"] = sorted([*exports.__all__, "planning", "study"])


def __dir__() -> list[str]:
    _load_exports()
    return sorted({*globals(), *_ON_FIRST_USE})


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__all__" or not name.startswith("_"):
            _load_exports()
        if name in _ON_FIRST_USE:
            return importlib.import_module(f"bsjax.{name}")
        if name in globals():
            return globals()[name]
        raise AttributeError(f"module 'bsjax' has no attribute {name!r}")
