"""Accelerated life: the log of a family's time scale is linear in covariates."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bsjax.data.lifetimes import Lifetimes, row_blocks
from bsjax.errors import DataError
from bsjax.families.base import Family, Peaks, log_time_scale_of
from bsjax.families.expectations import Nodes
from bsjax.families.law import Law
from bsjax.families.parameters import Range
from bsjax.models.base import (
    Parameter,
    PriorTerms,
    View,
    Wrapper,
    constrained,
    unconstrained,
    whitening_of_blocks,
)
from bsjax.models.compound.base import NamedLaw
from bsjax.models.ties.covariates import Covariate, check_covariates, use_condition
from bsjax.numerics.tracing.pytree import static


class Scaled(Law):
    """The law of a lifetime times exp(`log_factor`), where its family has no law for that."""

    base: Law
    log_factor: Any

    def log_sf(self, t: Any) -> Array:
        return self.base.log_sf(t * jnp.exp(-self.log_factor))

    def log_cdf(self, t: Any) -> Array:
        return self.base.log_cdf(t * jnp.exp(-self.log_factor))

    def log_pdf(self, t: Any) -> Array:
        return jnp.asarray(self.base.log_pdf(t * jnp.exp(-self.log_factor)) - self.log_factor)

    def inverse_log_sf(self, value: Any) -> Array:
        return self.base.inverse_log_sf(value) * jnp.exp(self.log_factor)

    def mean(self) -> Array:
        return self.base.mean() * jnp.exp(self.log_factor)

    def expectation_nodes(
        self, after: ArrayLike | None = None, *, densities: bool = False
    ) -> Nodes:
        factor = jnp.exp(self.log_factor)
        own = self.base.expectation_nodes(
            None if after is None else after / factor, densities=densities
        )
        at_node, at_time = jax.tree.map(lambda x: x - self.log_factor, own[-2:])
        return own._replace(
            time=own.time * factor,
            log_time=own.log_time + self.log_factor,
            log_density=at_node,
            log_density_at_time=at_time,
        )


class Accelerated(NamedLaw):
    """A law with covariates. Each parameter is an attribute, and `at` gives the law of a unit."""

    shapes: tuple[Any, ...]
    """The family's parameters, less any time scale."""
    intercept: Any
    """`None` if the family has no time scale. Its own law is then that at covariates of zero."""
    slopes: tuple[Any, ...]
    base: type[Family] = static()
    covariates: tuple[Covariate, ...] = static()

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
    def _conditions(self) -> tuple[Covariate, ...]:
        return self.covariates

    def parameter_values(self) -> dict[str, Any]:
        shapes = dict(zip(_shape_names(self.base), self.shapes, strict=True))
        intercept = {} if self.intercept is None else {"intercept": self.intercept}
        return (
            shapes | intercept | dict(zip(_slope_names(self.covariates), self.slopes, strict=True))
        )

    def given_covariates(self, covariates: Sequence[Any]) -> Law:
        log_scale = log_time_scale(self, covariates)
        if self.intercept is None:
            return Scaled(baseline(self), log_scale)
        return baseline(self).rescaled(jnp.exp(log_scale))

    def __getattr__(self, name: str) -> Any:
        # A slope whose column's name is no identifier is `slope_0`, `slope_1` and so on.
        numbered = {f"slope_{j}": slope for j, slope in enumerate(vars(self).get("slopes", ()))}
        return numbered[name] if name in numbered else super().__getattr__(name)


def _shape_names(family: type[Family]) -> list[str]:
    return [name for name in family.parameter_names if name != family.family_traits().time_scale]


def _slope_names(covariates: Sequence[Covariate]) -> list[str]:
    return [name for covariate in covariates for name in covariate.slope_names]


def _terms(covariates: Sequence[Covariate], values: Sequence[Any]) -> list[Any]:
    return [term for c, value in zip(covariates, values, strict=True) for term in c.terms(value)]


