"""What every family is, and all that follows from its log-survival function."""

import dataclasses
import functools
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced, number_between
from bsjax.families.parameters import Parameter, Range
from bsjax.numerics import random
from bsjax.numerics.elementary import log1mexp
from bsjax.numerics.pytree import Pytree, float_dtype
from bsjax.numerics.roots import increasing_root

if TYPE_CHECKING:
    from bsjax.data.lifetimes import Rows

Function = TypeVar("Function", bound=Callable[..., Any])


def elementwise(method: Function) -> Function:
    """Give a method its parameters and its argument as float arrays of one rank and dtype."""

    @functools.wraps(method)
    def aligned(law: "Family", x: ArrayLike) -> Array:
        x = jnp.asarray(x)
        dtype = float_dtype(law, x)
        rank = max(jnp.ndim(leaf) for leaf in (x, *jax.tree.leaves(law)))

        def align(value: ArrayLike) -> Array:
            array = jnp.asarray(value, dtype)
            return array[(None,) * (rank - array.ndim)] if 0 < array.ndim < rank else array

        return method(jax.tree.map(align, law), align(x))

    return cast(Function, aligned)


class Family(Pytree):
    """A family of lifetime distributions. An instance is a law, and a pytree of its parameters.

    A subclass declares its parameters and `log_sf`. The rest has a general form, which a subclass
    may replace with a faster or more precise one. Parameters and times broadcast together.

    >>> import bsjax, jax.numpy as jnp
    >>> class Lomax(bsjax.Family):
    ...     shape: float = bsjax.families.positive()
    ...     scale: float = bsjax.families.positive(time_power=1)
    ...
    ...     def log_sf(self, t):
    ...         return -self.shape * jnp.log1p(t / self.scale)
    >>> round(float(Lomax(shape=2.0, scale=3.0).quantile(0.75)), 4)
    3.0
    """

    name: ClassVar[str]
    """The name in results: by default the class's, in lower case with hyphens."""
    parameter_names: ClassVar[tuple[str, ...]]

    _parameters: ClassVar[dict[str, Parameter]]
    _time_scale: ClassVar[str | None]
    """The parameter that carries the time unit, if the family is closed under a change of unit."""
    _nesting: ClassVar[tuple[str, ...]]
    """Quadrature's axes from outer to inner. Each has one mode given those before it."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        fields = dataclasses.fields(cls)
        for field in fields:
            if "parameter" not in field.metadata:
                raise TypeError(
                    f"declare {cls.__name__}.{field.name} with bsjax.families.positive(), real() "
                    "or unit_interval()."
                )
        cls._parameters = {field.name: field.metadata["parameter"] for field in fields}
        cls.parameter_names = tuple(cls._parameters)
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()
        if getattr(cls, "_time_scale", None) not in cls._parameters:
            timed = (name for name, p in cls._parameters.items() if p.time_power)
            cls._time_scale = next(timed, None)
        if set(getattr(cls, "_nesting", ())) != set(cls._parameters):
            cls._nesting = tuple(sorted(cls._parameters, key=lambda n: n == cls._time_scale))
        for method in ("log_sf", "log_cdf", "log_pdf", "log_hazard", "inverse_log_sf"):
            if method in vars(cls):
                setattr(cls, method, elementwise(vars(cls)[method]))

    def __post_init__(self) -> None:
        for name, parameter in self._parameters.items():
            self._assign(**{name: _checked(name, getattr(self, name), parameter.range)})

    def log_sf(self, t: Any) -> Array:
        """log P(T > t), for positive and finite t, as for the other logarithms."""
        raise DataError(f"the family {type(self).__name__} must define log_sf(self, t).")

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
        log_time = increasing_root(
            lambda x: jnp.log(-self.log_sf(jnp.exp(x))) - target,
            jax.lax.stop_gradient(self._rough_log_time(value)),
        )
        return jnp.exp(log_time)

    @elementwise
    def sf(self, t: Any) -> Array:
        """The reliability P(T > t), for any t."""
        return _on_support(self.log_sf, t, before=1.0, after=0.0)

    @elementwise
    def cdf(self, t: Any) -> Array:
        """P(T ≤ t), for any t."""
        return _on_support(self.log_cdf, t, before=0.0, after=1.0)

    @elementwise
    def pdf(self, t: Any) -> Array:
        """The density, taken as zero for t ≤ 0."""
        return _on_support(self.log_pdf, t, before=0.0, after=0.0)

    @elementwise
    def hazard(self, t: Any) -> Array:
        """The density over the survival function, taken as zero for t ≤ 0."""
        return _on_support(self.log_hazard, t, before=0.0, after=jnp.nan)

    @elementwise
    def quantile(self, p: Any) -> Array:
        """The time by which a share `p` of units have failed."""
        inside = (p > 0) & (p < 1)
        time = self.inverse_log_sf(jnp.log1p(-jnp.where(inside, p, 0.5)))
        return jnp.where(inside, time, jnp.where(p == 0, 0.0, jnp.where(p == 1, jnp.inf, jnp.nan)))

    def mean(self) -> Array:
        """The mean life, infinite if the tail is too heavy."""
        hazards, weights = _exponential_rule(float_dtype(self))
        terms = jax.vmap(lambda h, w: w * self.inverse_log_sf(-h))(hazards, weights)
        total = jnp.sum(terms, axis=0)
        return jnp.where(terms[-1] > 1e-6 * total, jnp.inf, total)

    def sample(self, key: Array, shape: int | tuple[int, ...] = ()) -> Array:
        """Independent lifetimes, of shape `shape` followed by the parameters' shape."""
        shape = (shape,) if isinstance(shape, int) else tuple(shape)
        shape += jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(self)))
        return self.inverse_log_sf(-random.exponential(key, shape, float_dtype(self)))

    def rescaled(self, factor: Any) -> Self:
        """The law of `factor` times the lifetime."""
        if self._time_scale is None:
            raise DataError(f"{self.name} declares no parameter with a time_power.")
        return self._replace(
            **{
                name: getattr(self, name) * factor**parameter.time_power
                for name, parameter in self._parameters.items()
                if parameter.time_power
            }
        )

    def default_log_prior(self) -> Array:
        """The prior `default`: 1/x for each positive parameter x, and flat for the others."""
        logs = [
            jnp.log(getattr(self, name))
            for name, parameter in self._parameters.items()
            if parameter.range is Range.POSITIVE
        ]
        return -sum(logs, jnp.zeros((), float_dtype(self)))

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self | None:
        """A law with about this median and standard deviation of log time, to start searches.

        `None` asks for the general rule, which tries a lattice of laws.
        """
        return None

    def _rough_log_time(self, log_sf: Array) -> Array:
        """Where the search for a quantile starts."""
        zero = jnp.zeros_like(log_sf + sum(jax.tree.leaves(self)))
        if self._time_scale is None or not self._parameters[self._time_scale].time_power:
            return zero
        power = self._parameters[self._time_scale].time_power
        return zero + jnp.log(getattr(self, self._time_scale)) / power

    def _strains_default_prior(self) -> Array | bool:
        """Whether this law lies where the default prior, and not the data, holds the posterior."""
        return False

    def _for_rows(self, rows: "Rows") -> "Family":
        """The law of each row: its group's, if the parameters have one value for each group."""
        if rows.group is None:
            return self
        return jax.tree.map(lambda p: jnp.asarray(p)[rows.group] if jnp.ndim(p) else p, self)

    @classmethod
    def _frame(cls, data: Any) -> Any:
        """What, besides the time unit, the solvers' coordinates take from the data."""
        return None

    def _from_frame(self, frame: Any) -> Self:
        """The law that these parameters mean, if they are relative to `frame`."""
        return self

    @classmethod
    def _frame_log_jacobian(cls, frame: Any) -> Any:
        return 0.0

    def _values(self) -> Array:
        return jnp.stack(jnp.broadcast_arrays(*jax.tree.leaves(self)), axis=-1)

    def _free(self) -> Array:
        """The unconstrained coordinates."""
        free = [p.range.free(getattr(self, name)) for name, p in self._parameters.items()]
        return jnp.stack(jnp.broadcast_arrays(*free), axis=-1)

    @classmethod
    def _from_free(cls, x: Any) -> Self:
        return cls(*(p.range.constrain(x[i]) for i, p in enumerate(cls._parameters.values())))

    def _log_jacobian(self) -> Array:
        """What turns a log density of the parameters into one of the unconstrained coordinates."""
        terms = [p.range.log_jacobian(getattr(self, name)) for name, p in self._parameters.items()]
        return sum(terms[1:], terms[0])


