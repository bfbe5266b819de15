"""Runs that end early must not cost a search its highest peak."""

import jax
import jax.numpy as jnp
import numpy as np

from bsjax import Status
from bsjax.numerics.solvers import newton
from bsjax.numerics.solvers.multistart import Runs, maximise_each


def test_the_best_peak_is_that_of_separate_runs():
    rng = np.random.default_rng(0)
    centres, heights = rng.uniform(-4, 4, (200, 3, 2)), rng.uniform(0, 6, (200, 3))
    starts = jnp.asarray(rng.uniform(-6, 6, (12, 2)))

    def both(centres, heights):
        def bumps(x, _=None):
            return jax.nn.logsumexp(heights - jnp.sum((x[None] - centres) ** 2, axis=1))

        apart = jax.vmap(lambda start: newton.maximise(bumps, start))(starts)
        return apart, maximise_each(bumps, Runs(starts), drop_laggards=True)

    apart, in_turn = jax.jit(jax.vmap(both))(centres, heights)
    best = [np.where(r.status == Status.OK, r.value, -np.inf).max(axis=1) for r in (apart, in_turn)]
    np.testing.assert_allclose(*best, atol=1e-8)
    assert np.mean(in_turn.status == Status.OK) < 0.5 * np.mean(apart.status == Status.OK)


def test_a_run_can_go_on_from_the_peak_of_another_weight():
    def objective(x, weight):
        return jnp.logaddexp(-((x[0] - 5) ** 2), jnp.log(weight) - x[0] ** 2 / 4)

    runs = Runs(jnp.zeros((3, 1)), jnp.array([1.0, 1e-30, 1.0]), np.array([False, True, False]))
    found = maximise_each(objective, runs, drop_laggards=False)
    np.testing.assert_allclose(found.x[:, 0], [0, 5], atol=0.01)
