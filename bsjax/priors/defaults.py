"""The default prior: the family's own, times factors that keep the posterior proper.

A family's `default_log_prior` may be improper, and rely on the likelihood to decay. In three cases
the likelihood levels off instead, and the prior gets a further factor.

If every unit enters late, the likelihood is level towards laws under which nearly all units fail
before the first entry, at age e. The factor is (1 − F(e)⁴)². It is above 0.87 while F(e) is at most
a half, and goes to zero as S(e)². It is left out for a model with one parameter, for a family that
declares its ridge, and for a user's family that has its own prior.

Under right truncation the likelihood is level towards laws under which hardly any unit fails by the
last limit l. The factor is (1 − S(l)⁴)².

A mixture's component or a competing cause may explain no failure, and then the likelihood does not
depend on its parameters. They get a wide normal factor, centred on values from the pooled data.

These factors depend on the data. `Default.near_limits` says where they matter, so that a posterior
with mass there gets a caution.
"""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes, is_truncated, map_times, row_blocks
from bsjax.data.rows import Rows, joined
from bsjax.families.base import Family, Peaks, from_unconstrained
from bsjax.families.builtin.birnbaum_saunders import RIDGE_PRIOR_SCALE
from bsjax.families.law import Law, for_rows
from bsjax.families.parameters import usual_log_prior
from bsjax.models.base import Model, law_type
from bsjax.models.objectives.likelihood import log_chance_of_being_seen
from bsjax.models.plain import Plain
from bsjax.models.starts import overview_of, with_positive_times
from bsjax.numerics.solvers import linalg
from bsjax.numerics.tracing.pytree import float_dtype
from bsjax.numerics.tracing.user_code import is_users
from bsjax.priors.base import FamilyPrior

_UNLIKELY = 0.1
"""If S(e) or F(l) is below this, the factor for truncation is shaping the posterior."""
_WIDTH = 3.0
"""The normal factor's scale, as a multiple of the spread of log times or of one, if larger."""


def _usual_terms(law: Family) -> dict[str, Array]:
    return {
        name: usual_log_prior(declared.range, jnp.asarray(getattr(law, name), float_dtype(law)))
        for name, declared in law.family_traits().parameters.items()
    }


def _terms_by_differences(law: Family) -> dict[str, Array]:
    """Split a user's prior by giving its parameters their values one at a time.

    The terms add up to the prior, less a constant. If it is a product, they are its factors.
    """
    family, dtype = type(law), float_dtype(law)
    partial = from_unconstrained(family, jnp.zeros(len(family.parameter_names), dtype))
    before, terms = partial.default_log_prior(), {}
    for name in family.family_traits().nesting:
        partial = partial._replace(**{name: getattr(law, name)})
        after = partial.default_log_prior()
        terms[name], before = after - before, after
    return terms


def _is_usual(family: type[Family]) -> bool:
    return family.default_log_prior is Family.default_log_prior


def _has_components(model: Model) -> bool:
    return len(model.outline.families) > 1


def _has_ridge(model: Model) -> bool:
    return (
        jax.eval_shape(lambda law: law.ridge_position(), law_type(Plain(model.family), float))
        is not None
    )


def has_unknown_ridges(model: Model) -> bool:
    return model.family.family_traits().peaks is Peaks.UNKNOWN and not _has_ridge(model)


class _Width(NamedTuple):
    """A wide normal factor in some unconstrained parameters, about the pooled data's values."""

    unit: Array
    centres: dict[str, Array]
    whitener: Array

    @classmethod
    def of(cls, model: Model, data: Lifetimes) -> "_Width | None":
        data = with_positive_times(model.outline, data)
        overview = overview_of(data)
        unit = (
            jnp.exp(overview.centre) if model.hints.rescalable else jnp.ones_like(overview.centre)
        )
        scaled = map_times(data, lambda times, _: times / unit)
        centres, whitening = model.hints.centres(scaled), model.hints.whitening(scaled)
        if not centres:
            return None
        size = len(model.parameters)
        factor = (
            jnp.eye(size, dtype=unit.dtype)
            if whitening is None
            else linalg.triangular_factor(whitening)
        )
        return cls(unit, centres, factor / (_WIDTH * jnp.maximum(overview.spread, 1.0)))

    def scores(self, model: Model, law: Law, without: Collection[str]) -> Array:
        """The parameters' standardised distances from their centres, leaving out `without`."""
        standard = law.rescaled(1 / self.unit) if model.hints.rescalable else law
        changes = [
            p.range.free(p.of(standard)) - self.centres[p.name]
            if p.name in self.centres and p.name not in without
            else jnp.zeros_like(self.unit)
            for p in model.parameters
        ]
        return linalg.matvec(self.whitener, jnp.stack(changes))