def _checked(name: str, value: Any, limits: Range) -> Any:
    # Arrays pass unchecked: they may be traced, or hold the NaN of a failed replicate.
    if isinstance(value, Array | np.ndarray):
        return value
    if isinstance(value, list | tuple):
        entries = [_checked(name, entry, limits) for entry in value]
        return jnp.asarray(entries) if is_traced(entries) else np.asarray(entries, float)
    return number_between(name, value, *limits.value)


def _exponential_rule(dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for the mean of a function of the cumulative hazard.

    Two double-exponential rules meet at the median, near which quantiles may bend sharply.
    """
    median = np.log(2)
    u, du = np.linspace(-3, 3, 97, retstep=True)
    v, dv = np.linspace(-3.25, 6.5, 79, retstep=True)
    share, excess = 1 / (1 + np.exp(-np.pi * np.sinh(u))), np.exp(v - np.exp(-v))
    hazards = np.concatenate([median * share, median + excess])
    widths = [
        median * share * (1 - share) * np.pi * np.cosh(u) * du,
        excess * (1 + np.exp(-v)) * dv,
    ]
    weights = np.concatenate(widths) * np.exp(-hazards)
    # Short of where the times of any law with a finite mean could overflow.
    keep = hazards < -0.6 * np.log(jnp.finfo(dtype).tiny)
    return hazards[keep].astype(dtype), weights[keep].astype(dtype)


def _on_support(
    log_function: Callable[[Array], Array], t: Array, before: float, after: float
) -> Array:
    outside = (t <= 0) | (t == jnp.inf)
    value = jnp.exp(log_function(jnp.where(outside, 1.0, t)))
    return jnp.where(outside, jnp.where(t <= 0, before, after), value)
