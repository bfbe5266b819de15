"""The likelihood-ratio test of a family within a larger one."""

from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np

from bsjax.checks import refits
from bsjax.checks.nested_fits import FitLike, FittedModel, require_same_data, why_not_nested
from bsjax.checks.result import CheckResult
from bsjax.data.sampling import measured
from bsjax.errors import DataError, NoEstimateError
from bsjax.errors.arguments import whole_number
from bsjax.errors.status import Status
from bsjax.families import FAMILIES, Family
from bsjax.fitting.problem import Settings, model_for
from bsjax.fitting.strata import replay_of
from bsjax.io.family_files import resolve_family
from bsjax.methods.tests.base import by_bootstrap, by_chi_squared
from bsjax.methods.tests.likelihood_ratio import LikelihoodRatioTest
from bsjax.models.parts import Part, split
from bsjax.schemes import Scheme
from bsjax.text.escapes import printable
from bsjax.text.fit_text import temperature_lines
from bsjax.text.tables import number, probability, text_table

# Each restriction lies inside its parameter's range, as Wilks's theorem needs.
_RESTRICTIONS = {
    ("birnbaum-saunders", "generalized-birnbaum-saunders"): "kappa = 0.5",
    ("exponential", "weibull"): "shape = 1",
    ("exponential", "weibull-rate"): "shape = 1",
    ("exponential", "gamma"): "shape = 1",
    ("exponential", "exponentiated-exponential"): "shape = 1",
}
_FEW_FAILURES = 30


class LikelihoodRatio(CheckResult):
    """What `likelihood_ratio` found. Print it, or use `statistic`, `p_value` and `to_dict`."""

    @property
    def statistic(self) -> float | None:
        """`None` if the alternative has no maximum. `to_dict` then gives a bound."""
        value: float | None = self._record["statistic"]
        return value

    @property
    def p_value(self) -> float | None:
        """`None` if the alternative has no maximum. `to_dict` then gives a bound."""
        value: float | None = self._record["p_value"]
        return value

    def _body(self) -> list[str]:
        record = self._record
        statistic, p = number(self.statistic, 4), probability(self.p_value)
        if self.statistic is None:
            statistic = f"at least {number(record['statistic_at_least'], 4)}"
            p = f"at most {probability(record['p_value_at_most'])}"
        title = f"{record['null']} within {record['alternative']}"
        if "restriction" in record:
            title += f", where {record['restriction']}"
        calibration = []
        if "resamples" in record:
            error = number(record["mcse"], 2)
            calibration.append(f"p-value from {record['resamples']:,} resamples, mcse {error}")
        row = ["likelihood ratio", statistic, str(record["degrees_of_freedom"]), p]
        return [
            printable(title),
            *map(printable, temperature_lines(record)),
            *calibration,
            "",
            text_table(["test", "statistic", "df", "p-value"], [row]),
            "",
            printable(f"A small p-value favours {record['alternative']}."),
        ]


def restriction(null: type[Family], alternative: type[Family]) -> str:
    """The constraint that reduces `alternative` to `null`. Raises `DataError` if none is known."""
    built_in = all(family in FAMILIES.values() for family in (null, alternative))
    if built_in and (null.name, alternative.name) in _RESTRICTIONS:
        return _RESTRICTIONS[null.name, alternative.name]
    if (alternative.name, null.name) in _RESTRICTIONS:
        raise DataError(f"{alternative.name} lies within {null.name}, not the reverse. Swap them.")
    pairs = "; ".join(f"{inner} within {outer}" for inner, outer in _RESTRICTIONS)
    raise DataError(
        f"{null.name} is not known to be a special case of {alternative.name}, so the "
        f"likelihood-ratio test does not apply. Rank them with compare, or test "
        f"a restriction with --null. The nested pairs: {pairs}."
    )


