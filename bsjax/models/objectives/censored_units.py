"""The unobserved lifetimes of censored units: listing the units, and drawing their lifetimes."""

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes, row_blocks
from bsjax.data.rows import Rows, joined
from bsjax.families.law import Law, for_rows
from bsjax.numerics import random
from bsjax.numerics.special.elementary import log
from bsjax.numerics.tracing.batching import bounded_map


def one_row_each(blocks: list[Rows], capacity: int) -> Rows:
    """The units of `blocks`, one to a row and padded to `capacity`."""
    rows = joined(*blocks)
    unit = jnp.arange(capacity, dtype=rows.count.dtype)
    total = jnp.cumsum(rows.count)
    present = unit < total[-1]
    # Padding repeats a real unit, whose interval is sure to give finite values.
    index = jnp.searchsorted(total, jnp.where(present, unit, 0), side="right", method="compare_all")
    units: Rows = jax.tree.map(lambda column: column[jnp.minimum(index, rows.size - 1)], rows)
    return units._replace(count=present.astype(rows.count.dtype))


def censored_units(data: Lifetimes, capacity: int) -> Rows | None:
    """One row for each censored unit, whose lifetime lies between `time` and `upper`.

    `upper` is `None` if all are right-censored.
    """
    right, left, interval = (rows._replace(entry=None) for rows in row_blocks(data)[1:])
    if left.size + interval.size == 0:
        return one_row_each([right], capacity) if right.size else None
    right = right._replace(upper=right.time + jnp.inf)
    return one_row_each(
        [right, left._replace(time=0 * left.time, upper=left.time), interval], capacity
    )


def time_within(law: Law, lower: Array, upper: Array | None, share: Array) -> Array:
    """The quantile `share` of the law truncated to (lower, upper), far into either tail."""
    if upper is None:
        return jnp.maximum(law.inverse_log_sf(law.log_sf(lower) + log(1 - share)), lower)
    bounded, late = jnp.isfinite(upper), lower > 0
    top = jnp.where(bounded, upper, lower)
    start = jnp.where(late, law.log_sf(jnp.where(late, lower, top)), 0.0)
    mass = jnp.where(bounded, -jnp.expm1(law.log_sf(top) - start), 1.0)
    time = law.inverse_log_sf(start + jnp.log1p(-share * mass))
    # Where even F(upper) underflows, F is a steep power of time just below it.
    log_cdf = law.log_cdf(top)
    power = top * jnp.exp(law.log_pdf(top) - log_cdf)
    floor = (lower / top) ** power
    steep = top * (floor + share * (1 - floor)) ** (1 / power)
    lost = bounded & (log_cdf < 0.7 * jnp.log(jnp.finfo(time.dtype).tiny))
    return jnp.clip(
        jnp.where(lost, steep, time), jnp.maximum(lower, jnp.finfo(time.dtype).tiny), upper
    )


def remaining_lives(key: Array, laws: Law, right: Rows, capacity: int) -> Array:
    """Under each of `laws`, a draw of the average life left to the survivors, if any."""
    count = len(jax.tree.leaves(laws)[0])
    if not right.size:
        return jnp.full(count, jnp.nan, right.time.dtype)
    units = one_row_each([right._replace(entry=None)], capacity)

    def average(inputs: tuple[Law, Array]) -> Array:
        law, index = inputs
        shares = random.uniform(jax.random.fold_in(key, index), (capacity,), units.time.dtype)
        times = time_within(for_rows(law, units), units.time, None, shares)
        return jnp.sum(jnp.where(units.count > 0, times - units.time, 0.0)) / jnp.sum(units.count)

    lives: Array = bounded_map(average, (laws, jnp.arange(count)), 4 * capacity)
    return lives
