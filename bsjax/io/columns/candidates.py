"""Cells such as `a|b` in a column of causes, which name a set of candidates."""

import re

import numpy as np

from bsjax.data.labels import Labels
from bsjax.data.lifetimes import Lifetimes, cause_counts, with_components, with_split_causes
from bsjax.errors import DataError
from bsjax.io.cells.state_words import UNKNOWN_CAUSE, cause_code
from bsjax.io.columns.roles import Roles
from bsjax.io.table import Notes
from bsjax.io.wording import listed, quoted

_USUAL_SEPARATORS = ("|", ";", ",", "/", "+", "&", " or ")


def without_sets(causes: Labels, separator: str | None) -> Labels:
    """The causes, with any set of candidates as missing."""
    if separator is None:
        return causes
    return causes.in_order([name for name in causes.names if separator not in name] or ["?"])


def _unflagged_sets(names: tuple[str, ...], label: str) -> list[str]:
    """A warning, if a cause has a bar in its name, or joins the name of another to more."""
    for separator in _USUAL_SEPARATORS:
        for name in names:
            parts = {part.strip() for part in name.split(separator)}
            if len(parts) > 1 and (separator == "|" or parts & set(names)):
                return [
                    f"{quoted(name)} in {label} was read as a cause of its own. If it means one "
                    f'of several causes, give --candidates "{separator}".'
                ]
    return []


def _respelt(names: tuple[str, ...], separator: str, label: str) -> tuple[str, ...]:
    """The names, with each candidate spelt as it is where it stands alone."""
    spellings = {cause_code(name): name for name in names if separator not in name}

    def spelling(part: str, name: str) -> str:
        if cause_code(part) in ("", "-", UNKNOWN_CAUSE):
            raise DataError(
                f"{quoted(name)} in {label} has a candidate that is blank or unknown. If the "
                "cause may be any, write 'unknown' alone."
            )
        return spellings.setdefault(cause_code(part), re.sub(r"^(\d+)\.0$", r"\1", part))

    return tuple(
        separator.join(spelling(part.strip(), name) for part in name.split(separator))
        for name in names
    )


def interpreted(data: Lifetimes, roles: Roles, notes: Notes) -> Lifetimes:
    """The data, with their causes taken as sets or as components if the options say so."""
    label, separator = roles["cause"].label, roles.options.candidates
    if roles.options.has_components:
        data = with_components(data)
    if separator is None:
        notes.warnings += _unflagged_sets(data.causes, label)
        return data
    if not any(separator in name for name in data.causes):
        notes.warnings.append(f"--candidates had no effect: {label} has no {quoted(separator)}.")
        notes.warnings += _unflagged_sets(data.causes, label)
        return data
    respelt = data._replace(causes=_respelt(data.causes, separator, label))
    data = with_split_causes(respelt, separator)
    counts = cause_counts(data).named
    if not counts.any():
        raise DataError(
            f"every failure in {label} has all the causes as candidates. Leave the column out "
            "with --ignore, and list a family for each cause, as in competing(weibull,weibull)."
        )
    if never_alone := [data.causes[i] for i in np.flatnonzero(counts[: len(data.causes)] == 0)]:
        notes.warnings.append(
            f"No failure is known to be of {listed(never_alone)}, which {label} names only among "
            "other candidates. If that is a typing error, correct it."
        )
    return data
