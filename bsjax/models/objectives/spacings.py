"""The product of spacings (Cheng and Amin 1983; Ranneby 1984), as an objective.

With distinct failure times t₁ < … < tₘ, of which the i-th is shared by rᵢ units, it is

    Π (F(tᵢ) − F(tᵢ₋₁))^rᵢ × (1 − F(tₘ)),  with F(t₀) = 0,

times each censored unit's probability. That is the rule of Shao and Hahn (1999) for ties, less a
constant. It is the likelihood of other data, in which each unit failed at some time since the
failure before, and one more unit outlived the last. Each population has its own spacings.

`_as_intervals` builds those data once, so that the ordinary likelihood can evaluate the product.
The earliest failures become left-censored at their time. Each later failure becomes
interval-censored between the previous distinct failure time and its own, and one right-censored
unit is added at the last. Every factor is a probability, so the product is bounded even where the
likelihood is not, as with a threshold or a mixture.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.families.law import Law, for_rows
from bsjax.models.base import Model
from bsjax.models.features import Feature
from bsjax.models.objectives.likelihood import Objective, cause_terms, unchecked_log_likelihood
from bsjax.models.objectives.populations import (
    changes,
    check_rankable,
    distinct_failures,
    ordering,
    ranking_warnings,
)


def _take(rows: Rows, index: Array | slice) -> Rows:
    taken: Rows = jax.tree.map(lambda column: jnp.asarray(column)[index], rows)
    return taken


def _as_intervals(data: Lifetimes) -> Lifetimes:
    """Recode the exact failures as censored data whose likelihood is their product of spacings."""
    order, first = ordering(data.exact)
    rows = _take(data.exact._replace(cause=None), order)
    index, is_real = jnp.arange(rows.size), rows.count != 0
    first_of_tie = jax.lax.cummax(jnp.where(first | changes(rows.time), index, 0))
    lower = jnp.where(first[first_of_tie], 0.0, rows.time[first_of_tie - 1])
    if rows.entry is not None:
        lower = jnp.maximum(lower, rows.entry)
    has_lower = is_real & (lower > 0)
    between = rows._replace(
        time=jnp.where(has_lower, lower, rows.time),
        upper=jnp.where(has_lower, rows.time, 2 * rows.time),
        count=rows.count * has_lower,
    )

    # Each population adds a left-censored row for its first spacing and a survivor for its last.
    # Shapes must be static, so there is room for as many populations as there could be.
    capacity = max(len(data.groups), 1) if rows.covariates is None else rows.size
    segments = (jnp.cumsum(first) - 1, capacity)
    present = jnp.arange(capacity) < jnp.sum(first & is_real)
    earliest, latest = (
        _take(rows, jnp.where(present, pick(index, *segments), 0))
        for pick in (jax.ops.segment_min, jax.ops.segment_max)
    )
    earliest = earliest._replace(count=jax.ops.segment_sum(rows.count * ~has_lower, *segments))
    latest = latest._replace(count=present.astype(rows.count.dtype))
    if rows.entry is not None:
        # With one age of entry, these are then the spacings of the law given survival to it.
        entry = jnp.where(present, jax.ops.segment_min(rows.entry, *segments), 0.0)
        earliest, latest = earliest._replace(entry=0 * entry), latest._replace(entry=entry)
    no_rows = _take(rows, slice(0))
    return from_blocks(no_rows, data.groups, right=latest, left=earliest, interval=between)


class ProductOfSpacings(Objective):
    """The log of the product of spacings. With no exact failure it is the log-likelihood."""

    spacings: Lifetimes | None

    accepts = frozenset(
        {
            Feature.INSPECTION,
            Feature.LATE_ENTRY,
            Feature.COVARIATES,
            Feature.COMPETING_RISKS,
            Feature.CURE_FRACTION,
        }
    )
    is_bounded = True

    def __init__(self, model: Model, data: Lifetimes) -> None:
        self._assign(data=data, spacings=_as_intervals(data) if data.exact.size else None)

    def __call__(self, law: Law) -> Array:
        failed = self.data.exact
        value = unchecked_log_likelihood(law, self.data._replace(exact=_take(failed, slice(0))))
        if self.spacings is None:
            return value
        if failed.cause is not None and law.cause_names:
            shares = cause_terms(self.data)[0](for_rows(law, failed), failed)
            value += jnp.sum(failed.count * jnp.where(failed.count != 0, shares, 0.0))
        return value + unchecked_log_likelihood(law, self.spacings)

    @classmethod
    def check(cls, user: str, data: Lifetimes) -> None:
        check_rankable(user, data)

    @classmethod
    def warnings(cls, user: str, data: Lifetimes) -> list[str]:
        warnings = ranking_warnings("The product of spacings", data)
        times, failures = distinct_failures(data, by_time=True), int(data.failures)
        # A tied unit moves back by half a gap. The gaps span about five standard deviations, so
        # this is where the move passes half a standard error.
        if failures and (1 - times / failures) * 5 * math.sqrt(failures) > times:
            warnings.append(
                f"The {failures:,} failures fall at only {times:,} times. The product of spacings "
                "spreads tied failures over the gap before them, which shortens the estimated life "
                "if times were rounded to the nearest value. Give rounded times as intervals."
            )
        return warnings
