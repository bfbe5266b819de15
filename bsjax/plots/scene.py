"""What the plots need of a fit. The costly items are computed once, on first use."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import NamedTuple, cast

import jax
import numpy as np

from bsjax.data.histories import History
from bsjax.data.labels import label_name
from bsjax.data.lifetimes import Lifetimes, candidate_sets, is_truncated, with_levels
from bsjax.data.sampling import are_records, measured
from bsjax.empirical.incidence import unknown_share
from bsjax.empirical.nonparametric import Sample, doubts
from bsjax.errors import listed
from bsjax.families.builtin.weibull import Exponential
from bsjax.families.law import Law
from bsjax.fitting.fitted import Fitted
from bsjax.fitting.solving import Solved, draw_laws
from bsjax.methods.classical.maximum_likelihood import LikelihoodPeak
from bsjax.models.covariates import Covariate
from bsjax.models.parameters import Parameter
from bsjax.models.parts import View, part_model, part_suffixes, views_of
from bsjax.models.regression.plans import Steps
from bsjax.plots import laws as evaluate
from bsjax.plots.canvas import COLOURS, INK, short
from bsjax.plots.series import Band, Series
from bsjax.plots.units import Units
from bsjax.text.digits import chance
from bsjax.text.fit_text import model_lines

_DRAWS = 20_000
"""As many as a prediction takes, so that the two share a compiled program."""
_BAND_STRIDE = 5
"""A posterior band uses one draw in this many."""
_ON_BOUNDARY, _NOT_SEEN = "on-boundary", "cause-not-seen"


class _Population(NamedTuple):
    """A group's rows, the index of the part that holds them, and the view that gives its law."""

    part: int
    data: Lifetimes
    view: View


