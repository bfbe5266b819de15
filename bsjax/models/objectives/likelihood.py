"""The one likelihood, which serves every family and every censoring scheme."""

import abc
import functools
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.candidates import CandidateSets
from bsjax.data.labels import MISSING
from bsjax.data.lifetimes import Lifetimes, candidate_sets, has_paired_rows, row_blocks
from bsjax.data.rows import Rows, joined
from bsjax.families.fast_path import FastPath, IntervalSums, Weighted
from bsjax.families.law import Law, for_rows, is_discrete
from bsjax.models.base import Model
from bsjax.models.features import Feature
from bsjax.models.hints import FastSums
from bsjax.models.row_batches import summed
from bsjax.numerics.special.elementary import log1mexp
from bsjax.numerics.special.row_sums import weighted_sum
from bsjax.numerics.tracing.pytree import Pytree, static

_ROWS_AT_ONCE = 8192


def log_interval(law: Law, lower: Array, upper: Array) -> Array:
    """log P(lower < T ≤ upper), from whichever tail keeps the difference precise."""
    ends = jnp.stack([lower, upper])
    log_sf, log_cdf = law.log_sf(ends), law.log_cdf(ends)
    early = log_sf[0] > log_cdf[0]
    outer = jnp.where(early, log_cdf[1], log_sf[0])
    gap = jnp.where(early, log_cdf[0], log_sf[1]) - outer
    # Across a very narrow interval the difference is all rounding, and the midpoint rule is exact.
    fine = jnp.finfo(gap.dtype).eps ** (1 / 3)
    narrow = (gap > -fine) & (upper - lower < fine * upper) & (not is_discrete(law))
    midpoint = law.log_pdf((lower + upper) / 2) + jnp.log(upper - lower)
    return jnp.where(narrow, midpoint, outer + log1mexp(jnp.where(narrow, -1.0, gap)))


def _total(term: Callable[[Law, Rows], Array], law: Law, rows: Rows) -> Array | float:
    def weighted(rows: Rows) -> Array:
        return weighted_sum(rows.count, term(for_rows(law, rows), rows))

    if rows.size == 0:
        return 0.0
    return summed(weighted, rows, _ROWS_AT_ONCE)


def late_entries(data: Lifetimes) -> Rows:
    """Each late entry as a survivor with a negative count, which divides by S(entry)."""
    blocks = [jax.tree.map(lambda column: column[:0], data.right._replace(entry=None))]
    for rows in row_blocks(data):
        if rows.entry is not None:
            late = rows.entry > 0
            time = jnp.where(late, rows.entry, rows.time)
            blocks.append(
                rows._replace(time=time, count=-rows.count * late, upper=None, entry=None)
            )
    return joined(*blocks)


def _survivors(data: Lifetimes) -> Rows:
    if all(rows.entry is None for rows in row_blocks(data)):
        return data.right
    return joined(data.right._replace(entry=None), late_entries(data))


def _left_censored(law: Law, left: Rows) -> Array | float:
    return _total(lambda law, rows: law.log_cdf(rows.time), law, left)


def _inspected(law: Law, left: Rows, interval: Rows) -> Array | float:
    return _left_censored(law, left) + _total(
        lambda law, rows: log_interval(law, rows.time, rows.upper), law, interval
    )


def log_chance_of_being_seen(law: Law, rows: Rows) -> Array:
    """log P(T ≤ limit | T > entry), for rows that are right-truncated."""
    limited = jnp.isfinite(rows.limit)
    limit = jnp.where(limited, rows.limit, rows.time)
    value = law.log_cdf(limit)
    if rows.entry is not None:
        late = limited & (rows.entry > 0)
        entry = jnp.where(late, rows.entry, limit / 2)
        value = jnp.where(late, log_interval(law, entry, limit) - law.log_sf(entry), value)
    return jnp.where(limited, value, 0.0)


Term = Callable[[Law, Rows], Array]


def _log_chance_of_cause(
    law: Law, rows: Rows, lower: Array | None, upper: Array, sets: CandidateSets
) -> Array:
    if not sets.members:
        return law.log_cause_share(rows.cause, lower, upper)
    causes = range(len(law.cause_names))
    logs = jax.vmap(lambda j: law.log_cause_share(j, lower, upper))(jnp.arange(len(causes)))

    def is_candidate(cause: int) -> Array:
        codes = [code for code, each in zip(sets.codes, sets.members, strict=True) if cause in each]
        matches = (rows.cause == code for code in (cause, MISSING, *codes))
        return functools.reduce(jnp.logical_or, matches)

    of_candidates = jnp.where(jnp.stack(list(map(is_candidate, causes))), logs, -jnp.inf)
    return jax.nn.logsumexp(of_candidates, axis=0)


