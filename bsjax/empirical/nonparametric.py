"""Nonparametric estimates of the reliability, chosen by the data's censoring and truncation."""

import dataclasses
import statistics
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bsjax.data.lifetimes import Lifetimes, candidate_sets
from bsjax.data.sampling import are_ranked_sets, are_records, measured
from bsjax.empirical.truncated import Windows, efron_petrosian, lynden_bell
from bsjax.empirical.turnbull import exact_coverage, turnbull
from bsjax.errors import DataError
from bsjax.errors.arguments import number_between
from bsjax.io import read
from bsjax.io.wording import counted
from bsjax.text.tables import number, strict_json, text_table, warning_lines

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("earliest", "time", "reliability", "lower", "upper")
_ROWS_SHOWN = 40
_NO_BAND = "There is no band, since Greenwood's variance does not hold with case weights."


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """The rows of one group as NumPy arrays, in order of time and without padding."""

    lower: np.ndarray
    upper: np.ndarray
    count: np.ndarray
    """The units in each row, times their case weight if they have one."""
    entry: np.ndarray
    limit: np.ndarray | None = None
    """Each row's limit of right truncation."""
    weight: np.ndarray | None = None
    cause: np.ndarray | None = None
    """An index into the data's causes, -1 where there is none, or less for a set."""

    @classmethod
    def of(cls, data: Lifetimes) -> Self:
        if len(data.groups) > 1:
            raise DataError(
                f"these lifetimes have {len(data.groups):,} groups. Take one at a time, as in "
                f"data.select({data.groups[0]!r})."
            )
        data = measured(data)
        table = data.to_dict()
        lower = table["lower"]
        # A covariate may have the name of a column that these data lack.
        limit = None if data.exact.limit is None else table["truncated_at"]
        weight = None if data.exact.weight is None else table["weight"]
        causes = [table["cause"] == name for name in data.causes]
        codes = [*range(len(causes)), *candidate_sets(data).codes]
        set_names = candidate_sets(data).texts(np.array(codes[len(causes) :], int), data.causes)
        causes += [table["cause"] == name for name in set_names]
        return cls(
            lower,
            table["upper"],
            table["count"] if weight is None else table["count"] * weight,
            table.get("entry", np.zeros_like(lower)),
            limit if limit is not None and np.isfinite(limit).any() else None,
            weight,
            np.select(causes, codes, -1) if causes else None,
        )

    @property
    def units(self) -> np.ndarray:
        """The units in each row, whatever their weight."""
        return np.asarray(self.count if self.weight is None else self.count / self.weight)

    @property
    def is_estimable(self) -> bool:
        """Whether a nonparametric estimate exists. Right truncation needs exact failure times."""
        return self.limit is None or bool(self.exact.all())

    @property
    def exact(self) -> np.ndarray:
        return self.lower == self.upper

    @property
    def right(self) -> np.ndarray:
        return np.isinf(self.upper)

    @property
    def last_seen(self) -> np.ndarray:
        return np.where(self.right, self.lower, self.upper)

    def take(self, chosen: np.ndarray) -> Self:
        return self._replace(**{k: v[chosen] for k, v in vars(self).items() if v is not None})

    def rescaled(self, scale: np.ndarray) -> Self:
        """With each row's times divided by its `scale`, and in order of time again."""
        names = ["lower", "upper", "entry"]
        if self.limit is not None:
            names.append("limit")
        scaled = self._replace(**{name: getattr(self, name) / scale for name in names})
        return scaled.take(np.lexsort((scaled.upper, scaled.lower)))

    def _replace(self, **columns: np.ndarray) -> Self:
        return dataclasses.replace(self, **columns)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Nonparametric:
    """A step function, which is 1 at `start` and is known up to `end`. Call it with times.

    The arrays have one entry for each step.
    """

    method: str
    """`kaplan-meier`, `turnbull`, or for right truncation `lynden-bell` or `efron-petrosian`."""
    earliest: np.ndarray
    """The step lies between here and `time`. For an exact failure time the two are equal."""
    time: np.ndarray
    reliability: np.ndarray
    """The estimate from `time` until the next step."""
    lower: np.ndarray
    """With `upper`, a pointwise band. It is NaN except for an unweighted `kaplan-meier` above 0."""
    upper: np.ndarray
    level: float
    start: float
    """The earliest entry. The estimate is conditional on survival to this age."""
    end: float
    """The last time at which a unit was seen."""
    converged: bool
    warnings: list[str]
    read: dict[str, Any] | None = None
    """How each column of the data was used."""
    limit: float = np.inf
    """The last limit of right truncation. The estimate is conditional on failure by this age."""

    def __call__(self, t: ArrayLike) -> np.ndarray:
        """The reliability at `t`: NaN inside a step's interval, or outside `start` and `end`."""
        t = np.asarray(t, float)
        passed = np.searchsorted(self.time, t, side="right")
        value = np.append(1.0, self.reliability)[passed]
        known = (t >= self.start) & (t <= np.append(self.earliest, self.end)[passed])
        return np.where(known | ((value == 0) & ~np.isnan(t)), value, np.nan)

    def to_dict(self) -> dict[str, Any]:
        """The fields in plain types, with `None` for a missing number."""
        record: dict[str, Any] = strict_json(vars(self))
        return record

    def to_frame(self) -> "pd.DataFrame":
        """One row for each step."""
        import pandas as pd

        return pd.DataFrame({name: getattr(self, name) for name in _COLUMNS})

    def __repr__(self) -> str:
        header = ["time", "reliability", f"{100 * self.level:g}% lower", "upper"]
        names, steps = list(_COLUMNS[1:]), len(self.time)
        if self.method == "turnbull":
            header, names = ["from", "to", "reliability"], list(_COLUMNS[:3])
        elif self.method != "kaplan-meier" or _NO_BAND in self.warnings:
            header, names = header[:2], names[:2]
        shown = np.linspace(0, steps - 1, min(steps, _ROWS_SHOWN)).round().astype(int)
        rows = [[number(getattr(self, name)[i]) for name in names] for i in shown]
        title = f"{self.method}, {counted(steps, 'step')}"
        if len(shown) < steps:
            title += f", of which {len(shown)} are shown"
        if self.start > 0:
            title += f", given survival to {self.start:g}"
        if self.limit < np.inf:
            title += f", given failure by {self.limit:g}"
        lines = [title, "", text_table(header, rows, left=())]
        if self.warnings:
            lines += ["", *warning_lines(self.warnings)]
        return "\n".join(lines)


