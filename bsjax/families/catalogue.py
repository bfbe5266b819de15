"""The families that are kept as formulas. Each is made into a class when it is first used."""

import functools
import tomllib
from importlib import resources

from bsjax.families.formula.definition import Definition


@functools.cache
def _definitions(file: str) -> dict[str, Definition]:
    text = (resources.files("bsjax.families") / file).read_text(encoding="utf-8")
    return {
        name: Definition.of(name, table) for name, table in tomllib.loads(text)["family"].items()
    }


def catalogue() -> dict[str, Definition]:
    return _definitions("catalogue.toml")


def built_in_formulas() -> dict[str, Definition]:
    """The families that have code of their own, written as formulas."""
    return _definitions("built_in.toml")
