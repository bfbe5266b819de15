"""The order of the groups, which a law with one value for each group must follow."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from bsjax.data.labels import Labels, label_name
from bsjax.errors import DataError


class GroupOrderWarning(UserWarning):
    """Groups are labelled by integers, but do not stand in their numerical order."""


class _Stated(tuple[str, ...]):
    """Names in an order that the user gave, of which there is no need to warn."""


def warn_if_unordered(groups: tuple[str, ...], stacklevel: int) -> None:
    """Integer labels look like indices, so `scale[g]` would seem to belong to the label g."""
    if isinstance(groups, _Stated) or not all(re.fullmatch(r"-?[0-9]{1,18}", g) for g in groups):
        return
    if list(groups) != sorted(groups, key=int):
        shown = ", ".join(groups[:6]) + ", ..." * (len(groups) > 6)
        warnings.warn(
            f"the integer groups are out of order: they stand as they first appear ({shown}). A "
            "parameter with one value for each group follows that order, not the labels. To "
            "state the order, build the Lifetimes with groups=sorted(set(group)).",
            GroupOrderWarning,
            stacklevel=stacklevel + 1,
        )


def stated(order: Sequence[Any]) -> tuple[str, ...]:
    names = _Stated(map(label_name, np.asarray(order, object).ravel()))
    if len(set(names)) < len(names):
        raise DataError("groups names one group twice.")
    return names


def with_order(found: Labels | None, order: Sequence[Any] | None) -> Labels | None:
    """The groups in `order`, or else as they first appear."""
    present = () if found is None else found.names
    if order is None:
        warn_if_unordered(present, stacklevel=5)
        return found
    names = stated(order)
    for name in set(present) - set(names):
        raise DataError(f"the group {name!r} is in the data, but not in groups.")
    for name in set(names) - set(present):
        raise DataError(f"groups names {name!r}, which has no rows.")
    return found and found.in_order(names)._replace(names=names)
