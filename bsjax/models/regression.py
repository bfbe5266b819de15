"""Accelerated life: the log of a family's time scale is linear in covariates."""

import functools
import keyword
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from bsjax.errors import DataError, unknown
from bsjax.families.base import Family
from bsjax.families.parameters import Range, positive, real, unit_interval

if TYPE_CHECKING:
    from bsjax.data.lifetimes import Lifetimes, Rows

_ZERO_CELSIUS = 273.15
_KELVIN_PER_ELECTRONVOLT = 11604.518


class Transform(NamedTuple):
    function: Callable[[Any], Any]
    above: float
    """Values must exceed this."""


TRANSFORMS = {
    "linear": Transform(lambda value: value, -float("inf")),
    "log": Transform(jnp.log, 0.0),
    "arrhenius": Transform(
        lambda c: _KELVIN_PER_ELECTRONVOLT / (c + _ZERO_CELSIUS), -_ZERO_CELSIUS
    ),
}
_RESERVED = ("base", "covariates", "self")
_DECLARATIONS = {Range.POSITIVE: positive, Range.REAL: real, Range.UNIT: unit_interval}


class Accelerated(Family):
    """The parameters are the base family's shapes, `intercept`, and a slope for each covariate."""

    base: ClassVar[type[Family]]
    covariates: ClassVar[tuple[tuple[str, str], ...]]
    """Each covariate's name and transform."""

    @property
    def _intercept(self) -> Any:
        return vars(self)["intercept"]

    def _slopes(self) -> list[Any]:
        return [getattr(self, field) for field in list(self._parameters)[-len(self.covariates) :]]

    def _standard(self) -> Family:
        """The base law whose time scale is one."""
        base = self.base
        scale = base._parameters[str(base._time_scale)].range.constrain(0 * self._intercept)
        return base(
            *(scale if n == base._time_scale else getattr(self, n) for n in base._parameters)
        )

    def _given(self, values: list[Any]) -> Family:
        terms = zip(self._slopes(), self.covariates, values, strict=True)
        log_scale = self._intercept + sum(
            b * TRANSFORMS[how].function(v) for b, (_, how), v in terms
        )
        return self._standard().rescaled(jnp.exp(log_scale))

    def at(self, condition: Mapping[str, Any]) -> Family:
        """The base family's law at a value of each covariate."""
        return self._given([condition[name] for name, _ in self.covariates])

    def log_sf(self, t: Any) -> Array:
        raise DataError("a law with covariates needs their values first: use law.at({...}).")

    def _for_rows(self, rows: "Rows") -> Family:
        law: Any = super()._for_rows(rows)
        given: Family = law._given([rows.covariates[..., j] for j in range(len(self.covariates))])
        return given

    def rescaled(self, factor: Any) -> Self:
        return self._replace(intercept=self._intercept + jnp.log(factor))

    def default_log_prior(self) -> Array:
        """The base family's default in the shapes, and flat in the intercept and the slopes."""
        return self._standard().default_log_prior()

    def _strains_default_prior(self) -> Array | bool:
        return self._standard()._strains_default_prior()

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self | None:
        law = cls.base.start(median, spread)
        if law is None:
            return None
        scale = cls.base._parameters[str(law._time_scale)]
        log_scale = scale.range.free(getattr(law, str(law._time_scale))) / (scale.time_power or 1)
        shapes = [getattr(law, name) for name in law._parameters if name != law._time_scale]
        values = [*shapes, log_scale, *[0 * log_scale] * len(cls.covariates)]
        return cls(*values)

    @classmethod
    def _frame(cls, data: "Lifetimes") -> tuple[Array, Array]:
        """Each transformed covariate's mean and standard deviation over the units."""
        if data.covariate_names != tuple(name for name, _ in cls.covariates):
            raise DataError(
                f"the data must have the covariates {[n for n, _ in cls.covariates]}, in order."
            )
        count = jnp.concatenate([rows.count for rows in data._blocks])
        raw = jnp.concatenate([rows.covariates for rows in data._blocks])
        columns = [TRANSFORMS[how].function(raw[:, j]) for j, (_, how) in enumerate(cls.covariates)]
        values, weights = jnp.stack(columns), (count / jnp.sum(count))[None]
        centre = jnp.sum(weights * values, axis=1)
        return centre, jnp.sqrt(jnp.sum(weights * (values - centre[:, None]) ** 2, axis=1))

    def _from_frame(self, frame: Any) -> Self:
        centre, spread = frame
        slopes = [slope / spread[j] for j, slope in enumerate(self._slopes())]
        shift = sum(slope * centre[j] for j, slope in enumerate(slopes))
        fields = list(self._parameters)[-len(slopes) :]
        return self._replace(
            intercept=self._intercept - shift, **dict(zip(fields, slopes, strict=True))
        )

    @classmethod
    def _frame_log_jacobian(cls, frame: Any) -> Any:
        return -jnp.sum(jnp.log(frame[1]))


def parse_covariate(text: str) -> tuple[str, str]:
    """Split `NAME[:transform]`."""
    if not isinstance(text, str) or not text:
        raise DataError(
            f"a covariate is a column's name, such as 'celsius:arrhenius', not {text!r}."
        )
    name, colon, how = text.rpartition(":")
    if not colon:
        return text, "linear"
    if how not in TRANSFORMS:
        raise unknown("transform", how, TRANSFORMS)
    return name, how


@functools.cache
def accelerated(base: type[Family], covariates: tuple[tuple[str, str], ...]) -> type[Accelerated]:
    """The family of `base` with these covariates. The same arguments give the same class."""
    scale = base._parameters.get(str(base._time_scale))
    if scale is None or (scale.range is Range.POSITIVE and not scale.time_power):
        raise DataError(
            f"covariates act on a time scale, and {base.name} declares none. Use weibull for "
            "weibull-rate, or give a parameter of your own family a time_power."
        )
    shapes = {name: p.range for name, p in base._parameters.items() if name != base._time_scale}
    labels = [*shapes, "intercept", *(name for name, _ in covariates)]
    if len(set(labels)) < len(labels):
        raise DataError(
            f"two of the estimates {', '.join(labels)} share a name. Rename the column."
        )

    def field(j: int, name: str) -> str:
        usable = name.isidentifier() and not keyword.iskeyword(name) and not name.startswith("_")
        return (
            name
            if usable
            and name.isascii()
            and not hasattr(Accelerated, name)
            and name not in _RESERVED
            else f"slope_{j}"
        )

    slopes = [field(j, name) for j, (name, _) in enumerate(covariates)]
    ranges = shapes | dict.fromkeys(["intercept", *slopes], Range.REAL)
    namespace = {
        "__annotations__": dict.fromkeys(ranges, Any),
        **{name: _DECLARATIONS[own]() for name, own in ranges.items()},
        "__module__": base.__module__,
        "name": base.name,
        "base": base,
        "covariates": covariates,
        "_time_scale": "intercept",
    }
    family: Any = type(f"Accelerated{base.__name__}", (Accelerated,), namespace)
    family.parameter_names = tuple(labels)
    return family
