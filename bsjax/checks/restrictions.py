"""The likelihood-ratio, Wald and score tests of a null hypothesis, on one data set."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from bsjax.checks import refits
from bsjax.checks.nesting import small_sample_warnings
from bsjax.checks.result import TableOfTests
from bsjax.data.lifetimes import Lifetimes
from bsjax.data.padding import pad_lifetimes
from bsjax.defaults import DEFAULT_RESAMPLES
from bsjax.errors import NoEstimateError
from bsjax.errors.arguments import whole_number
from bsjax.errors.status import Status
from bsjax.families.law import Law
from bsjax.fitting.problem import Settings, model_for
from bsjax.fitting.solving import search_optimisation
from bsjax.fitting.strata import replay_of
from bsjax.methods.base import RUN_COST
from bsjax.methods.tests.base import HypothesisTest, by_bootstrap, by_chi_squared
from bsjax.methods.tests.of_restrictions import (
    LikelihoodRatio,
    NullFit,
    RestrictionTest,
    Score,
    Wald,
)
from bsjax.methods.tests.restriction import Restriction
from bsjax.models.base import Model
from bsjax.models.build import FamilyLike
from bsjax.models.covariate_names import full_use
from bsjax.models.initial import search_record, starting_at
from bsjax.models.parts import Part
from bsjax.models.regression.plans import StepsLike
from bsjax.models.ties.groups import joint
from bsjax.runtime.programs import own_settings, program
from bsjax.schemes import Scheme
from bsjax.text.escapes import printable
from bsjax.text.fit_text import model_lines
from bsjax.text.tables import number, probability, text_table


class NullTests(TableOfTests):
    """What `hypothesis_test` found. Print it, or use `tests`, `to_dict` and `to_frame`."""

    def _body(self) -> list[str]:
        record, is_resampled = self._record, "resamples" in self._record
        law = ", ".join(f"{name} {number(x)}" for name, x in record["null_estimates"].items())
        lines = [printable(f"{record['family']} by mle; the null is {record['null']}")]
        lines += model_lines(record | {"method": "mle"})[1:]
        lines.append(printable(f"under the null: {law}"))
        if is_resampled:
            lines.append(f"p-values from {record['resamples']:,} resamples of {record['scheme']}")
        header = ["test", "statistic", "df", "p-value"]
        rows = [
            [
                name,
                number(test["statistic"], 4),
                str(record["degrees_of_freedom"]),
                probability(test["p_value"]),
            ]
            for name, test in record["tests"].items()
        ]
        if is_resampled:
            header.append("mcse")
            for row, test in zip(rows, record["tests"].values(), strict=True):
                row.append(number(test["mcse"], 2))
        reading = "A small p-value is evidence against the null."
        return [*lines, "", text_table(header, rows), "", reading]


class _Evidence(NamedTuple):
    status: Array
    """That of the unrestricted search."""
    null: NullFit
    statistics: list[tuple[Array, Array]]


class _Together(HypothesisTest):
    """Tests of one restriction, which share their two fits."""

    tests: tuple[RestrictionTest, ...]
    model: Model

    def evidence(self, model: Model, data: Lifetimes) -> _Evidence:
        mode = self.tests[0].search(model, data)
        null = self.tests[0].null_fit(mode)
        return _Evidence(mode.peak.status, null, [t.statistic(mode, null) for t in self.tests])

    def __call__(self, key: Array, law: Law, data: Lifetimes) -> _Evidence:
        return self.evidence(starting_at(self.model, law), data)

    def cost(self, data: Lifetimes) -> int:
        return self.tests[0].cost(self.model) + RUN_COST * self.tests[0].search.run_count(
            self.model
        )

    def statistics(self, fitted: _Evidence) -> np.ndarray:
        return np.array([x if status == Status.OK else np.nan for x, status in fitted.statistics])


@program()
def _evidence(together: _Together, data: Lifetimes) -> _Evidence:
    return together.evidence(together.model, data)


def _observed(together: _Together, data: Lifetimes) -> _Evidence:
    """The fits and the statistics, with the slower search only if the quick one stalls."""
    optimisation = search_optimisation(together.tests[0].search, together.model, data)
    with own_settings():
        evidence: _Evidence = jax.device_get(
            _evidence(together, pad_lifetimes(data), optimisation=optimisation)
        )
    has_stalled = Status.NOT_CONVERGED in (evidence.status, evidence.null.status)
    if not has_stalled or together.tests[0].rescue:
        return evidence
    tests = tuple(test._replace(rescue=True) for test in together.tests)
    return _observed(together._replace(tests=tests), data)


def _why_no_null(part: Part, restriction: Restriction, evidence: _Evidence) -> NoEstimateError:
    if restriction.null_model is not None:
        restricted = part._replace(model=restriction.null_model)
        error = refits.failure(restricted, refits.search(restricted))
        return NoEstimateError(f"under the null, {error}", error.status)
    if evidence.status != Status.OK:
        return refits.failure(part, refits.search(part))
    return NoEstimateError(
        "no maximum was found under the null. Check that some law satisfies its equations, that "
        "none follows from the others, and that none puts a parameter on the edge of its range.",
        str(Status(int(evidence.null.status))),
    )


def hypothesis_test(
    data: Any,
    family: FamilyLike,
    null: str,
    *,
    resamples: int | None = None,
    seed: int = 0,
    scheme: Scheme | str | None = None,
    covariates: str | Iterable[str] = (),
    regress: str | Iterable[str] = (),
    fix: Mapping[str, float] | None = None,
    share: str | Iterable[str] = (),
    steps: StepsLike | None = None,
    initial: Mapping[str, float] | None = None,
    use: Mapping[str, float] | None = None,
    **reading: Any,
) -> NullTests:
    """Test a restriction on a model by the likelihood ratio, and by Wald's and the score test.

    In large samples from the null each statistic is chi-squared, with a degree of freedom for each
    equation. That fails for a null on the edge of a parameter's range, such as `cured = 0`, so
    there the likelihood ratio alone is given, with a bootstrap.

    Args:
        data: `Lifetimes`, or anything that `read` takes.
        family: As in `fit`.
        null: Equations between parameters, quantities, formulas of them and numbers, such as
            `"shape = 1"`, `"shape[a] = shape[b]"` or `"quantile(0.1) = 500; shape = 2"`.
        resamples: If given, the p-values come from this many data sets simulated from the fitted
            null. Use it for small samples.
        seed, scheme: As in `goodness_of_fit`.
        covariates, regress, fix, share, steps, initial, use: As in `fit`.
        **reading: Any argument of `read`.

    Returns:
        A result to print, with `tests`, `warnings`, `to_dict()` and `to_frame()`.

    Raises:
        DataError: For bad input.
        NoEstimateError: When there is no estimate under the null, or no test can be made.

    >>> import bsjax
    >>> result = hypothesis_test(bsjax.datasets.load("cancer"), "weibull", "shape = 1")
    >>> round(result.tests["likelihood-ratio"]["p_value"], 3)
    0.039
    """
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    settings = Settings(
        family,
        scheme=scheme,
        covariates=covariates,
        regress=regress,
        fix=fix,
        share=share,
        steps=steps,
        initial=initial,
        reading=reading,
    )
    lifetimes, model, model_warnings = model_for(data, settings)
    part, warnings = Part(joint(model), lifetimes), list(model_warnings)
    use = full_use(model, use, lifetimes.source.covariate_aliases)
    with own_settings():
        restriction = Restriction.parse(null, part.model, use)
        tests: tuple[RestrictionTest, ...] = (LikelihoodRatio(restriction),)
        tests[0].check_data(part.model, lifetimes)
    if restriction.is_on_boundary:
        resamples = DEFAULT_RESAMPLES if resamples is None else resamples
    else:
        tests += Wald(restriction), Score(restriction)
    if resamples is not None:
        resamples = whole_number("resamples", resamples, 19, 10**6)

    together = _Together(tests, part.model)
    evidence = _observed(together, lifetimes)
    if evidence.null.status != Status.OK:
        raise _why_no_null(part, restriction, evidence)
    statistics = together.statistics(evidence)
    if np.isnan(statistics).all():
        raise refits.failure(part, refits.search(part))
    warnings += _doubts(evidence, dict(zip((t.name for t in tests), statistics, strict=True)))

    freedom, law = restriction.degrees_of_freedom, evidence.null.law
    record = {"family": model.name, "null": null, "degrees_of_freedom": freedom, "use": use}
    record |= model.describe() | search_record(model)
    with own_settings():
        record["null_estimates"] = {p.name: p.of(law) for p in part.model.parameters}
    if resamples is None:
        outcomes = [by_chi_squared(float(statistic), freedom) for statistic in statistics]
        warnings += small_sample_warnings([part], " Give resamples for a bootstrap.")
    else:
        replay = replay_of(part, scheme)
        resampled = refits.under_null(
            together, replay.scheme, law, resamples=resamples, seed=seed, part=0
        )
        pairs = zip(statistics, resampled.T, strict=True)
        outcomes = [by_bootstrap(statistic, each[~np.isnan(each)]) for statistic, each in pairs]
        warnings += refits.lost_resamples(int(np.isnan(resampled).sum(axis=0).max()), resamples)
        record |= {"resamples": resamples, "seed": seed, "scheme": replay.description}
    record["tests"] = {t.name: each._asdict() for t, each in zip(tests, outcomes, strict=True)}
    return NullTests(lifetimes, record, warnings)


def _doubts(evidence: _Evidence, statistics: Mapping[str, float]) -> list[str]:
    warnings = [
        f"The {name} test has no statistic here, for want of a regular maximum without the null."
        for name, statistic in statistics.items()
        if np.isnan(statistic)
    ]
    if evidence.status != Status.OK and not np.isnan(statistics[LikelihoodRatio.name]):
        warnings.append(
            "Without the null the likelihood has no maximum, so the likelihood ratio uses the "
            "highest value reached, and its chi-squared law is in doubt."
        )
    return warnings
