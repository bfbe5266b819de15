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
from bsjax.families.parameters import Declaration, Interval, Range, Value, usual_log_prior
from bsjax.numerics.tracing.pytree import float_dtype
from bsjax.numerics.tracing.user_code import is_users


class Peaks(enum.IntEnum):
    """What is known of the local maxima of a family's likelihood, without late entry."""

    UNKNOWN = 0
    ONE = 1
    """There is at most one, and no higher value lies on the boundary."""
    CONCAVE = 2
    """The density of log T is log-concave, so there is still one peak with covariates that stretch
    time, with fixed values, and with a shared shape."""


class Traits(NamedTuple):
    """What models and methods need to know of a family."""

    parameters: dict[str, Declaration]
    time_scale: str | None
    """The parameter that carries the time unit, if the family is closed under a change of unit."""
    nesting: tuple[str, ...]
    """Quadrature's axes, outermost first. Each parameter has one mode given those before it."""
    peaks: Peaks
    prior_parameter: str | None
    """The parameter whose default prior holds any factor beyond the usual 1/x."""
    fast_path: type[FastPath] | None
    redundant: tuple[str, ...]
    """Parameters that no data can tell apart, since they can change together and leave the law."""
    alternatives: str | None
    """The families to suggest when its likelihood has no maximum, in words."""
    least_starts: int
    """The fewest starts for a global search, if it has peaks that a walk may miss."""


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

    # A subclass may set these. `Traits` explains them.
    _parameters: ClassVar[dict[str, Declaration]]
    _time_scale: ClassVar[str | None]
    _nesting: ClassVar[tuple[str, ...]]
    _peaks: ClassVar[Peaks]
    _prior_parameter: ClassVar[str]
    _fast_path: ClassVar[type[FastPath]]
    _redundant: ClassVar[tuple[str, ...]] = ()
    _alternatives: ClassVar[str]
    _least_starts: ClassVar[int] = 1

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

    def rescaled(self, factor: Value) -> Self:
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

    def rough_log_time(self, log_sf: Array) -> Array:
        zero = super().rough_log_time(log_sf)
        if self._time_scale is None or not self._parameters[self._time_scale].time_power:
            return zero
        power = self._parameters[self._time_scale].time_power
        return zero + jnp.log(getattr(self, self._time_scale)) / power

    def parameter_values(self) -> dict[str, Value]:
        return {name: getattr(self, name) for name in self._parameters}

    def ridge_position(self) -> Array | None:
        """How far the law lies along a ridge of the likelihood, or `None` if there is no ridge.

        It is a measure of spread, free of the time unit, that grows without limit along the ridge.
        """
        return None

    @classmethod
    def family_traits(cls) -> Traits:
        """What models and methods need to know of the family."""
        # A subclass may change the density or the prior, so traits of those are not inherited.
        declared = vars(cls)
        return Traits(
            parameters=cls._parameters,
            time_scale=cls._time_scale,
            nesting=cls._nesting,
            peaks=declared.get("_peaks", Peaks.UNKNOWN),
            prior_parameter=declared.get("_prior_parameter"),
            fast_path=declared.get("_fast_path"),
            redundant=cls._redundant,
            alternatives=declared.get("_alternatives"),
            least_starts=cls._least_starts,
        )


def log_time_scale_of(law: Family) -> Array:
    """The log of the unit of time in which the law's time scale would be one."""
    traits = law.family_traits()
    name = str(traits.time_scale)

    def free(log_factor: Array) -> Array:
        return traits.parameters[name].range.free(getattr(law.rescaled(jnp.exp(log_factor)), name))

    zero = jnp.zeros((), float_dtype(law))
    value, power = jax.jvp(free, (zero,), (zero + 1,))
    return jnp.asarray(value / power)


def to_unconstrained(law: Family) -> Array:
    """The logarithm of each positive parameter and the logit of each share, along a last axis."""
    declared = law.family_traits().parameters
    free = [p.range.free(getattr(law, name)) for name, p in declared.items()]
    return jnp.stack(jnp.broadcast_arrays(*free), axis=-1)


def from_unconstrained(family: type[Family], x: Any) -> Family:
    """The inverse of `to_unconstrained`."""
    declared = family.family_traits().parameters.values()
    return family(*(p.range.constrain(x[i]) for i, p in enumerate(declared)))


def _checked(name: str, value: Any, limits: Range | Interval) -> Any:
    # Arrays pass unchecked: they may be traced, or hold the NaN of a failed replicate.
    if isinstance(value, Array | np.ndarray):
        return value
    if isinstance(value, list | tuple):
        entries = [_checked(name, entry, limits) for entry in value]
        return jnp.asarray(entries) if is_traced(entries) else np.asarray(entries, float)
    return number_between(name, value, *limits.value)
