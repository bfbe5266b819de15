"""Fisher information by autodiff, and the first-order bias of maximum likelihood.

Both are expectations over a scheme's tests. If the scheme has a quadrature rule over its failures
they are integrated, and otherwise they are means over simulated tests.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes, row_count
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.families import Family, as_family
from bsjax.families.law import Law, has_ties, may_never_fail
from bsjax.models.objectives.likelihood import unchecked_log_likelihood
from bsjax.models.objectives.pointwise import log_likelihood
from bsjax.numerics.solvers import linalg, newton
from bsjax.numerics.tracing.batching import bounded_map
from bsjax.numerics.tracing.bounded_vmap import bounded
from bsjax.numerics.tracing.jit import safe_jit
from bsjax.numerics.tracing.pytree import float_dtype, refuse_derivative
from bsjax.schemes import Scheme
from bsjax.schemes.exposure import Exposure

ToLaw = Callable[[Array], Law]
"""A law as a function of a vector of its parameters."""
Statistic = TypeVar("Statistic")


class Information(NamedTuple):
    """An information matrix, whose rows and columns are the law's parameters in their order."""

    matrix: Array
    error: Array
    """Each entry's Monte Carlo standard error: zero if it was integrated."""


class Expectation(NamedTuple):
    """How to take expectations over a scheme's tests. Exactly one of the fields is set."""

    scheme: Scheme | None
    """The scheme to simulate."""
    exposure: Exposure | None
    """The quadrature rule."""

    @classmethod
    def of(cls, scheme: Scheme, *, may_integrate: bool = True) -> Self:
        """By quadrature if possible. Every way of writing one test gives the same expectations."""
        simplest = scheme.simplest_equivalent()
        exposure = simplest.failure_exposure() if may_integrate else None
        if exposure is not None:
            return cls(None, exposure)
        if simplest is not scheme:
            # Cells that were padded to share a compiled program must still share one.
            simplest = simplest.with_padded_shapes(scheme.simulation_traits().failure_rows)
        return cls(simplest, None)


def _natural(law: Law) -> tuple[ToLaw, Array]:
    """The law as a function of its parameters, and their values. Its other leaves stay fixed."""
    leaves, structure = jax.tree.flatten(law)
    places = list(jax.tree.unflatten(structure, range(len(leaves))).parameter_values().values())

    def to_law(x: Array) -> Law:
        changed = dict(enumerate(leaves)) | dict(zip(places, x, strict=True))
        moved: Law = jax.tree.unflatten(structure, changed.values())
        return moved

    return to_law, jnp.stack([leaves[i] for i in places]).astype(float_dtype(law))


def observed_information(law: Law, data: Lifetimes) -> Array:
    """Minus the Hessian of the log-likelihood at `law`.

    Args:
        law: One law.
        data: One data set.

    Returns:
        A square matrix over the law's parameters, in their order.

    >>> import bsjax
    >>> data = bsjax.Lifetimes.from_events([1.0, 3.0])
    >>> float(observed_information(bsjax.Exponential(scale=2.0), data)[0, 0].round(6))
    0.5
    """
    to_law, x = _natural(law)
    return -newton.derivatives(lambda x: log_likelihood(to_law(x), data), x)[2]


