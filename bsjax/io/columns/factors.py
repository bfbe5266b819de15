"""Columns of names: groups, and covariates that are factors."""

import unicodedata

import numpy as np

from bsjax.data.labels import Labels, sorted_names
from bsjax.io.cells import numerals
from bsjax.io.columns.column import Column
from bsjax.io.columns.values import Values
from bsjax.io.table import Notes
from bsjax.io.wording import listed, quoted


def is_factor(column: Column) -> bool:
    """Whether a covariate holds categories, and not numbers of which some are mistyped."""
    if column.categories is not None:
        return True
    if column.kind != "text":
        return False
    texts, index = column.distinct
    rows = np.bincount(index, minlength=len(texts))
    filled = rows[[not _is_gap(text) for text in texts]].sum()
    return bool(2 * rows[[numerals.is_numeral(text) for text in texts]].sum() <= filled)


def _is_gap(text: str) -> bool:
    """Whether a factor's cell is missing. `none` is not, since it is a common name for a level."""
    return numerals.is_missing(text) and text.lower() != "none"


def _normalised(texts: list[str] | tuple[str, ...]) -> list[str]:
    return [unicodedata.normalize("NFC", text) for text in texts]


def in_order(column: Column, names: list[str], index: np.ndarray) -> Labels:
    """Encode `names[index]`, in the column's declared order or else sorted. Blanks are missing."""
    present = set(names) - {""}
    declared = [name for name in _normalised(column.categories or ()) if name in present]
    order = dict.fromkeys([*declared, *sorted_names(sorted(present))])
    return Labels(index, tuple(names)).in_order(list(order)).used()


def _warn_of_case(names: list[str], plural: str, notes: Notes) -> None:
    spellings: dict[str, str] = {}
    for name in names:
        if (other := spellings.setdefault(name.casefold(), name)) != name:
            notes.warnings.append(
                f"The {plural} {quoted(other)} and {quoted(name)} differ only in letter case, "
                "and were kept apart."
            )
            return


def groups(column: Column, values: Values, notes: Notes) -> np.ndarray:
    texts, index = column.distinct
    names = _normalised(texts)
    values.require(np.array([not name for name in names])[index], "the group is missing.")
    _warn_of_case(names, "groups", notes)
    notes.uses.append(f"groups from {column.label}")
    return np.array(names, object)[index]


def levels(column: Column, values: Values, notes: Notes) -> Labels:
    texts, index = column.distinct
    names = _normalised(texts)
    if column.categories is None:  # A declared category may be called NA.
        is_gap = [_is_gap(name) and not (name == "-" and "+" in names) for name in names]
        names = ["" if gap else name for name, gap in zip(names, is_gap, strict=True)]
    missing = np.array([not name for name in names])[index]
    values.require(missing, f"a value is missing in {column.label}.")
    _warn_of_case(names, "levels", notes)
    factor = in_order(column, names, index)
    kept = factor._replace(codes=factor.codes[~values.dropped]).used()
    notes.uses.append(f"the factor {column.label} ({listed(kept.names)})")
    return factor