def _peaks(null: Part, alternative: Part) -> tuple[refits.Peak, refits.Peak]:
    """The two searches. Raises `NoEstimateError` unless they give a statistic or a bound on it."""
    inner, outer = refits.maximum(null), refits.search(alternative)
    if not outer.height.is_bound:
        raise refits.failure(alternative, outer)
    highest = inner.height.log_likelihood
    fall = highest - outer.height.log_likelihood
    if outer.status == Status.OK and fall > 1e-6 + 1e-10 * abs(highest):
        names = alternative.model.name, null.model.name
        cause = "the {} fit stopped at a local maximum, below that of {}.".format(*names)
        raise NoEstimateError(alternative.placed(cause), str(Status.NOT_CONVERGED))
    return inner, outer


def _of_two_fits(smaller: FittedModel, larger: FittedModel) -> LikelihoodRatio:
    require_same_data(smaller.data, larger.data)
    if (freedom := larger.size - smaller.size) <= 0:
        advice = "Swap them." if freedom else "Rank them by their AIC."
        raise DataError(
            f"the first fit must have fewer parameters, but they have {smaller.size} and "
            f"{larger.size}. {advice}"
        )
    if smaller.model.name != larger.model.name:
        if smaller.model.outline.is_compound or larger.model.outline.is_compound:
            raise DataError(f"{smaller.model.name} is not known to lie within {larger.model.name}.")
        restriction(smaller.model.family, larger.model.family)
    if reason := why_not_nested(smaller, larger):
        raise DataError(f"the likelihood ratio needs nested models, but {reason}.")
    on_boundary = [p.name for p in larger.model.parameters if p.may_be_zero]
    if edge := [name for name in on_boundary if smaller.record.get("fixed", {}).get(name) == 0]:
        raise DataError(
            f"{edge[0]} = 0 is on the edge of its range, where the ratio is not chi-squared."
        )
    gain = larger.record["log_likelihood"] - smaller.record["log_likelihood"]
    if gain < -1e-6 - 1e-10 * abs(smaller.record["log_likelihood"]):
        cause = "the larger fit stopped at a local maximum, below that of the smaller."
        raise NoEstimateError(cause, str(Status.NOT_CONVERGED))
    outcome = by_chi_squared(2 * max(gain, 0.0), freedom)
    record = {"null": smaller.description, "alternative": larger.description}
    numbers = {
        "degrees_of_freedom": freedom,
        "statistic": outcome.statistic,
        "p_value": outcome.p_value,
    }
    warnings = small_sample_warnings([Part(larger.model, larger.data)], advice="")
    return LikelihoodRatio(larger.data, record | numbers, warnings)


