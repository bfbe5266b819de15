"""Kinds of interval. A new kind is a file here, and an entry in `INTERVALS`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.families.parameters import Range
from bsjax.methods.intervals.base import EqualTailed, Exact, HighestDensity, IntervalKind, Own
from bsjax.methods.intervals.bca import BiasCorrectedAccelerated
from bsjax.methods.intervals.bootstrap_normal import BootstrapNormal
from bsjax.methods.intervals.normal import OnLogitScale, OnLogScale, Wald
from bsjax.methods.intervals.percentile import Percentile
from bsjax.methods.intervals.profile import Profile
from bsjax.methods.intervals.studentised import Studentised
from bsjax.methods.summary import BOUNDS, Summary
from bsjax.numerics.tracing.pytree import nan_unless

INTERVALS: dict[str, IntervalKind] = {
    kind.name: kind
    for kind in (
        Own(),
        Wald(),
        OnLogScale(),
        OnLogitScale(),
        Profile(),
        Percentile(),
        Studentised(),
        BootstrapNormal(),
        BiasCorrectedAccelerated(),
        EqualTailed(),
        HighestDensity(),
        Exact(),
    )
}
"""In the order in which results list them."""

PREFERRED = tuple(kind.name for kind in (Own, OnLogitScale, OnLogScale, Wald, EqualTailed, Exact))
"""Unless others are asked for, a table shows the first of these that a quantity has. That one
stays within the quantity's range."""


def names_of(base: type) -> tuple[str, ...]:
    """The names of the kinds that derive from `base`."""
    return tuple(name for name, kind in INTERVALS.items() if isinstance(kind, base))


def interval_applies(name: str, quantity_range: Range) -> bool:
    return quantity_range in INTERVALS[name].ranges


def one_sided(summary: Summary, bound: str | None) -> Summary:
    """The summary with the other end of each interval made infinite."""
    if bound is None:
        return summary
    intervals = {
        name: summary.intervals[INTERVALS[name].one_sided_as or name] for name in summary.intervals
    }
    kept, infinity = BOUNDS.index(bound), np.array([[-np.inf, np.inf]], summary.estimate.dtype)

    def opened(ends: Array) -> Array:
        both = jnp.where((np.arange(2) == kept)[None], ends, infinity)
        return nan_unless(~jnp.isnan(ends[:, kept, None]), both)

    return summary._replace(intervals=jax.tree.map(opened, intervals))
