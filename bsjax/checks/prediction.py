"""Prediction of what a test did not see: its censored units, and new ones.

Each predictive draw takes one law from the posterior and one time from that law. A censored unit's
time is drawn within its gap, the interval in which it is known to fail, by inverting the
conditional distribution function at a uniform share. For the r-th of n units in a gap, the share is
a Beta(r, n − r + 1) order statistic. In a regression, units share a gap only if they also have the
same covariates.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, factor_levels, row_blocks, to_columns
from bsjax.data.rows import Rows
from bsjax.data.sampling import measured
from bsjax.errors.arguments import number_between, whole_number
from bsjax.families.expectations import minimum_moment
from bsjax.families.law import Law, may_never_fail
from bsjax.fitting.fitted import Fitted
from bsjax.fitting.problem import Problem
from bsjax.fitting.solving import draw_laws, far_tails
from bsjax.methods.base import BayesianMethod
from bsjax.methods.bayes.tails import Tails
from bsjax.models.base import Model
from bsjax.models.covariates import use_condition, with_covariates
from bsjax.models.objectives.censored_units import remaining_lives, time_within
from bsjax.models.parts import View, part_model
from bsjax.numerics.tracing.batching import bucket
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import own_settings, program, seed_key
from bsjax.text.prediction_text import SECTIONS
from bsjax.text.tables import strict_json

_DRAWS = 20_000
_MOST_LISTED = 500
_MOST_SURVIVORS = 20_000
_MOST_PERIODS = 1000
_USUAL_PERIODS = 12
_HEAVY = 0.1
"""A mean is withheld if the largest draw makes up more than this share of the sum."""


@program()
def _times(laws: Law, lower: float, upper: float, shares: Array) -> Array:
    """Each law's quantile at `shares` within a gap. A new unit's gap, (0, ∞), is not truncated."""
    new = (lower == 0) & jnp.isinf(upper)
    within = time_within(laws, jnp.where(new, 1.0, lower), jnp.asarray(upper), shares)
    return jnp.where(new, laws.inverse_log_sf(jnp.log1p(-shares)), within)


@program()
def _chance_by(laws: Law, survived: float, time: float) -> Array:
    """Each law's probability of failure by `time`, given survival to `survived`."""
    return jnp.maximum(-jnp.expm1(laws.log_sf(time) - laws.log_sf(survived)), 0.0)


_remaining_lives = program(3)(remaining_lives)

Covariates = tuple[float, ...]
"""A unit's covariates as the data hold them, or a use condition. Empty if the model has none."""


@program()
def _given_covariates(laws: Law, covariates: Covariates) -> Law:
    return jax.vmap(lambda law: law.given_covariates(covariates))(laws)


class _Gap(NamedTuple):
    """The censored units that are known to fail between the same times, and have the same law."""

    lower: float
    upper: float
    covariates: Covariates
    units: int


def _gaps(data: Lifetimes) -> list[_Gap]:
    table = to_columns(with_covariates(data, []) if data.covariate_names else data)
    columns = [table["lower"], table["upper"]]
    if data.covariate_names:
        counts = np.concatenate([rows.count for rows in row_blocks(data)])
        columns += list(
            np.concatenate([rows.covariates for rows in row_blocks(data)])[counts > 0].T
        )
    censored = table["lower"] < table["upper"]
    gaps, index = np.unique(np.stack(columns, axis=1)[censored], axis=0, return_inverse=True)
    units = np.bincount(index.ravel(), table["count"][censored], len(gaps)).astype(int)
    return [
        _Gap(lower, upper, tuple(covariates), count)
        for (lower, upper, *covariates), count in zip(gaps.tolist(), units.tolist(), strict=True)
    ]


@program(optimisation=Optimisation.NONE)
def _moments_exist(tails: Tails, mode: Law, view: View, units: float) -> Array:
    """Whether the first failure among `units` has a predictive mean, and a predictive variance."""

    def exists(power: int) -> Array:
        logs = jnp.log(jax.vmap(lambda law: minimum_moment(view(law), units, power))(tails.laws))[
            None
        ]
        typical = jnp.log(minimum_moment(view(mode), units, power))[None]
        return ~(tails.diverges(logs) | tails.outweighs(logs, typical) | jnp.isinf(typical))[0]

    return jnp.stack([exists(1), exists(2)])


