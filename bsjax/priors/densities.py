"""The densities behind `bsjax.priors`, and what methods need to know of each."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import lgamma

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.errors.arguments import exact_text
from bsjax.families import BirnbaumSaunders, Exponential, Family, GeneralizedBirnbaumSaunders
from bsjax.families.parameters import Range
from bsjax.information import integrated_information
from bsjax.numerics.elementary import log
from bsjax.numerics.linalg import invert
from bsjax.numerics.pytree import Pytree, float_dtype, static
from bsjax.schemes import Scheme
from bsjax.schemes.exposure import Exposure, exposure_of

_RIDGED = (BirnbaumSaunders, GeneralizedBirnbaumSaunders)
_BOUND_FACTOR = 10.0


class Prior(Pytree):
    """A log density, with what methods need to know of it."""

    def __call__(self, law: Any) -> Array:
        raise NotImplementedError

    def __str__(self) -> str:
        raise NotImplementedError

    def _for_family(self, family: type[Family]) -> "Prior":
        """This prior as it applies to `family`. Raises `DataError` if it does not suit."""
        return self

    def _for_data(self, data: Lifetimes) -> Self:
        """This prior with any setting that comes from the data filled in."""
        return self

    @property
    def _needs_scheme(self) -> bool:
        return False

    def _for_scheme(self, scheme: Scheme | None) -> Self:
        """This prior with any setting that comes from the censoring scheme filled in."""
        return self

    def _least_failures(self, family: type[Family]) -> int:
        """With fewer failures than this, the posterior is known to be improper."""
        return 0

    def _bounds(self) -> tuple[Any, Any] | None:
        """The range to which the family's time scale is restricted."""
        return None

    def _strained(self, law: Any) -> Array | bool:
        """Whether an arbitrary limit of the prior, and not the data, keeps the posterior near."""
        return False

    def _unsuited(self, family: type[Family], needs: str) -> DataError:
        return DataError(
            f"the prior {self} does not suit the family {family.name}: it is for {needs}. "
            "Try the prior default."
        )


def _call_text(name: str, settings: Any) -> str:
    return f"{name}({','.join(map(exact_text, settings))})" if settings else name


class Default(Prior):
    def __call__(self, law: Family) -> Array:
        return law.default_log_prior()

    def __str__(self) -> str:
        return "default"

    def _strained(self, law: Family) -> Array | bool:
        return law._strains_default_prior()

    def _least_failures(self, family: type[Family]) -> int:
        # A default that is flat in the log of the spread needs a second failure to bound it.
        tamed = family._strains_default_prior is not Family._strains_default_prior
        ours = family.__module__.startswith("bsjax.")
        return 2 if ours and not tamed and len(family.parameter_names) > 1 else int(ours)


class Custom(Prior):
    function: Callable[[Any], Any] = static()

    def __call__(self, law: Family) -> Array:
        value = jnp.asarray(self.function(law), float_dtype(law))
        if value.shape:
            raise DataError(f"the prior {self} must return one number, not shape {value.shape}.")
        return value

    def __str__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)


class Restricted(Prior):
    """A prior too wide for the Birnbaum-Saunders ridge, made proper by bounds on β."""

    bounds: tuple[Any, Any] | None

    def _unrestricted(self, law: Any) -> Array:
        raise NotImplementedError

    def __call__(self, law: Any) -> Array:
        if self.bounds is None:
            return self._unrestricted(law)
        slack = 1 + 64 * jnp.finfo(float_dtype(law)).eps
        inside = (self.bounds[0] <= law.beta * slack) & (law.beta <= self.bounds[1] * slack)
        return jnp.where(inside, self._unrestricted(law), -jnp.inf)

    def _for_data(self, data: Lifetimes) -> Self:
        if self.bounds is not None:
            return self
        blocks = [(rows.time, rows.count) for rows in data._blocks]
        blocks.append((data.interval.upper, data.interval.count))
        time, count = (jnp.concatenate(columns) for columns in zip(*blocks, strict=True))
        shortest = jnp.min(jnp.where(count > 0, time, jnp.inf))
        longest = jnp.max(jnp.where(count > 0, time, 0.0))
        return self._replace(bounds=(shortest / _BOUND_FACTOR, longest * _BOUND_FACTOR))

    def _bounds(self) -> tuple[Any, Any] | None:
        return self.bounds

    def _strained(self, law: Any) -> Array | bool:
        if self.bounds is None:
            return False
        return (law.beta < 2 * self.bounds[0]) | (2 * law.beta > self.bounds[1])


