"""Columns of labels: groups, factors and causes, each as codes into a tuple of names."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bsjax.data.rows import RowValues
from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced

MISSING = -1
LabelsLike = ArrayLike | Sequence[object]
"""A column of labels as a user gives it: an array, a series or a list of any values."""


class Labels(NamedTuple):
    codes: RowValues
    """Each row's index among `names`, or `MISSING`."""
    names: tuple[str, ...]

    def in_order(self, names: Sequence[str]) -> "Labels":
        """The same labels as codes into `names`, which must hold all that are used."""
        place = {name: i for i, name in enumerate(names)}
        recoded = np.array([*(place.get(name, MISSING) for name in self.names), MISSING], np.int32)
        return Labels(recoded[self.codes], tuple(names))

    def used(self) -> "Labels":
        """The same labels, without the names that no row has."""
        return self.in_order([self.names[i] for i in np.unique(self.codes) if i != MISSING])

    def texts(self) -> np.ndarray:
        """Each row's name, or `None` where it is missing."""
        return np.array([*self.names, None], object)[self.codes]


def label_name(label: object) -> str:
    """A label as text, in which 1 and 1.0 are the same."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def as_they_appear(name: str, column: object, length: int) -> Labels:
    """Encode a column, with its names in order of first appearance. Blanks and NaN are missing."""
    if is_traced(column):
        raise DataError(f"{name} holds labels, which must be static and cannot be traced.")
    labels = np.asarray(column, object)
    if labels.shape != (length,):
        raise DataError(f"{name} has shape {labels.shape}, but there are {length} times.")
    seen: dict[object, int] = {}
    codes = np.fromiter((seen.setdefault(label, len(seen)) for label in labels), np.int32, length)
    names = tuple(map(label_name, seen))
    present = [
        text
        for label, text in zip(seen, names, strict=True)
        if text and (isinstance(label, str) or text not in ("None", "nan", "<NA>"))
    ]
    return Labels(codes, names).in_order(list(dict.fromkeys(present)))


def own_order(column: object) -> list[str] | None:
    """The categories of a pandas or polars column in their declared order, if it has any."""
    categories = getattr(getattr(column, "dtype", None), "categories", None)
    return None if categories is None else [label_name(label) for label in categories]


def sorted_names(names: Sequence[str]) -> list[str]:
    """Names sorted by value if all are numbers, and otherwise as text."""
    try:
        return sorted(names, key=float)
    except ValueError:
        return sorted(names)


def ordered(
    name: str, column: object, length: int, order: Sequence[object] | None = None
) -> Labels:
    """Encode a column, with its names in `order`, or else in its declared order, or else sorted."""
    encoded = column if isinstance(column, Labels) else as_they_appear(name, column, length)
    if order is None:
        declared = encoded.names if isinstance(column, Labels) else own_order(column)
        return encoded.in_order(declared or sorted_names(encoded.names)).used()
    names = list(dict.fromkeys(map(label_name, order)))
    if unlisted := set(encoded.used().names) - set(names):
        raise DataError(
            f"the {name} {min(unlisted)!r} is in the data, but not among {', '.join(names)}."
        )
    return encoded.in_order(names)
