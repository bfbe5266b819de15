"""Levels of a factor in which no unit has failed.

The likelihood then rises for ever as such a level's life goes to infinity, or its hazard to zero.
In that limit its units add nothing, so the other estimates are those of the data without them.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from bsjax.data.lifetimes import (
    Lifetimes,
    factor_levels,
    map_blocks,
    positions,
    row_blocks,
    rows_where,
    with_levels,
    with_positions,
)
from bsjax.data.rows import Rows
from bsjax.errors import listed
from bsjax.models.base import Model
from bsjax.models.regression.links import HAZARD, TIME

Levels = dict[str, tuple[str, ...]]
"""Some levels of some factors."""


def levels_without_failures(model: Model, data: Lifetimes) -> Levels:
    """Those of the factors that act freely on the length of life, in concrete data."""
    lefts = (TIME, HAZARD, model.family.family_traits().time_scale)
    terms = [p.slope.term for p in model.parameters if p.slope and p.slope.left in lefts]
    fixed, unfailed = model.describe().get("fixed", {}), {}
    failed = [rows for rows in (data.exact, data.left, data.interval) if np.any(rows.count)]
    for name, levels in factor_levels(data).items():
        is_free = name in terms and not any(f"{name}[" in key for key in fixed)
        if not (is_free and failed):
            continue
        column = data.covariate_names.index(name)
        seen = np.concatenate([rows.covariates[rows.count > 0, column] for rows in failed])
        counts = np.bincount(seen.astype(int), minlength=len(levels))
        if missing := tuple(level for level, n in zip(levels, counts, strict=True) if not n):
            unfailed[name] = missing
    return unfailed


def without_levels(data: Lifetimes, unwanted: Mapping[str, tuple[str, ...]]) -> Lifetimes:
    """The data without those levels or their units. Rows keep their places in the user's input."""
    for name, dropped in unwanted.items():
        column, levels = data.covariate_names.index(name), factor_levels(data)[name]
        is_kept = np.array([level not in dropped for level in levels])
        chosen = [
            is_kept[np.asarray(rows.covariates)[:, column].astype(int)] for rows in row_blocks(data)
        ]
        places = np.asarray(positions(data))[np.concatenate(chosen)]
        data = with_positions(
            _recoded(rows_where(data, chosen), column, np.cumsum(is_kept) - 1), places
        )
        kept = tuple(level for level in levels if level not in dropped)
        data = with_levels(data, factor_levels(data) | {name: kept})
    return data


def _recoded(data: Lifetimes, column: int, new_codes: np.ndarray) -> Lifetimes:
    def of_rows(rows: Rows) -> Rows:
        matrix = np.array(rows.covariates)
        matrix[:, column] = new_codes[matrix[:, column].astype(int)]
        return rows._replace(covariates=matrix)

    return map_blocks(data, of_rows)


class LeftOut(NamedTuple):
    levels: Levels
    whole: Lifetimes
    """The data with those levels."""
    slopes: tuple[str, ...]
    """The names of the slopes that they would have had."""

    @classmethod
    def of(cls, levels: Levels, model: Model, data: Lifetimes) -> Self:
        labels = [f"{name}[{level}]" for name, each in levels.items() for level in each]

        def is_theirs(slope: str) -> bool:
            return any(re.search(rf"(^|[(:]){re.escape(label)}", slope) for label in labels)

        return cls(
            levels, data, tuple(p.name for p in model.parameters if p.slope and is_theirs(p.name))
        )

    def warnings(self, model: Model) -> list[str]:
        """For a fit of `model`, which lacks the levels."""
        warnings = []
        for covariate in model.outline.conditions:
            if not (dropped := self.levels.get(covariate.name)):
                continue
            labels = listed([f"{covariate.name}[{level}]" for level in dropped])
            text = (
                f"No unit has failed at {labels}, so life there has no finite estimate. The other "
                "estimates are the limits as it goes to infinity, to which those units add nothing."
            )
            if factor_levels(self.whole)[covariate.name][0] in dropped:
                text += f" The baseline of {covariate.name} is therefore {covariate.levels[0]}."
            warnings.append(f"{text} For a bound, use a Bayesian method with a prior on the slope.")
        return warnings
