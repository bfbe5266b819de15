"""From what a user calls a covariate to its own name, which is that of its column."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, TypeVar

from bsjax.errors import DataError

if TYPE_CHECKING:
    from bsjax.models.base import Model

Aliases = Iterable[tuple[str, str]]
"""Pairs of another name, such as a column's number, and the covariate's own."""

T = TypeVar("T")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def own_name(given: str | int, names: Iterable[str], aliases: Aliases = ()) -> str:
    """The one of `names` that is meant, or else `given`, which the caller then refuses.

    >>> own_name("VOLTS", ["volts", "load"]), own_name(3, ["volts"], [("3", "volts")])
    ('volts', 'volts')
    """
    given, names = str(given), list(names)
    if given in names:
        return given
    spellings = [(other, own) for other, own in aliases if own in names]
    if given in dict(spellings):
        return dict(spellings)[given]
    spellings += [(name, name) for name in names]
    matches = {own for other, own in spellings if _folded(other) == _folded(given)}
    return matches.pop() if len(matches) == 1 else given


def by_own_names(use: Mapping[str, T], names: Iterable[str], aliases: Aliases = ()) -> dict[str, T]:
    """A use condition, with each covariate under its own name."""
    renamed: dict[str, T] = {}
    for given, value in use.items():
        name = own_name(given, names, aliases)
        if name in renamed:
            raise DataError(f"the use condition gives {name} twice.")
        renamed[name] = value
    return renamed


def full_use(
    model: "Model", use: Mapping[str, float] | None, aliases: Aliases = ()
) -> dict[str, float]:
    """The user's use condition by the covariates' own names, with the model's defaults."""
    outline = model.outline
    names = [covariate.name for covariate in outline.conditions]
    return {**outline.default_use, **by_own_names(use or {}, names, aliases)}
