"""Maximum likelihood, with observed information and the delta method."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors.status import Status
from bsjax.families import Family, as_family
from bsjax.methods.base import Request, Solution, Summary
from bsjax.methods.groups import for_each_group
from bsjax.methods.target import Target
from bsjax.numerics import linalg, newton, normal
from bsjax.numerics.pytree import nan_unless
from bsjax.quantities import QuantityLike, QuantitySet, as_quantity


class MaximumLikelihood(Solution):
    """The result of `mle`. Unless `status` is ok, its numbers are NaN."""

    law: Family
    covariance: Array
    """The inverse of the observed information, over the family's parameters in their order."""
    log_likelihood: Array
    _optimum: newton.Optimum

    def __init__(self, target: Target, optimum: newton.Optimum) -> None:
        law = target.law(optimum.x)
        jacobian = jax.jacfwd(lambda x: target.law(x)._values())(optimum.x)
        spread = jax.vmap(linalg.matvec, (None, 0))(optimum.covariance, jacobian)
        covariance = jax.vmap(linalg.matvec, (None, 0))(jacobian, spread)
        # In the user's time unit a parameter can overflow, such as a Weibull's rate.
        lost = (optimum.status == Status.OK) & ~jnp.isfinite(law._free()).all()
        status = jnp.where(lost, Status.NOT_CONVERGED, optimum.status)
        law, covariance, value = nan_unless(
            status == Status.OK, (law, covariance, optimum.value + target.log_offset)
        )
        self._assign(status=status, law=law, covariance=covariance, log_likelihood=value)
        self._assign(_target=target, _optimum=optimum)

    def summary(self, quantities: Iterable[QuantityLike], level: float = 0.95) -> Summary:
        """Each quantity's estimate and standard error, with Wald, log and logit intervals."""
        chosen = QuantitySet([as_quantity(q, self._target.family) for q in quantities])
        return self._summarise(Request(chosen, level))

    def draw(self, key: Array, size: int) -> Family:
        """Laws from the normal approximation, in the unconstrained coordinates."""
        x, covariance = self._optimum.x, self._optimum.covariance
        noise = jax.random.normal(key, (size, len(x)), x.dtype)
        return self._target.laws(x[None] + noise @ linalg.cholesky(covariance).T)

    def _delta(self, quantities: QuantitySet) -> tuple[Array, Array]:
        """Each quantity and its standard error, on its unconstrained scale."""

        def twice(x: Array) -> tuple[Array, Array]:
            free = quantities.free(self._target.law(x))
            return free, free

        gradients, free = jax.jacfwd(twice, has_aux=True)(self._optimum.x)
        variance = jax.vmap(linalg.quadratic_form, (None, 0))(self._optimum.covariance, gradients)
        return free, jnp.sqrt(variance)

    def _summarise(self, request: Request) -> Summary:
        summary = wald_summary(self.status, request, *self._delta(request.quantities))
        return summary._replace(diagnostics={"log_likelihood": self.log_likelihood})._blanked()


def critical_score(level: Any, dtype: Any) -> Array:
    """The z with P(|Z| < z) = level."""
    return normal.inverse_log_sf(jnp.log((1 - jnp.asarray(level, dtype)) / 2))


def wald_summary(status: Array, request: Request, free: Array, free_se: Array) -> Summary:
    """Normal intervals, from estimates and standard errors on the unconstrained scale."""
    quantities = request.quantities
    real, unit = quantities.links()
    estimate = quantities.constrain(free)
    log_se = jnp.where(unit, jax.nn.sigmoid(-free), 1.0) * free_se
    se = jnp.where(real, free_se, estimate * log_se)
    sides = jnp.array([[-1.0, 1.0]], free.dtype) * critical_score(request.level, free.dtype)
    log_estimate = quantities.log(jnp.where(real, 1.0, free))
    intervals = {
        "wald": estimate[:, None] + sides * se[:, None],
        "log": nan_unless(~real[:, None], jnp.exp(log_estimate[:, None] + sides * log_se[:, None])),
        "logit": nan_unless(
            unit[:, None], jax.nn.sigmoid(free[:, None] + sides * free_se[:, None])
        ),
    }
    return Summary(status, estimate, se, intervals, jnp.zeros(free.shape, jnp.int32), {}, {})


def mle(family: str | type[Family], data: Lifetimes) -> MaximumLikelihood:
    """The maximum likelihood estimate, by Newton's method with L-BFGS in reserve.

    Pure: it works under `jit`, `vmap` and `grad`, follows the data's dtype, and never raises on
    data. The result has `law`, `covariance`, `log_likelihood` and `status`. With groups, each
    gains a leading axis over `data.groups`.

    >>> import bsjax
    >>> found = mle(bsjax.Exponential, bsjax.Lifetimes.from_events([2.0, 4.0, 6.0], [1, 1, 0]))
    >>> round(float(found.law.scale), 3), bsjax.Status(int(found.status))
    (6.0, <Status.OK: 0>)
    """
    return _mle(as_family(family), data)


@jax.jit(static_argnums=0)
def _mle(family: type[Family], data: Lifetimes) -> MaximumLikelihood:
    def solve(data: Lifetimes) -> MaximumLikelihood:
        target = Target(family, data)
        frozen = jax.lax.stop_gradient(target)
        found = frozen.maximise(frozen.log_likelihood, rescue=True)
        return MaximumLikelihood(target, newton.differentiable(target.log_likelihood, found))

    return for_each_group(solve, data)
