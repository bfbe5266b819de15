"""What the laws and the models that are made of others have in common."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bsjax.errors import DataError
from bsjax.families.base import Peaks
from bsjax.families.law import Law, may_never_fail
from bsjax.families.parameters import Value
from bsjax.models.base import Model
from bsjax.models.covariates import Covariate
from bsjax.models.hints import Hints
from bsjax.models.named_law import NamedLaw
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter
from bsjax.models.wrapper import Wrapper
from bsjax.numerics.special.elementary import log


class CompoundLaw(NamedLaw):
    """A law made of others. Any covariates act on each of them."""

    components: tuple[Law, ...]

    def map_components(self, function: Callable[[Law], Law]) -> Self:
        return self._replace(components=tuple(map(function, self.components)))

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        first = self.components[0]
        return first.covariates if isinstance(first, NamedLaw) else ()

    @property
    def use_covariates(self) -> tuple[Covariate, ...]:
        first = self.components[0]
        return first.use_covariates if isinstance(first, NamedLaw) else ()

    @property
    def cause_names(self) -> tuple[str, ...]:
        return self.components[0].cause_names

    def log_cause_share(self, cause: ArrayLike, lower: Array | None, upper: Array) -> Array:
        return self.components[0].log_cause_share(cause, lower, upper)

    def derived_values(self) -> dict[str, Value]:
        return self.components[0].derived_values()

    def given_covariates(self, covariates: Sequence[ArrayLike]) -> Law:
        return self.map_components(lambda law: law.given_covariates(covariates))

    def delayed_by(self, time: ArrayLike) -> Law:
        return self.map_components(lambda law: law.delayed_by(time))

    def rescaled(self, factor: Value) -> Self:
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


class Compound(Model):
    """A model that users write into a family's name, as in `cure(weibull)`."""

    kind: ClassVar[str]
    """The word before the bracket."""
    family_counts: ClassVar[tuple[int, int]] = (1, 1)
    """The least and the most families that it takes."""
    has_causes: ClassVar[bool] = False
    """Whether it tells the causes of failure apart."""

    @classmethod
    @abc.abstractmethod
    def of(cls, models: tuple[Model, ...], causes: tuple[str, ...]) -> Self:
        """From the model of each family within its brackets, for data with these causes."""


class OneMoreParameter(Wrapper, Compound):
    """A compound model whose law holds that of `base`, and has one more parameter."""

    added: ClassVar[Parameter]

    def __post_init__(self) -> None:
        if self.added.name in self.base.parameter_names:
            raise DataError(
                f"{self.base.name} has a parameter called {self.added.name} already, so it cannot "
                "gain another."
            )

    @classmethod
    def of(cls, models: tuple[Model, ...], causes: tuple[str, ...]) -> Self:
        return cls(models[0])

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self.base.parameters, self.added)

    def base_law(self, law: Law) -> Law:
        return cast(CompoundLaw, law).components[0]

    @property
    def outline(self) -> Outline:
        return super().outline._replace(
            name=f"{self.kind}({self.base.name})", is_compound=True, only_stretches_time=False
        )

    @property
    def hints(self) -> Hints:
        inner = self.base.hints
        return super().hints._replace(
            rescalable=inner.rescalable,
            start_count=4 if inner.peaks >= Peaks.ONE else max(4, inner.start_count),
            starts_suffice=inner.peaks >= Peaks.CONCAVE,
            interchangeable=inner.interchangeable,
            ordered=lambda law: cast(CompoundLaw, law).map_components(inner.ordered),
        )

    def _starts_from(self, starts: Callable[[Array], Array], trials: Array, count: int) -> Array:
        """`count` starts, where `starts` gives several for each trial value of the new parameter.

        The best guess for every trial value comes before the second guess for any.
        """
        by_trial = jax.vmap(starts)(trials[:count])
        return by_trial.swapaxes(0, 1).reshape(-1, len(self.parameters))[:count]
