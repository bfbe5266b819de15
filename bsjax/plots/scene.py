"""What the plots need of a fit, each part computed once and only when it is asked for."""

import dataclasses
import functools
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from bsjax.data.lifetimes import Lifetimes
from bsjax.empirical.nonparametric import Sample, doubts
from bsjax.families import Family
from bsjax.fitting import solving
from bsjax.fitting.problem import Problem
from bsjax.methods.maximum_likelihood import MaximumLikelihood
from bsjax.plots import laws as evaluate
from bsjax.plots.canvas import COLOURS, INK
from bsjax.plots.series import Series, Spread
from bsjax.text.fit_text import model_lines

if TYPE_CHECKING:
    from bsjax.api.result import Fit

# As many as a prediction takes, so that the two share a program.
_DRAWS = 20_000
_BAND_STRIDE = 5


class Scene:
    """Its lists have an entry for each group that is drawn, or one if there are no groups."""

    def __init__(self, fit: "Fit") -> None:
        self.fit, self.record = fit, fit._record
        self.problem: Problem = fit._problem
        self.groups = fit.data.groups[: len(COLOURS)]
        self.colours = COLOURS[: len(self.groups) or 1]
        self.covariates: dict[str, str] = self.record.get("covariates", {})
        self.has_draws: bool = self.problem.method.gives_draws
        self.has_posterior: bool = self.has_draws and "prior" in self.record

    @property
    def title(self) -> str:
        name = PurePath(self.fit.data.source.name).name
        return ": ".join(filter(None, (name, model_lines(self.record)[0])))

    @property
    def notes(self) -> list[str]:
        """What a reader must know so as not to be misled."""
        notes = []
        if len(self.groups) < len(self.fit.data.groups):
            notes.append(f"The first {len(self.groups)} of {len(self.fit.data.groups):,} groups.")
        if self.fit.data.exact.entry is not None and self.has_law and not self.covariates:
            for i, each in enumerate(self.series):
                assert each.sample is not None
                where = f"Group {self.groups[i]}: " if self.groups else ""
                notes += [where + doubt for doubt in doubts(each.sample, each.observed)]
        return notes

    def labels(self, name: str) -> list[str]:
        """A quantity's names among the estimates."""
        return [f"{name}[{group}]" for group in self.groups] or [name]

    @functools.cached_property
    def data(self) -> list[Lifetimes]:
        return [self.fit.data.select(group) for group in self.groups] or [self.fit.data]

    @functools.cached_property
    def draws(self) -> list[Family]:
        return solving.draw_laws(self.problem, self.fit._parts[: len(self.colours)], _DRAWS)

    @functools.cached_property
    def _centres(self) -> np.ndarray:
        """Of shape (groups, parameters). Medians are preferred, since a mean may be infinite."""
        estimates, key = self.record["estimates"], "median" if self.has_posterior else "estimate"
        names = self.fit.family.parameter_names
        return np.array([[estimates[x][key] for x in self.labels(n)] for n in names], float).T

    @property
    def has_law(self) -> bool:
        return bool(np.isfinite(self._centres).all())

    def maximum(self, index: int) -> MaximumLikelihood | None:
        """A group's maximum likelihood estimate, if the fit's method found one."""
        solution = self.fit._parts[index].solution
        found = getattr(solution, "found", solution)
        return found if isinstance(found, MaximumLikelihood) else None

    def _laws(self, index: int) -> tuple[Family, Spread]:
        law = self.fit.family(*self._centres[index, :, None])
        if self.has_posterior:
            laws = jax.tree.map(
                lambda a, b: np.append(a, b[::_BAND_STRIDE]), law, self.draws[index]
            )
            return laws, Spread.POSTERIOR
        if self.has_draws and (found := self.maximum(index)) is not None:
            return evaluate.nudged(found), Spread.NUDGES
        return law, Spread.NONE

    @functools.cached_property
    def series(self) -> list[Series]:
        level, inks = self.problem.level, self.colours if self.groups else (INK,)
        return [
            Series(*self._laws(i), Sample.of(data), level, colour, ink)
            for i, (data, colour, ink) in enumerate(zip(self.data, self.colours, inks, strict=True))
        ]

    @functools.cached_property
    def covariate_columns(self) -> list[list[np.ndarray]]:
        """Each covariate's values, in the order of the samples' rows."""
        tables = (data.to_dict() for data in self.data)
        return [[table[name] for name in self.covariates] for table in tables]

    @functools.cached_property
    def at_use(self) -> list[Series]:
        """The series, or with covariates their laws at the use condition, which has no data."""
        if not self.covariates:
            return self.series
        values = [self.problem.use[name] for name in self.covariates]
        return [
            dataclasses.replace(each, laws=evaluate.given(each.laws, values), sample=None)
            for each in self.series
        ]

    @functools.cached_property
    def pooled(self) -> list[Series]:
        """The series, or with covariates their residuals: times over their fitted time scales."""
        if not self.covariates:
            return self.series
        return list(map(_residuals, self.series, self.covariate_columns))


def _residuals(series: Series, columns: list[np.ndarray]) -> Series:
    law: Any = evaluate.first(series.laws)
    assert series.sample is not None
    (lower, upper, count, entry), scale = series.sample, evaluate.time_scales(law, columns)[0]
    sample = Sample(lower / scale, upper / scale, count, entry / scale)
    sample = sample.take(np.lexsort((sample.upper, sample.lower)))
    return dataclasses.replace(
        series, laws=evaluate.standard(law), sample=sample, spread=Spread.NONE
    )
