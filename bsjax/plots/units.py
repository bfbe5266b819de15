"""The covariates of the units in a plot, and typical values at which to hold them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from bsjax.data.histories import History
from bsjax.empirical.nonparametric import Sample
from bsjax.models.covariates import Covariate
from bsjax.models.outline import Outline
from bsjax.models.regression.design import Computed
from bsjax.plots.canvas import short

_FEW_VALUES = 6


class Units(NamedTuple):
    """Some rows' covariates, by name. A factor's values are its codes."""

    values: dict[str, np.ndarray]
    counts: np.ndarray

    @classmethod
    def of(cls, columns: Mapping[str, np.ndarray], sample: Sample, history: History | None) -> Self:
        """A covariate that changes with age takes its value when the unit was last seen."""
        if history is None:
            return cls(dict(columns), sample.count)
        period = sum(columns[name] < sample.last_seen for name in history.beginnings)
        rows, values = np.arange(len(sample.count)), {}
        for name in history.covariates_in(list(columns)):
            by_period = np.stack([columns[source] for source in history.sources(name)])
            values[name] = by_period[period, rows]
        return cls(values, sample.count)

    @classmethod
    def joined(cls, several: Sequence[Self]) -> Self:
        values = {
            name: np.concatenate([units.values[name] for units in several])
            for name in several[0].values
        }
        return cls(values, np.concatenate([units.counts for units in several]))

    def commonest(self, name: str) -> np.ndarray:
        """A covariate's distinct values, with the commonest first."""
        distinct, index = np.unique(self.values[name], return_inverse=True)
        return np.asarray(distinct[np.argsort(-np.bincount(index, self.counts), kind="stable")])

    def quantiles(self, name: str, shares: Sequence[float]) -> np.ndarray:
        """Each is a value that some unit has."""
        return np.quantile(self.values[name], shares, weights=self.counts, method="inverted_cdf")

    def has_arms(self, covariate: Covariate) -> bool:
        """Whether it is a factor, or has few values, which two or more units share on average."""
        distinct = len(np.unique(self.values[covariate.name]))
        return bool(covariate.levels) or distinct <= min(_FEW_VALUES, self.counts.sum() / 2)


def value_text(covariate: Covariate, value: float) -> str:
    return short(covariate.levels[int(value)]) if covariate.levels else f"{value:g}"


def values_text(values: Mapping[Covariate, float]) -> str:
    return ", ".join(f"{short(c.name)} = {value_text(c, x)}" for c, x in values.items())


def interacting_with(name: str, outline: Outline) -> set[str]:
    """The other covariates that share a column of a design matrix with this one."""
    partners: set[str] = set()
    for predictor in outline.predictors:
        for column in predictor.columns:
            names: set[str] = set()
            for each in column.multiplicands:
                names.update(each.tree.names() if isinstance(each, Computed) else [each.covariate])
            if name in names:
                partners |= names
    return partners - {name}
