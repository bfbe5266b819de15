"""Failures whose cause is known only to lie in a set of candidates, such as `a|b`.

A row's cause is an index into the causes, `MISSING` if it may be any, or a code below that for a
set. As with an unknown cause, the chance that a set is reported is taken to be the same whichever
of its members was the cause. The row's likelihood is then the sum of
those that its members would give.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsjax.data.labels import MISSING, label_name, sorted_names
from bsjax.errors import DataError

_EM_STEPS = 1000


class CandidateSets(NamedTuple):
    """The distinct sets in some data. None has one cause alone, or all of them."""

    separator: str = ""
    members: tuple[tuple[int, ...], ...] = ()
    """For each set, the indices of its causes."""

    @property
    def codes(self) -> range:
        """What stands for each set in a column of causes."""
        return range(MISSING - 1, MISSING - 1 - len(self.members), -1)

    def texts(self, column: np.ndarray, causes: Sequence[str]) -> np.ndarray:
        """Each row's cause or set as text, or `None` where it is unknown."""
        sets = [self.separator.join(causes[i] for i in each) for each in reversed(self.members)]
        # A negative code counts from the end.
        texts: np.ndarray = np.array([*causes, *sets, None], object)[column]
        return texts

    def membership(self, causes: int) -> np.ndarray:
        """Whether each cause is in each set, of shape (sets, causes)."""
        table = [[cause in each for cause in range(causes)] for each in self.members]
        return np.array(table, bool).reshape(-1, causes)


def checked_separator(separator: object) -> str:
    if not isinstance(separator, str) or not separator:
        raise DataError(f'candidates takes the text between causes, as "|", not {separator!r}.')
    return separator


def split_causes(
    texts: Sequence[str], separator: str, order: Sequence[object] | None = None
) -> tuple[tuple[str, ...], CandidateSets, np.ndarray]:
    """The causes and the sets that `texts` name, and the code of each text."""
    named = [[part.strip() for part in text.split(separator)] for text in texts]
    for text, parts in zip(texts, named, strict=True):
        if "" in parts:
            raise DataError(f"the set of candidates {text!r} has an empty name.")
    present = {part for parts in named for part in parts}
    causes = [parts[0] for parts in named if len(parts) == 1]
    if order is not None:
        causes = list(map(label_name, order))
        if unlisted := present - set(causes):
            raise DataError(
                f"the cause {min(unlisted)!r} is in the data, but not among {', '.join(causes)}."
            )
    elif set(causes) != present or list(texts) in (sorted(texts), sorted_names(texts)):
        # Only a column that declares an order of its own keeps it.
        causes = sorted_names(sorted(present))
    causes = list(dict.fromkeys(causes))

    indices = [tuple(sorted({causes.index(part) for part in parts})) for parts in named]
    members = tuple(sorted({each for each in indices if 1 < len(each) < len(causes)}))
    sets = CandidateSets(separator, members) if members else CandidateSets()
    code_of = dict(zip(members, sets.codes, strict=True)) | {(i,): i for i in range(len(causes))}
    return tuple(causes), sets, np.array([code_of.get(each, MISSING) for each in indices], np.int32)


class CauseCounts(NamedTuple):
    """The failures that have each cause alone, then those that have each set, and the rest."""

    named: np.ndarray
    membership: np.ndarray
    """For each entry of `named`, whether each cause is a candidate."""
    unknown: float

    @classmethod
    def of(
        cls, column: np.ndarray, count: np.ndarray, causes: int, sets: CandidateSets
    ) -> "CauseCounts":
        named = np.array([count[column == code].sum() for code in (*range(causes), *sets.codes)])
        membership = np.concatenate([np.eye(causes, dtype=bool), sets.membership(causes)])
        return cls(named, membership, float(count[column == MISSING].sum()))

    def chances(self) -> np.ndarray:
        """For each entry of `named`, the chance that a failure's cause is among its candidates.

        Each cause is taken to have a constant share of the failures, which EM estimates.
        """
        seen, membership = self.named > 0, self.membership.astype(float)
        shares = np.full(membership.shape[1], 1 / membership.shape[1])
        for _ in range(_EM_STEPS if seen.any() else 0):
            ratios = self.named[seen] / (membership[seen] @ shares)
            shares = shares * (ratios @ membership[seen]) / self.named.sum()
        return np.asarray(membership @ shares)

    def log_likelihood(self) -> float:
        """The maximum log-likelihood of the causes, if each has a constant share."""
        seen = self.named > 0
        return float(self.named[seen] @ np.log(self.chances()[seen]))
