"""The criterion and the expected duration of many plans at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.planning.criteria import Criterion
from bsjax.planning.integrands import Integrands
from bsjax.planning.ranks import capacity, rank_chances
from bsjax.runtime.programs import own_settings, program
from bsjax.schemes.exposure import numbers_at_risk

# A batch of plans is as large as keeps the recursion over ranks in the cache, and the arrays of
# information small.
_STATES_IN_CACHE = 2**14
_ELEMENTS_AT_ONCE = 2**19
_LEAST_BATCH, _MOST_BATCH = 16, 1024


class Scores(NamedTuple):
    values: np.ndarray
    """The criterion."""
    durations: np.ndarray
    """The expected time of the last failure."""


@program()
def _score(
    criterion: Criterion, information: Array, times: Array, slopes: Array, at_risk: Array
) -> tuple[Array, Array]:
    """Each plan's scores, by mixing the `information` and mean `times` of the order statistics."""
    alive = jnp.arange(len(times), 0, -1, dtype=times.dtype)
    observed, last = rank_chances(at_risk, len(at_risk), alive)
    each = jax.vmap(criterion.by_law, (0, None))(jnp.tensordot(observed.T, information, 1), slopes)
    # A rank that cannot end the test may have an infinite mean.
    durations = jnp.sum(jnp.where(last > 0, last * times[:, None], 0.0), axis=0)
    return jax.vmap(criterion.pool)(each), durations


class Scorer:
    """Scores plans of `n` units and `failures` failures, from moments that it computes once."""

    def __init__(self, integrands: Integrands, n: int, failures: int) -> None:
        self.n, self.failures = n, failures
        weights = integrands.nodes.by_rank(n)
        information = integrands.information(weights)
        times = integrands.mean_times(weights).mean(axis=1)
        with own_settings():
            self._moments = jax.device_put(
                (integrands.criterion, information, times, integrands.slopes)
            )
        entries = information[0].size
        plans_that_fit = min(_STATES_IN_CACHE // failures, _ELEMENTS_AT_ONCE // (n + entries))
        self.batch = int(np.clip(plans_that_fit, _LEAST_BATCH, _MOST_BATCH))
        self.work = 2 * n * failures + entries * (8 + n // 8)
        """Roughly the operations that one plan takes, counting an eighth of a matrix product's."""

    def __call__(self, removals: np.ndarray) -> Scores:
        """Score the rows of `removals`, in batches of one shape."""
        batches = []
        with own_settings():
            for start in range(0, len(removals), self.batch):
                at_risk = numbers_at_risk(removals[start : start + self.batch]).astype(float)
                padded = np.pad(at_risk, ((0, self.batch - len(at_risk)), (0, 0)), mode="edge")
                batches.append(jax.device_get(_score(*self._moments, padded.T)))
        return Scores(*np.concatenate(batches, axis=1)[:, : len(removals)])


_rank_chances = program()(rank_chances)


@program()
def _by_law(criterion: Criterion, information: Array, slopes: Array) -> Array:
    return criterion.by_law(information, slopes)


def score_by_law(integrands: Integrands, removals: np.ndarray) -> Scores:
    """One plan's term of the criterion, and its expected duration, under each law.

    For a single plan it is cheaper to mix the ranks' quadrature weights first and integrate once.
    The plan is padded, so that tests of many sizes share a compiled program.
    """
    at_risk = numbers_at_risk(removals)
    n, size = int(at_risk[0]), capacity(at_risk[0])
    padded = np.pad(at_risk.astype(float), (0, size - len(at_risk)))
    alive = np.maximum(n - np.arange(size), 1.0)
    with own_settings():
        chances = jax.device_get(_rank_chances(padded[:, None], len(at_risk), alive))
        observed, last = np.array(chances)[:, :n, 0] @ integrands.nodes.by_rank(n)
        information = integrands.information(observed[None])[0]
        values = np.asarray(_by_law(integrands.criterion, information, integrands.slopes))
    return Scores(values, integrands.mean_times(last[None])[0])
