"""Kolmogorov-Smirnov and Anderson-Darling tests, calibrated by the parametric bootstrap."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bsjax.checks import refits
from bsjax.checks.result import CheckResult, checked_lifetimes, probability
from bsjax.empirical.distances import distances
from bsjax.empirical.nonparametric import Sample, doubts, estimate
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.families import Family, as_family
from bsjax.fitting.replay import Replay, infer_scheme
from bsjax.schemes import Scheme
from bsjax.text.tables import number, printable, text_table

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_RESAMPLES = 999
_TESTS = ("kolmogorov-smirnov", "anderson-darling")
_TIED = 1e-6
"""Statistics this close differ only by the solvers' tolerances. Counts make true ties common."""


class GoodnessOfFit(CheckResult):
    """What `goodness_of_fit` found. Print it, or use `tests`, `to_dict` and `to_frame`."""

    @property
    def tests(self) -> dict[str, dict[str, Any]]:
        """By name, each test's `statistic`, its `p_value` and that value's Monte Carlo error."""
        tests: dict[str, dict[str, Any]] = self.to_dict()["tests"]
        return tests

    def to_frame(self) -> "pd.DataFrame":
        """One row for each test and group."""
        import pandas as pd

        return pd.DataFrame.from_dict(self.tests, orient="index", dtype=float).rename_axis("test")

    def _body(self) -> list[str]:
        record = self._record
        lines = [f"{record['family']} by mle; p-values from {record['resamples']:,} resamples"]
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


def _replay(part: refits.Part, scheme: Scheme | None) -> Replay:
    if scheme is None:
        try:
            return infer_scheme(part.data)
        except DataError as error:
            raise DataError(part.placed(str(error))) from None
    if not isinstance(scheme, Scheme):
        raise DataError(f"scheme must be one of bsjax.schemes, but is {scheme!r}.")
    if scheme._groups:
        raise DataError("the bootstrap replays the test of one sample, and not a joint test.")
    return Replay(scheme, f"the given {scheme.kind} scheme")


def _test(observed: float, replayed: np.ndarray) -> dict[str, float]:
    if not (len(replayed) and np.isfinite(observed)):
        return {"statistic": observed, "p_value": np.nan, "mcse": np.nan}
    # The observed data count as one more resample, so that the p-value is never zero.
    p = (1 + np.sum(replayed >= observed - _TIED * (1 + observed))) / (1 + len(replayed))
    return {"statistic": observed, "p_value": p, "mcse": np.sqrt(p * (1 - p) / len(replayed))}


def _limits_of_data(sample: Sample, family: type[Family]) -> list[str]:
    """What in the data keeps the tests from meaning what they seem to."""
    if not sample.exact.any():
        seen = np.union1d(sample.lower[sample.lower > sample.entry], sample.last_seen)
        if len(seen) > len(family.parameter_names):
            return []
        return [
            f"There are no more inspection times than {family.name} has parameters, so it can "
            "match almost any counts, and the tests say nothing."
        ]
    index = np.unique(sample.lower[sample.exact], return_inverse=True)[1]
    tied = np.bincount(index, sample.count[sample.exact]).max()
    # The statistic is of order 1/√n, and a tie of k units adds about k/2n to it.
    if tied <= max(2, np.sqrt(sample.count.sum()) / 2):
        return []
    return [
        f"Up to {tied:,.0f} failures share one time. Rounding counts as misfit, and makes the "
        "p-values too small. If the times are rounded, give them as intervals."
    ]


def _check_part(
    family: type[Family], part: refits.Part, replay: Replay, resamples: int, seed: int, index: int
) -> tuple[dict[str, Any], list[dict[str, float]], list[str]]:
    """One group's description, tests and warnings."""
    peak, sample = refits.maximum(family, part), Sample.of(part.data)
    steps = estimate(sample)
    # A unit censored as it enters was never watched, and a replay leaves it out.
    units = int(sample.count[~sample.right | (sample.lower > sample.entry)].sum())
    observed = distances(steps, peak.tails, units)

    replayed = []
    for again, tails in refits.replays(replay.scheme, peak.law, resamples, seed, index):
        if tails is None:
            continue
        if again.count.sum() != units:
            cause = f"the scheme has {again.count.sum():,.0f} units, but the data have {units:,}."
            raise DataError(part.placed(cause))
        if (their_steps := estimate(again)).converged:
            replayed.append(distances(their_steps, tails, units))
    usable = np.reshape(replayed, (-1, len(_TESTS)))
    usable = usable[~np.isnan(usable).any(axis=1)]

    failed = resamples - len(usable)
    warnings = doubts(sample, steps) + _limits_of_data(sample, family)
    if failed > 0.01 * resamples:
        warnings.append(
            f"{failed:,} of {resamples:,} resamples gave no estimate. The p-values compare the "
            "data with the others alone."
        )
    if not np.isfinite(observed.anderson_darling):
        warnings.append(
            "The Anderson-Darling statistic is infinite and has no p-value: a unit failed at the "
            "earliest entry age, or where the fitted law allows no failure."
        )
    description = {
        "parameters": {name: getattr(peak.law, name) for name in family.parameter_names},
        "scheme": replay.description,
        "failed_resamples": failed,
    }
    return description, list(map(_test, observed, usable.T)), list(map(part.placed, warnings))


def goodness_of_fit(
    data: Any,
    family: str | type[Family],
    *,
    resamples: int = DEFAULT_RESAMPLES,
    seed: int = 0,
    scheme: Scheme | None = None,
) -> GoodnessOfFit:
    """Test whether the data could come from some law of a family.

    With F the maximum likelihood law and F̂ the `nonparametric` estimate, the statistics are
    Kolmogorov and Smirnov's sup |F̂ − F| and Anderson and Darling's (1954)
    n ∫ (F̂ − F)² / (F (1 − F)) dF, both over the times at which F̂ is known. Each resample is
    drawn from F, censored as the data were, and fitted afresh, so the p-values allow for the
    censoring and for the estimation. Each group has its own law and its own tests.

    Args:
        data: `Lifetimes`, or anything that `read` takes.
        family: A name such as `"weibull"`, or a `Family` class.
        resamples: How many data sets to simulate. The least p-value is 1 / (resamples + 1).
        seed: Fixes the resamples.
        scheme: The test that each group went through. By default it is inferred from the data.

    Raises:
        DataError: For bad input, or data that do not show how the test was run.
        NoEstimateError: When the family has no maximum likelihood estimate.

    >>> import bsjax
    >>> result = goodness_of_fit(bsjax.datasets.load("aluminium_31k"), "lognormal", resamples=99)
    >>> round(result.tests["kolmogorov-smirnov"]["statistic"], 3)
    0.084
    """
    family = as_family(family)
    resamples = whole_number("resamples", resamples, 19, 10**6)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    lifetimes = checked_lifetimes(data)
    parts = refits.parts_of(lifetimes)
    replays = [_replay(part, scheme) for part in parts]

    tests: dict[str, dict[str, float]] = {}
    groups, warnings = {}, []
    for index, (part, replay) in enumerate(zip(parts, replays, strict=True)):
        groups[part.group], found, more = _check_part(family, part, replay, resamples, seed, index)
        tests |= dict(zip(map(part.label, _TESTS), found, strict=True))
        warnings += more
    record: dict[str, Any] = {"family": family.name, "resamples": resamples, "seed": seed}
    record |= {"groups": groups} if lifetimes.groups else groups[None]
    return GoodnessOfFit(lifetimes, record | {"tests": tests}, warnings)
