"""Competing risks of which no failure's cause is recorded, as in a bathtub of two Weibull laws.

Only the time to the first failure is seen, so causes of one family can change places. They are
numbered by the time at which each alone would have failed 1% of the units. That puts early
failures before wear-out, which medians would not: a falling hazard can have the longer median.

As in a mixture, the likelihood is unbounded. One cause can shrink onto the last failure, and the
mixture's rule for a collapsed component rejects such a law.
"""

from collections.abc import Sequence
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.labels import MISSING
from bsjax.data.lifetimes import Lifetimes, map_blocks
from bsjax.families.law import Law, for_rows
from bsjax.families.parameters import Value
from bsjax.models.base import Model
from bsjax.models.compound import partitions
from bsjax.models.compound.competing_risks import Competing, CompetingLaw
from bsjax.models.compound.components import Components
from bsjax.models.compound.subpopulations import has_spike
from bsjax.models.outline import Outline

_EARLY = 0.01


class FirstFailureLaw(CompetingLaw):
    """The law of the time alone. Its simulated tests record no cause."""

    @property
    def cause_names(self) -> tuple[str, ...]:
        return ()


class UnrecordedCauses(Components):
    kind = Competing.kind

    @classmethod
    def of(cls, models: tuple[Model, ...], causes: tuple[str, ...]) -> Self:
        """Any `causes` only give names, and the data need not have them."""
        if not causes:
            return cls(models, tuple(str(i + 1) for i in range(len(models))))
        return cls(Competing.of(models, causes).components, causes)

    @property
    def outline(self) -> Outline:
        return super().outline._replace(
            no_maximum="at every peak found, a cause collapses onto a few failures, vanishes or "
            "matches another. If the causes were recorded, give --cause COLUMN. Otherwise try "
            "fewer causes, or a Bayesian method such as metropolis."
        )

    def law(self, values: Sequence[Value]) -> Law:
        return FirstFailureLaw(self.component_laws(values), self.labels)

    def _ordered(self, law: Law) -> Law:
        inner = cast(CompetingLaw, super()._ordered(law))
        if not self.alike:
            return inner
        return inner._replace(components=self.sorted_by_life(inner, _EARLY, inner.components))

    def starts(self, data: Lifetimes, count: int) -> Array:
        """Each start divides the failures among the causes by their times."""
        recorded = Competing(self.components, self.labels)
        unknown = map_blocks(
            data, lambda rows: rows._replace(cause=jnp.full(rows.size, MISSING, jnp.int32))
        )
        divisions = partitions.scattered(count, len(self.components), data.exact.time.dtype)
        starts = jax.vmap(lambda each: recorded.start_from_division(each, unknown))(divisions)
        return jnp.where(
            jnp.isfinite(starts), starts, jnp.concatenate(self.pooled_starts(data))[None]
        )

    def _is_collapsed(self, law: Law, data: Lifetimes) -> Array:
        inner = super()._is_collapsed(law, data)
        if not (rows := data.exact).size:
            return inner
        by_row: Any = for_rows(law, rows)
        total = by_row.log_hazard(rows.time)
        chances = [jnp.exp(cause.log_hazard(rows.time) - total) for cause in by_row.components]
        return inner | has_spike(self, law, data, chances)
