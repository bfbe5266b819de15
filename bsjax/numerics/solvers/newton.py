"""Maximisation by safeguarded Newton steps, which tells a missing maximum from a failed search.

Coordinates are taken to be of order one, as the logarithms of unit-free parameters are.

With gradient g and Hessian H at the best point so far, the covariance is V = (−H)⁻¹ and the step is
V g. Where −H is not positive definite, `linalg.invert` changes the signs of its negative pivots, so
the step still points uphill. No coordinate moves by more than 2 at once. If the trial point is no
better, or its value is not finite, the next trial goes a quarter as far. The gain, gᵀ V g, is twice
the rise that the quadratic model predicts, and the search ends when it is tiny.

A tiny gain does not prove a maximum, since a likelihood may rise for ever towards a limit. Take
f(x) = −exp(−x). Every step has length 1 and the gain is exp(−x), which soon passes any tolerance.
But the variance is exp(x), so it grows as fast as the gain shrinks, whereas at a true maximum it
settles at a finite value. In float64 the search ends at a gain of 10⁻¹⁰. On the way to a limit the
variance is then near 10¹⁰, and a threshold of 10⁶ separates the two cases (`limits`). So a search
ends with one of three statuses.

- `OK`: the gain is spent, −H is positive definite, and every variance is below the threshold.
- `NO_MAXIMUM`: the gain is spent, or nearly, but the objective is flat in some direction or does
  not curve down. The supremum is a limit or a plateau, and more steps would not help.
- `NOT_CONVERGED`: anything else. The search ran out of passes, could not find a better point along
  its step, or started where the objective is not finite. A maximum may well exist, and `rescue`
  tries another method.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bsjax.errors.status import Status
from bsjax.numerics.solvers.linalg import MANY_PARAMETERS, invert, matvec
from bsjax.numerics.tracing.aliases import Tree
from bsjax.numerics.tracing.pytree import materialised, select

ScalarFunction = Callable[[Array], Array]
NewtonStep = tuple[Array, Array, Array, Array, Array, Array, Array]
"""What one evaluation gives: the fields of a `Climb` in order, without `passes`."""

MOST_PASSES = 100
_LONGEST_STEP = 2.0
_SHORTEST_FRACTION = 1e-7
"""A search gives up once backtracking has cut its step to this fraction."""
_RESCUE_STEPS = 400


class Optimum(NamedTuple):
    """Where a search ended. It is a maximum only if `status` is `Status.OK`."""

    x: Array
    value: Array
    covariance: Array
    """The inverse of minus the Hessian."""
    status: Array


def derivatives(objective: ScalarFunction, x: Array) -> tuple[Array, Array, Array]:
    """Value, gradient and Hessian in one pass. Forward mode is the faster for a few parameters."""
    jacobian = jax.jacfwd if len(x) <= MANY_PARAMETERS else jax.jacrev

    def value_twice(x: Array) -> tuple[Array, Array]:
        value = objective(x)
        return value, value

    def gradient_twice(x: Array) -> tuple[Array, tuple[Array, Array]]:
        gradient, value = jacobian(value_twice, has_aux=True)(x)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(gradient_twice, has_aux=True)(x)
    # The lower triangle is copied from the upper, so that bsjax's compiler need not compute it.
    upper = np.triu(np.ones(hessian.shape[-2:], bool))[(None,) * value.ndim]
    return value, gradient, jnp.where(upper, hessian, hessian.swapaxes(-1, -2))


def limits(dtype: DTypeLike) -> tuple[float, float]:
    """The gain at which a search ends, and the variance from which the top counts as a plateau."""
    return (1e-10, 1e6) if jnp.finfo(dtype).bits == 64 else (1e-6, 1e3)


class Climb(NamedTuple):
    """The state of one run of Newton's method: the best point so far, and the step from it.

    Each pass evaluates the derivatives once, at a trial point, and either moves there or shortens
    the step. There is no inner loop, so in a batch no replicate waits for another's line search.
    """

    x: Array
    value: Array
    covariance: Array
    definite: Array
    """Whether minus the Hessian is positive definite. If not, `covariance` is only a substitute."""
    step: Array
    gain: Array
    """The squared Newton decrement: twice the rise that the step should bring."""
    fraction: Array
    """How much of `step` the next trial takes."""
    passes: Array

    @classmethod
    def at(cls, start: Array) -> "Climb":
        """A run before its first pass. Its value is −∞, so that pass accepts `start` if it can."""
        zero = jnp.zeros_like(start[0])
        return cls(
            x=start,
            value=zero - jnp.inf,
            covariance=zero + jnp.eye(len(start), dtype=start.dtype),
            definite=zero > 0,
            step=jnp.zeros_like(start),
            gain=zero + jnp.inf,
            fraction=zero + 1,
            passes=zero.astype(jnp.int32),
        )

    @property
    def trial(self) -> Array:
        return self.x + self.fraction * self.step

    def arrived(self, least_gain: float) -> Array:
        """Whether the gain is spent, or the step is too small to change x beyond rounding."""
        eps = jnp.finfo(self.x.dtype).eps
        unresolved = jnp.all(jnp.abs(self.step) <= 8 * eps * (1 + jnp.abs(self.x)))
        return jnp.isfinite(self.value) & ((self.gain < least_gain) | unresolved)

    def can_go_on(self, steps: int | Array) -> Array:
        bad_start = (self.passes > 0) & ~jnp.isfinite(self.value)
        return ~bad_start & ~(self.fraction < _SHORTEST_FRACTION) & (self.passes < steps)

    def is_beaten_by(self, moved: "Climb") -> Array:
        value, gain, eps = moved.value, moved.gain, jnp.finfo(self.x.dtype).eps
        # Near the top, rounding hides the rise in value but not the fall in gain.
        level = (value >= self.value - eps**0.6 * (1 + jnp.abs(value))) & (gain < self.gain)
        return ((value > self.value) | level) & jnp.isfinite(value) & jnp.isfinite(gain)

    def after(self, evaluated: NewtonStep) -> "Climb":
        """The run one pass later, given `newton_step` at the trial point."""
        moved = Climb._make((*evaluated, self.passes))
        shortened = self._replace(fraction=self.fraction / 4)
        return select(self.is_beaten_by(moved), moved, shortened)._replace(passes=self.passes + 1)

    def result(self, least_gain: float) -> Optimum:
        """The optimum and its status.

        At a maximum the last step is taken, without evaluating there.
        """
        plateau = limits(self.x.dtype)[1]
        peaked = self.definite & (jnp.max(jnp.diagonal(self.covariance)) < plateau)
        is_maximum = self.arrived(least_gain) & peaked
        # Rounding can end the climb along a plateau a little before the gain is spent.
        levelled = ~peaked & (self.gain < 100 * least_gain)
        status = jnp.where(
            is_maximum, Status.OK, jnp.where(levelled, Status.NO_MAXIMUM, Status.NOT_CONVERGED)
        )
        return Optimum(
            jnp.where(is_maximum, self.trial, self.x),
            jnp.where(is_maximum, self.value + self.gain / 2, self.value),
            self.covariance,
            status.astype(jnp.int32),
        )


def newton_step(objective: ScalarFunction, x: Array) -> NewtonStep:
    """The objective at x, and Newton's step from there."""
    value, gradient, hessian = materialised(derivatives(objective, x))
    inverse = invert(-hessian)
    step = matvec(inverse.matrix, gradient)
    gain = jnp.sum(step * gradient)
    fraction = jnp.minimum(1.0, _LONGEST_STEP / jnp.max(jnp.abs(step)))
    return x, value, inverse.matrix, inverse.definite, step, gain, fraction