def units_before(times: np.ndarray, count: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """How many units have a time strictly below each of the sorted `limits`."""
    first_above = np.searchsorted(limits, times, side="right")
    return np.cumsum(np.bincount(first_above, count, len(limits) + 1))[:-1]


def _kaplan_meier(sample: Sample, level: float) -> tuple[np.ndarray, ...]:
    """The distinct failure times, the reliability at each, and the band's lower and upper ends."""
    exact = sample.exact
    time, index = np.unique(sample.lower[exact], return_inverse=True)
    failed = np.bincount(index, sample.count[exact], len(time))
    # A unit that fails as it enters is at risk for that instant.
    entry = np.where(
        exact & (sample.entry == sample.lower), np.nextafter(sample.entry, 0), sample.entry
    )
    first, stop = (np.searchsorted(time, end, side="right") for end in (entry, sample.lower))
    at_risk = failed + exact_coverage(first, stop - exact, sample.count, len(time))
    with np.errstate(divide="ignore", invalid="ignore"):
        log_sf = np.cumsum(np.log1p(-failed / at_risk))
        se = np.sqrt(np.cumsum(failed / at_risk / (at_risk - failed)))
        if sample.weight is not None:
            se = np.full_like(se, np.nan)
        spread = np.exp(statistics.NormalDist().inv_cdf((1 - level) / 2) * se / log_sf)
        return time, np.exp(log_sf), np.exp(log_sf * spread), np.exp(log_sf / spread)


def _right_truncated(sample: Sample, limit: np.ndarray, level: float) -> Nonparametric:
    if not sample.exact.all():
        raise DataError(
            "under right truncation, the nonparametric estimate needs every failure's exact time, "
            "but some of these units are censored."
        )
    windows = Windows.of(sample.lower, sample.entry, limit)
    if windows.first.any():
        method, (reliability, converged) = "efron-petrosian", efron_petrosian(windows, sample.count)
    else:
        method, reliability, converged = "lynden-bell", lynden_bell(windows, sample.count), True
    time, start = windows.times, float(sample.entry.min())
    no_band = np.full_like(time, np.nan)
    return Nonparametric(
        method=method,
        earliest=time,
        time=time,
        reliability=reliability,
        lower=no_band,
        upper=no_band,
        level=level,
        start=start,
        end=float(time[-1]),
        converged=converged,
        warnings=[],
        limit=float(limit.max()),
    )


def _with_time_zero(sample: Sample, at_zero: np.ndarray, level: float) -> Nonparametric:
    """The estimate, with the rows at time zero taken to lie just after every unit's start."""
    soon = 1e-300
    lower, upper = np.where(at_zero, soon, sample.lower), np.maximum(sample.upper, soon)
    moved = dataclasses.replace(sample, lower=lower, upper=upper)
    steps = estimate(moved.take(np.lexsort((upper, lower))), level)
    earliest, time = (np.where(times == soon, 0.0, times) for times in (steps.earliest, steps.time))
    return dataclasses.replace(steps, earliest=earliest, time=time)


def estimate(sample: Sample, level: float = 0.95) -> Nonparametric:
    """The estimate that `nonparametric` gives, without its checks and warnings."""
    if (at_zero := sample.last_seen == 0).any():
        return _with_time_zero(sample, at_zero, level)
    if sample.limit is not None:
        return _right_truncated(sample, sample.limit, level)
    if (sample.exact | sample.right).all():
        method, converged = "kaplan-meier", True
        time, reliability, lower, upper = _kaplan_meier(sample, level)
        earliest = time
    else:
        method = "turnbull"
        # The search's step sizes are set for weights near 1.
        count = sample.count if sample.weight is None else sample.count / sample.weight.mean()
        earliest, time, hazard, converged = turnbull(
            sample.lower, sample.upper, count, sample.entry
        )
        reliability = np.exp(-np.cumsum(hazard))
        lower = upper = np.full_like(time, np.nan)
    return Nonparametric(
        method=method,
        earliest=earliest,
        time=time,
        reliability=reliability,
        lower=lower,
        upper=upper,
        level=level,
        start=float(sample.entry.min()),
        end=float(sample.last_seen.max()),
        converged=converged,
        warnings=[],
    )


def _truncation_doubts(sample: Sample, limit: np.ndarray) -> list[str]:
    warnings = []
    if np.isfinite(limit).all():
        warnings.append(
            f"The nonparametric estimate is for the units that fail by {limit.max():g}, the last "
            "truncation limit. The data cannot show how many last longer."
        )
    if len(breaks := Windows.of(sample.lower, sample.entry, limit).breaks()):
        warnings.append(
            f"The nonparametric estimate cannot weigh the failures up to {breaks[-1]:g} against "
            "the later ones, since on one side no unit could have been seen had it failed on the "
            "other. Do not rely on it."
        )
    return warnings


def doubts(sample: Sample, steps: Nonparametric) -> list[str]:
    """Reasons to distrust the estimate."""
    warnings = []
    if not steps.converged:
        name = "Turnbull's" if steps.method == "turnbull" else "The nonparametric"
        warnings.append(f"{name} estimate did not converge, and may be off in any step.")
    if sample.limit is not None:
        return warnings + _truncation_doubts(sample, sample.limit)
    if not sample.entry.any():
        return warnings
    emptied = steps.time[steps.reliability == 0]
    order = np.argsort(sample.entry)
    entries, watched = sample.entry[order][1:], np.maximum.accumulate(sample.last_seen[order])[:-1]
    gaps = np.flatnonzero(entries > watched)
    if len(emptied) and emptied[0] <= sample.entry.max():
        warnings.append(
            f"The nonparametric estimate falls to zero at {emptied[0]:g}, where all the units "
            "then at risk failed, and so ignores those that entered later. Raise the entry ages "
            "to one at which more units are at risk."
        )
    elif len(gaps):
        warnings.append(
            f"No unit was at risk from {watched[gaps[0]]:g} to {entries[gaps[0]]:g}. The "
            "nonparametric estimate assumes that none would have failed there."
        )
    return warnings


def nonparametric(data: object, level: float = 0.95) -> Nonparametric:
    """The reliability of one group, estimated without a family.

    For failures and right-censored units it is Π (1 − d/n) over failure times, where d of the n
    units at risk fail (Kaplan and Meier 1958). A unit is at risk after its entry. The band applies
    Greenwood's variance to log(−log S), and so stays in [0, 1]. With left- or interval-censored
    rows it is the nonparametric maximum likelihood estimate (Turnbull 1976), without a band.

    Right-truncated failure times give Lynden-Bell's (1971) estimate, or with late entry too that
    of Efron and Petrosian (1999). Neither has a band, and both are conditional on failure by the
    last limit. Case weights multiply the counts, and leave no band. Causes are pooled, and
    covariates are not used.

    Args:
        data: `Lifetimes`, or anything that `read` takes. For one of several groups, pass
            `data.select(name)`.
        level: The band's probability at each time.

    Raises:
        DataError: If the data have several groups, or are both right-truncated and censored.

    >>> found = nonparametric({"time": [3, 5, 10, 12], "event": [1, 0, 1, 0]})
    >>> found.time.tolist(), found.reliability.round(3).tolist()
    ([3.0, 10.0], [0.75, 0.375])
    >>> found([1, 4, 20]).round(3).tolist()
    [1.0, 0.75, nan]
    """
    level = number_between("level", level, 0, 1)
    lifetimes = read(data)
    if are_records(lifetimes):
        raise DataError(
            "one sequence of records gives no nonparametric estimate. To check a family, use "
            "goodness_of_fit."
        )
    sample = Sample.of(lifetimes)
    steps = estimate(sample, level)
    if are_ranked_sets(lifetimes):
        # Greenwood's variance is that of independent units, and overstates that of ranked sets.
        no_band = np.full_like(steps.time, np.nan)
        steps = dataclasses.replace(steps, lower=no_band, upper=no_band)
    warnings = [*lifetimes.source.warnings, *doubts(sample, steps)]
    if sample.weight is not None and steps.method == "kaplan-meier":
        warnings.append(_NO_BAND)
    return dataclasses.replace(steps, warnings=warnings, read=lifetimes.source.summary())
