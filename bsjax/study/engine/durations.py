"""How long a cell's tests last, and how many failures they give."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.data.sampling import measured
from bsjax.methods.summary import Summary

TEST_DETAILS = ("duration", "failures")


def duration_and_failures(data: Lifetimes) -> dict[str, Array]:
    """When the last unit left the test, and how many are known to have failed."""
    data = measured(data)
    failed = [(data.exact, data.exact.time), (data.left, data.left.time)]
    failed.append((data.interval, data.interval.upper))
    duration = failures = jnp.zeros((), data.exact.time.dtype)
    for rows, times in [*failed, (data.right, data.right.time)]:
        if rows.size:
            duration = jnp.maximum(duration, jnp.max(jnp.where(rows.count > 0, times, 0)))
    for rows, times in failed:
        if rows.size:
            failures += jnp.sum(jnp.where(times < jnp.inf, rows.count, 0))
    return dict(zip(TEST_DETAILS, (duration, failures), strict=True))


def with_tests(summary: Summary, tests: dict[str, np.ndarray]) -> Summary:
    """Add each test's duration and failure count to the details, repeated for each estimate."""
    shape, arrays = summary.estimate.shape, summary.estimate.__array_namespace__()
    repeated = {
        name: arrays.broadcast_to(values.astype(float)[:, None], shape)
        for name, values in tests.items()
    }
    return summary._replace(details=summary.details | repeated)
