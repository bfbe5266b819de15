"""A cure fraction: a share `cured` of units never fails (Berkson and Gage 1952)."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bsjax.data.lifetimes import Lifetimes, row_blocks
from bsjax.families.expectations import Nodes
from bsjax.families.law import Law
from bsjax.families.parameters import Range, Value
from bsjax.models.compound.base import CompoundLaw, OneMoreParameter, log_mean_survival
from bsjax.models.hints import Hints, Limits
from bsjax.models.parameters import Parameter

_SURVIVORS_CURED = np.array([0.9, 0.05, 0.999, 0.5])
"""The share of the survivors that each start takes to be cured."""


class CureLaw(CompoundLaw):
    """S(t) = cured + (1 − cured) S₀(t)."""

    cured: Value

    @property
    def mass_at_infinity(self) -> Value:
        return jnp.asarray(self.cured + (1 - self.cured) * self.components[0].mass_at_infinity)

    def log_sf(self, t: Any) -> Array:
        return log_mean_survival([self.cured, 1 - self.cured], [0.0, self.components[0].log_sf(t)])

    def log_cdf(self, t: Any) -> Array:
        return jnp.log1p(-self.cured) + self.components[0].log_cdf(t)

    def log_pdf(self, t: Any) -> Array:
        return jnp.log1p(-self.cured) + self.components[0].log_pdf(t)

    def inverse_log_sf(self, value: Any) -> Array:
        failed = -jnp.expm1(value) / (1 - self.cured)
        never, early = jnp.exp(value) <= self.cured, failed < 0.5
        left = jnp.where(never | early, 0.5, (jnp.exp(value) - self.cured) / (1 - self.cured))
        base_log_sf = jnp.where(early, jnp.log1p(-jnp.where(early, failed, 0.0)), jnp.log(left))
        return jnp.where(never, jnp.inf, self.components[0].inverse_log_sf(base_log_sf))

    def mean(self) -> Array:
        return jnp.where(self.cured > 0, jnp.inf, self.components[0].mean())

    def expectation_nodes(
        self, after: ArrayLike | None = None, *, densities: bool = False
    ) -> Nodes:
        """The rule for the units that fail. If any are cured, the overall moments are infinite."""
        return self.components[0].expectation_nodes(after, densities=densities)

    def parameter_values(self) -> dict[str, Value]:
        return self.components[0].parameter_values() | {"cured": self.cured}


def _susceptible(data: Lifetimes, cured: Any) -> Lifetimes:
    """The data without the share `cured` of the survivors."""
    return data._replace(right=data.right._replace(count=data.right.count * (1 - cured)))


class Cure(OneMoreParameter):
    kind = "cure"
    added = Parameter("cured", Range.UNIT, depth=9, may_be_zero=True)

    def law(self, values: Sequence[Value]) -> Law:
        return CureLaw((self.base.law(values[:-1]),), values[-1])

    @property
    def hints(self) -> Hints:
        def ranges(data: Lifetimes) -> dict[str, Limits]:
            zero = jnp.zeros((), data.exact.time.dtype)
            return self.base.hints.ranges(data) | {"cured": (zero, zero + 1)}

        return super().hints._replace(ranges=ranges)

    def starts(self, data: Lifetimes, count: int) -> Array:
        units = sum(jnp.sum(rows.count) for rows in row_blocks(data))
        surviving = (jnp.sum(data.right.count) + 0.5) / (units + 1)

        def at(share: Array) -> Array:
            # Drop the survivors if nearly all are cured: any weight would widen the start.
            susceptible = _susceptible(data, jnp.where(share > 0.99, 1, share))
            base_starts = self.base.starts(susceptible, -(-count // len(_SURVIVORS_CURED)))
            return jnp.column_stack(
                [base_starts, jnp.full(len(base_starts), Range.UNIT.free(share * surviving))]
            )

        return self._starts_from(at, jnp.asarray(_SURVIVORS_CURED, surviving.dtype), count)