def maximise(
    objective: ScalarFunction,
    start: Array,
    *,
    steps: int | Array = MOST_PASSES,
    tolerance: float | None = None,
    polish: bool = False,
) -> Optimum:
    """Newton's method with backtracking. Wrap the result in `differentiable` to differentiate it.

    Args:
        objective: A smooth function of a vector.
        start: A point at which the objective is finite.
        steps: The most passes to make.
        tolerance: The gain at which to stop. By default it is that of `limits`.
        polish: Whether to make one more pass after arriving. Without it, the covariance is that
            of a point one small step short of the result.
    """
    least_gain = limits(start.dtype)[0] if tolerance is None else tolerance
    # `vmap` traces a loop's body again and again until it knows what is batched. Inside a `jit`,
    # that work is done only once.
    step_at = jax.jit(lambda x: newton_step(objective, x))

    def unfinished(state: tuple[Climb, Array | None]) -> Array:
        climb, polish_due = state
        wanted = ~climb.arrived(least_gain)
        return (wanted if polish_due is None else wanted | polish_due) & climb.can_go_on(steps)

    def advance(state: tuple[Climb, Array | None]) -> tuple[Climb, Array | None]:
        climb, polish_due = state
        polish_due = None if polish_due is None else polish_due & ~climb.arrived(least_gain)
        return climb.after(step_at(climb.trial)), polish_due

    first = Climb.at(start)
    last, _ = jax.lax.while_loop(unfinished, advance, (first, ~first.definite if polish else None))
    return jax.lax.stop_gradient(last).result(least_gain)


