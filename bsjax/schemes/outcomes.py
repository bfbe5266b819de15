"""What a simulated test needs for laws with several causes, or with units that never fail."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.labels import MISSING
from bsjax.data.lifetimes import Lifetimes, map_blocks, row_blocks
from bsjax.data.rows import Rows, joined
from bsjax.families.law import Law, for_rows, may_never_fail
from bsjax.numerics import random

_FOR_CAUSES = 2**31 + 7
"""Folded into a test's key, so that its times are those that one cause would have given."""


def _with_finite_padding(data: Lifetimes) -> Lifetimes:
    """An infinite time stays only in a row with units, where it marks a test that never ends."""
    times = jnp.concatenate([rows.time for rows in row_blocks(data)])
    harmless = jnp.max(jnp.where(jnp.isfinite(times), times, 0.0))
    harmless = jnp.where(harmless > 0, harmless, 1.0)

    def mended(rows: Rows) -> Rows:
        lost = (rows.count == 0) & ~jnp.isfinite(rows.time if rows.upper is None else rows.upper)
        upper = None if rows.upper is None else jnp.where(lost, harmless, rows.upper)
        return rows._replace(time=jnp.where(lost, harmless / 2, rows.time), upper=upper)

    return map_blocks(data, mended)


def _chances(law: Law, rows: Rows, lower: Array | None, upper: Array) -> Array:
    """Of shape (causes, rows)."""
    own, causes = for_rows(law, rows), jnp.arange(len(law.cause_names))
    return jnp.nan_to_num(jnp.exp(jax.vmap(lambda j: own.log_cause_share(j, lower, upper))(causes)))


def _divided(key: Array, law: Law, rows: Rows, lower: Array, upper: Array) -> Rows:
    """A copy of the rows for each cause, with their units divided among the copies at random."""
    if not rows.size:
        return rows._replace(cause=jnp.zeros(0, jnp.int32))
    chances, left, copies = _chances(law, rows, lower, upper), rows.count, []
    for j, own in enumerate(jax.random.split(key, len(chances))):
        count = (
            left
            if j == len(chances) - 1
            else random.binomial(own, left, chances[j] / jnp.sum(chances[j:], axis=0))
        )
        copies.append(rows._replace(count=count, cause=jnp.full(rows.size, j, jnp.int32)))
        left -= count
    return joined(*copies)


def _with_causes(key: Array, law: Law, data: Lifetimes) -> Lifetimes:
    """The causes are independent, so each failure's can be drawn given when it happened."""
    keys = jax.random.split(jax.random.fold_in(key, _FOR_CAUSES), 3)
    exact, right, left, interval = row_blocks(data)
    marks = random.uniform(keys[0], (1, exact.size), exact.time.dtype)
    passed = jnp.cumsum(_chances(law, exact, None, exact.time), axis=0)[:-1] < marks
    return data._replace(
        exact=exact._replace(cause=jnp.sum(passed, axis=0, dtype=jnp.int32)),
        right=right._replace(cause=jnp.full(right.size, MISSING, jnp.int32)),
        left=_divided(keys[1], law, left, 0 * left.time, left.time),
        interval=_divided(keys[2], law, interval, interval.time, interval.upper),
        causes=law.cause_names,
    )


def with_outcomes(key: Array, law: Any, data: Lifetimes) -> Lifetimes:
    """`law` may be a pair of laws, for a joint test."""
    laws = [law] if isinstance(law, Law) else list(law)
    if any(map(may_never_fail, laws)):
        data = _with_finite_padding(data)
    if data.causes or not laws[0].cause_names:
        return data
    whole = law if isinstance(law, Law) else jax.tree.map(lambda *each: jnp.stack(each), *laws)
    return _with_causes(key, whole, data)
