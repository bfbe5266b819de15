"""Families from `[family.NAME]` tables, in a file of their own or in a spec."""

import tomllib
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from bsjax.errors import DataError, unknown
from bsjax.families import Family, as_family
from bsjax.families.formula.family import definition_of, from_table
from bsjax.models.base import Model
from bsjax.models.composite import Recipe, as_recipe

_MAX_BYTES = 2**24


def read_toml(path: Path, what: str) -> dict[str, Any]:
    """A TOML file's content. `what` names the kind of file in error messages."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"cannot read the {what} {path}: {error.strerror}.") from None
    if len(content) > _MAX_BYTES:
        raise DataError(f"{path} is too large to be a {what}.")
    try:
        return tomllib.loads(content.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not valid TOML: {error}.") from None


def _from_file(path: Path, name: str) -> type[Family]:
    tables = read_toml(path, "family file").get("family")
    if not isinstance(tables, dict) or not tables:
        raise DataError(f"{path} has no [family.NAME] table. `bsjax families lindley` prints one.")
    if not name and len(tables) > 1:
        raise DataError(
            f"{path} has the families {', '.join(tables)}. Choose one, as in "
            f"{path}:{next(iter(tables))}."
        )
    name = name or next(iter(tables))
    if name not in tables:
        raise unknown(f"family in {path}", name, tables)
    return from_table(name, tables[name])


def _lookup(family: str | PathLike[str] | type[Family]) -> type[Family]:
    if isinstance(family, PathLike):
        return _from_file(Path(family), "")
    if isinstance(family, str):
        if family.lower().endswith(".toml"):
            return _from_file(Path(family), "")
        path, _, name = family.rpartition(":")
        if path.lower().endswith(".toml"):
            return _from_file(Path(path), name)
    return as_family(family)


def resolve_family(family: Any) -> Recipe | Model:
    """`as_recipe`, in which a family may also be `my.toml` or `my.toml:NAME`."""
    return family if isinstance(family, Model) else as_recipe(family, _lookup)


def from_tables(tables: Mapping[str, Any]) -> dict[str, type[Family]]:
    return {name: from_table(name, table) for name, table in tables.items()}


def tables_of(families: Iterable[type[Family]]) -> dict[str, Iterable[type[Family]]]:
    """The inverse of `from_tables`, for those of the families that are formulas."""
    tables: dict[str, Any] = {}
    for definition in filter(None, map(definition_of, families)):
        if tables.setdefault(definition.name, definition.table()) != definition.table():
            raise DataError(f"two different families are both called {definition.name}.")
    return tables
