"""What the plots need of a fit, each part computed once and only when it is asked for."""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from bsjax.data.lifetimes import Lifetimes
from bsjax.empirical.nonparametric import Sample, doubts
from bsjax.families.law import Law
from bsjax.fitting.fitted import Fitted
from bsjax.fitting.solving import Solved, draw_laws
from bsjax.methods.maximum_likelihood import LikelihoodPeak
from bsjax.models.base import Parameter, View
from bsjax.plots import laws as evaluate
from bsjax.plots.canvas import COLOURS, INK
from bsjax.plots.series import Band, Series
from bsjax.text.fit_text import model_lines

# As many as a prediction takes, so that the two share a program.
_DRAWS = 20_000
_BAND_STRIDE = 5


class _Population(NamedTuple):
    part: int
    data: Lifetimes
    view: View


class Scene:
    """Its lists have an entry for each group that is drawn, or one if there are no groups."""

    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self.record, self.problem = fitted, fitted.record, fitted.problem
        self.model, self.level = self.problem.model.part_model, self.problem.request.level
        self.groups = self.problem.data.groups[: len(COLOURS)]
        self.colours = COLOURS[: len(self.groups) or 1]
        self.covariates: dict[str, str] = {c.name: c.transform for c in self.model.covariates}
        self.has_draws: bool = self.problem.method.gives_draws
        self.has_posterior: bool = self.has_draws and "prior" in self.record
        self.suffixes = self.problem.model.part_suffixes[: len(COLOURS)]
        """What each part that is drawn adds to the names of its estimates."""

    @property
    def title(self) -> str:
        name = PurePath(self.problem.data.source.name).name
        return ": ".join(filter(None, (name, model_lines(self.record)[0])))

    @property
    def notes(self) -> list[str]:
        """What a reader must know so as not to be misled."""
        data = self.problem.data
        notes = [line for line in model_lines(self.record) if line.startswith(("fixed", "shared"))]
        if len(self.groups) < len(data.groups):
            notes.append(f"The first {len(self.groups)} of {len(data.groups):,} groups.")
        if data.exact.entry is not None and self.has_law and not self.covariates:
            for i, each in enumerate(self.series):
                assert each.sample is not None
                where = f"Group {self.groups[i]}: " if self.groups else ""
                notes += [where + doubt for doubt in doubts(each.sample, each.observed)]
        return notes

    def colours_of(self, parameter: Parameter) -> Sequence[str]:
        """A parameter's colour in each part."""
        if not self.model.groups:
            return self.colours
        own = parameter.group is not None and parameter.group < len(COLOURS)
        return [COLOURS[parameter.group or 0] if own else INK]

    @property
    def parts(self) -> Sequence[Solved]:
        return self.fitted.parts[: len(self.suffixes)]

    @functools.cached_property
    def draws(self) -> list[Law]:
        """For each part."""
        return draw_laws(self.problem, self.parts, _DRAWS)

    @functools.cached_property
    def _populations(self) -> list[_Population]:
        parts = enumerate(solved.part for solved in self.parts)
        every = [_Population(i, *rest) for i, part in parts for _, *rest in part.populations()]  # type: ignore[arg-type]
        return every[: len(self.colours)]

    @functools.cached_property
    def _centres(self) -> list[list[np.ndarray]]:
        """Each part's values. Medians are preferred, since a mean may be infinite."""
        key = "median" if self.has_posterior else "estimate"
        return [self.fitted.values(self.model, suffix, key) for suffix in self.suffixes]

    @property
    def has_law(self) -> bool:
        return bool(np.isfinite(self._centres).all())

    def _laws(self, part: int) -> tuple[Law, Band]:
        law = jax.tree.map(lambda p: np.asarray(p)[None], self.model.law(self._centres[part]))
        if self.has_posterior:
            laws = jax.tree.map(
                lambda a, b: np.concatenate([a, b[::_BAND_STRIDE]]), law, self.draws[part]
            )
            return laws, Band.POSTERIOR
        if self.has_draws and (found := self.parts[part].solution.normal_peak) is not None:
            return evaluate.perturbed(cast(LikelihoodPeak, found)), Band.DELTA_METHOD
        return law, Band.NONE

    @functools.cached_property
    def series(self) -> list[Series]:
        found, inks = [], self.colours if self.groups else (INK,)
        for (part, data, view), colour, ink in zip(
            self._populations, self.colours, inks, strict=True
        ):
            laws, band = self._laws(part)
            found.append(Series(view.of_each(laws), band, Sample.of(data), self.level, colour, ink))
        return found

    @functools.cached_property
    def covariate_columns(self) -> list[list[np.ndarray]]:
        """Each covariate's values, in the order of the samples' rows."""
        tables = (population.data.to_dict() for population in self._populations)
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
    (lower, upper, count, entry, *_), scale = series.sample, evaluate.time_scales(law, columns)[0]
    sample = Sample(lower / scale, upper / scale, count, entry / scale)
    sample = sample.take(np.lexsort((sample.upper, sample.lower)))
    return dataclasses.replace(series, laws=evaluate.standard(law), sample=sample, band=Band.NONE)
