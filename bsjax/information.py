"""Fisher information by autodiff, and what follows from it: bias and the Jeffreys prior."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.families import Family
from bsjax.models.likelihood import log_likelihood
from bsjax.numerics import linalg, newton
from bsjax.numerics.batching import bounded_map
from bsjax.numerics.pytree import float_dtype
from bsjax.schemes import Scheme
from bsjax.schemes.exposure import Exposure, exposure_of

ToLaw = Callable[[Array], Family]


class Information(NamedTuple):
    """Over the family's parameters, in their order."""

    matrix: Array
    error: Array
    """Each entry's Monte Carlo standard error: zero if it was integrated."""


class Expectation(NamedTuple):
    """How to take expectations over a scheme's tests: by its rule if it has one."""

    scheme: Scheme | None
    exposure: Exposure | None

    @classmethod
    def of(cls, scheme: Scheme) -> Self:
        if not isinstance(scheme, Scheme) or scheme._groups:
            raise DataError("expected information needs the scheme of a test of one sample.")
        exposure = exposure_of(scheme)
        return cls(scheme if exposure is None else None, exposure)


def _natural(law: Family) -> tuple[ToLaw, Array]:
    structure = jax.tree.structure(law)
    return lambda x: jax.tree.unflatten(structure, list(x)), law._values().astype(float_dtype(law))


def observed_information(law: Family, data: Lifetimes) -> Array:
    """Minus the Hessian of the log-likelihood at `law`, over the parameters in their order.

    >>> import bsjax
    >>> data = bsjax.Lifetimes.from_events([1.0, 3.0])
    >>> float(observed_information(bsjax.Exponential(scale=2.0), data)[0, 0].round(6))
    0.5
    """
    to_law, x = _natural(law)
    return -newton.derivatives(lambda x: log_likelihood(to_law(x), data), x)[2]