class Scene:
    """A fit, as the plots see it.

    A part is a set of rows that is fitted on its own. Each group is one, unless groups share
    parameters, when they all form a single part. `parts`, `suffixes` and `draws` have an entry for
    each part. The other lists have one for each group, or just one if there are no groups. Only as
    many groups are drawn as there are colours.
    """

    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self.record, self.problem = fitted, fitted.record, fitted.problem
        self.model, self.level = part_model(self.problem.model), self.problem.request.level
        self.groups = self.problem.data.groups[: len(COLOURS)]
        self.colours = COLOURS[: len(self.groups) or 1]
        outline, steps = self.model.outline, self.record.get("steps")
        self.steps = _plans(steps, self.groups)
        """The plan of a step test, or that of each group."""
        self._only_steps_differ = isinstance(steps, Mapping) and len(outline.conditions) == 1
        self.covariates = () if self._only_steps_differ else outline.covariates
        """The columns of the data that make one unit's law differ from another's in its group."""
        self.history = None
        if "changing" in self.record or isinstance(steps, Mapping):
            self.history = History.of([covariate.name for covariate in self.covariates])
        self.variables = self.covariates if self.history is None else outline.conditions
        """The covariates as the user named them. One with a history has many columns."""
        self.use = {**outline.default_use, **self.problem.use}
        self.has_draws: bool = self.problem.method.gives_draws
        self.has_posterior: bool = self.has_draws and "prior" in self.record
        self.suffixes = part_suffixes(self.problem.model)[: len(COLOURS)]
        """What each part that is drawn adds to the names of its estimates."""

    @property
    def title(self) -> str:
        name = PurePath(self.problem.data.source.name).name
        return ": ".join(filter(None, (name, model_lines(self.record)[0])))

    @property
    def notes(self) -> list[str]:
        """Lines to print under the title, on anything that could make the plots misleading."""
        data = self.problem.data
        ties = ("steps", "changing", "fixed", "shared")
        notes = [line for line in model_lines(self.record)[1:] if line.startswith(ties)]
        if len(self.groups) < len(data.groups):
            notes.append(f"The first {len(self.groups)} of {len(data.groups):,} groups.")
        if self.problem.left_out is not None:
            unfailed = self.problem.left_out.levels
            labels = [f"{name}[{level}]" for name in unfailed for level in unfailed[name]]
            notes.append(f"No unit has failed at {listed(labels)}, so those units are not drawn.")
        if names := self._parameters_with(_ON_BOUNDARY):
            notes.append(f"On a boundary, and taken as known in any band: {', '.join(names)}.")
        if self._parameters_with(_NOT_SEEN):
            notes.append("A cause with no failure has no estimate, and is drawn as never striking.")
        if data.exact.weight is not None:
            notes.append("The nonparametric estimates use the case weights.")
        if self.covariates and data.exact.limit is not None:
            notes.append("Long lives went unseen, so the data fall short of the fitted lives.")
        if (
            (is_truncated(data) or self.model.outline.causes)
            and self.has_law
            and not self.needs_residuals
        ):
            for i, each in enumerate(self.series):
                where = f"Group {self.groups[i]}: " if self.groups else ""
                notes += [where + doubt for doubt in self._doubts(each)]
        return notes

    def group_note(self, index: int) -> list[str]:
        """The sentence that names the group of a panel, if there are groups."""
        return [f"Group {short(self.groups[index])}."] if self.groups else []

    def _doubts(self, series: Series) -> list[str]:
        assert series.sample is not None
        messages = doubts(series.sample, series.observed)
        if not self.model.outline.causes:
            return messages
        if series.observed_incidences(len(self.model.outline.causes)) is None:
            reason = "intervals overlap, or no cause is known"
            if candidate_sets(self.problem.data).members:
                reason = "some causes are known only to lie in a set"
            messages.append(f"No Aalen-Johansen estimate: {reason}.")
        elif share := unknown_share(series.sample):
            messages.append(
                f"Of the failures, {chance(share, 0, percent=True)} have no known cause. The "
                "Aalen-Johansen estimate takes them to be a random sample of all."
            )
        return messages

    def _parameters_with(self, status: str) -> list[str]:
        names = (name + end for end in self.suffixes for name in self.model.parameter_names)
        return [name for name in names if self.record["estimates"][name]["status"] == status]

    @property
    def is_interior(self) -> bool:
        """Whether every parameter has an estimate strictly inside its range."""
        return not (self._parameters_with(_ON_BOUNDARY) or self._parameters_with(_NOT_SEEN))

    @property
    def has_use(self) -> bool:
        """Whether the use condition gives a value for every covariate."""
        return all(covariate.name in self.use for covariate in self.variables)

    @property
    def use_text(self) -> str:
        factors = {covariate.name for covariate in self.variables if covariate.levels}
        return ", ".join(
            f"{name} = {label_name(value) if name in factors else format(value, 'g')}"
            for name, value in self.use.items()
        )

    @functools.cached_property
    def _samples(self) -> list[Sample]:
        return [Sample.of(population.data) for population in self._populations]

    @property
    def needs_residuals(self) -> bool:
        """Whether the data lack one nonparametric curve, so that only residuals can be drawn."""
        return bool(self.covariates) or not self._is_estimable

    @property
    def _is_estimable(self) -> bool:
        """Whether right truncation, if there is any, allows a nonparametric estimate."""
        if are_records(self.problem.data):
            return False
        return self.problem.data.exact.limit is None or all(s.is_estimable for s in self._samples)

    @property
    def has_scaled_residuals(self) -> bool:
        """Whether covariates only stretch time, so that residuals can keep the family's law."""
        return self.model.outline.only_stretches_time and self._is_estimable

    def colours_of(self, parameter: Parameter) -> Sequence[str]:
        """A parameter's colour in each part."""
        if not self.model.outline.groups:
            return self.colours
        own = parameter.group is not None and parameter.group < len(COLOURS)
        return [COLOURS[parameter.group or 0] if own else INK]

    @property
    def parts(self) -> Sequence[Solved]:
        return self.fitted.parts[: len(self.suffixes)]

    @functools.cached_property
    def draws(self) -> list[Law]:
        """Each part's draws, as a batch of laws."""
        return draw_laws(self.problem, self.parts, _DRAWS)

    @functools.cached_property
    def _populations(self) -> list[_Population]:
        parts = enumerate(solved.part for solved in self.parts)
        every = [_Population(i, *rest) for i, part in parts for _, *rest in part.populations()]  # type: ignore[arg-type]
        return every[: len(self.colours)]

    @functools.cached_property
    def _centres(self) -> list[list[np.ndarray]]:
        """Each part's estimates. A posterior gives medians, since a mean may be infinite."""
        key = "median" if self.has_posterior else "estimate"
        return [self.fitted.values(self.model, suffix, key) for suffix in self.suffixes]

    @property
    def has_law(self) -> bool:
        """Whether every parameter has an estimate, apart from those of a cause with no failure."""
        return bool(np.sum(~np.isfinite(self._centres)) <= len(self._parameters_with(_NOT_SEEN)))

    def _laws(self, part: int) -> tuple[Law, Band]:
        """A part's estimated law followed by the laws for its band, and the kind of band."""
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
        series, inks = [], self.colours if self.groups else (INK,)
        for (part, data, view), sample, colour, ink in zip(
            self._populations, self._samples, self.colours, inks, strict=True
        ):
            laws, band = self._laws(part)
            laws = view.of_each(laws)
            if self._only_steps_differ:
                laws = evaluate.given(laws, [column[0] for column in self._columns(data)])
            series.append(Series(laws, band, sample, self.level, colour, ink))
        return series

    def _columns(self, data: Lifetimes) -> list[np.ndarray]:
        table = with_levels(measured(data), {}).to_dict()
        return [table[covariate.name] for covariate in self.model.outline.covariates]

    @functools.cached_property
    def covariate_columns(self) -> list[list[np.ndarray]]:
        """Each covariate's values, or a factor's codes, in the order of the samples' rows."""
        return [self._columns(population.data) for population in self._populations]

    @functools.cached_property
    def units(self) -> list[Units]:
        """The values of `variables`, in the order of the samples' rows."""
        names = [covariate.name for covariate in self.covariates]
        return [
            Units.of(dict(zip(names, columns, strict=True)), sample, self.history)
            for columns, sample in zip(self.covariate_columns, self._samples, strict=True)
        ]

    @functools.cached_property
    def with_arms(self) -> list[Covariate]:
        """The covariates that never change, and that divide the units into a few arms."""
        constant = [each for each in self.variables if each in self.covariates]
        if not constant:
            return []
        return list(filter(Units.joined(self.units).has_arms, constant))

    @functools.cached_property
    def at_use(self) -> list[Series]:
        """The series to draw against time. With covariates they are at the use condition."""
        if not self.needs_residuals:
            return self.series
        bare = [dataclasses.replace(each, sample=None) for each in self.series]
        if not self.covariates:
            return bare
        values = views_of(self.model, self.problem.use)[0].condition or ()
        return [dataclasses.replace(each, laws=evaluate.given(each.laws, values)) for each in bare]

    @functools.cached_property
    def pooled(self) -> list[Series]:
        """The series for a probability plot. If rows differ in law, these hold residuals."""
        if not self.needs_residuals:
            return self.series
        if self.has_scaled_residuals:
            return list(map(_scaled_residuals, self.series, self.covariate_columns))
        return list(map(_cox_snell, self.series, (each.data for each in self._populations)))


def _plans(recorded: str | Mapping[str, str] | None, groups: Sequence[str]) -> list[Steps]:
    if isinstance(recorded, Mapping):
        return [Steps.parse(recorded[group]) for group in groups]
    return [] if recorded is None else [Steps.parse(recorded)]


def _scaled_residuals(series: Series, columns: list[np.ndarray]) -> Series:
    """Each time divided by its fitted time scale, with the law whose time scale is one."""
    law = evaluate.first(series.laws)
    assert series.sample is not None
    sample = series.sample.rescaled(evaluate.time_scales(law, columns)[0])
    return dataclasses.replace(series, laws=evaluate.standard(law), sample=sample, band=Band.NONE)


def _cox_snell(series: Series, data: Lifetimes) -> Series:
    """Each time's fitted cumulative hazard, with the standard exponential law."""
    sample = Sample.of(evaluate.cox_snell(series.laws, data))
    # A unit that enters before any can fail is not truncated.
    sample = dataclasses.replace(sample, entry=np.where(sample.entry > 1e-300, sample.entry, 0.0))
    law = jax.tree.map(lambda p: np.full(1, p), Exponential(1.0))
    return dataclasses.replace(series, laws=law, sample=sample, band=Band.NONE)