def _describe(
    draws: np.ndarray, level: float, exist: Sequence[bool], curable: bool
) -> dict[str, Any]:
    """Summarise predictive draws. `exist` says whether the mean and the variance exist."""
    ordered = np.sort(draws)
    inside = math.ceil(level * len(ordered))
    with np.errstate(all="ignore"):
        widths = ordered[inside - 1 :] - ordered[: len(ordered) - inside + 1]
        start = int(np.argmin(np.where(np.isnan(widths), np.inf, widths)))
        mean, sd = ordered.mean(), ordered.std(ddof=1)
        heavy = not ordered[-1] <= _HEAVY * ordered.sum() and ordered[len(ordered) // 2] > 0
    tails = np.quantile(ordered, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
    never = float(np.isposinf(ordered).mean())
    has_mean = exist[0] and not heavy and not never
    has_sd = has_mean and exist[1]
    described = {
        "mean": mean if has_mean else math.nan,
        "sd": sd if has_sd else math.nan,
        "median": ordered[len(ordered) // 2],
        "intervals": {"equal-tailed": tails, "hpd": ordered[[start, start + inside - 1]]},
        "status": "ok" if has_sd else "tail-sets-sd" if has_mean else "tail-sets-mean",
    }
    # Without a cure fraction, an infinite draw is a finite time that overflowed.
    lasting = {"status": "infinite-value", "never": never} if never and curable else {}
    return described | lasting


class _Predictor:
    """The predictive draws of one group."""

    def __init__(
        self,
        population: tuple[str | None, Lifetimes, View],
        laws: Law,
        far: tuple[Tails, Law],
        level: float,
        rng: np.random.Generator,
    ) -> None:
        self.group, data, view = population
        self.laws, self.level, self.rng = jax.device_put(view.of_each(laws)), level, rng
        self._names, self._levels = data.covariate_names, factor_levels(data)

        @functools.cache
        def exist(covariates: Covariates, units: int) -> list[bool]:
            of_unit = view._replace(condition=covariates or None)
            return list(_moments_exist(*far, of_unit, float(units)).tolist())

        self._exist, self._curable = exist, may_never_fail(self.laws)
        self.gaps = _gaps(measured(data))
        self.survivors = [gap for gap in self.gaps if math.isinf(gap.upper)]
        self.survivor_count = sum(gap.units for gap in self.survivors)

    def _laws_at(self, covariates: Covariates) -> Law:
        return _given_covariates(self.laws, covariates) if covariates else self.laws

    def _uniform(self) -> np.ndarray:
        """Stratified uniform draws, which make one unit's summaries several times more precise."""
        return (self.rng.permutation(_DRAWS) + self.rng.uniform(1e-9, 1, _DRAWS)) / _DRAWS

    def _ranked_shares(self, count: int, every: bool) -> Iterator[tuple[int, np.ndarray]]:
        """Uniform order statistics: of every rank, or of the first, the middle and the last."""
        for rank in range(1, count + 1) if every else sorted({1, (count + 1) // 2, count}):
            shares = self.rng.beta(rank, count + 1 - rank, _DRAWS) if count > 1 else self._uniform()
            yield rank, shares

    def _draw(self, gap: _Gap, shares: np.ndarray) -> np.ndarray:
        shares = np.clip(shares, 1e-300, 1 - 1e-16)
        return np.asarray(_times(self._laws_at(gap.covariates), gap.lower, gap.upper, shares))

    def _entry(self, draws: np.ndarray, gaps: Sequence[_Gap], /, **labels: Any) -> dict[str, Any]:
        """Summarise draws whose tails are those of the units in `gaps`."""
        group = {} if self.group is None else {"group": self.group}
        # The r-th of n survivors has the tail of the first of n − r + 1.
        later = labels["count"] - labels["rank"] + 1 if "rank" in labels else 1
        unbounded = sorted({gap.covariates for gap in gaps if math.isinf(gap.upper)})
        checked = unbounded[:: len(unbounded) // _MOST_LISTED + 1]
        exist = [all(self._exist(each, later)[moment] for each in checked) for moment in (0, 1)]
        return group | labels | _describe(draws, self.level, exist, self._curable)

    def _labels(self, gap: _Gap) -> dict[str, Any]:
        labels: dict[str, Any] = {"lower": gap.lower, "upper": gap.upper, "count": gap.units}
        if gap.covariates:
            labels["covariates"] = {
                name: self._levels[name][int(value)] if name in self._levels else value
                for name, value in zip(self._names, gap.covariates, strict=True)
            }
        return labels

    def free_draws(self) -> Iterator[dict[str, Any]]:
        """For each gap, the prediction for one of its units, whatever its rank."""
        for gap in self.gaps:
            yield self._entry(self._draw(gap, self._uniform()), [gap], **self._labels(gap))

    def order_statistics(self) -> Iterator[dict[str, Any]]:
        every = sum(gap.units for gap in self.gaps) <= _MOST_LISTED
        for gap in self.gaps:
            for rank, shares in self._ranked_shares(gap.units, every):
                yield self._entry(self._draw(gap, shares), [gap], **self._labels(gap), rank=rank)

    def future_sample(self, count: int, use: Covariates) -> Iterator[dict[str, Any]]:
        gap = _Gap(0.0, math.inf, use, count)
        for rank, shares in self._ranked_shares(count, count <= _MOST_LISTED):
            yield self._entry(self._draw(gap, shares), [gap], count=count, rank=rank)

    def new_unit(self, use: Covariates) -> dict[str, Any]:
        gap = _Gap(0.0, math.inf, use, 1)
        return self._entry(self._draw(gap, self._uniform()), [gap])

    def remaining_life(self) -> dict[str, Any]:
        time, count = np.array([(gap.lower, gap.units) for gap in self.survivors], float).T
        covariates = np.array([gap.covariates for gap in self.survivors]) if self._names else None
        units, key = self.survivor_count, seed_key(int(self.rng.integers(2**63)))
        rows = Rows(time, count, covariates=covariates)
        lives = _remaining_lives(key, self.laws, rows, bucket(units, 20))
        return self._entry(np.asarray(lives), self.survivors, survivors=units)

    def _failing(self, gap: _Gap, units: np.ndarray | int, start: float, end: float) -> np.ndarray:
        """Under each law, how many of a gap's `units` that are alive at `start` fail by `end`."""
        chance = _chance_by(self._laws_at(gap.covariates), start, end)
        return np.asarray(self.rng.binomial(units, np.nan_to_num(chance, nan=1.0)))

    def failures_by(self, time: float) -> dict[str, Any]:
        total = np.zeros(_DRAWS)
        for gap in self.survivors:
            total += self._failing(gap, gap.units, gap.lower, time)
        return self._entry(total, [], time=time, survivors=self.survivor_count)

    def returns(self, periods: int) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """The survivors that fail in each coming period, and in all of them together.

        A period is one unit of time, and each survivor goes on from its own age.
        """
        failed = np.zeros((periods, _DRAWS))
        for gap in self.survivors:
            alive = np.full(_DRAWS, gap.units)
            for period in range(periods):
                failing = self._failing(gap, alive, gap.lower + period, gap.lower + period + 1)
                failed[period] += failing
                alive -= failing
        units = self.survivor_count
        each = [self._entry(row, [], period=i, survivors=units) for i, row in enumerate(failed, 1)]
        return each, self._entry(failed.sum(axis=0), [], periods=periods, survivors=units)


def predicting_method(model: Model) -> str:
    return "quadrature" if len(part_model(model).parameters) <= 3 else "importance"


def _with_posterior(fitted: Fitted) -> Fitted:
    """The fit if it is Bayesian, or else a Bayesian fit under the default prior."""
    problem = fitted.problem
    if isinstance(problem.method, BayesianMethod):
        return fitted
    name = predicting_method(problem.model)
    plain = {"options": {}, "intervals": (), "contrast": False, "bound": None}
    posterior = Fitted.of(problem.changed(method=name, prior="default", **plain))
    posterior.record["warnings"].append(
        f"{problem.method.label} gives no predictive law, so this uses {name} with the default "
        "prior."
    )
    return posterior


def _predictors(fitted: Fitted) -> Iterator[_Predictor]:
    problem, rng = fitted.problem, np.random.default_rng(fitted.problem.settings.seed)
    for solved, laws in zip(fitted.parts, draw_laws(problem, fitted.parts, _DRAWS), strict=True):
        far = far_tails(solved.solution)
        for population in solved.part.populations():
            yield _Predictor(population, laws, far, problem.request.level, rng)


def _use_of(problem: Problem) -> Covariates | None:
    """The covariates of a new unit, or `None` if it needs a use condition and there is none."""
    outline = problem.model.outline
    if not outline.covariates:
        return ()
    if problem.settings.use or all(each.name in problem.use for each in outline.conditions):
        return use_condition(outline.conditions, problem.use)
    return None


def _periods_to_forecast(data: Lifetimes, periods: int | None) -> int:
    """By default, as many as a warranty triangle has, up to a limit, and none for other data."""
    if periods is not None:
        return whole_number("periods", periods, 0, _MOST_PERIODS)
    return min(sum(role == "returns" for _, role in data.source.columns), _USUAL_PERIODS)


def predict(
    fitted: Fitted, by: Sequence[float], future: int | None = None, periods: int | None = None
) -> dict[str, Any]:
    """The record of `Prediction`."""
    periods = _periods_to_forecast(fitted.problem.data, periods)
    use = _use_of(fitted.problem)
    times = [number_between("each time to predict by", time) for time in by]
    if future is not None:
        future = whole_number("future", future, most=10**9)
    fitted = _with_posterior(fitted)
    sections: dict[str, list[dict[str, Any]]] = {name: [] for name in SECTIONS}
    warnings = list(fitted.record["warnings"])
    if use is None:
        warnings.append(
            "New units are left out, since they need a use condition: give --use NAME=VALUE, or "
            "use={...} in Python."
        )
    if fitted.problem.left_out is not None:
        warnings.append(
            "The units of a level without failures are left out of every prediction. To include "
            "them, fit by a Bayesian method with a prior on that level's slope."
        )
    with own_settings():
        predictors = list(_predictors(fitted))
        for predictor in predictors:
            if len(predictor.gaps) <= _MOST_LISTED:
                sections["censored"] += predictor.free_draws()
                sections["ordered"] += predictor.order_statistics()
            else:
                warnings.append(
                    f"Censored units are not listed: they lie in more than {_MOST_LISTED} gaps."
                )
            if use is not None:
                sections["new_unit"].append(predictor.new_unit(use))
            if predictor.survivor_count > _MOST_SURVIVORS:
                warnings.append(
                    f"The remaining life is left out, with over {_MOST_SURVIVORS:,} survivors."
                )
            elif predictor.survivors:
                sections["remaining_life"].append(predictor.remaining_life())
            sections["failures_by"] += map(predictor.failures_by, times)
        # These come last, so that asking for them changes no earlier prediction's draws.
        if future is not None and use is not None:
            for predictor in predictors:
                sections["future"] += predictor.future_sample(future, use)
        if periods:
            for predictor in predictors:
                each, total = predictor.returns(periods)
                sections["returns"] += each
                sections["total_returns"].append(total)
    statuses = {entry["status"] for entries in sections.values() for entry in entries}
    if "infinite-value" in statuses:
        warnings.append(
            "Some units may never fail. Their mean life is then infinite, and so is any median or "
            "interval's end that is not a number."
        )
    if "tail-sets-mean" in statuses:
        warnings.append(
            "Some predictive means are infinite or set by the far tail, and are withheld. The "
            "medians and the intervals stay valid."
        )
    kept = ("family", "method", "prior", "objective", "status", "level", "fixed", "shared")
    record = {key: fitted.record[key] for key in kept if key in fitted.record}
    if use:
        record["use"] = fitted.problem.use
    record |= {"warnings": list(dict.fromkeys(warnings)), "draws": _DRAWS} | sections
    plain: dict[str, Any] = strict_json(record | {"read": fitted.problem.data.source.summary()})
    return plain
