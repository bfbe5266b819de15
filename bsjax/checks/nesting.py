"""The likelihood-ratio test of a family within a larger one."""

import math
from collections.abc import Iterable
from typing import Any, cast

from bsjax.checks import refits
from bsjax.checks.result import CheckResult, probability
from bsjax.errors import DataError, NoEstimateError
from bsjax.errors.status import Status
from bsjax.families import FAMILIES, Family
from bsjax.fitting.problem import Settings, model_for
from bsjax.io.family_files import resolve_family
from bsjax.models.parts import Part, split
from bsjax.text.fit_text import temperature_lines
from bsjax.text.tables import number, printable, text_table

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
        row = ["likelihood ratio", statistic, str(record["degrees_of_freedom"]), p]
        return [
            f"{record['null']} within {record['alternative']}, where {record['restriction']}",
            *map(printable, temperature_lines(record.get("covariates", {}))),
            "",
            text_table(["test", "statistic", "df", "p-value"], [row]),
            "",
            f"A small p-value favours {record['alternative']}.",
        ]


def restriction(null: type[Family], alternative: type[Family]) -> str:
    """What turns `alternative` into `null`. Raises `DataError` if nothing is known to."""
    built_in = all(family in FAMILIES.values() for family in (null, alternative))
    if built_in and (null.name, alternative.name) in _RESTRICTIONS:
        return _RESTRICTIONS[null.name, alternative.name]
    if (alternative.name, null.name) in _RESTRICTIONS:
        raise DataError(f"{alternative.name} lies within {null.name}, not the reverse. Swap them.")
    pairs = "; ".join(f"{inner} within {outer}" for inner, outer in _RESTRICTIONS)
    raise DataError(
        f"{null.name} is not known to be a special case of {alternative.name}, so the "
        f"likelihood-ratio test does not apply. Rank them with compare. The nested pairs: {pairs}."
    )


def _gain(null: Part, part: Part) -> tuple[float, bool]:
    """The rise in log-likelihood, and whether the alternative has a maximum."""
    inner, outer = refits.maximum(null), refits.search(part)
    gain, found = float(outer.log_likelihood - inner.log_likelihood), outer.status == Status.OK
    # A law that collapses onto one time gains without limit, and says nothing of the null.
    if not found and (outer.status != Status.NO_MAXIMUM or outer.degenerate or math.isnan(gain)):
        raise refits.failure(part, outer)
    if found and gain < -1e-6 - 1e-10 * abs(inner.log_likelihood):
        names = part.model.name, null.model.name
        cause = "the {} fit stopped at a local maximum, below that of {}.".format(*names)
        raise NoEstimateError(part.placed(cause), str(Status.NOT_CONVERGED))
    return max(gain, 0.0), bool(found)


def likelihood_ratio(
    data: Any,
    null: str | type[Family],
    alternative: str | type[Family],
    *,
    covariates: str | Iterable[str] = (),
) -> LikelihoodRatio:
    """Test a family against a larger one of which it is a special case.

    The statistic is twice the rise in maximum log-likelihood. In large samples from the null it is
    chi-squared, with one degree of freedom for each added parameter (Wilks 1938). Each group has
    its own law, and adds to both. If the alternative's likelihood rises towards the edge of its
    range and has no maximum, the result has the status `no-maximum` and gives bounds alone.

    Args:
        data: `Lifetimes`, or anything that `read` takes.
        null: The smaller family.
        alternative: The larger family.
        covariates: As in `fit`. Both families take them.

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
    from scipy.special import chdtrc

    null, alternative = (cast(type[Family], resolve_family(each)) for each in (null, alternative))
    restricted = restriction(null, alternative)
    lifetimes, inner, noted = model_for(data, Settings(null, covariates=covariates))
    if lifetimes.exact.weight is not None:
        raise DataError(
            "under case weights the likelihood ratio is not chi-squared. Use mle's intervals."
        )
    outer = model_for(lifetimes, Settings(alternative, covariates=covariates))[1]
    parts = split(outer, lifetimes)
    gains, found = zip(*map(_gain, split(inner, lifetimes), parts), strict=True)
    statistic, freedom = 2 * sum(gains), len(outer.parameters) - len(inner.parameters)
    p_value = chdtrc(freedom, statistic)

    record: dict[str, Any] = {"null": null.name, "alternative": alternative.name}
    record |= {"restriction": restricted, "degrees_of_freedom": freedom} | inner.describe()
    if all(found):
        record |= {"statistic": statistic, "p_value": p_value}
    else:
        record |= {"status": str(Status.NO_MAXIMUM), "statistic": None, "p_value": None}
        record |= {"statistic_at_least": statistic, "p_value_at_most": p_value}
    warnings = list(noted) + [
        part.placed(
            f"The {alternative.name} likelihood has no maximum, so the test uses the highest "
            "value reached, and its chi-squared law is in doubt."
        )
        for part, ok in zip(parts, found, strict=True)
        if not ok
    ]
    if any(part.data.units - part.data.right.count.sum() < _FEW_FAILURES for part in parts):
        warnings.append(
            f"With fewer than {_FEW_FAILURES} failures{' in a group' * (len(parts) > 1)}, the "
            "likelihood ratio's chi-squared p-value is rough, and tends to be too small."
        )
    return LikelihoodRatio(lifetimes, record, warnings)
