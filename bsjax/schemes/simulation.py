"""What the schemes' simulations share: ordered failure times, and shapes that are rounded up."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bsjax.families.law import Law
from bsjax.numerics import random
from bsjax.numerics.tracing.batching import bucket
from bsjax.numerics.tracing.running_total import running_total

_LOG_SF_AT_QUARTILES = np.log([0.75, 0.25])


def padded_size(rows: int) -> int:
    """`rows` rounded up to 20, 40, 60, 80, 120, ..., since studies mostly use round sizes."""
    return bucket(rows, 20)


def pad(values: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
    return np.concatenate([values, np.full(size - len(values), fill, values.dtype)])


def quartiles(law: Law, dtype: DTypeLike) -> Array:
    """Two harmless times for an empty row. Far out in a tail, its likelihood term may overflow."""
    return law.inverse_log_sf(_LOG_SF_AT_QUARTILES.astype(dtype))


def hazards_at_failures(noise: Array, at_risk: Array) -> Array:
    """The cumulative hazard at each failure, from standard exponential `noise`.

    Between failures it rises by an exponential draw over the number at risk, so no sort is needed.
    Rows in which no unit is at risk repeat the last failure.
    """
    return running_total(jnp.where(at_risk > 0, noise / jnp.maximum(at_risk, 1), 0.0))


def ordered_times(
    key: Array, law: Law, n: int, failures: int, *, size: int, dtype: DTypeLike
) -> Array:
    """The first `failures` order statistics of `n` lifetimes, padded to `size`."""
    index = jnp.arange(size)
    at_risk = jnp.where(index < failures, n - index, 0).astype(dtype)
    return law.inverse_log_sf(
        -hazards_at_failures(random.exponential(key, (size,), dtype), at_risk)
    )