def cause_terms(data: Lifetimes) -> tuple[Term, None, Term, Term]:
    """For each block, the log probability of a row's cause or set, given when it failed."""
    sets = candidate_sets(data)
    return (
        lambda law, rows: _log_chance_of_cause(law, rows, None, rows.time, sets),
        None,
        lambda law, rows: _log_chance_of_cause(law, rows, 0 * rows.time, rows.time, sets),
        lambda law, rows: _log_chance_of_cause(law, rows, rows.time, rows.upper, sets),
    )


def _causes_and_limits(law: Law, data: Lifetimes) -> Array | float:
    value: Array | float = 0.0
    for rows, term in zip(row_blocks(data), cause_terms(data), strict=True):
        if rows.cause is not None and term is not None and law.cause_names:
            value += _total(term, law, rows)
        if rows.limit is not None:
            value -= _total(log_chance_of_being_seen, law, rows)
    return value


def unchecked_log_likelihood(law: Law, data: Lifetimes) -> Array:
    return jnp.asarray(
        _total(lambda law, rows: law.log_pdf(rows.time), law, data.exact)
        + _total(lambda law, rows: law.log_sf(rows.time), law, _survivors(data))
        + _inspected(law, data.left, data.interval)
        + _causes_and_limits(law, data)
    )


class Objective(Pytree):
    """A log-likelihood, or what stands in its place, as a function of the law."""

    data: Lifetimes

    accepts: ClassVar[frozenset[Feature]]
    is_bounded: ClassVar[bool] = False
    """Whether it has an upper bound. The likelihood need not, since a density can be any size."""

    @abc.abstractmethod
    def __init__(self, model: Model, data: Lifetimes) -> None:
        """Set `data`, and do once whatever does not depend on the law."""

    @abc.abstractmethod
    def __call__(self, law: Law) -> Array:
        """The value to maximise. It must have three derivatives, and curve about as much as a
        log-likelihood does, since the solvers' tolerances are in those units."""

    @classmethod
    def check(cls, user: str, data: Lifetimes) -> None:
        """Raise `DataError`, in the name of `user`, if the data's values do not suit it."""

    @classmethod
    def warnings(cls, user: str, data: Lifetimes) -> list[str]:
        """Reasons to doubt it for these concrete data."""
        return []

    def log_unit_factor(self, unit: Array) -> Array:
        """The term to add to its value for data in `unit`, to get that in the user's unit."""
        return jnp.zeros_like(unit)


class Likelihood(Objective):
    """`log_likelihood` of one data set, prepared for many evaluations by the family's fast path."""

    fast: FastPath | None
    fast_intervals: IntervalSums | None
    fast_sums: FastSums | None = static()

    accepts = frozenset(
        {
            Feature.RECORDS,
            Feature.RANKED_SETS,
            Feature.INSPECTION,
            Feature.LATE_ENTRY,
            Feature.RIGHT_TRUNCATION,
            Feature.CASE_WEIGHTS,
            Feature.COVARIATES,
            Feature.COMPETING_RISKS,
            Feature.CURE_FRACTION,
            Feature.DISCRETE,
            Feature.ZERO_INFLATION,
        }
    )

    def __init__(self, model: Model, data: Lifetimes) -> None:
        hints, survivors = model.hints, _survivors(data)
        rows, fast = data.exact.size + survivors.size, None
        if hints.fast_path is not None and 0 < rows <= 4 * _ROWS_AT_ONCE:
            fast = hints.fast_path(Weighted(*data.exact[:2]), Weighted(*survivors[:2]))
        interval, fast_intervals = data.interval, None
        if (
            fast is not None
            and fast.interval_sums is not None
            and 0 < interval.size <= 4 * _ROWS_AT_ONCE
        ):
            fast_intervals = fast.interval_sums(interval.time, interval.upper, interval.count)
        self._assign(data=data, fast=fast, fast_intervals=fast_intervals, fast_sums=hints.fast_sums)

    def __call__(self, law: Law) -> Array:
        data = self.data
        if self.fast is not None:
            timed = self.fast(law)
        elif self.fast_sums is not None:
            survivors = _survivors(data)
            paired = has_paired_rows(data) and survivors is data.right
            timed = self.fast_sums(law, data.exact, survivors, paired)
        else:
            return unchecked_log_likelihood(law, data)
        if self.fast_intervals is None:
            inspected = _inspected(law, data.left, data.interval)
        else:
            inspected = _left_censored(law, data.left) + self.fast_intervals(law)
        return timed + inspected + _causes_and_limits(law, data)

    def log_unit_factor(self, unit: Array) -> Array:
        # A failure at time zero has a probability, which no unit changes, and not a density.
        exact = self.data.exact
        return -jnp.sum(exact.count * (exact.time != 0)) * jnp.log(unit)
