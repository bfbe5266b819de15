"""Tests of fit by distances from the nonparametric estimate, with a parametric bootstrap."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jax import Array

from bsjax.checks import refits
from bsjax.checks.result import TableOfTests
from bsjax.data.lifetimes import Lifetimes
from bsjax.defaults import DEFAULT_RESAMPLES
from bsjax.empirical.distances import distances
from bsjax.empirical.nonparametric import Sample, doubts, estimate
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.errors.status import Status
from bsjax.families.law import Law
from bsjax.fitting.problem import Settings, model_for
from bsjax.fitting.replay import Replay
from bsjax.fitting.strata import replay_of
from bsjax.methods.base import RUN_COST
from bsjax.methods.search import Search
from bsjax.methods.tests.base import HypothesisTest, by_bootstrap
from bsjax.models.base import Model
from bsjax.models.build import FamilyLike
from bsjax.models.initial import search_record, starting_at
from bsjax.models.objectives.residuals import has_one_law
from bsjax.models.parts import Part, split
from bsjax.models.regression.plans import StepsLike
from bsjax.runtime.programs import own_settings
from bsjax.schemes import Scheme
from bsjax.text.escapes import printable
from bsjax.text.fit_text import model_lines
from bsjax.text.tables import number, probability, text_table

_TESTS = ("kolmogorov-smirnov", "anderson-darling", "cramer-von-mises")


class GoodnessOfFit(TableOfTests):
    """What `goodness_of_fit` found. Print it, or use `tests`, `to_dict` and `to_frame`."""

    def _body(self) -> list[str]:
        record = self._record
        lines = [f"{record['family']} by mle; p-values from {record['resamples']:,} resamples"]
        lines += model_lines(record | {"method": "mle", "use": {}})[1:]
        for group, part in record.get("groups", {None: record}).items():
            law = ", ".join(f"{name} {number(x)}" for name, x in part["parameters"].items())
            text = f"{law}; replaying {part['scheme']}"
            if part["failed_resamples"]:
                text += f"; {part['failed_resamples']:,} gave no estimate"
            lines.append(printable(text if group is None else f"group {group}: {text}"))
        rows = [
            [
                name,
                number(test["statistic"], 4),
                probability(test["p_value"]),
                number(test["mcse"], 2),
            ]
            for name, test in record["tests"].items()
        ]
        table = text_table(["test", "statistic", "p-value", "mcse"], rows)
        return [*lines, "", table, "", "A small p-value is evidence against the family."]


def limits_of_data(sample: Sample, model: Model) -> list[str]:
    """Warnings of too few inspection times, or of ties that make the p-values too small."""
    if not sample.exact.any():
        seen = np.union1d(sample.lower[sample.lower > sample.entry], sample.last_seen)
        if len(seen) > len(model.parameters):
            return []
        return [
            f"There are no more inspection times than {model.name} has parameters, so it can "
            "match almost any counts, and the tests say nothing."
        ]
    if model.outline.is_discrete:
        return []
    index = np.unique(sample.lower[sample.exact], return_inverse=True)[1]
    tied = np.bincount(index, (sample.count * (sample.lower > 0))[sample.exact]).max()
    # The statistic is of order 1/√n, and a tie of k units adds about k/2n to it.
    if tied <= max(2, np.sqrt(sample.count.sum()) / 2):
        return []
    return [
        f"Up to {tied:,.0f} failures share one time. Rounding counts as misfit, and makes the "
        "p-values too small. If the times are rounded, give them as intervals."
    ]


def watched_units(sample: Sample) -> int:
    """The number of units, without those censored as they enter, which a replay leaves out."""
    return int(sample.count[~sample.right | (sample.lower > sample.entry)].sum())


class _DistanceTests(HypothesisTest):
    """The distances of each population's nonparametric estimate from the fitted law."""

    model: Model

    def __call__(self, key: Array, law: Law, data: Lifetimes) -> refits.Peak:
        return refits.peak_at(Search()(starting_at(self.model, law), data), data)

    def cost(self, data: Lifetimes) -> int:
        return RUN_COST * Search().run_count(self.model, data)

    def statistics(self, fitted: refits.Peak) -> np.ndarray:
        """Of shape (populations, tests)."""
        statistics = np.full((len(fitted.residuals), len(_TESTS)), np.nan)
        if fitted.status == Status.OK:
            for i, (sample, tails) in enumerate(refits.samples(fitted)):
                if (steps := estimate(sample)).converged:
                    statistics[i] = distances(steps, tails, watched_units(sample))
        return statistics


def resampled_distances(
    part: Part, index: int, replay: Replay, law: Law, *, resamples: int, seed: int
) -> np.ndarray:
    """The distances in data that are drawn from `law` and fitted afresh.

    The shape is (resamples, populations, tests), with NaN for a resample that gave no estimate.
    `index` numbers the part, so that each has its own random numbers.
    """
    test = _DistanceTests(part.model)
    return refits.under_null(test, replay.scheme, law, resamples=resamples, seed=seed, part=index)


