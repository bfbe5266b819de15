"""Maximisation by safeguarded Newton steps, which tells a missing maximum from a failed search.

Coordinates are taken to be of order one, as logarithms of unit-free parameters are.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors.status import Status
from bsjax.numerics.solvers.linalg import MANY_PARAMETERS, invert, matvec
from bsjax.numerics.tracing.pytree import materialised, select

ScalarFunction = Callable[[Array], Array]

MOST_PASSES = 100
_LONGEST_STEP = 2.0
_SHORTEST_FRACTION = 1e-7
_RESCUE_STEPS = 400


class Optimum(NamedTuple):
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
    # With one triangle unused, bsjax's compiler does not compute it.
    upper = np.triu(np.ones(hessian.shape[-2:], bool))[(None,) * value.ndim]
    return value, gradient, jnp.where(upper, hessian, hessian.swapaxes(-1, -2))


def limits(dtype: Any) -> tuple[float, float]:
    """The gain at which a search ends, and the variance beyond which the top is a plateau.

    On the way to a supremum at infinity the curvature fades as fast as the gain, so the product
    of variance and gain stays near one. At a true maximum it goes to zero.
    """
    return (1e-10, 1e6) if jnp.finfo(dtype).bits == 64 else (1e-6, 1e3)


class Climb(NamedTuple):
    """The state of one run of Newton's method.

    Each pass evaluates the derivatives once, at a trial point, and either moves there or shortens
    the step. Under `vmap` no replicate then waits on another's line search.
    """

    x: Array
    value: Array
    covariance: Array
    definite: Array
    step: Array
    gain: Array
    """The squared Newton decrement: twice the rise that the step should bring."""
    fraction: Array
    passes: Array

    @classmethod
    def at(cls, start: Array) -> "Climb":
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
        eps = jnp.finfo(self.x.dtype).eps
        unresolved = jnp.all(jnp.abs(self.step) <= 8 * eps * (1 + jnp.abs(self.x)))
        return jnp.isfinite(self.value) & ((self.gain < least_gain) | unresolved)

    def can_go_on(self, steps: int | Array) -> Array:
        lost = (self.passes > 0) & ~jnp.isfinite(self.value)
        return ~lost & ~(self.fraction < _SHORTEST_FRACTION) & (self.passes < steps)

    def is_beaten_by(self, moved: "Climb") -> Array:
        value, gain, eps = moved.value, moved.gain, jnp.finfo(self.x.dtype).eps
        # Near the top, rounding hides the rise in value but not the fall in gain.
        level = (value >= self.value - eps**0.6 * (1 + jnp.abs(value))) & (gain < self.gain)
        return ((value > self.value) | level) & jnp.isfinite(value) & jnp.isfinite(gain)

    def after(self, found: tuple[Array, ...]) -> "Climb":
        """One pass later, given `newton_step` at the trial point."""
        moved = Climb._make((*found, self.passes))
        shortened = self._replace(fraction=self.fraction / 4)
        return select(self.is_beaten_by(moved), moved, shortened)._replace(passes=self.passes + 1)

    def result(self, least_gain: float) -> Optimum:
        plateau = limits(self.x.dtype)[1]
        peaked = self.definite & (jnp.max(jnp.diagonal(self.covariance)) < plateau)
        found = self.arrived(least_gain) & peaked
        # Rounding can end the climb along a plateau a little before the gain is spent.
        levelled = ~peaked & (self.gain < 100 * least_gain)
        status = jnp.where(
            found, Status.OK, jnp.where(levelled, Status.NO_MAXIMUM, Status.NOT_CONVERGED)
        )
        return Optimum(
            jnp.where(found, self.trial, self.x),
            jnp.where(found, self.value + self.gain / 2, self.value),
            self.covariance,
            status.astype(jnp.int32),
        )


def newton_step(objective: ScalarFunction, x: Array) -> tuple[Array, ...]:
    """The fields of a `Climb` that has moved to x, but for its count of passes."""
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

    The covariance is that of the last pass, one small step short of the result, unless `polish`
    asks for one pass more.
    """
    least_gain = limits(start.dtype)[0] if tolerance is None else tolerance
    # `vmap` goes over a loop's body until it knows what is batched, but over a `jit` only once.
    step_at = jax.jit(lambda x: newton_step(objective, x))

    def unfinished(state: tuple[Climb, Array | None]) -> Array:
        climb, spare = state
        wanted = ~climb.arrived(least_gain)
        return (wanted if spare is None else wanted | spare) & climb.can_go_on(steps)

    def advance(state: tuple[Climb, Array | None]) -> tuple[Climb, Array | None]:
        climb, spare = state
        spare = None if spare is None else spare & ~climb.arrived(least_gain)
        return climb.after(step_at(climb.trial)), spare

    first = Climb.at(start)
    last, _ = jax.lax.while_loop(unfinished, advance, (first, ~first.definite if polish else None))
    return jax.lax.stop_gradient(last).result(least_gain)


class _Descent(NamedTuple):
    x: Array
    value: Array
    direction: Array
    memory: Any
    fraction: Array
    steps: Array


def _lbfgs(objective: ScalarFunction, start: Array, wanted: Array) -> Array:
    """The best point that L-BFGS reaches. It takes no step unless `wanted`."""
    import optax

    def loss(x: Array) -> Array:
        value = objective(x)
        return jnp.where(jnp.isfinite(value), -value, jnp.inf)

    # optax's line searches fail under shard_map, so its directions get the same backtracking.
    scaler = optax.scale_by_lbfgs()

    def advance(s: _Descent) -> _Descent:
        x = s.x - s.fraction * s.direction
        value, gradient = jax.value_and_grad(loss)(x)
        direction, memory = scaler.update(gradient, s.memory, x)
        direction = jnp.where(jnp.sum(direction * gradient) > 0, direction, gradient)
        moved = _Descent(x, value, direction, memory, jnp.ones_like(s.fraction), s.steps)
        better = (value < s.value) & jnp.isfinite(direction).all()
        after = select(better, moved, s._replace(fraction=s.fraction / 4))
        return jax.tree.map(lambda new, old: new.astype(old.dtype), after, s)._replace(
            steps=s.steps + 1
        )

    zero = jnp.zeros_like(start[0])
    memory = jax.tree.map(lambda leaf: leaf + zero.astype(leaf.dtype), scaler.init(start))
    first = _Descent(
        start, zero + jnp.inf, 0 * start, memory, zero + wanted, zero.astype(jnp.int32)
    )
    return jax.lax.while_loop(
        lambda s: (s.fraction > _SHORTEST_FRACTION) & (s.steps < _RESCUE_STEPS), advance, first
    ).x


def rescue(objective: ScalarFunction, first: Optimum) -> Optimum:
    """Where Newton's method has stalled, L-BFGS from its best point, and then Newton again."""
    stalled = first.status == Status.NOT_CONVERGED

    def again() -> Optimum:
        return maximise(objective, _lbfgs(objective, first.x, stalled), steps=MOST_PASSES * stalled)

    return jax.lax.stop_gradient(jax.lax.cond(stalled, again, lambda: first))


def differentiable(objective: ScalarFunction, optimum: Optimum) -> Optimum:
    """The same optimum, with implicit derivatives in whatever `objective` closes over."""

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
