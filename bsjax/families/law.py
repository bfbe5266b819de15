"""A lifetime distribution, and all that follows from its log-survival function."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

import bsjax  # Only for `quantity` and `plot`, which are users' shorthand for its functions.
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.families.expectations import Nodes, minimum_moment, quantile_nodes
from bsjax.families.parameters import Value
from bsjax.numerics import random
from bsjax.numerics.solvers.roots import increasing_root
from bsjax.numerics.special.elementary import log1mexp, stored_log
from bsjax.numerics.tracing.pytree import Pytree, float_dtype

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Function = TypeVar("Function", bound=Callable[..., Any])


def elementwise(method: Function) -> Function:
    """Give a method its parameters and its argument as float arrays of one rank and dtype."""

    @functools.wraps(method)
    def aligned(law: "Law", x: ArrayLike) -> Array:
        x = jnp.asarray(x)
        dtype = float_dtype(law, x)
        rank = max(jnp.ndim(leaf) for leaf in (x, *jax.tree.leaves(law)))

        def align(value: ArrayLike) -> Array:
            array = jnp.asarray(value, dtype)
            return array[(None,) * (rank - array.ndim)] if 0 < array.ndim < rank else array

        return method(jax.tree.map(align, law), align(x))

    return cast(Function, aligned)


_LOGARITHMS = {
    "log_sf": (0.0, -math.inf),
    "log_cdf": (-math.inf, 0.0),
    "log_pdf": (-math.inf, -math.inf),
    "log_hazard": (-math.inf, math.nan),
}
"""The value of each of these functions before the support, and after it."""
POSITIVE_TIMES = (0.0, math.inf)


class Law(Pytree):
    """One lifetime distribution, as a pytree of its parameters. They broadcast with times."""

    support: ClassVar[tuple[float, float]] = POSITIVE_TIMES
    """The times between which a unit can fail."""
    has_whole_lifetimes: ClassVar[bool] = False
    """Whether lifetimes are whole numbers. `log_pdf` is then the log of a probability."""
    has_tied_lifetimes: ClassVar[bool] = False
    """Whether it gives some single time a positive probability."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in (*_LOGARITHMS, "inverse_log_sf"):
            bounded = name in _LOGARITHMS and tuple(cls.support) != POSITIVE_TIMES
            bounded &= not cls.has_whole_lifetimes
            if bounded:
                setattr(cls, name, elementwise(_within_support(getattr(cls, name), name)))
            elif name in vars(cls):
                setattr(cls, name, elementwise(vars(cls)[name]))

    @property
    def mass_at_infinity(self) -> Value:
        """The share of units that never fail."""
        return 0.0

    def log_sf(self, t: Any) -> Array:
        """log P(T > t), for positive and finite t, as for the other logarithms."""
        raise DataError(
            f"the family {type(self).__name__} must define log_sf(self, t), or one of "
            "sf, cdf, cumulative_hazard, pdf and hazard."
        )

    @elementwise
    def log_cdf(self, t: Any) -> Array:
        """log P(T ≤ t)."""
        return log1mexp(self.log_sf(t))

    @elementwise
    def log_pdf(self, t: Any) -> Array:
        """The log of the density."""
        value, slope = jax.jvp(self.log_sf, (t,), (jnp.ones_like(t),))
        return value + jnp.log(-slope)

    @elementwise
    def log_hazard(self, t: Any) -> Array:
        """The log of the density over the survival function."""
        return self.log_pdf(t) - self.log_sf(t)

    @elementwise
    def inverse_log_sf(self, value: Any) -> Array:
        """The time at which `log_sf` is `value`: a quantile that stays precise in both tails."""
        target = jnp.log(-value)
        root = increasing_root(
            lambda x: stored_log(-self.log_sf(time_in_support(self.support, x))) - target,
            jax.lax.stop_gradient(self.rough_log_time(value)),
            # log H is close to a line in log t, so a far quantile can be reached in one step.
            jax.lax.stop_gradient(jnp.clip(jnp.abs(jnp.nan_to_num(target)), 1, 50)),
        )
        return time_in_support(self.support, root)

    @elementwise
    def sf(self, t: Any) -> Array:
        """The reliability P(T > t), for any t."""
        return _outside(self, lambda t: jnp.exp(self.log_sf(t)), t, 1.0, 0.0)

    @elementwise
    def cdf(self, t: Any) -> Array:
        """P(T ≤ t), for any t."""
        return _outside(self, lambda t: jnp.exp(self.log_cdf(t)), t, 0.0, 1.0)

    @elementwise
    def pdf(self, t: Any) -> Array:
        """The density, which is zero outside the support."""
        return _outside(self, lambda t: jnp.exp(self.log_pdf(t)), t, 0.0, 0.0)

    @elementwise
    def hazard(self, t: Any) -> Array:
        """The density over the survival function, which is zero before the support."""
        return _outside(self, lambda t: jnp.exp(self.log_hazard(t)), t, 0.0, jnp.nan)

    @elementwise
    def quantile(self, p: Any) -> Array:
        """The time by which a share `p` of units have failed."""
        inside, (first, last) = (p > 0) & (p < 1), map(float, self.support)
        time = self.inverse_log_sf(jnp.log1p(-jnp.where(inside, p, 0.5)))
        return jnp.where(inside, time, jnp.where(p == 0, first, jnp.where(p == 1, last, jnp.nan)))

    def mean(self) -> Array:
        """The mean life, infinite if the tail is too heavy."""
        return minimum_moment(self)

    def quantity(self, quantity: str | Callable[[Any], Any]) -> Any:
        """Any quantity that a fit can estimate, in float64. `bsjax.tabulate_laws` gives several.

        Args:
            quantity: A text such as `skewness` or `moment(2)`, a formula, or a function of a law.

        Returns:
            A float, or an array of the parameters' shape. It is infinite if its integral diverges,
            and NaN if it is undefined. It cannot be called under `jit` or `grad`.

        >>> import bsjax
        >>> round(bsjax.Exponential(scale=5.0).quantity("kurtosis"), 6)
        9.0
        """
        table = bsjax.tabulate_laws(self, [quantity])
        if len(table.columns) > 1:
            raise DataError(f"{quantity} has a value for each cause. Use bsjax.tabulate_laws.")
        shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(self)))
        values = table.to_numpy(copy=True).reshape(shape)
        return values if shape else float(values)

    def plot(self, kind: str = "overview") -> "Figure":
        """A matplotlib figure of the law. `bsjax.plot_laws` draws several together.

        Args:
            kind: `density`, `hazard`, `reliability`, or `overview` for all three.
        """
        return bsjax.plot_laws(self, kind)

    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        """Independent lifetimes, of shape `shape` followed by the parameters' shape."""
        shape = (shape,) if isinstance(shape, int) else tuple(shape)
        shape += jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(self)))
        return self.inverse_log_sf(-random.exponential(key, shape, float_dtype(self)))

    def rescaled(self, factor: Value) -> Self:
        """The law of `factor` times the lifetime."""
        raise DataError(f"{type(self).__name__} has no law for a rescaled lifetime.")

    # The hooks below serve laws that are made of others. They have long names, so that they cannot
    # clash with the parameters of a user's family.

    def parameter_values(self) -> dict[str, Value]:
        """The law's parameters, by the names that results give them."""
        return {}

    def derived_values(self) -> dict[str, Value]:
        """By name, numbers that follow from the parameters and are reported with them."""
        return {}

    def given_covariates(self, covariates: Sequence[ArrayLike]) -> "Law":
        """The law at a value of each covariate. A law without covariates returns itself."""
        return self

    def delayed_by(self, time: ArrayLike) -> "Law":
        """The law of a life that begins at `time` on the test's clock, measured from then.

        It differs from this law only if the stress changes during the test.
        """
        return self

    @property
    def cause_names(self) -> tuple[str, ...]:
        """The causes of failure that the law tells apart, if any."""
        return ()

    def log_cause_share(self, cause: ArrayLike, lower: Array | None, upper: Array) -> Array:
        """log P(cause | lower < T ≤ upper), or log P(cause | T = upper) if `lower` is `None`.

        `cause` is an index into `cause_names`. An unknown cause, −1, has probability one.
        """
        return jnp.zeros_like(upper)

    def expectation_nodes(
        self, after: ArrayLike | None = None, *, densities: bool = False
    ) -> Nodes:
        """A quadrature rule for expectations over the lifetime, given that it exceeds `after`.

        With `densities`, the rule also holds the log density at each node.
        """
        return quantile_nodes(self, after, densities=densities)

    def moment_of_minimum(self, units: ArrayLike, power: int) -> Array:
        """`minimum_moment`, if every unit fails."""
        nodes = quantile_nodes(self, units=units)
        return jnp.exp(nodes.log_sum(power * nodes.log_time))

    def rough_log_time(self, log_sf: Array) -> Array:
        """A guess at the log of `inverse_log_sf`, from which the search for it starts."""
        return jnp.zeros_like(log_sf + sum(jax.tree.leaves(self)))


