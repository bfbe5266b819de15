"""What the laws and the models that are made of others have in common."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.families.base import Family, Peaks
from bsjax.families.law import Law, may_never_fail
from bsjax.models.base import Model, Parameter, PriorTerms, Wrapper, whitening_of_blocks
from bsjax.models.covariate_names import by_own_names
from bsjax.numerics.special.elementary import log


class NamedLaw(Law):
    """A law that is no family's own. A parameter is an attribute, or `law["shape[1]"]`."""

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self.parameter_values())

    def at(self, condition: Mapping[str, Any]) -> Law:
        """The law at a value of each covariate, given by name."""
        condition = by_own_names(condition, [covariate.name for covariate in self._conditions])
        return self.given_covariates(
            [covariate.code(condition[covariate.name]) for covariate in self._conditions]
        )

    @property
    def _conditions(self) -> tuple[Any, ...]:
        """Its covariates, and any stress that changes during the test."""
        raise NotImplementedError

    def __getitem__(self, name: str) -> Any:
        return (self.parameter_values() | self.derived_values())[name]

    __iter__ = None

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and vars(self):
            with contextlib.suppress(KeyError):
                return self.parameter_values()[name]
        raise AttributeError(f"this law has no parameter {name!r}")


class CompoundLaw(NamedLaw):
    """A law made of others, which each have the covariates' effects."""

    components: tuple[Law, ...]

    def map_components(self, function: Callable[[Law], Law]) -> Self:
        return self._replace(components=tuple(map(function, self.components)))

    @property
    def covariates(self) -> tuple[Any, ...]:
        return getattr(self.components[0], "covariates", ())

    @property
    def _conditions(self) -> tuple[Any, ...]:
        return getattr(self.components[0], "_conditions", ())

    @property
    def cause_names(self) -> tuple[str, ...]:
        return self.components[0].cause_names

    def log_cause_share(self, cause: Any, lower: Array | None, upper: Array) -> Array:
        return self.components[0].log_cause_share(cause, lower, upper)

    def derived_values(self) -> dict[str, Any]:
        return self.components[0].derived_values()

    def given_covariates(self, covariates: Sequence[Any]) -> Law:
        return self.map_components(lambda law: law.given_covariates(covariates))

    def delayed_by(self, by: Any) -> Law:
        return self.map_components(lambda law: law.delayed_by(by))

    def rescaled(self, factor: Any) -> Self:
        return self.map_components(lambda law: law.rescaled(factor))

    def inverse_log_sf(self, value: Any) -> Array:
        if not may_never_fail(self):
            return super().inverse_log_sf(value)
        never = jnp.exp(value) <= self.mass_at_infinity
        reached = jnp.where(never, jnp.log((1 + self.mass_at_infinity) / 2), value)
        return jnp.where(never, jnp.inf, super().inverse_log_sf(reached))

    def rough_log_time(self, log_sf: Array) -> Array:
        guesses = jnp.broadcast_arrays(*(law.rough_log_time(log_sf) for law in self.components))
        return jnp.nan_to_num(jnp.nanmin(jnp.stack(guesses), axis=0)) + jnp.zeros_like(
            super().rough_log_time(log_sf)
        )


def log_mean_survival(shares: Sequence[Any], log_sfs: Sequence[Any]) -> Array:
    """log Σ share · S, for shares that add up to one. It stays precise in both tails."""
    pairs = list(zip(shares, log_sfs, strict=True))
    change = sum(share * jnp.expm1(log_sf) for share, log_sf in pairs)
    early = change > -0.5
    late = log_weighted_sum(shares, log_sfs)
    return jnp.where(early, jnp.log1p(jnp.where(early, change, 0.0)), late)


def log_weighted_sum(shares: Sequence[Any], logs: Sequence[Any]) -> Array:
    """log Σ share · exp(log). A share may be zero, and a log minus infinity."""
    logs = jnp.broadcast_arrays(*logs)
    sizes = [
        jnp.where(share > 0, value, -jnp.inf) for share, value in zip(shares, logs, strict=True)
    ]
    top = jax.lax.stop_gradient(functools.reduce(jnp.maximum, sizes))
    top = jnp.where(jnp.isfinite(top), top, 0.0)
    terms = (s * jnp.exp(jnp.minimum(v - top, 60.0)) for s, v in zip(shares, logs, strict=True))
    return top + log(jnp.asarray(sum(terms)))


class OneMoreParameter(Wrapper):
    """A model whose law wraps that of `base`, with one more parameter after base's."""

    @property
    def own(self) -> Parameter:
        raise NotImplementedError

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.base.parameters, self.own)

    @property
    def rescalable(self) -> bool:
        return self.base.rescalable

    @property
    def peaks(self) -> Peaks:
        return Peaks.UNKNOWN

    @property
    def start_count(self) -> int:
        return 4 if self.base.peaks >= Peaks.ONE else max(4, self.base.start_count)

    @property
    def interchangeable(self) -> frozenset[str]:
        return self.base.interchangeable

    def ordered(self, law: Any) -> Law:
        found: Law = law.map_components(self.base.ordered)
        return found

    def is_collapsed(self, law: Any, data: Lifetimes) -> Array | bool:
        return self.base.is_collapsed(law.components[0], data)

    def whitening(self, data: Lifetimes) -> Array | None:
        return whitening_of_blocks(
            [self.base.whitening(data), None], [len(self.base.parameters), 1]
        )

    def members(self, law: Any) -> Family:
        return self.base.members(law.components[0])

    def prior_terms(self, law: Any, of_family: PriorTerms) -> list[Array]:
        terms = self.base.prior_terms(law.components[0], of_family)
        return [*terms, jnp.zeros_like(terms[0])]

    def describe(self) -> dict[str, Any]:
        return self.base.describe()

    def _starts_from(self, starts: Callable[[Array], Array], design: Array, count: int) -> Array:
        """`count` starts, from `starts` at each row of `design`, which gives several of base's."""
        found = jax.vmap(starts)(design[:count])
        return found.swapaxes(0, 1).reshape(-1, len(self.parameters))[:count]


def require_free_name(base: Model, name: str) -> None:
    if name in base.parameter_names:
        raise DataError(
            f"{base.name} has a parameter called {name} already, so it cannot gain another."
        )