def baseline(law: Accelerated) -> Family:
    """The family's law whose time scale is one."""
    known, values = (
        law.base.family_traits(),
        dict(zip(_shape_names(law.base), law.shapes, strict=True)),
    )
    if known.time_scale is not None:
        values[known.time_scale] = known.parameters[known.time_scale].range.constrain(
            0 * law.intercept
        )
    return law.base(**values)


def log_time_scale(law: Accelerated, values: Sequence[Any]) -> Any:
    effect = sum(
        s * term for s, term in zip(law.slopes, _terms(law.covariates, values), strict=True)
    )
    return effect if law.intercept is None else law.intercept + effect


class Regression(Wrapper):
    """The parameters are the family's shapes, `intercept`, and the covariates' slopes.

    A family with no time scale keeps all its parameters, and has no intercept.
    """

    terms: tuple[Covariate, ...] = static()

    def __post_init__(self) -> None:
        if len(set(names := self.parameter_names)) < len(names):
            raise DataError(
                f"two of the estimates {', '.join(names)} share a name. Rename the column."
            )

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return self.terms

    @property
    def _shapes(self) -> list[int]:
        return [self.family.parameter_names.index(name) for name in _shape_names(self.family)]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (
            *(self.base.parameters[i]._replace(depth=0, time_power=0) for i in self._shapes),
            *[Parameter("intercept", Range.REAL, depth=2)] * self.rescalable,
            *(Parameter(name, Range.REAL, depth=1) for name in _slope_names(self.terms)),
        )

    def law(self, values: Sequence[Any]) -> Law:
        at = len(self._shapes)
        intercept, slopes = values[at] if self.rescalable else None, values[at + self.rescalable :]
        return Accelerated(tuple(values[:at]), intercept, tuple(slopes), self.family, self.terms)

    @property
    def rescalable(self) -> bool:
        return self.base.rescalable

    @property
    def peaks(self) -> Peaks:
        return Peaks.CONCAVE if self.base.peaks is Peaks.CONCAVE else Peaks.UNKNOWN

    @property
    def start_count(self) -> int:
        return 2 if self.peaks is Peaks.CONCAVE else max(6, self.base.start_count)

    def starts(self, data: Lifetimes, count: int) -> Array:
        def without_effects(start: Array) -> Array:
            slopes = jnp.zeros(len(_slope_names(self.terms)), start.dtype)
            if not self.rescalable:
                return jnp.concatenate([start, slopes])
            law = cast(Family, constrained(self.base, start))
            log_scale = log_time_scale_of(law)
            standard = unconstrained(self.base, law.rescaled(jnp.exp(-log_scale)))
            return jnp.concatenate([standard[np.array(self._shapes, int)], log_scale[None], slopes])

        return jax.vmap(without_effects)(self.base.starts(data, count))

    def whitening(self, data: Lifetimes) -> Array | None:
        """A change's size is the root mean square change in the units' log time scales."""
        count = jnp.concatenate([rows.count for rows in row_blocks(data)])
        values = jnp.concatenate([rows.covariates for rows in row_blocks(data)])
        columns = [jnp.ones_like(count)] * self.rescalable + _terms(self.terms, list(values.T))
        design = (
            jnp.stack(columns, axis=1).astype(count.dtype)
            * jnp.sqrt(count / jnp.sum(count))[:, None]
        )
        return whitening_of_blocks([None, design], [len(self._shapes), len(columns)])

    def members(self, law: Law) -> Family:
        return baseline(cast(Accelerated, law))

    def prior_terms(self, law: Law, of_family: PriorTerms) -> list[Array]:
        terms = self.base.prior_terms(self.members(law), of_family)
        flat = [jnp.zeros_like(terms[0])] * (len(self.parameters) - len(self._shapes))
        return [terms[i] for i in self._shapes] + flat

    def views(self, use: Mapping[str, float]) -> list[View]:
        return [View(use_condition(self.terms, use))]

    def check(self, data: Lifetimes) -> list[str]:
        # Covariates stretch a bounded support, so the family's own check of it does not apply.
        return check_covariates(self.terms, data)

    def describe(self) -> dict[str, Any]:
        return {"covariates": {term.name: term.transform for term in self.terms}}
