"""Families: laws with declared parameters."""

import dataclasses
import enum
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.arguments import hyphenated, is_traced, number_between
from bsjax.families.derived import complete_users_family
from bsjax.families.fast_path import FastPath
from bsjax.families.law import Law
from bsjax.families.parameters import Declaration, Interval, Range, usual_log_prior
from bsjax.numerics.tracing.pytree import float_dtype
from bsjax.numerics.tracing.user_code import is_users


class Peaks(enum.IntEnum):
    """What is known of the local maxima of a family's likelihood, without late entry."""

    UNKNOWN = 0
    ONE = 1
    """There is at most one, and no higher value lies on the boundary."""
    CONCAVE = 2
    """So too with covariates, known values or a shared shape, as log T is log-concave."""


class Family(Law):
    """A family of lifetime distributions. An instance is a law, and a pytree of its parameters.

    A subclass declares its parameters and one of `log_sf`, `sf`, `cumulative_hazard`, `cdf`, `pdf`
    and `hazard`, or the log of one. The rest has a general form, which a subclass may replace with
    a faster or more precise one. Parameters and times broadcast together.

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

    _parameters: ClassVar[dict[str, Declaration]]
    _time_scale: ClassVar[str | None]
    """The parameter that carries the time unit, if the family is closed under a change of unit."""
    _nesting: ClassVar[tuple[str, ...]]
    """Quadrature's axes from outer to inner. Each has one mode given those before it."""
    _peaks: ClassVar[Peaks]
    _prior_parameter: ClassVar[str]
    """The parameter whose default prior holds any factor beyond the usual 1/x."""
    _fast_path: ClassVar[type[FastPath]]

    def __init_subclass__(cls) -> None:
        if is_users(cls):
            complete_users_family(cls)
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
            cls.name = hyphenated(cls.__name__)
        if getattr(cls, "_time_scale", None) not in cls._parameters:
            timed = (name for name, p in cls._parameters.items() if p.time_power)
            cls._time_scale = next(timed, None)
        if set(getattr(cls, "_nesting", ())) != set(cls._parameters):
            cls._nesting = tuple(sorted(cls._parameters, key=lambda n: n == cls._time_scale))

    def __post_init__(self) -> None:
        for name, parameter in self._parameters.items():
            self._assign(**{name: _checked(name, getattr(self, name), parameter.range)})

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
        terms = (usual_log_prior(p.range, getattr(self, n)) for n, p in self._parameters.items())
        return sum(terms, jnp.zeros((), float_dtype(self)))

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self | None:
        """A law with about this median and standard deviation of log time, to start searches.

        `None` asks for the general rule, which finds such laws numerically.
        """
        return None

    def _rough_log_time(self, log_sf: Array) -> Array:
        zero = super()._rough_log_time(log_sf)
        if self._time_scale is None or not self._parameters[self._time_scale].time_power:
            return zero
        power = self._parameters[self._time_scale].time_power
        return zero + jnp.log(getattr(self, self._time_scale)) / power

    def _parameter_values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._parameters}

    def _ridge_position(self) -> Array | None:
        """If the likelihood has a ridge, a unit-free spread that grows without limit along it."""
        return None


class Traits(NamedTuple):
    """What models and methods need to know of a family."""

    parameters: dict[str, Declaration]
    time_scale: str | None
    nesting: tuple[str, ...]
    peaks: Peaks
    prior_parameter: str | None
    fast_path: type[FastPath] | None


def traits(family: type[Family]) -> Traits:
    # A subclass may change the density or the prior, so what rests on them is not inherited.
    own = vars(family)
    return Traits(
        family._parameters,
        family._time_scale,
        family._nesting,
        own.get("_peaks", Peaks.UNKNOWN),
        own.get("_prior_parameter"),
        own.get("_fast_path"),
    )


def log_time_scale_of(law: Family) -> Array:
    """The log of the unit of time in which the law's time scale would be one."""
    name = str(law._time_scale)

    def free(log_factor: Array) -> Array:
        return law._parameters[name].range.free(getattr(law.rescaled(jnp.exp(log_factor)), name))

    zero = jnp.zeros((), float_dtype(law))
    value, power = jax.jvp(free, (zero,), (zero + 1,))
    return jnp.asarray(value / power)


def ridge_position(law: Family) -> Array | None:
    return law._ridge_position()


def to_unconstrained(law: Family) -> Array:
    """The logarithm of each positive parameter and the logit of each share, along a last axis."""
    free = [p.range.free(getattr(law, name)) for name, p in law._parameters.items()]
    return jnp.stack(jnp.broadcast_arrays(*free), axis=-1)


def from_unconstrained(family: type[Family], x: Any) -> Family:
    return family(*(p.range.constrain(x[i]) for i, p in enumerate(family._parameters.values())))


def _checked(name: str, value: Any, limits: Range | Interval) -> Any:
    # Arrays pass unchecked: they may be traced, or hold the NaN of a failed replicate.
    if isinstance(value, Array | np.ndarray):
        return value
    if isinstance(value, list | tuple):
        entries = [_checked(name, entry, limits) for entry in value]
        return jnp.asarray(entries) if is_traced(entries) else np.asarray(entries, float)
    return number_between(name, value, *limits.value)
