"""Accelerated life: the log of a family's time scale is linear in covariates."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes, row_blocks
from bsjax.errors import DataError
from bsjax.families.base import Family, Peaks, traits
from bsjax.families.law import Law
from bsjax.families.parameters import Range
from bsjax.models.base import Parameter, PriorTerms, View, Wrapper, constrained, unconstrained
from bsjax.models.covariates import Covariate, check_covariates, use_condition
from bsjax.numerics.pytree import static


class Accelerated(Law):
    """A law with covariates. Each parameter is an attribute, and `at` gives a family's own law."""

    shapes: tuple[Any, ...]
    """The family's parameters, less its time scale."""
    intercept: Any
    slopes: tuple[Any, ...]
    base: type[Family] = static()
    covariates: tuple[Covariate, ...] = static()

    def at(self, condition: Mapping[str, Any]) -> Law:
        """The family's law at a value of each covariate, given by name."""
        return self._given([condition[covariate.name] for covariate in self.covariates])

    def log_sf(self, t: Any) -> Array:
        raise DataError("a law with covariates needs their values first: use law.at({...}).")

    def rescaled(self, factor: Any) -> Self:
        return self._replace(intercept=self.intercept + jnp.log(factor))

    def default_log_prior(self) -> Array:
        """The family's default in the shapes, and flat in the intercept and the slopes."""
        return baseline(self).default_log_prior()

    @property
    def name(self) -> str:
        return self.base.name

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self._parameter_values())

    def _parameter_values(self) -> dict[str, Any]:
        names = *_shape_names(self.base), "intercept", *(c.name for c in self.covariates)
        return dict(zip(names, (*self.shapes, self.intercept, *self.slopes), strict=True))

    def _given(self, covariates: Sequence[Any]) -> Law:
        return baseline(self).rescaled(jnp.exp(log_time_scale(self, covariates)))

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and "covariates" in vars(self):
            # A slope whose column's name is no identifier is `slope_0`, `slope_1` and so on.
            numbered = {f"slope_{j}": slope for j, slope in enumerate(self.slopes)}
            with contextlib.suppress(KeyError):
                return (numbered | self._parameter_values())[name]
        raise AttributeError(f"this law has no parameter {name!r}")


def _shape_names(family: type[Family]) -> list[str]:
    return [name for name in family.parameter_names if name != traits(family).time_scale]


def baseline(law: Accelerated) -> Family:
    """The family's law whose time scale is one."""
    known = traits(law.base)
    scale = known.parameters[str(known.time_scale)].range.constrain(0 * law.intercept)
    shapes = dict(zip(_shape_names(law.base), law.shapes, strict=True))
    return law.base(**shapes, **{str(known.time_scale): scale})


def log_time_scale(law: Accelerated, values: Sequence[Any]) -> Any:
    terms = zip(law.slopes, law.covariates, values, strict=True)
    return law.intercept + sum(slope * covariate.term(value) for slope, covariate, value in terms)


class Regression(Wrapper):
    """The parameters are the family's shapes, `intercept`, and a slope for each covariate."""

    terms: tuple[Covariate, ...] = static()

    def __post_init__(self) -> None:
        known = traits(self.family)
        scale = known.parameters.get(str(known.time_scale))
        if scale is None or (scale.range is Range.POSITIVE and not scale.time_power):
            raise DataError(
                f"covariates act on a time scale, and {self.name} declares none. Use weibull for "
                "weibull-rate, or give a parameter of your own family a time_power."
            )
        if len(set(names := self.parameter_names)) < len(names):
            raise DataError(
                f"two of the estimates {', '.join(names)} share a name. Rename the column."
            )

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return self.terms

    @property
    def _scale_index(self) -> int:
        return self.family.parameter_names.index(str(traits(self.family).time_scale))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        shapes = list(self.base.parameters)
        del shapes[self._scale_index]
        return (
            *(shape._replace(depth=0) for shape in shapes),
            Parameter("intercept", Range.REAL, depth=2),
            *(Parameter(term.name, Range.REAL, depth=1) for term in self.terms),
        )

    def law(self, values: Sequence[Any]) -> Law:
        at = len(values) - len(self.terms) - 1
        return Accelerated(
            tuple(values[:at]), values[at], tuple(values[at + 1 :]), self.family, self.terms
        )

    @property
    def rescalable(self) -> bool:
        return True

    @property
    def peaks(self) -> Peaks:
        return Peaks.CONCAVE if self.base.peaks is Peaks.CONCAVE else Peaks.UNKNOWN

    def starts(self, data: Lifetimes, count: int) -> Array:
        index = self._scale_index
        power = self.base.parameters[index].time_power or 1

        def without_effects(start: Array) -> Array:
            log_scale = start[index] / power
            standard = constrained(self.base, start).rescaled(jnp.exp(-log_scale))
            shapes = jnp.delete(unconstrained(self.base, standard), index)
            return jnp.concatenate(
                [shapes, log_scale[None], jnp.zeros(len(self.terms), start.dtype)]
            )

        return jax.vmap(without_effects)(self.base.starts(data, count))

    def whitening(self, data: Lifetimes) -> Array:
        """A change's size is the root mean square change in the units' log time scales."""
        count = jnp.concatenate([rows.count for rows in row_blocks(data)])
        values = jnp.concatenate([rows.covariates for rows in row_blocks(data)])
        columns = [jnp.ones_like(count), *(t.term(values[:, j]) for j, t in enumerate(self.terms))]
        design = jnp.stack(columns, axis=1) * jnp.sqrt(count / jnp.sum(count))[:, None]
        shapes = jnp.eye(len(self.base.parameters) - 1, dtype=design.dtype)
        return jax.scipy.linalg.block_diag(shapes, design) if len(shapes) else design

    def members(self, law: Law) -> Family:
        return baseline(cast(Accelerated, law))

    def prior_terms(self, law: Law, of_family: PriorTerms) -> list[Array]:
        terms = self.base.prior_terms(self.members(law), of_family)
        flat = jnp.zeros_like(terms.pop(self._scale_index))
        return terms + [flat] * (1 + len(self.terms))

    def views(self, use: Mapping[str, float]) -> list[View]:
        return [View(use_condition(self.terms, use))]

    def check(self, data: Lifetimes) -> list[str]:
        return check_covariates(self.terms, data)

    def describe(self) -> dict[str, Any]:
        return {"covariates": dict(self.terms)}