def _failures(exposure: Exposure, law: Family) -> tuple[Array, Array]:
    hazards, weights = exposure.at(law, float_dtype(law))
    times = law.inverse_log_sf(-hazards)
    # The outermost nodes weigh next to nothing, and their times may not be representable.
    limit = jnp.finfo(times.dtype).max ** 0.45
    usable = (times < limit) & (times > 1 / limit)
    lost = jnp.sum(jnp.where(usable, 0.0, weights)) > 1e-7 * jnp.sum(weights)
    weights = jnp.where(lost, jnp.nan, jnp.where(usable, weights, 0.0))
    return jnp.where(usable, times, times[len(times) // 2]), weights


def integrated_information(exposure: Exposure, to_law: ToLaw, x: Array) -> Array:
    """Σ E ∇log h ∇log hᵀ over the failures (Efron and Johnstone 1990)."""
    times, weights = _failures(exposure, to_law(x))
    scores = jax.jacfwd(lambda x: to_law(x).log_hazard(times))(x)
    return jnp.sum(weights[:, None, None] * scores[:, :, None] * scores[:, None, :], axis=0)


def _over_tests(
    function: Callable[[newton.Objective], Any],
    scheme: Any,
    to_law: ToLaw,
    x: Array,
    key: Array,
    replicates: int,
) -> Any:
    """`function` of each simulated test's log-likelihood."""

    def one(key: Array) -> Any:
        data = jax.lax.stop_gradient(scheme.simulate(key, to_law(x)))
        return function(lambda y: log_likelihood(to_law(y), data))

    rows = jax.eval_shape(scheme.simulate, key, to_law(x))._size
    return bounded_map(one, jax.random.split(key, replicates), 16 * rows)


def _simulation(key: Array | None, replicates: int) -> tuple[Array, int]:
    return jax.random.key(0) if key is None else key, whole_number("replicates", replicates, 2)


def expected_information(
    law: Family, scheme: Scheme, key: Array | None = None, *, replicates: int = 10_000
) -> Information:
    """The Fisher information of one test under `scheme`, as `matrix` and `error`.

    It is integrated for complete, Type-I, Type-II, random and progressive censoring. For other
    schemes it is the mean observed information of `replicates` simulated tests. It is NaN for a
    law whose lifetimes are too extreme to square.

    >>> import bsjax
    >>> found = expected_information(bsjax.Exponential(scale=2.0), bsjax.schemes.TypeII(20, 12))
    >>> round(float(found.matrix[0, 0]), 4)
    3.0
    """
    return _information(law, Expectation.of(scheme), *_simulation(key, replicates))


@jax.jit(static_argnums=3)
def _information(law: Family, expectation: Expectation, key: Array, replicates: int) -> Information:
    to_law, x = _natural(law)
    if expectation.exposure is not None:
        matrix = integrated_information(expectation.exposure, to_law, x)
        return Information(matrix, jnp.zeros_like(matrix))
    each = _over_tests(
        lambda f: -newton.derivatives(f, x)[2], expectation.scheme, to_law, x, key, replicates
    )
    return Information(jnp.mean(each, axis=0), jnp.std(each, axis=0, ddof=1) / replicates**0.5)


def first_order_bias(
    expectation: Expectation, to_law: ToLaw, x: Array, key: Array, replicates: int
) -> tuple[Array, Array]:
    """Cox and Snell's bias of the estimate of x, and the inverse of the expected information."""

    def terms(f: newton.Objective) -> tuple[Array, Array, Array]:
        def with_value(y: Array) -> tuple[Array, tuple[Array, Array]]:
            _, gradient, hessian = newton.derivatives(f, y)
            return hessian, (gradient, hessian)

        third, (gradient, hessian) = jax.jacfwd(with_value, has_aux=True)(x)
        return gradient, hessian, third

    if expectation.exposure is not None:
        # With g = ∇log h and G = ∇²log h: E ℓᵢⱼ = −Σ gᵢgⱼ, and the rest follow from
        # Eθ₀ ℓ(θ) = Σ [log hθ − hθ / hθ₀] over the failures expected under θ₀.
        def expected(y: Array, truth: Array) -> Array:
            times, weights = _failures(expectation.exposure, to_law(truth))  # type: ignore[arg-type]
            own = to_law(y).log_hazard(times)
            return jnp.sum(weights * (own - jnp.exp(own - to_law(truth).log_hazard(times))))

        def curvature(y: Array, truth: Array) -> Array:
            return newton.derivatives(lambda y: expected(y, truth), y)[2]

        hessian = curvature(x, x)
        cumulants = jax.jacfwd(lambda d: curvature(x + d / 2, x + d))(jnp.zeros_like(x))
    else:
        gradients, hessians, thirds = _over_tests(
            terms, expectation.scheme, to_law, x, key, replicates
        )
        hessian = jnp.mean(hessians, axis=0)
        products = (hessians - hessian[None])[..., None] * gradients[:, None, None, :]
        cumulants = jnp.mean(products + thirds / 2, axis=0)
    covariance = linalg.invert(-hessian).matrix
    return linalg.matvec(covariance, jnp.sum(cumulants * covariance[None], axis=(1, 2))), covariance


def cox_snell_bias(
    law: Family, scheme: Scheme, key: Array | None = None, *, replicates: int = 10_000
) -> Family:
    """The O(1/n) bias of each parameter's maximum likelihood estimate, laid out as a law.

    It is K⁻¹ Σ K^jk (E ℓ_ij ℓ_k + ½ E ℓ_ijk), where K is the expected information (Cox and Snell
    1968). Expectations are taken as in `expected_information`.

    >>> import bsjax
    >>> bias = cox_snell_bias(bsjax.LogNormal(mu=0.0, sigma=2.0), bsjax.schemes.Complete(10))
    >>> round(float(bias.sigma), 4)
    -0.15
    """
    bias: Family = _bias(law, Expectation.of(scheme), *_simulation(key, replicates))
    return bias


@jax.jit(static_argnums=3)
def _bias(law: Family, expectation: Expectation, key: Array, replicates: int) -> Family:
    to_law, x = _natural(law)
    return to_law(first_order_bias(expectation, to_law, x, key, replicates)[0])
