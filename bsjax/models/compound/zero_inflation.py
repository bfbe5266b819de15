"""Zero inflation: a share `zero` of units fails at time zero, as if dead on arrival."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bsjax.data.lifetimes import Lifetimes, row_blocks
from bsjax.families.expectations import Nodes
from bsjax.families.law import Law, elementwise, is_discrete, may_never_fail
from bsjax.families.parameters import Range, Value
from bsjax.models.compound.base import CompoundLaw, OneMoreParameter, log_weighted_sum
from bsjax.models.hints import Hints, Limits
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter
from bsjax.numerics.special.elementary import log


class ZeroInflatedLaw(CompoundLaw):
    """S(t) = (1 − zero) S₀(t) for t ≥ 0. At time zero, `pdf` and `hazard` are probabilities."""

    zero: Value

    has_tied_lifetimes: ClassVar[bool] = True

    @property
    def mass_at_infinity(self) -> Value:
        rest = self.components[0]
        return jnp.asarray((1 - self.zero) * rest.mass_at_infinity) if may_never_fail(rest) else 0.0

    def _of_rest(self, function: Callable[[Array], Array], t: Array, at_zero: float) -> Array:
        """A function of the other units' law, which is `at_zero` there unless it is discrete."""
        if is_discrete(self):
            return function(t)
        # Any time will do at zero, if the function has derivatives there.
        harmless = jnp.exp(self.components[0].rough_log_time(-jnp.ones((), t.dtype)))
        return jnp.where(t > 0, function(jnp.where(t > 0, t, harmless)), at_zero)

    def log_sf(self, t: Any) -> Array:
        return jnp.log1p(-self.zero) + self._of_rest(self.components[0].log_sf, t, 0.0)

    def log_cdf(self, t: Any) -> Array:
        rest = self._of_rest(self.components[0].log_cdf, t, -jnp.inf)
        return log_weighted_sum([self.zero, 1 - self.zero], [0.0, rest])

    def log_pdf(self, t: Any) -> Array:
        rest = self._of_rest(self.components[0].log_pdf, t, -jnp.inf)
        at_zero = self.zero + (1 - self.zero) * jnp.exp(jnp.where(t == 0, rest, 0.0))
        return jnp.where(t == 0, jnp.log(at_zero), jnp.log1p(-self.zero) + rest)

    def log_hazard(self, t: Any) -> Array:
        rest = self._of_rest(self.components[0].log_hazard, t, -jnp.inf)
        return jnp.where(t == 0, self.log_pdf(t), rest)

    @elementwise
    def sf(self, t: Any) -> Array:
        return jnp.where(t < 0, 1.0, (1 - self.zero) * self.components[0].sf(t))

    @elementwise
    def cdf(self, t: Any) -> Array:
        return jnp.where(t < 0, 0.0, self.zero + (1 - self.zero) * self.components[0].cdf(t))

    @elementwise
    def pdf(self, t: Any) -> Array:
        return jnp.where(t == 0, self.cdf(t), (1 - self.zero) * self.components[0].pdf(t))

    @elementwise
    def hazard(self, t: Any) -> Array:
        return jnp.where(t == 0, self.cdf(t), self.components[0].hazard(t))

    def inverse_log_sf(self, value: Any) -> Array:
        rest = value - jnp.log1p(-self.zero)
        later = self.components[0].inverse_log_sf(jnp.where(rest >= 0, -1e-3, rest))
        return jnp.where(rest >= 0, 0.0, later)

    def mean(self) -> Array:
        return jnp.asarray((1 - self.zero) * self.components[0].mean())

    def moment_of_minimum(self, units: ArrayLike, power: int) -> Array:
        rest = self.components[0].moment_of_minimum(units, power)
        return jnp.asarray((1 - self.zero) ** units * rest)

    def expectation_nodes(
        self, after: ArrayLike | None = None, *, densities: bool = False
    ) -> Nodes:
        """The other units' rule, with a node at zero. There is no density to give."""
        rest = self.components[0].expectation_nodes(after)
        if after is not None:
            return rest
        one = jnp.ones_like(rest.log_time[:1])
        tiny = jnp.finfo(one.dtype).tiny * one
        log_weight = rest.log_weight + jnp.zeros_like(rest.log_time)
        return Nodes(
            log_weight=jnp.concatenate(
                [log(self.zero * one + tiny), log_weight + jnp.log1p(-self.zero * one)]
            ),
            log_time=jnp.concatenate([jnp.log(tiny), rest.log_time]),
            is_outermost=jnp.concatenate([one < 0, rest.is_outermost & (one > 0)]),
            time=jnp.concatenate([tiny, rest.time]),
            log_density=jnp.nan * one if densities else None,
        )

    def parameter_values(self) -> dict[str, Value]:
        return self.components[0].parameter_values() | {"zero": self.zero}


def _without_zeros(data: Lifetimes) -> Lifetimes:
    """The data, in which the rows at time zero have no units."""
    exact, right = (
        rows._replace(count=rows.count * (rows.time > 0)) for rows in row_blocks(data)[:2]
    )
    return data._replace(exact=exact, right=right)


class ZeroInflated(OneMoreParameter):
    kind = "zero-inflated"
    added = Parameter("zero", Range.UNIT, depth=9, may_be_zero=True)

    def law(self, values: Sequence[Value]) -> Law:
        return ZeroInflatedLaw((self.base.law(values[:-1]),), values[-1])

    @property
    def outline(self) -> Outline:
        return super().outline._replace(is_zero_inflated=True)

    @property
    def hints(self) -> Hints:
        inner = self.base.hints

        def ranges(data: Lifetimes) -> dict[str, Limits]:
            zero = jnp.zeros((), data.exact.time.dtype)
            return inner.ranges(_without_zeros(data)) | {"zero": (zero, zero + 1)}

        return super().hints._replace(ranges=ranges)

    def starts(self, data: Lifetimes, count: int) -> Array:
        """The search has moved any times of zero to just before the others."""
        exact, units = data.exact, sum(jnp.sum(rows.count) for rows in row_blocks(data))
        first = jnp.min(jnp.where(exact.count > 0, exact.time, jnp.inf), initial=jnp.inf)
        earliest = exact.count * (exact.time == first)
        has_others = jnp.sum(earliest) < jnp.sum(exact.count)
        rest = data._replace(exact=exact._replace(count=exact.count - earliest * has_others))
        share = Range.UNIT.free((jnp.sum(earliest) + 0.5) / (units + 1))
        return jnp.column_stack([self.base.starts(rest, count), jnp.full(count, share)])

    def check(self, data: Lifetimes) -> list[str]:
        return self.base.check(_without_zeros(data))