def may_never_fail(law: Law) -> bool:
    """Whether laws of this type can have a share that never fails, even if here it is zero."""
    return not isinstance(law.mass_at_infinity, float)


def _laws_within(tree: object) -> Iterator[Law]:
    """Each law in a pytree, and each law that those are made of."""
    for node in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Law)):
        if isinstance(node, Law):
            yield node
            yield from _laws_within(list(vars(node).values()))


def is_discrete(laws: object) -> bool:
    """Whether the lifetimes of a law, or of any of several, are whole numbers."""
    return any(law.has_whole_lifetimes for law in _laws_within(laws))


def has_ties(laws: object) -> bool:
    """Whether two units can fail at the very same time, as under a discrete law or at time zero."""
    return any(law.has_tied_lifetimes for law in _laws_within(laws))


def for_group(law: Law, index: Any) -> Law:
    """One group's law, where a parameter is a number or has one value for each group."""
    return jax.tree.map(lambda p: jnp.asarray(p)[index] if jnp.ndim(p) else p, law)


def for_rows(law: Law, rows: Rows) -> Law:
    """The law of each row, given its group and its covariates."""
    if rows.group is not None:
        law = for_group(law, rows.group)
    if rows.covariates is None:
        return law
    return law.given_covariates([rows.covariates[..., j] for j in range(rows.covariates.shape[-1])])


def time_in_support(support: tuple[float, float], x: Any) -> Array:
    """A rising map from the whole line onto the support: the exponential, for positive times."""
    low, high = support
    if high < math.inf:
        return low + (high - low) * jax.nn.sigmoid(x)
    return low + jnp.exp(x) if low else jnp.exp(x)


def line_position(support: tuple[float, float], t: Array) -> Array:
    """The inverse of `time_in_support`."""
    low, high = support
    return jnp.log((t - low) / (high - t)) if high < math.inf else jnp.log(t - low)


def _outside(law: Law, function: Callable[[Array], Array], t: Array, *values: float) -> Array:
    """`function` inside the support, and the two `values` before and after it."""
    before, after = t <= law.support[0], t >= law.support[1]
    harmless = time_in_support(law.support, jnp.zeros((), t.dtype))
    inside = function(jnp.where(before | after, harmless, t))
    return jnp.where(before, values[0], jnp.where(after, values[1], inside))


def _within_support(method: Callable[[Law, Array], Array], name: str) -> Callable[..., Array]:
    @functools.wraps(method)
    def bounded(law: Law, t: Array) -> Array:
        return _outside(law, lambda t: method(law, t), t, *_LOGARITHMS[name])

    return bounded
