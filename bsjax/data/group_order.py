"""The order of the groups, which a parameter with one value for each group follows."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from bsjax.data.labels import Labels, label_name
from bsjax.errors import DataError


class GroupOrderWarning(UserWarning):
    """Groups are labelled by integers, but do not stand in their numerical order."""


class _Stated(tuple[str, ...]):
    """Group names whose order the user gave, so that `warn_if_unordered` lets them pass."""


def warn_if_unordered(groups: tuple[str, ...], stacklevel: int) -> None:
    """Warn if integer labels are unsorted, since `scale[g]` then does not belong to label g."""
    if isinstance(groups, _Stated) or not all(re.fullmatch(r"-?[0-9]{1,18}", g) for g in groups):
        return
    if list(groups) != sorted(groups, key=int):
        shown = ", ".join(groups[:6]) + (", ..." if len(groups) > 6 else "")
        warnings.warn(
            f"the integer groups are out of order: they stand as they first appear ({shown}). A "
            "parameter with one value for each group follows that order, not the labels. To "
            "state the order, build the Lifetimes with groups=sorted(set(group)).",
            GroupOrderWarning,
            stacklevel=stacklevel + 1,
        )


def stated(order: Sequence[object]) -> tuple[str, ...]:
    """The group names of a `groups` argument, marked as being in the user's order."""
    names = _Stated(map(label_name, np.asarray(order, object).ravel()))
    if len(set(names)) < len(names):
        raise DataError("groups names one group twice.")
    return names


def with_order(labels: Labels | None, order: Sequence[object] | None) -> Labels | None:
    """The groups in `order`, or else as they first appear."""
    present = () if labels is None else labels.names
    if order is None:
        warn_if_unordered(present, stacklevel=5)
        return labels
    names = stated(order)
    if unlisted := set(present) - set(names):
        raise DataError(f"the group {min(unlisted)!r} is in the data, but not in groups.")
    if empty := set(names) - set(present):
        raise DataError(f"groups names {min(empty)!r}, which has no rows.")
    return labels and labels.in_order(names)._replace(names=names)