def _check_part(
    part: Part, index: int, replay: Replay, resamples: int, seed: int
) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """One part's description, tests and warnings."""
    peak = refits.maximum(part)
    replayed = resampled_distances(part, index, replay, peak.law, resamples=resamples, seed=seed)
    usable = replayed[~np.isnan(replayed).any(axis=(1, 2))]
    failed, tests = resamples - len(usable), {}
    warnings = [part.placed(text) for text in refits.lost_resamples(failed, resamples)]
    for i, ((group, data, _), (sample, tails)) in enumerate(
        zip(part.populations(), refits.samples(peak), strict=True)
    ):
        population, steps = part._replace(group=group), estimate(sample)
        observed = distances(steps, tails, watched_units(sample))
        for name, statistic, resampled in zip(_TESTS, observed, usable[:, i].T, strict=True):
            tests[population.label(name)] = by_bootstrap(statistic, resampled)._asdict()
        population_warnings = doubts(sample, steps) + limits_of_data(Sample.of(data), part.model)
        if not np.isfinite(observed.anderson_darling):
            population_warnings.append(
                "The Anderson-Darling statistic is infinite and has no p-value: a unit failed at "
                "the earliest entry age, or where the fitted law allows no failure."
            )
        warnings += map(population.placed, population_warnings)
    with own_settings():
        values = dict(zip(part.model.parameter_names, part.model.values(peak.law), strict=True))
    return (
        {"parameters": values, "scheme": replay.description, "failed_resamples": failed},
        tests,
        warnings,
    )


def goodness_of_fit(
    data: Any,
    family: FamilyLike,
    *,
    resamples: int = DEFAULT_RESAMPLES,
    seed: int = 0,
    scheme: Scheme | str | None = None,
    covariates: str | Iterable[str] = (),
    fix: Mapping[str, float] | None = None,
    share: str | Iterable[str] = (),
    steps: StepsLike | None = None,
    initial: Mapping[str, float] | None = None,
    regress: str | Iterable[str] = (),
    **reading: Any,
) -> GoodnessOfFit:
    """Test whether the data could come from some law of a family.

    With F the maximum likelihood law and F̂ the `nonparametric` estimate, the statistics are
    Kolmogorov and Smirnov's sup |F̂ − F|, Anderson and Darling's (1954)
    n ∫ (F̂ − F)² / (F (1 − F)) dF, and Cramér and von Mises's n ∫ (F̂ − F)² dF, all over the times
    at which F̂ is known. Each resample is drawn from F, censored as the data were, and fitted
    afresh, so the p-values allow for the censoring and for the estimation. Each group has its own
    tests. With covariates, the statistics are those of the Cox-Snell residuals.

    Args:
        data: `Lifetimes`, or anything that `read` takes.
        family: A name such as `"weibull"`, or a `Family` class.
        resamples: How many data sets to simulate. The least p-value is 1 / (resamples + 1).
        seed: Fixes the resamples.
        scheme: The test that the data come from, as in `fit`. By default it is inferred.
        covariates, fix, share, steps: As in `fit`.
        initial: As in `fit`. The search in each resample then starts from the fitted law.
        regress: As in `fit`.
        **reading: Any argument of `read`.

    Returns:
        A result to print, with `tests`, `warnings`, `to_dict()` and `to_frame()`.

    Raises:
        DataError: For bad input, or data that do not show how the test was run.
        NoEstimateError: When the family has no maximum likelihood estimate.

    >>> import bsjax
    >>> result = goodness_of_fit(bsjax.datasets.load("aluminium_31k"), "lognormal", resamples=99)
    >>> round(result.tests["kolmogorov-smirnov"]["statistic"], 3)
    0.084
    """
    resamples = whole_number("resamples", resamples, 19, 10**6)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    settings = Settings(
        family,
        scheme=scheme,
        covariates=covariates,
        fix=fix,
        share=share,
        steps=steps,
        initial=initial,
        regress=regress,
        reading=reading,
    )
    lifetimes, model, model_warnings = model_for(data, settings)
    if model.outline.has_ties and not has_one_law(lifetimes):
        raise DataError(
            "with covariates or right truncation the fit tests use Cox-Snell residuals, which "
            f"{model.name} lacks, since its units can fail together. Test each level with --group."
        )
    parts = split(model, lifetimes)
    replays = [replay_of(part, scheme) for part in parts]

    tests: dict[str, dict[str, float]] = {}
    groups, warnings = {}, list(model_warnings)
    for index, (part, replay) in enumerate(zip(parts, replays, strict=True)):
        groups[part.group], part_tests, part_warnings = _check_part(
            part, index, replay, resamples, seed
        )
        tests |= part_tests
        warnings += part_warnings
    record: dict[str, Any] = {"family": model.name, "resamples": resamples, "seed": seed}
    record |= model.describe() | search_record(model) | groups.get(None, {"groups": groups})
    return GoodnessOfFit(lifetimes, record | {"tests": tests}, warnings)
