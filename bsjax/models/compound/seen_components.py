"""A mixture in which a unit's component is learnt when it fails (Mendenhall and Hader 1958).

A failure of component j contributes shareⱼ fⱼ(t), and a survivor the mixture's S(t). That is the
mixture's likelihood times the chance of each failure's component given its time, so the components
are recorded, simulated and masked just as competing causes are.
"""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bsjax.data.lifetimes import Lifetimes, map_blocks
from bsjax.data.rows import Rows
from bsjax.errors import DataError, listed
from bsjax.families.law import Law
from bsjax.families.parameters import Value
from bsjax.models.base import Model
from bsjax.models.compound.base import log_weighted_sum
from bsjax.models.compound.competing_risks import failures_of
from bsjax.models.compound.subpopulations import Mixture, MixtureLaw
from bsjax.models.hints import Hints
from bsjax.models.outline import Outline
from bsjax.numerics.special.elementary import log1mexp


def _log_within(law: Law, lower: Array, upper: Array) -> Array:
    """log P(lower < T ≤ upper), where `lower` may be zero."""
    late = lower > 0
    start = jnp.where(late, law.log_sf(jnp.where(late, lower, upper)), 0.0)
    gap = law.log_sf(upper) - start
    return jnp.where(gap < 0, start + log1mexp(jnp.where(gap < 0, gap, -1.0)), -jnp.inf)


class SeenMixtureLaw(MixtureLaw):
    @property
    def cause_names(self) -> tuple[str, ...]:
        return self.labels

    def log_cause_share(self, cause: ArrayLike, lower: Array | None, upper: Array) -> Array:
        if lower is None:
            logs = [law.log_pdf(upper) for law in self.components]
        else:
            logs = [_log_within(law, lower, upper) for law in self.components]
        total = of_cause = log_weighted_sum(self.shares, logs)
        for index, (share, value) in enumerate(zip(self.shares, logs, strict=True)):
            of_cause = jnp.where(cause == index, jnp.log(share) + value, of_cause)
        return of_cause - total


class SeenMixture(Mixture):
    @classmethod
    def of(cls, models: tuple[Model, ...], causes: tuple[str, ...]) -> Self:
        if len(models) != len(causes):
            name = f"{cls.kind}({','.join(model.name for model in models)})"
            raise DataError(
                f"{name} has {len(models)} families, but {len(causes)} components are named: "
                f"{listed(causes)}. List one family for each."
            )
        return cls(models, causes)

    @property
    def outline(self) -> Outline:
        return super().outline._replace(
            causes=self.labels,
            no_maximum="a component has too few failures, or the survivors fit it ever better. "
            "Try --share shape, or a Bayesian method such as metropolis.",
        )

    @property
    def hints(self) -> Hints:
        # The starts differ in the component that they give the survivors to.
        counts = [model.hints.start_count for model in self.components]
        return super().hints._replace(start_count=max(len(self.components) + 1, *counts))

    def law(self, values: Sequence[Value]) -> Law:
        shares = tuple(values[: len(self.leading)])
        return SeenMixtureLaw(self.component_laws(values), self.labels, shares)

    def _with_survivors(self, index: int, data: Lifetimes, share: ArrayLike) -> Lifetimes:
        """The failures that are known to be of one component, and a share of the survivors."""

        def own(rows: Rows) -> Rows:
            return rows._replace(count=rows.count * (rows.cause == index))

        survivors = data.right._replace(count=data.right.count * share)
        return map_blocks(data, own)._replace(right=survivors)

    def data_of(self, index: int, data: Lifetimes) -> Lifetimes:
        return self._with_survivors(index, data, 1.0)

    def starts(self, data: Lifetimes, count: int) -> Array:
        """The first start divides the survivors evenly. The others favour each component."""
        size, pooled = len(self.components), self.pooled_starts(data)
        turns = np.arange(count)[:, None] - 1
        favour = np.where((turns >= 0) & (turns % size == np.arange(size)), 50 / (2 + turns), 0)
        divisions = (1 + favour) / np.sum(1 + favour, axis=1, keepdims=True)

        def start(shares: Array) -> Array:
            assigned = [self._with_survivors(i, data, shares[i]) for i in range(size)]
            return self.start_from(assigned, pooled)

        return jax.vmap(start)(divisions.astype(data.exact.time.dtype))

    def _is_collapsed(self, law: Any, data: Lifetimes) -> Array:
        # A component with two failures of its own cannot shrink onto one.
        own = jnp.stack([failures_of(data, i) for i in range(len(self.components))])
        may_shrink = jnp.any(own < 2) & (failures_of(data, None) > 0)
        inner = jnp.any(self._collapsed_components(law, data))
        return inner | (may_shrink & super()._is_collapsed(law, data))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"components": list(self.labels)}
