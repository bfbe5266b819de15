"""Completing a simulated test for a law with competing causes, or with units that never fail."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.labels import MISSING
from bsjax.data.lifetimes import Lifetimes, map_blocks, row_blocks
from bsjax.data.rows import Rows, joined
from bsjax.families.law import Law, for_rows, may_never_fail
from bsjax.numerics import random

_FOR_CAUSES = 2**31 + 7
"""Folded into a test's key to draw its causes, so that drawing them does not change its times."""


def _with_finite_padding(data: Lifetimes) -> Lifetimes:
    """Give empty rows finite times. In a row with units, infinity draws a test that never ends."""
    times = jnp.concatenate([rows.time for rows in row_blocks(data)])
    harmless = jnp.max(jnp.where(jnp.isfinite(times), times, 0.0))
    harmless = jnp.where(harmless > 0, harmless, 1.0)

    def with_finite_times(rows: Rows) -> Rows:
        latest = rows.time if rows.upper is None else rows.upper
        unusable = (rows.count == 0) & ~jnp.isfinite(latest)
        upper = None if rows.upper is None else jnp.where(unusable, harmless, rows.upper)
        return rows._replace(time=jnp.where(unusable, harmless / 2, rows.time), upper=upper)

    return map_blocks(data, with_finite_times)


def _cause_chances(law: Law, rows: Rows, lower: Array | None, upper: Array) -> Array:
    """The probability of each cause, of shape (causes, rows).

    It is conditional on failure between `lower` and `upper`, or without `lower`, at `upper`.
    """
    row_law, causes = for_rows(law, rows), jnp.arange(len(law.cause_names))
    return jnp.nan_to_num(
        jnp.exp(jax.vmap(lambda j: row_law.log_cause_share(j, lower, upper))(causes))
    )


def _split_by_cause(key: Array, law: Law, rows: Rows, lower: Array, upper: Array) -> Rows:
    """A copy of the rows for each cause, with their units divided among the copies at random."""
    if not rows.size:
        return rows._replace(cause=jnp.zeros(0, jnp.int32))
    chances, remaining, copies = _cause_chances(law, rows, lower, upper), rows.count, []
    # A multinomial draw, as a binomial for each cause among the units that remain.
    for j, for_cause in enumerate(jax.random.split(key, len(chances))):
        if j == len(chances) - 1:
            count = remaining
        else:
            count = random.binomial(for_cause, remaining, chances[j] / jnp.sum(chances[j:], axis=0))
        copies.append(rows._replace(count=count, cause=jnp.full(rows.size, j, jnp.int32)))
        remaining -= count
    return joined(*copies)


def _with_causes(key: Array, law: Law, data: Lifetimes) -> Lifetimes:
    """Draw each failure's cause, given its time or its interval."""
    keys = jax.random.split(jax.random.fold_in(key, _FOR_CAUSES), 3)
    exact, right, left, interval = row_blocks(data)
    draws = random.uniform(keys[0], (1, exact.size), exact.time.dtype)
    passed = jnp.cumsum(_cause_chances(law, exact, None, exact.time), axis=0)[:-1] < draws
    return data._replace(
        exact=exact._replace(cause=jnp.sum(passed, axis=0, dtype=jnp.int32)),
        right=right._replace(cause=jnp.full(right.size, MISSING, jnp.int32)),
        left=_split_by_cause(keys[1], law, left, 0 * left.time, left.time),
        interval=_split_by_cause(keys[2], law, interval, interval.time, interval.upper),
        causes=law.cause_names,
    )


def with_outcomes(key: Array, law: Law | Sequence[Law], data: Lifetimes) -> Lifetimes:
    """The data with finite padding and with causes, as `law` needs. A joint test has two laws."""
    laws = [law] if isinstance(law, Law) else list(law)
    if any(map(may_never_fail, laws)):
        data = _with_finite_padding(data)
    if data.causes or not laws[0].cause_names:
        return data
    by_group = law if isinstance(law, Law) else jax.tree.map(lambda *each: jnp.stack(each), *laws)
    return _with_causes(key, by_group, data)
