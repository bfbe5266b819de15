"""The densities behind `bsjax.priors`."""

import functools
import math
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import lgamma

from bsjax.data.lifetimes import Lifetimes, row_blocks
from bsjax.errors import DataError
from bsjax.families.base import Family
from bsjax.families.builtin.birnbaum_saunders import BirnbaumSaunders
from bsjax.families.builtin.generalized_birnbaum_saunders import GeneralizedBirnbaumSaunders
from bsjax.families.builtin.weibull import Exponential, Weibull
from bsjax.families.law import Law
from bsjax.families.parameters import Range, Value
from bsjax.information import integrated_information
from bsjax.models.base import Model, constrained, log_jacobian, unconstrained
from bsjax.models.coordinates import Bounds
from bsjax.numerics.solvers import linalg
from bsjax.numerics.special.elementary import log
from bsjax.numerics.tracing.pytree import float_dtype
from bsjax.priors.base import FamilyPrior, Prior, call_text
from bsjax.priors.defaults import Default
from bsjax.schemes.base import Scheme
from bsjax.schemes.exposure import Exposure

_RIDGED = (BirnbaumSaunders, GeneralizedBirnbaumSaunders)
_BOUND_FACTOR = 10.0


def _flat_terms(law: Family) -> dict[str, Array]:
    return dict.fromkeys(law.parameter_names, jnp.zeros((), float_dtype(law)))


class Flat(FamilyPrior):
    def terms(self, law: Family) -> Mapping[str, Array]:
        return _flat_terms(law)

    def __call__(self, law: Law) -> Array:
        return jnp.zeros((), float_dtype(law))

    def __str__(self) -> str:
        return "flat"

    def warnings(self, model: Model) -> list[str]:
        if model.family is not Weibull or "shape" not in model.parameter_names:
            return []
        return [
            "A flat prior on shape and scale gives an improper posterior, through shapes near "
            "zero. These results describe the part around the peak. The default prior is proper."
        ]


class Restricted(Prior):
    """A prior too wide for the Birnbaum-Saunders ridge, made proper by bounds on β."""

    bounds: tuple[Value, Value] | None

    has_limits = True

    def _log_inside(self, law: Any) -> Array | float:
        if self.bounds is None:
            return 0.0
        slack = 1 + 64 * jnp.finfo(float_dtype(law)).eps
        inside = (self.bounds[0] <= law.beta * slack) & (law.beta <= self.bounds[1] * slack)
        return jnp.where(inside, jnp.zeros((), float_dtype(law)), -jnp.inf)

    def for_data(self, model: Model, data: Lifetimes) -> Self:
        if self.bounds is not None or not _estimates_beta(model):
            return self
        blocks = [(rows.time, rows.count) for rows in row_blocks(data)]
        blocks.append((data.interval.upper, data.interval.count))
        time, count = (jnp.concatenate(columns) for columns in zip(*blocks, strict=True))
        shortest = jnp.min(jnp.where(count > 0, time, jnp.inf))
        longest = jnp.max(jnp.where(count > 0, time, 0.0))
        return self._replace(bounds=(shortest / _BOUND_FACTOR, longest * _BOUND_FACTOR))

    def limits(self, model: Model) -> Bounds:
        if self.bounds is None:
            return {}
        return {i: self.bounds for i, p in enumerate(model.parameters) if p.key == "beta"}

    def near_limits(self, model: Model, law: Any) -> Array | bool:
        if self.bounds is None or not _estimates_beta(model):
            return False
        return jnp.any((law.beta < 2 * self.bounds[0]) | (2 * law.beta > self.bounds[1]))


def _estimates_beta(model: Model) -> bool:
    return issubclass(model.family, _RIDGED) and any(
        p.key == "beta" and p.time_power for p in model.parameters
    )


class Reference(Restricted, FamilyPrior):
    """(1/α² + 1/4)^power / (αβ): Jeffreys with power ½, and Achcar with power 0."""

    power: Value

    def terms(self, law: BirnbaumSaunders) -> Mapping[str, Array]:
        alpha = jnp.log(law.alpha)
        return {
            "alpha": self.power * jnp.logaddexp(-2 * alpha, math.log(0.25)) - alpha,
            "beta": self._log_inside(law) - jnp.log(law.beta),
        }

    def __str__(self) -> str:
        return call_text("jeffreys" if self.power else "achcar", self.bounds)

    def for_model(self, model: Model) -> Prior:
        self._require_family_parameters(model)
        if issubclass(model.family, BirnbaumSaunders):
            return self
        if issubclass(model.family, Exponential) and self.power and self.bounds is None:
            return Default()
        also = ", or exponential without bounds" if self.power else ""
        raise self._unsuited(model, f"birnbaum-saunders{also}")


