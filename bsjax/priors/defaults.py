"""The default prior, and how it ends the plateau that late entry leaves in a likelihood."""

import math
from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes, row_blocks
from bsjax.data.rows import Rows, joined
from bsjax.families.base import Family, from_unconstrained, ridge_position, traits
from bsjax.families.birnbaum_saunders import RIDGE_PRIOR_SCALE
from bsjax.families.law import Law, for_rows
from bsjax.families.parameters import usual_log_prior
from bsjax.models.base import Model, law_type
from bsjax.models.plain import Plain
from bsjax.numerics.pytree import float_dtype
from bsjax.numerics.user_code import is_users
from bsjax.priors.base import Prior

_UNLIKELY = 0.1


def _usual_terms(law: Family) -> dict[str, Array]:
    return {
        name: usual_log_prior(declared.range, jnp.asarray(getattr(law, name), float_dtype(law)))
        for name, declared in traits(type(law)).parameters.items()
    }


def _terms_by_differences(law: Family) -> dict[str, Array]:
    """Split a user's prior by giving its parameters their values one at a time.

    The terms add up to the prior, less a constant. If it is a product, they are its factors.
    """
    family, dtype = type(law), float_dtype(law)
    partial = from_unconstrained(family, jnp.zeros(len(family.parameter_names), dtype))
    before, terms = partial.default_log_prior(), {}
    for name in traits(family).nesting:
        partial = partial._replace(**{name: getattr(law, name)})
        after = partial.default_log_prior()
        terms[name], before = after - before, after
    return terms


def _is_usual(family: type[Family]) -> bool:
    return family.default_log_prior is Family.default_log_prior


def _has_ridge(model: Model) -> bool:
    return jax.eval_shape(ridge_position, law_type(Plain(model.family), float)) is not None


class Default(Prior):
    """The family's `default_log_prior`, with one more factor if every unit enters late.

    The likelihood then levels off towards laws under which nearly all units fail before the first
    entry, at age e. The factor (1 − F(e)⁴)² ends that plateau, and is close to one elsewhere.
    """

    first_entry: Rows | None = None
    """The row that enters first, with that age as its time."""

    def __call__(self, law: Family) -> Array:
        return law.default_log_prior()

    def __str__(self) -> str:
        return "default"

    def terms(self, law: Family) -> Mapping[str, Array]:
        terms, owner = _usual_terms(law), traits(type(law)).prior_parameter
        if _is_usual(type(law)):
            return terms
        if owner is None:
            return _terms_by_differences(law)
        return terms | {owner: terms[owner] + law.default_log_prior() - sum(terms.values())}

    def for_data(self, model: Model, data: Lifetimes) -> Self:
        authors_own = is_users(model.family) and not _is_usual(model.family)
        one_parameter = len(model.parameters) == 1
        if data.exact.entry is None or one_parameter or authors_own or _has_ridge(model):
            return self
        rows = joined(*(rows._replace(upper=None) for rows in row_blocks(data)))
        first = jnp.argmin(jnp.where(rows.count > 0, rows.entry, jnp.inf))
        return self._replace(first_entry=jax.tree.map(lambda column: column[first], rows))

    def _log_reaching_entry(self, law: Law) -> Array | float:
        """log S(e), or zero if some unit was watched from birth."""
        if (row := self.first_entry) is None:
            return 0.0
        late = row.entry > 0
        return jnp.where(late, for_rows(law, row).log_sf(jnp.where(late, row.entry, row.time)), 0.0)

    def log_density(self, model: Model, law: Law) -> Array:
        value = super().log_density(model, law)
        if self.first_entry is None:
            return value
        # 1 − F⁴ = S (1 + F) (1 + F²), which stays precise as S vanishes.
        log_sf = self._log_reaching_entry(law)
        failed = -jnp.expm1(log_sf)
        return value + 2 * (log_sf + jnp.log((1 + failed) * (1 + failed**2)))

    def near_limits(self, model: Model, law: Law) -> Array | bool:
        position = ridge_position(model.members(law))
        if position is None or len(model.parameters) == 1:
            return self._log_reaching_entry(law) < math.log(_UNLIKELY)
        return jnp.any(position > RIDGE_PRIOR_SCALE)

    def least_failures(self, model: Model) -> int:
        if is_users(model.family):
            return 0
        # A default that is flat in the log of the spread needs a second failure to bound it.
        return 2 if len(model.parameters) > 1 and not _has_ridge(model) else 1
