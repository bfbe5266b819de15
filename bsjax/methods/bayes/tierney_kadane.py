"""Tierney and Kadane's (1986) ratio of two Laplace approximations."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors import unknown
from bsjax.errors.status import Caution, Status
from bsjax.methods.base import Solution
from bsjax.methods.bayes.expansion import (
    Approximation,
    Expanded,
    Expanding,
    Expectations,
    checked_approximation,
    expansion_summary,
    flat_coordinates,
)
from bsjax.methods.bayes.tails import missed_mode, proper_status
from bsjax.methods.search import Mode, Search, SecondMode
from bsjax.methods.summary import Request, Summary
from bsjax.methods.target import Target
from bsjax.models.base import Model, log_jacobian
from bsjax.numerics.solvers import linalg, newton
from bsjax.numerics.tracing.pytree import nan_unless, static

VectorFunction = Callable[[Array], Array]
_FORMS = ("exponential", "mgf")
_COORDINATES = ("unconstrained", "natural")


def _log_means(
    log_density: newton.ScalarFunction,
    tilts: VectorFunction,
    mode: Array,
    log_volume: newton.ScalarFunction = lambda x: jnp.zeros_like(x[0]),
    *,
    differentiable: bool = False,
) -> Array:
    """log E exp(tilt) for each of `tilts`, or NaN where the tilted density has no maximum.

    `log_volume` is the log Jacobian from x to the coordinates in which Laplace's method applies.
    """
    mode = jax.lax.stop_gradient(mode)
    offsets = jax.lax.stop_gradient(tilts(mode))
    count = len(offsets)

    def log_integral(chosen: Array) -> Array:
        def objective(x: Array) -> Array:
            return log_density(x) + jnp.sum(jnp.where(chosen, tilts(x) - offsets, 0.0))

        peak = newton.maximise(objective, mode, steps=40, polish=not differentiable)
        peak = newton.differentiable(objective, peak) if differentiable else peak
        value = peak.value + 0.5 * linalg.invert(peak.covariance).log_determinant
        return nan_unless(peak.status == Status.OK, value + log_volume(peak.x))

    # The last row tilts by nothing, and so is the denominator.
    integrals = jax.vmap(log_integral)(jnp.eye(count + 1, count, dtype=bool))
    return offsets + integrals[:-1] - integrals[-1]


def _difference_step(function: VectorFunction, peak: newton.Optimum) -> Array:
    """The s at which to difference log E exp(s g): small, yet well above rounding."""
    gradients = jax.jacfwd(function)(peak.x)
    sd = jnp.sqrt(jax.vmap(linalg.quadratic_form, (None, 0))(peak.covariance, gradients))
    size = 0.005 if jnp.finfo(sd.dtype).bits == 64 else 0.2
    return jax.lax.stop_gradient(size / jnp.where(sd > 0, sd, 1.0))


def _moment_tilts(
    values: Array, logs: Array, step: Array, by_mgf: bool | np.ndarray
) -> list[Array]:
    """Two tilts that give the mean and variance of g: ±step × g by the mgf, or log g and log g²."""
    return [jnp.where(by_mgf, step * values, logs), jnp.where(by_mgf, -step * values, 2 * logs)]


def _moments(
    first: Array, second: Array, step: Array, by_mgf: bool | np.ndarray
) -> tuple[Array, Array]:
    """The mean and variance, from the log means of `_moment_tilts`."""
    mean = jnp.where(by_mgf, (first - second) / (2 * step), jnp.exp(jnp.where(by_mgf, 0.0, first)))
    relative = jnp.expm1(jnp.where(by_mgf, 0.0, second - 2 * first))
    return mean, jnp.where(by_mgf, (first + second) / step**2, mean**2 * relative)


def tierney_kadane(
    log_likelihood: Callable[[Any], Any],
    log_prior: Callable[[Any], Any],
    quantity: Callable[[Any], Any],
    start: Any,
    *,
    form: str = "exponential",
) -> Approximation:
    """Tierney and Kadane's approximation to a posterior mean and variance, for any model.

    The `exponential` form, E g ≈ √(det Σ* / det Σ) exp(L*(x*) − L(x)) with L* = L + log g, needs
    a positive quantity. The `mgf` form differentiates that approximation to log E exp(s g) at
    s = 0 (Tierney, Kass and Kadane 1989), and serves any. It is pure.

    Args:
        log_likelihood, log_prior, quantity, start: As in `lindley`. The answer depends on the
            coordinates that they use.
        form: `exponential` or `mgf`.

    Returns:
        `mean`, `variance` and `status`.

    Raises:
        DataError: For an unknown form.

    >>> import jax.numpy as jnp
    >>> found = tierney_kadane(lambda x: -10 * x - 50 * jnp.exp(-x), lambda x: 0.0, jnp.exp, 1.0)
    >>> round(float(found.mean), 2)
    5.55
    """
    if form not in _FORMS:
        raise unknown("form", form, _FORMS)
    origin, parameters = flat_coordinates(start, lambda p: log_likelihood(p) + log_prior(p))

    def log_density(x: Array) -> Array:
        return jnp.asarray(log_likelihood(parameters(x)) + log_prior(parameters(x)))

    def values(x: Array) -> Array:
        return jnp.ravel(quantity(parameters(x)))

    peak = newton.maximise(log_density, origin)
    by_mgf, step = form == "mgf", _difference_step(values, peak)

    def tilts(x: Array) -> Array:
        logs = values(x) if by_mgf else jnp.log(values(x))
        return jnp.concatenate(_moment_tilts(values(x), logs, step, by_mgf))

    first, second = _log_means(log_density, tilts, peak.x, differentiable=True).reshape(2, -1)
    mean, variance = _moments(first, second, step, by_mgf)
    shape = jnp.shape(quantity(parameters(origin)))
    return checked_approximation(mean.reshape(shape), variance.reshape(shape), peak.status)


def _log_volume(target: Target, natural: bool) -> newton.ScalarFunction:
    return lambda x: log_jacobian(target.model, target.law(x)) if natural else jnp.zeros_like(x[0])


def _log_density(target: Target, natural: bool) -> newton.ScalarFunction:
    return lambda x: target.log_posterior(x) - _log_volume(target, natural)(x)


class _TierneyKadaneSolution(Expanded):
    second: SecondMode | None
    natural: bool = static()

    def summarise(self, request: Request) -> Summary:
        target, quantities, tilted = self.target, request.quantities, request.tilted_loss
        by_mgf = quantities.links()[0]

        def values(x: Array) -> tuple[Array, Array]:
            free = quantities.free(target.law(x))
            return quantities.constrain(free), quantities.log(free)

        step = log_step = jnp.ones(len(by_mgf), target.dtype)
        if by_mgf.any():
            step = _difference_step(lambda x: values(x)[0], self.peak)
        if tilted and tilted.centres_on_log:
            log_step = _difference_step(lambda x: values(x)[1], self.peak)

        def tilts(x: Array) -> Array:
            value, log = values(x)
            parts = _moment_tilts(value, log, step, by_mgf)
            if tilted:
                parts.append(tilted.tilt(value, log))
            if tilted and tilted.centres_on_log:
                parts += _moment_tilts(log, log, log_step, True)
            return jnp.concatenate(parts)

        logs = _log_means(
            _log_density(target, self.natural),
            tilts,
            self.peak.x,
            _log_volume(target, self.natural),
        ).reshape(-1, len(by_mgf))
        expectations = Expectations(*_moments(logs[0], logs[1], step, by_mgf))
        if tilted:
            centre = (
                _moments(logs[3], logs[4], log_step, True)[0]
                if tilted.centres_on_log
                else expectations.mean
            )
            expectations = expectations._replace(log_mean_tilted=logs[2], mean_centre=centre)
        summary = expansion_summary(self, request, expectations, Caution.NO_TILTED_MODE)
        missed = missed_mode(self.second, self.peak.x[None], jnp.ones(1))
        return summary._replace(cautions=summary.cautions | missed)


class TierneyKadane(Expanding):
    coordinates: str = static(default="unconstrained")

    name = "tierney-kadane"
    options = ("coordinates", "objective")

    @property
    def search(self) -> Search:
        return super().search._replace(within_bounds=not self.prior.has_limits)

    def check(self, model: Model) -> None:
        if self.coordinates not in _COORDINATES:
            raise unknown("coordinates", self.coordinates, _COORDINATES)

    def solve(self, key: Array, mode: Mode) -> Solution:
        (target, peak, second, _), natural = mode, self.coordinates == "natural"
        status = peak.status
        if natural:
            peak = newton.maximise(_log_density(target, natural), peak.x)
            status = jnp.where(status == Status.OK, peak.status, status)
        # With no interior mode the expansion fails, though the posterior may still be proper.
        status = jnp.where(status == Status.NOT_CONVERGED, Status.BREAKDOWN, status)
        ridges = self._ridges(target, mode.peak)
        return _TierneyKadaneSolution(
            proper_status(status, ridges), target, peak, ridges, second, natural
        )

    def cost(self, model: Model) -> int:
        return 300

    def width(self, model: Model, rows: int) -> int:
        return 64 * rows
