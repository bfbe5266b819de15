"""Each section has `measure(bench)`, which gives plain data, and `tables(results)`."""

import importlib
from types import ModuleType

# `mle` reports its compilation, so it must come before any section that compiles its families.
NAMES = (
    "typed",
    "cold",
    "mle",
    "batched",
    "cores",
    "gpu",
    "posterior",
    "papers",
    "models",
    "regression",
    "power",
    "designs",
    "startup",
    "files",
    "variety",
    "plans",
)


def load(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")