def _log_truncation_factor(log_seen: Array | float) -> Array:
    """log (1 − U⁴)², from log(1 − U), where U is the chance that truncation hides a unit.

    Factoring out 1 − U keeps it precise as U nears one.
    """
    unseen = -jnp.expm1(log_seen)
    return 2 * (log_seen + jnp.log((1 + unseen) * (1 + unseen**2)))


class Default(FamilyPrior):
    """The family's `default_log_prior`, with the factors that the module describes."""

    first_entry: Rows | None = None
    last_limit: Rows | None = None
    width: _Width | None = None
    """For the components of a mixture and for competing causes, which may explain no failure."""

    ends_plateaus = True

    def __call__(self, law: Family) -> Array:
        return law.default_log_prior()

    def __str__(self) -> str:
        return "default"

    def terms(self, law: Family) -> Mapping[str, Array]:
        terms, owner = _usual_terms(law), law.family_traits().prior_parameter
        if _is_usual(type(law)):
            return terms
        if owner is None:
            return _terms_by_differences(law)
        return terms | {owner: terms[owner] + law.default_log_prior() - sum(terms.values())}

    def for_data(self, model: Model, data: Lifetimes) -> Self:
        prior = self
        if _has_components(model) or model.outline.predictors:
            prior = self._replace(width=_Width.of(model, jax.lax.stop_gradient(data)))
        if not is_truncated(data) or (is_users(model.family) and not _is_usual(model.family)):
            return prior
        rows = joined(*(rows._replace(upper=None) for rows in row_blocks(data)))

        def least(values: Array) -> Rows:
            index = jnp.argmin(jnp.where(rows.count > 0, values, jnp.inf))
            row: Rows = jax.tree.map(lambda column: column[index], rows)
            return row

        if rows.entry is not None and len(model.parameters) > 1 and not _has_ridge(model):
            prior = prior._replace(first_entry=least(rows.entry))
        return prior if rows.limit is None else prior._replace(last_limit=least(-rows.limit))

    def _log_failing_by_limit(self, law: Law) -> Array | float:
        """log F(l), or zero if some unit has no limit."""
        if (row := self.last_limit) is None:
            return 0.0
        return log_chance_of_being_seen(for_rows(law, row), row._replace(entry=None))

    def _log_reaching_entry(self, law: Law) -> Array | float:
        """log S(e), or zero if some unit was watched from birth."""
        if (row := self.first_entry) is None:
            return 0.0
        late = row.entry > 0
        return jnp.where(late, for_rows(law, row).log_sf(jnp.where(late, row.entry, row.time)), 0.0)

    def log_factors(self, model: Model, law: Law, without: Collection[str] = ()) -> Array | float:
        """The log of the extra factors. The normal one skips the parameters named in `without`."""
        value: Array | float = 0.0
        if self.first_entry is not None:
            value += _log_truncation_factor(self._log_reaching_entry(law))
        if self.last_limit is not None:
            value += _log_truncation_factor(self._log_failing_by_limit(law))
        if self.width is not None:
            value -= jnp.sum(self.width.scores(model, law, without) ** 2) / 2
        return value

    def log_density(self, model: Model, law: Law) -> Array:
        return super().log_density(model, law) + self.log_factors(model, law)

    def near_limits(self, model: Model, law: Law, without: Collection[str] = ()) -> Array | bool:
        seen = jnp.minimum(self._log_reaching_entry(law), self._log_failing_by_limit(law))
        near = seen < math.log(_UNLIKELY)
        if self.width is not None:
            near |= jnp.any(jnp.abs(self.width.scores(model, law, without)) > 2)
        position = model.hints.ridge_position(law)
        if position is None or len(model.parameters) == 1:
            return near
        return near | jnp.any(position > RIDGE_PRIOR_SCALE)

    def least_failures(self, model: Model) -> int:
        if is_users(model.family) or _has_components(model):
            return 0
        # A default that is flat in the log of the spread needs a second failure to bound it.
        return 2 if len(model.parameters) > 1 and not _has_ridge(model) else 1
