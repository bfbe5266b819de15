"""Progressive Type-I censoring, in which survivors are withdrawn at fixed times."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.errors.arguments import is_traced
from bsjax.numerics.tracing.pytree import float_dtype
from bsjax.schemes.base import Laws, Scheme, one_law
from bsjax.schemes.bench import Bench
from bsjax.schemes.inspection import FixedTimeRemovals
from bsjax.schemes.observed import not_after, require_static, static_times
from bsjax.schemes.simple import TypeI


class ProgressiveTypeI(FixedTimeRemovals):
    """Survivors among `n` units are withdrawn at fixed `times`, and each failure is timed.

    `removals` and `removal_shares` are as in `Inspection`: they have an entry for each time but
    the last, at which all survivors leave. A failure at one of the times precedes its removals.

    >>> ProgressiveTypeI(n=10, times=[1, 2, 4], removals=[2, 0]).observe([0.4, 1.7, 3.1])
    Lifetimes(10 units: 3 failures, 7 right-censored)
    """

    kind = "progressive-type1"
    allows_ties = True

    # Without this, type checkers assume the constructor of a dataclass.
    __init__ = FixedTimeRemovals.__init__

    def observe(self, times: Sequence[float], removals: Sequence[int] | None = None) -> Lifetimes:
        """The lifetimes of a test with these failure times.

        If the removals are random, `removals` counts those made at each fixed time but the last.
        """
        require_static(self)
        column = np.asarray(not_after(static_times(times, None, ordered=False), self.times[-1]))
        failures = np.bincount(np.searchsorted(self.times, column), minlength=len(self.times))
        removed = self._recorded_removals(failures, removals)
        ends, left = self.times[removed > 0], removed[removed > 0]
        return Lifetimes.from_intervals(
            np.append(column, ends),
            np.append(column, ends + np.inf),
            count=np.append(np.ones(len(column)), left),
        )

    def _run_on(self, bench: Bench) -> None:
        self._visit(bench, timing=True)

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law = one_law(self, law)
        run, ends = self._run(key, law), jnp.asarray(self.times, float_dtype(law))
        times = jnp.minimum(law.inverse_log_sf(-run.hazards), ends[-1])
        # A time that no unit reaches may overflow the likelihood, even with a count of zero.
        ends = jnp.where(run.removed > 0, ends, times[0])
        return from_blocks(Rows(times, run.failed), right=Rows(ends, run.removed))

    def simplest_equivalent(self) -> Scheme:
        if is_traced(self) or self.random_removals is not None:
            return self
        early = self.times < self.times[-1]
        if self.removals[early].any() or self.removal_shares[early].any():
            return self
        return TypeI(self.n, float(self.times[-1]))