class Reference(Restricted):
    """(1/α² + 1/4)^power / (αβ): Jeffreys with power ½, and Achcar with power 0."""

    power: Any

    def _unrestricted(self, law: BirnbaumSaunders) -> Array:
        alpha = jnp.log(law.alpha)
        return self.power * jnp.logaddexp(-2 * alpha, jnp.log(0.25)) - alpha - jnp.log(law.beta)

    def __str__(self) -> str:
        return _call_text("jeffreys" if self.power else "achcar", self.bounds)

    def _for_family(self, family: type[Family]) -> Prior:
        if issubclass(family, BirnbaumSaunders):
            return self
        if issubclass(family, Exponential) and self.power and self.bounds is None:
            return Default()
        also = ", or exponential without bounds" if self.power else ""
        raise self._unsuited(family, f"birnbaum-saunders{also}")


class RestrictedFlat(Restricted):
    def _unrestricted(self, law: Family) -> Array:
        return jnp.zeros((), float_dtype(law))

    def __str__(self) -> str:
        return _call_text("flat", self.bounds)

    def _for_family(self, family: type[Family]) -> Prior:
        if issubclass(family, _RIDGED):
            return self
        if self.bounds is not None:
            raise self._unsuited(family, "the Birnbaum-Saunders families, since it bounds beta")
        return Flat()


class Flat(Prior):
    def __call__(self, law: Family) -> Array:
        return jnp.zeros((), float_dtype(law))

    def __str__(self) -> str:
        return "flat"


class JeffreysExact(Restricted):
    exposure: Exposure | None
    ridged: bool = static(default=False)

    def _unrestricted(self, law: Family) -> Array:
        if self.exposure is None:
            raise DataError("the prior jeffreys-exact needs a scheme: use jeffreys_exact(scheme).")
        information = integrated_information(self.exposure, law._from_free, law._free())
        return 0.5 * invert(information).log_determinant - law._log_jacobian()

    def __str__(self) -> str:
        return "jeffreys-exact"

    def _for_family(self, family: type[Family]) -> Prior:
        return self._replace(ridged=issubclass(family, _RIDGED))

    def _for_data(self, data: Lifetimes) -> Self:
        return super()._for_data(data) if self.ridged else self

    @property
    def _needs_scheme(self) -> bool:
        return self.exposure is None

    def _for_scheme(self, scheme: Scheme | None) -> Self:
        if not self._needs_scheme:
            return self
        exposure = None if scheme is None else exposure_of(scheme)
        if exposure is None:
            raise DataError(
                "the prior jeffreys-exact needs a scheme whose information can be integrated: "
                "complete, type1, type2, random or progressive. In Python, pass one as scheme=."
            )
        return self._replace(exposure=exposure)


def _log_gamma_density(x: Array, shape: Any, rate: Any) -> Array:
    log_normaliser = lgamma(shape) - shape * jnp.log(rate)
    return (shape - 1) * log(x) - rate * x - log_normaliser


def _log_inverse_gamma_density(x: Array, shape: Any, scale: Any) -> Array:
    return shape * jnp.log(scale) - lgamma(shape) - (shape + 1) * log(x) - scale / x


class IndependentGamma(Prior):
    settings: tuple[Any, ...]

    def __call__(self, law: Family) -> Array:
        parts = zip(jax.tree.leaves(law), self.settings[::2], self.settings[1::2], strict=True)
        return jnp.asarray(sum(_log_gamma_density(*part) for part in parts))

    def __str__(self) -> str:
        return _call_text("gamma", self.settings)

    def _for_family(self, family: type[Family]) -> Prior:
        ranges = [parameter.range for parameter in family._parameters.values()]
        wanted = len(self.settings) // 2
        if ranges != [Range.POSITIVE] * wanted:
            raise self._unsuited(
                family,
                f"a family of {wanted} positive parameter{'s' * (wanted > 1)}, with a shape and a "
                f"rate for each, and this one has {', '.join(family.parameter_names)}",
            )
        return self


class ShaNg(Prior):
    a0: Any
    a1: Any
    b0: Any
    b1: Any
    d0: Any
    d1: Any

    def __call__(self, law: Any) -> Array:
        scale = self.a0 * law.beta / (2 * self.a1)
        value = (
            _log_inverse_gamma_density(law.alpha**2, self.a0 / 2, scale)
            + log(2 * law.alpha)
            + _log_inverse_gamma_density(law.beta, self.b0 / 2, self.b0 / (2 * self.b1))
        )
        if hasattr(law, "kappa"):
            value += (self.d0 - 1) * jnp.log(law.kappa) + (self.d1 - 1) * jnp.log1p(-law.kappa)
            value += lgamma(self.d0 + self.d1) - lgamma(self.d0) - lgamma(self.d1)
        return value

    def __str__(self) -> str:
        settings = jax.tree.leaves(self)
        return _call_text("sha-ng", settings[:4] if self.d0 == self.d1 == 1 else settings)

    def _for_family(self, family: type[Family]) -> Prior:
        if not issubclass(family, _RIDGED):
            raise self._unsuited(family, "birnbaum-saunders and generalized-birnbaum-saunders")
        return self
