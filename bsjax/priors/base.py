"""The base classes of priors, and the wrapper for a user's function."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.errors.arguments import exact_text
from bsjax.families.base import Family
from bsjax.families.law import Law
from bsjax.models.base import Model, law_type
from bsjax.models.coordinates import Bounds, Ranges
from bsjax.models.plain import Plain
from bsjax.numerics.tracing.pytree import Pytree, float_dtype, static
from bsjax.numerics.tracing.user_code import UserFunction, faults_named, function_name
from bsjax.schemes.base import Scheme


class Prior(Pytree):
    """A log density, with what methods need to know of it."""

    tempered_starts: ClassVar[int] = 0
    """The number of starts for tempered runs, which seek a mode that conflicts with the data."""
    has_limits: ClassVar[bool] = False
    """Whether `limits` can name any parameter."""
    ends_plateaus: ClassVar[bool] = False
    """Whether it falls off along the plateau that late entry leaves in a likelihood."""

    @abc.abstractmethod
    def log_density(self, model: Model, law: Law) -> Array:
        """The log density over the parameters that `model` estimates, up to a constant."""

    @abc.abstractmethod
    def __str__(self) -> str:
        """The text that names it in results. Unless it `is_users`, `as_prior` reads that back."""

    def __call__(self, law: Family) -> Array:
        """The log density of a family's law, with all its parameters estimated."""
        return self.log_density(Plain(type(law)), law)

    @property
    def is_users(self) -> bool:
        """Whether it holds an object of the user's, which its text cannot describe."""
        return False

    def for_model(self, model: Model) -> "Prior":
        """This prior as it applies to `model`. Raises `DataError` if it does not suit."""
        return self

    def for_data(self, model: Model, data: Lifetimes) -> Self:
        """This prior with any setting that comes from the data filled in."""
        return self

    @property
    def needs_scheme(self) -> bool:
        return False

    def for_scheme(self, scheme: Scheme | None) -> Self:
        """This prior with any setting that comes from the censoring scheme filled in."""
        return self

    def least_failures(self, model: Model) -> int:
        """With fewer failures than this, the posterior is known to be improper."""
        return 0

    def limits(self, model: Model) -> Bounds:
        """The bounds that it puts on time scales, by the index of the parameter."""
        return {}

    def ranges(self, model: Model) -> Ranges:
        """Its bounds on parameters of any kind. With any, the search keeps the user's time unit."""
        return {}

    def near_limits(self, model: Model, law: Law) -> Array | bool:
        """Whether `law` lies where an arbitrary limit of the prior, not the data, bounds it."""
        return False

    def warnings(self, model: Model) -> list[str]:
        """Reasons to doubt any posterior of this model under it."""
        return []

    def gamma_rates(self, model: Model) -> list[int]:
        """The indices of its gamma densities on estimated parameters, whose rates `e-bayes`
        varies.
        """
        return []

    def with_gamma_rates(self, shares: Mapping[int, Array]) -> Self:
        """This prior with the rate at each index of `gamma_rates` multiplied by its share."""
        return self

    def _unsuited(self, model: Model, needs: str) -> DataError:
        return DataError(
            f"the prior {self} does not suit the family {model.name}: it is for {needs}. "
            "Try the prior default."
        )

    def _require_family_parameters(self, model: Model) -> None:
        others = [p.key for p in model.parameters if p.key not in model.family.parameter_names]
        if others:
            raise self._unsuited(
                model, f"the family's own parameters, and this model has {others[0]}"
            )


class FamilyPrior(Prior):
    """A prior for a family's parameters, which a model applies to each group and component."""

    @abc.abstractmethod
    def terms(self, law: Any) -> Mapping[str, Array]:
        """For a family's law, each parameter's log density given the ones that it depends on."""

    def __call__(self, law: Family) -> Array:
        return jnp.asarray(sum(self.terms(law).values()))

    def log_density(self, model: Model, law: Law) -> Array:
        # Where the law is a family's own and nothing is fixed, the density keeps its constant.
        if isinstance(law, Family) and model.parameter_names == law.parameter_names:
            return self(law)
        return jnp.asarray(sum(model.prior_terms(law, self.terms).values()))


class UserPrior(Prior):
    function: UserFunction
    name: str = static()

    tempered_starts = 8

    def __init__(self, function: Callable[[Any], Any], model: Model, dtype: DTypeLike) -> None:
        self._assign(name=function_name(function))
        with faults_named(f"the prior {self}"):
            self._assign(function=UserFunction(function, law_type(model, dtype)))

    def __call__(self, law: Law) -> Array:
        value = jnp.asarray(self.function(law), float_dtype(law))
        if value.shape:
            raise DataError(
                f"the prior {self} must return one number, not shape {value.shape}. If groups "
                "share a parameter, the others have a value for each group: sum their terms."
            )
        return value

    def log_density(self, model: Model, law: Law) -> Array:
        return self(law)

    @property
    def is_users(self) -> bool:
        return True

    def __str__(self) -> str:
        return self.name


def call_text(name: str, settings: Any) -> str:
    return f"{name}({','.join(map(exact_text, settings))})" if settings else name