class RestrictedFlat(Restricted, FamilyPrior):
    def terms(self, law: Family) -> Mapping[str, Array]:
        terms = _flat_terms(law)
        if self.bounds is None:
            return terms
        return terms | {"beta": jnp.asarray(self._log_inside(law))}

    def __str__(self) -> str:
        return call_text("flat", self.bounds)

    def for_model(self, model: Model) -> Prior:
        if _estimates_beta(model):
            return self
        if self.bounds is not None:
            raise self._unsuited(model, "the Birnbaum-Saunders families, since it bounds beta")
        return Flat()


class JeffreysExact(Restricted):
    exposure: Exposure | None

    @property
    def is_users(self) -> bool:
        return not self.needs_scheme

    def log_density(self, model: Model, law: Law) -> Array:
        if self.exposure is None:
            raise DataError("the prior jeffreys-exact needs a scheme: use jeffreys_exact(scheme).")
        to_law = functools.partial(constrained, model)
        information = integrated_information(self.exposure, to_law, unconstrained(model, law))
        value = 0.5 * linalg.invert(information).log_determinant - log_jacobian(model, law)
        return value + self._log_inside(law)

    def __str__(self) -> str:
        return "jeffreys-exact"

    def for_model(self, model: Model) -> Prior:
        self._require_family_parameters(model)
        if model.outline.groups:
            raise self._unsuited(model, "one sample, not for groups that share a parameter")
        return self

    @property
    def needs_scheme(self) -> bool:
        return self.exposure is None

    def for_scheme(self, scheme: Scheme | None) -> Self:
        if not self.needs_scheme:
            return self
        exposure = None if scheme is None else scheme.simplest_equivalent().failure_exposure()
        if exposure is None:
            raise DataError(
                "the prior jeffreys-exact needs a scheme whose information can be integrated: "
                "complete, type1, type2, random or progressive. In Python, pass one as scheme=."
            )
        return self._replace(exposure=exposure)


def log_gamma_density(x: Array, shape: Value, rate: Value) -> Array:
    log_normaliser = lgamma(shape) - shape * jnp.log(rate)
    return (shape - 1) * log(x) - rate * x - log_normaliser


def log_inverse_gamma_density(x: Array, shape: Value, scale: Value) -> Array:
    return shape * jnp.log(scale) - lgamma(shape) - (shape + 1) * log(x) - scale / x


class IndependentGamma(FamilyPrior):
    settings: tuple[Value, ...]

    tempered_starts = 1

    def terms(self, law: Family) -> Mapping[str, Array]:
        parts = zip(law.parameter_names, self.settings[::2], self.settings[1::2], strict=True)
        return {name: log_gamma_density(getattr(law, name), *rest) for name, *rest in parts}

    def __str__(self) -> str:
        return call_text("gamma", self.settings)

    def gamma_rates(self, model: Model) -> list[int]:
        estimated = {parameter.key for parameter in model.parameters}
        return [i for i, name in enumerate(model.family.parameter_names) if name in estimated]

    def with_gamma_rates(self, shares: Mapping[int, Array]) -> Self:
        settings = list(self.settings)
        for i, share in shares.items():
            settings[2 * i + 1] = settings[2 * i + 1] * share
        return self._replace(settings=tuple(settings))

    def for_model(self, model: Model) -> Prior:
        self._require_family_parameters(model)
        ranges = [declared.range for declared in model.family.family_traits().parameters.values()]
        wanted = len(self.settings) // 2
        if ranges != [Range.POSITIVE] * wanted:
            noun = "parameters" if wanted > 1 else "parameter"
            raise self._unsuited(
                model,
                f"a family of {wanted} positive {noun}, with a shape and a "
                f"rate for each, and this one has {', '.join(model.family.parameter_names)}",
            )
        return self


class ShaNg(FamilyPrior):
    a0: Value
    a1: Value
    b0: Value
    b1: Value
    d0: Value
    d1: Value

    tempered_starts = 1

    def terms(self, law: Any) -> Mapping[str, Array]:
        scale = self.a0 * law.beta / (2 * self.a1)
        terms = {
            "alpha": log_inverse_gamma_density(law.alpha**2, self.a0 / 2, scale)
            + log(2 * law.alpha),
            "beta": log_inverse_gamma_density(law.beta, self.b0 / 2, self.b0 / (2 * self.b1)),
        }
        if hasattr(law, "kappa"):
            terms["kappa"] = (
                (self.d0 - 1) * jnp.log(law.kappa)
                + (self.d1 - 1) * jnp.log1p(-law.kappa)
                + (lgamma(self.d0 + self.d1) - lgamma(self.d0) - lgamma(self.d1))
            )
        return terms

    def __str__(self) -> str:
        settings = jax.tree.leaves(self)
        return call_text("sha-ng", settings[:4] if self.d0 == self.d1 == 1 else settings)

    def for_model(self, model: Model) -> Prior:
        self._require_family_parameters(model)
        if not issubclass(model.family, _RIDGED):
            raise self._unsuited(model, "birnbaum-saunders and generalized-birnbaum-saunders")
        return self
