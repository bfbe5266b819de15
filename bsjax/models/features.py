"""The features of data and models that not every method can allow for.

Each objective and each method lists the features that it accepts. A new feature is therefore
refused until someone has checked that a method is right for it.
"""

import enum
from collections.abc import Callable, Collection

import jax
import jax.numpy as jnp

from bsjax.data.lifetimes import Lifetimes
from bsjax.data.sampling import are_ranked_sets, are_records
from bsjax.families.law import may_never_fail
from bsjax.models.base import Model, constrained


class Feature(enum.Enum):
    """A feature that a method may refuse. All methods take exact and right-censored times."""

    RECORDS = "record values"
    RANKED_SETS = "ranked sets"
    INSPECTION = "left- and interval-censored units"
    LATE_ENTRY = "late entry"
    RIGHT_TRUNCATION = "right truncation"
    CASE_WEIGHTS = "case weights"
    COVARIATES = "covariates"
    COMPETING_RISKS = "competing risks"
    CURE_FRACTION = "a cure fraction"
    DISCRETE = "a discrete family"
    ZERO_INFLATION = "a share that fails at time zero"


def has_cure_fraction(model: Model) -> bool:
    """Whether its laws can have a share of units that never fail."""

    def mass_at_infinity() -> tuple[()] | None:
        law = constrained(model, jnp.zeros(len(model.parameters)))
        return () if may_never_fail(law) else None

    return jax.eval_shape(mass_at_infinity) is not None


_IS_PRESENT: dict[Feature, Callable[[Model, Lifetimes], bool]] = {
    Feature.RECORDS: lambda model, data: are_records(data),
    Feature.RANKED_SETS: lambda model, data: are_ranked_sets(data),
    Feature.INSPECTION: lambda model, data: data.left.size + data.interval.size > 0,
    Feature.LATE_ENTRY: lambda model, data: data.exact.entry is not None,
    Feature.RIGHT_TRUNCATION: lambda model, data: data.exact.limit is not None,
    Feature.CASE_WEIGHTS: lambda model, data: data.exact.weight is not None,
    Feature.COVARIATES: lambda model, data: bool(model.outline.covariates),
    Feature.COMPETING_RISKS: lambda model, data: bool(model.outline.causes),
    Feature.CURE_FRACTION: lambda model, data: has_cure_fraction(model),
    Feature.DISCRETE: lambda model, data: model.outline.is_discrete,
    Feature.ZERO_INFLATION: lambda model, data: model.outline.is_zero_inflated,
}


def unaccepted(model: Model, data: Lifetimes, accepted: Collection[Feature]) -> Feature | None:
    """The first feature that is present and not accepted. It reads shapes alone, and no values."""
    others = (feature for feature in Feature if feature not in accepted)
    return next((feature for feature in others if _IS_PRESENT[feature](model, data)), None)