def _failure_nodes(exposure: Exposure, law: Law) -> tuple[Array, Array]:
    """The rule's nodes as times under `law`, and their weights."""
    hazards, weights = exposure.at(law, float_dtype(law))
    times = law.inverse_log_sf(-hazards)
    # The outermost times may be too extreme to square. They are dropped if their weight is
    # negligible, as it usually is, and otherwise the result is NaN.
    limit = jnp.finfo(times.dtype).max ** 0.45
    usable = (times < limit) & (times > 1 / limit)
    lost = jnp.sum(jnp.where(usable, 0.0, weights)) > 1e-7 * jnp.sum(weights)
    weights = jnp.where(lost, jnp.nan, jnp.where(usable, weights, 0.0))
    return jnp.where(usable, times, times[len(times) // 2]), weights


def is_integrable(law: Law) -> bool:
    """Whether `integrated_information` holds: for one cause, and for tests that are sure to end."""
    return not (law.cause_names or may_never_fail(law) or has_ties(law))


def integrated_information(exposure: Exposure, to_law: ToLaw, x: Array) -> Array:
    """Σ E ∇log h ∇log hᵀ over the failures (Efron and Johnstone 1990)."""
    times, weights = _failure_nodes(exposure, to_law(x))
    scores = jax.jacfwd(lambda x: to_law(x).log_hazard(times))(x)
    return jnp.sum(weights[:, None, None] * scores[:, :, None] * scores[:, None, :], axis=0)


def _over_tests(
    statistic: Callable[[newton.ScalarFunction], Statistic],
    scheme: Scheme,
    to_law: ToLaw,
    x: Array,
    *,
    key: Array,
    replicates: int,
) -> tuple[Statistic, Callable[[Array], Array]]:
    """Simulate tests at the parameters `x`, and take `statistic` of each one's log-likelihood.

    Returns the statistics along a first axis, and a function that averages over that axis. The
    average has the right derivative in `x`, which a plain mean would not.
    """
    scheme = refuse_derivative(
        scheme,
        "a simulated expectation cannot be differentiated in its scheme's settings. Take finite "
        "differences with one key.",
    )
    # Where the lifetimes alone decide who is censored, a unit's state jumps as the law changes,
    # so derivatives must come from the likelihood ratio (Glynn 1990). The data are then held
    # fixed, and each test has a weight that equals one but varies as its likelihood does.
    pathwise = scheme.simulation_traits().pathwise_derivatives and not has_ties(to_law(x))

    def one_test(key: Array) -> tuple[Statistic, Array]:
        data = scheme.simulate(key, to_law(x if pathwise else jax.lax.stop_gradient(x)))

        def objective(y: Array) -> Array:
            return unchecked_log_likelihood(to_law(y), data)

        value = jnp.zeros((), x.dtype) if pathwise else objective(x)
        return statistic(objective), value - jax.lax.stop_gradient(value)

    rows = row_count(jax.eval_shape(scheme.simulate, key, to_law(x)))
    values, log_ratios = bounded_map(one_test, jax.random.split(key, replicates), 16 * rows)
    weights = jax.nn.softmax(log_ratios)
    return values, lambda terms: jnp.sum(weights.reshape(-1, *[1] * (terms.ndim - 1)) * terms, 0)


def _checked(
    law: Law, scheme: Scheme, key: Array | None, replicates: int
) -> tuple[Law, Expectation, Array, int]:
    if not isinstance(scheme, Scheme) or scheme.simulation_traits().groups:
        raise DataError("expected information needs the scheme of a test of one sample.")
    if isinstance(law, Family):
        as_family(type(law))
    key = jax.random.key(0) if key is None else key
    return (
        law,
        Expectation.of(scheme, may_integrate=is_integrable(law)),
        key,
        whole_number("replicates", replicates, 2),
    )


def expected_information(
    law: Law, scheme: Scheme, key: Array | None = None, *, replicates: int = 10_000
) -> Information:
    """The Fisher information of one test under `scheme`.

    It is integrated for complete, Type-I, Type-II, random, progressive and first-failure
    censoring, however the scheme is written: `StoppingRule(20, "x[10]")` is a Type-II test. For
    other schemes it is the mean observed information of `replicates` simulated tests. It is NaN
    for a law whose lifetimes are too extreme to square.

    Args:
        law: The true law.
        scheme: A test of one sample.
        key: Fixes the simulated tests.
        replicates: How many tests to simulate.

    Returns:
        `matrix`, over the law's parameters in their order, and its Monte Carlo `error`.

    Raises:
        DataError: For a joint test, or on differentiating a simulation in the scheme's settings.

    >>> import bsjax
    >>> scheme = bsjax.schemes.TypeII(20, 12)
    >>> round(float(expected_information(bsjax.Exponential(scale=2.0), scheme).matrix[0, 0]), 4)
    3.0
    """
    return _information(*_checked(law, scheme, key, replicates))


@functools.partial(safe_jit, static_argnums=3)
@functools.partial(bounded, static_argnums=3)
def _information(law: Law, expectation: Expectation, key: Array, replicates: int) -> Information:
    to_law, x = _natural(law)
    if expectation.exposure is not None:
        matrix = integrated_information(expectation.exposure, to_law, x)
        return Information(matrix, jnp.zeros_like(matrix))
    assert expectation.scheme is not None
    each, mean = _over_tests(
        lambda f: -newton.derivatives(f, x)[2],
        expectation.scheme,
        to_law,
        x,
        key=key,
        replicates=replicates,
    )
    return Information(
        mean(each), jnp.sqrt(mean((each - mean(each)[None]) ** 2) / (replicates - 1))
    )


def first_order_bias(
    expectation: Expectation, to_law: ToLaw, x: Array, key: Array, replicates: int
) -> tuple[Array, Array]:
    """Cox and Snell's bias of the estimate of x, and the inverse of the expected information."""

    def three_derivatives(f: newton.ScalarFunction) -> tuple[Array, Array, Array]:
        def with_value(y: Array) -> tuple[Array, tuple[Array, Array]]:
            _, gradient, hessian = newton.derivatives(f, y)
            return hessian, (gradient, hessian)

        third, (gradient, hessian) = jax.jacfwd(with_value, has_aux=True)(x)
        return gradient, hessian, third

    exposure = expectation.exposure
    if exposure is not None:
        # The expected log-likelihood at θ, when the truth is θ₀, is Σ [log hθ − hθ / hθ₀] over the
        # failures expected under θ₀. Its Hessian in θ is E ℓᵢⱼ. The derivative of that in θ₀ is
        # E ℓᵢⱼℓₖ, and in θ it is E ℓᵢⱼₖ. So one derivative, with θ moving half as fast as θ₀,
        # gives the sum E ℓᵢⱼℓₖ + ½ E ℓᵢⱼₖ that the bias needs.
        def expected(y: Array, truth: Array) -> Array:
            times, weights = _failure_nodes(exposure, to_law(truth))
            log_hazard = to_law(y).log_hazard(times)
            ratio = jnp.exp(log_hazard - to_law(truth).log_hazard(times))
            return jnp.sum(weights * (log_hazard - ratio))

        def curvature(y: Array, truth: Array) -> Array:
            return newton.derivatives(lambda y: expected(y, truth), y)[2]

        hessian = curvature(x, x)
        cumulants = jax.jacfwd(lambda d: curvature(x + d / 2, x + d))(jnp.zeros_like(x))
    else:
        assert expectation.scheme is not None
        (gradients, hessians, thirds), mean = _over_tests(
            three_derivatives, expectation.scheme, to_law, x, key=key, replicates=replicates
        )
        hessian = mean(hessians)
        # The score has mean zero, so centring the Hessian only lowers the Monte Carlo error.
        products = (hessians - hessian[None])[..., None] * gradients[:, None, None, :]
        cumulants = mean(products + thirds / 2)
    covariance = linalg.invert(-hessian).matrix
    return linalg.matvec(covariance, jnp.sum(cumulants * covariance[None], axis=(1, 2))), covariance


def cox_snell_bias(
    law: Law, scheme: Scheme, key: Array | None = None, *, replicates: int = 10_000
) -> Law:
    """The O(1/n) bias of each parameter's maximum likelihood estimate.

    It is K⁻¹ Σ K^jk (E ℓ_ij ℓ_k + ½ E ℓ_ijk), where K is the expected information (Cox and Snell
    1968).

    Args:
        law, scheme, key, replicates: As in `expected_information`.

    Returns:
        A law whose parameters hold the biases.

    Raises:
        DataError: As `expected_information` does.

    >>> import bsjax
    >>> bias = cox_snell_bias(bsjax.LogNormal(mu=0.0, sigma=2.0), bsjax.schemes.Complete(10))
    >>> round(float(bias.sigma), 4)
    -0.15
    """
    bias: Law = _bias(*_checked(law, scheme, key, replicates))
    return bias


@functools.partial(safe_jit, static_argnums=3)
@functools.partial(bounded, static_argnums=3)
def _bias(law: Law, expectation: Expectation, key: Array, replicates: int) -> Law:
    to_law, x = _natural(law)
    return to_law(first_order_bias(expectation, to_law, x, key, replicates)[0])