class _Descent(NamedTuple):
    """The state of L-BFGS, which minimises minus the objective."""

    x: Array
    value: Array
    direction: Array
    memory: Tree
    fraction: Array
    steps: Array


def _lbfgs(objective: ScalarFunction, start: Array, wanted: Array) -> Array:
    """The best point that L-BFGS reaches. It takes no step unless `wanted`."""
    import optax

    def loss(x: Array) -> Array:
        value = objective(x)
        return jnp.where(jnp.isfinite(value), -value, jnp.inf)

    # optax's line searches fail under `shard_map`, so only its directions are used, with the same
    # backtracking as Newton's steps.
    scaler = optax.scale_by_lbfgs()

    def advance(state: _Descent) -> _Descent:
        x = state.x - state.fraction * state.direction
        value, gradient = jax.value_and_grad(loss)(x)
        direction, memory = scaler.update(gradient, state.memory, x)
        direction = jnp.where(jnp.sum(direction * gradient) > 0, direction, gradient)
        moved = _Descent(x, value, direction, memory, jnp.ones_like(state.fraction), state.steps)
        better = (value < state.value) & jnp.isfinite(direction).all()
        after = select(better, moved, state._replace(fraction=state.fraction / 4))
        return jax.tree.map(lambda new, old: new.astype(old.dtype), after, state)._replace(
            steps=state.steps + 1
        )

    zero = jnp.zeros_like(start[0])
    memory = jax.tree.map(lambda leaf: leaf + zero.astype(leaf.dtype), scaler.init(start))
    first = _Descent(
        x=start,
        value=zero + jnp.inf,
        direction=0 * start,
        memory=memory,
        fraction=zero + wanted,
        steps=zero.astype(jnp.int32),
    )
    return jax.lax.while_loop(
        lambda state: (state.fraction > _SHORTEST_FRACTION) & (state.steps < _RESCUE_STEPS),
        advance,
        first,
    ).x


def rescue(objective: ScalarFunction, first: Optimum) -> Optimum:
    """If `first` did not converge, run L-BFGS from its point, and then Newton's method again."""
    stalled = first.status == Status.NOT_CONVERGED

    def again() -> Optimum:
        # Under `vmap` both branches run, so a replicate that has converged is allowed no steps.
        return maximise(objective, _lbfgs(objective, first.x, stalled), steps=MOST_PASSES * stalled)

    return jax.lax.stop_gradient(jax.lax.cond(stalled, again, lambda: first))


def differentiable(objective: ScalarFunction, optimum: Optimum) -> Optimum:
    """The same optimum, differentiable in whatever `objective` closes over.

    The derivatives come from the implicit function theorem, applied where the gradient is zero.
    """

    def solve_linear(linear: Callable[[Array], Array], y: Array) -> Array:
        return -matvec(invert(-jax.jacfwd(linear)(y)).matrix, y)

    # Without the jit, custom_root rejects a closure over a NumPy array that vmap is batching.
    @jax.jit
    def attach(x: Array) -> Array:
        root: Array = jax.lax.custom_root(jax.jacfwd(objective), x, lambda _, x: x, solve_linear)
        return root

    x = attach(optimum.x)
    value, _, hessian = derivatives(objective, x)
    return Optimum(x, value, invert(-hessian).matrix, optimum.status)
