"""Columns of labels: groups, factors and causes, each as codes into a tuple of names."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced

MISSING = -1


class Labels(NamedTuple):
    codes: Any
    """Each row's index among `names`, or `MISSING`."""
    names: tuple[str, ...]

    def in_order(self, names: Sequence[str]) -> "Labels":
        """The same labels as codes into `names`, which must hold all that are used."""
        place = {name: i for i, name in enumerate(names)}
        recoded = np.array([*(place.get(name, MISSING) for name in self.names), MISSING], np.int32)
        return Labels(recoded[self.codes], tuple(names))

    def used(self) -> "Labels":
        """Without the names that no row has."""
        return self.in_order([self.names[i] for i in np.unique(self.codes) if i != MISSING])

    def texts(self) -> np.ndarray:
        return np.array([*self.names, None], object)[self.codes]


def label_name(label: Any) -> str:
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def as_they_appear(name: str, column: Any, length: int) -> Labels:
    """The names keep the order in which they first appear."""
    if is_traced(column):
        raise DataError(f"{name} holds labels, which must be static and cannot be traced.")
    labels = np.asarray(column, object)
    if labels.shape != (length,):
        raise DataError(f"{name} has shape {labels.shape}, but there are {length} times.")
    seen: dict[Any, int] = {}
    codes = np.fromiter((seen.setdefault(label, len(seen)) for label in labels), np.int32, length)
    names = tuple(map(label_name, seen))
    present = [
        text
        for label, text in zip(seen, names, strict=True)
        if text and (isinstance(label, str) or text not in ("None", "nan", "<NA>"))
    ]
    return Labels(codes, names).in_order(list(dict.fromkeys(present)))


def own_order(column: Any) -> list[str] | None:
    """The categories of a categorical column of pandas or polars."""
    categories = getattr(getattr(column, "dtype", None), "categories", None)
    return None if categories is None else [label_name(label) for label in categories]


def sorted_names(names: Sequence[str]) -> list[str]:
    """By value if all are numbers, and otherwise as text."""
    try:
        return sorted(names, key=float)
    except ValueError:
        return sorted(names)


def ordered(name: str, column: Any, length: int, order: Sequence[Any] | None = None) -> Labels:
    """The names follow `order`, or else the column's own order, or else are sorted."""
    found = column if isinstance(column, Labels) else as_they_appear(name, column, length)
    if order is None:
        own = found.names if isinstance(column, Labels) else own_order(column)
        return found.in_order(own or sorted_names(found.names)).used()
    names = list(dict.fromkeys(map(label_name, order)))
    for text in set(found.used().names) - set(names):
        raise DataError(f"the {name} {text!r} is in the data, but not among {', '.join(names)}.")
    return found.in_order(names)