def likelihood_ratio(
    data: Any,
    null: str | type[Family] | FitLike,
    alternative: str | type[Family] | None = None,
    *,
    covariates: str | Iterable[str] = (),
    resamples: int | None = None,
    seed: int = 0,
    scheme: Scheme | str | None = None,
    regress: str | Iterable[str] = (),
    **reading: Any,
) -> LikelihoodRatio:
    """Test a family against a larger one of which it is a special case, or one fit against another.

    Call it as `likelihood_ratio(data, null, alternative)` with two families, or as
    `likelihood_ratio(smaller, larger)` with two fits by `mle` of the same data.

    The statistic is twice the rise in maximum log-likelihood. In large samples from the null it is
    chi-squared, with one degree of freedom for each added parameter (Wilks 1938). Each group has
    its own law, and adds to both. If the alternative's likelihood rises towards the edge of its
    range and has no maximum, the result has the status `no-maximum` and gives bounds alone.

    Args:
        data: `Lifetimes`, or anything that `read` takes.
        null: The smaller family.
        alternative: The larger family.
        covariates, regress: As in `fit`. Both families take them.
        resamples: If given, the p-value comes from this many data sets simulated from the fitted
            null, and not from the chi-squared law. Use it for small samples.
        seed, scheme: For the resamples, as in `goodness_of_fit`.
        **reading: Any argument of `read`.

    Returns:
        A result to print, with `statistic`, `p_value`, `warnings` and `to_dict()`.

    Raises:
        DataError: For bad input, or families that are not known to be nested.
        NoEstimateError: When the null has no estimate, or the alternative gives no bound.

    >>> import bsjax
    >>> result = likelihood_ratio(bsjax.datasets.load("cancer"), "exponential", "weibull")
    >>> round(result.statistic, 2), round(result.p_value, 3)
    (4.28, 0.039)
    """
    if isinstance(data, FitLike) and isinstance(null, FitLike):
        if alternative or covariates or regress or resamples or scheme or reading:
            raise DataError("with two fits, likelihood_ratio takes no other argument.")
        return _of_two_fits(FittedModel.of(data), FittedModel.of(null))
    if alternative is None:
        raise DataError("likelihood_ratio takes data and two families, or else two fits.")
    if resamples is not None:
        resamples = whole_number("resamples", resamples, 19, 10**6)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    null, alternative = (cast(type[Family], resolve_family(each)) for each in (null, alternative))
    restricted = restriction(null, alternative)
    lifetimes, inner, model_warnings = model_for(
        data, Settings(null, scheme=scheme, covariates=covariates, regress=regress, reading=reading)
    )
    if lifetimes.exact.weight is not None:
        raise DataError(
            "under case weights the likelihood ratio is not chi-squared. Use mle's intervals."
        )
    outer = model_for(lifetimes, Settings(alternative, covariates=covariates, regress=regress))[1]
    parts, warnings = split(outer, lifetimes), list(model_warnings)
    # The groups are independent, so their statistics add, in the data and in each resample.
    statistic, resampled, has_maximum = 0.0, np.zeros(resamples or 0), True
    for index, (restricted_part, part) in enumerate(
        zip(split(inner, lifetimes), parts, strict=True)
    ):
        test = LikelihoodRatioTest(restricted_part.model, part.model)
        lower, higher = _peaks(restricted_part, part)
        statistic += float(test.statistics((lower.height, higher.height)))
        if higher.status != Status.OK:
            has_maximum = False
            warnings.append(
                part.placed(
                    f"The {alternative.name} likelihood has no maximum, so the test uses the "
                    "highest value reached, and its chi-squared law is in doubt."
                )
            )
        if resamples:
            replayed = replay_of(restricted_part, scheme).scheme
            resampled += refits.under_null(
                test, replayed, lower.law, resamples=resamples, seed=seed, part=index
            )

    freedom = len(outer.parameters) - len(inner.parameters)
    record: dict[str, Any] = {"null": null.name, "alternative": alternative.name}
    record |= {"restriction": restricted, "degrees_of_freedom": freedom} | inner.describe()
    if resamples:
        outcome = by_bootstrap(statistic, resampled[~np.isnan(resampled)])
        record |= {"resamples": resamples, "seed": seed, "mcse": outcome.mcse}
        warnings += refits.lost_resamples(int(np.isnan(resampled).sum()), resamples)
    else:
        outcome = by_chi_squared(statistic, freedom)
        warnings += small_sample_warnings(parts, " Give resamples for a bootstrap.")
    if has_maximum:
        record |= {"statistic": statistic, "p_value": outcome.p_value}
    else:
        record |= {"status": str(Status.NO_MAXIMUM), "statistic": None, "p_value": None}
        record |= {"statistic_at_least": statistic, "p_value_at_most": outcome.p_value}
    return LikelihoodRatio(lifetimes, record, warnings)


def small_sample_warnings(parts: Sequence[Part], advice: str) -> list[str]:
    if all(
        part.data.units - measured(part.data).right.count.sum() >= _FEW_FAILURES for part in parts
    ):
        return []
    where = " in a group" if len(parts) > 1 else ""
    return [
        f"With fewer than {_FEW_FAILURES} failures{where}, a chi-squared "
        f"p-value is rough, and tends to be too small.{advice}"
    ]
