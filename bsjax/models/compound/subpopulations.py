"""A mixture: each unit belongs, unseen, to one of several subpopulations.

The likelihood of a mixture is unbounded: a component can shrink onto one failure, where its density
grows without limit. It also has spurious local maxima at which a narrow component fits a few close
failures. Neither is an estimate, so searches reject a law in which any component has collapsed.

The rule counts the exact failures that a component explains, by summing their posterior
probabilities of belonging to it, and measures its spread by the log of the ratio of its quartiles.
A component has collapsed in any of three cases. It explains fewer than 2.5 failures, and no unit is
left- or interval-censored. Or it explains fewer than 10, and either its spread is under 5% of the
widest component's or a shape parameter exceeds a million. Or its spread is too small for floating
point to resolve.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bsjax.data.lifetimes import Lifetimes, map_blocks, row_blocks
from bsjax.families.expectations import Nodes
from bsjax.families.law import Law, for_rows, may_never_fail
from bsjax.families.parameters import Range, Value
from bsjax.models.base import Model, unit_free
from bsjax.models.compound import partitions
from bsjax.models.compound.base import log_mean_survival, log_weighted_sum
from bsjax.models.compound.components import Components, LabelledLaw
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter

_FEWEST_FAILURES, _FEW_FAILURES, _NARROW = 2.5, 10, 0.05
_EXTREME_SHAPE = 1e6
"""The thresholds of the rule for a collapsed component, which the module's docstring gives."""


class MixtureLaw(LabelledLaw):
    """S(t) = Σ shareⱼ Sⱼ(t)."""

    leading_shares: tuple[Any, ...]
    """The shares of all components but the last."""

    @property
    def shares(self) -> tuple[Any, ...]:
        last = 1 - sum(self.leading_shares)
        return (
            *self.leading_shares,
            jnp.where(last > 0, last, jnp.nan) if len(self.labels) > 2 else last,
        )

    def _weighted(self, values: Sequence[Any]) -> Array:
        return jnp.asarray(sum(s * value for s, value in zip(self.shares, values, strict=True)))

    @property
    def mass_at_infinity(self) -> Value:
        if not any(map(may_never_fail, self.components)):
            return 0.0
        return self._weighted([law.mass_at_infinity for law in self.components])

    def log_sf(self, t: Any) -> Array:
        return log_mean_survival(self.shares, [law.log_sf(t) for law in self.components])

    def log_cdf(self, t: Any) -> Array:
        return log_weighted_sum(self.shares, [law.log_cdf(t) for law in self.components])

    def log_pdf(self, t: Any) -> Array:
        return log_weighted_sum(self.shares, [law.log_pdf(t) for law in self.components])

    def mean(self) -> Array:
        return self._weighted([law.mean() for law in self.components])

    def expectation_nodes(
        self, after: ArrayLike | None = None, *, densities: bool = False
    ) -> Nodes:
        # The mixture's quantiles can jump between components, so each has its own rule.
        def of_component(index: int, law: Law) -> Nodes:
            nodes = law.expectation_nodes(after, densities=densities)
            log_share = jnp.log(self.shares[index])
            if after is not None:
                log_share += law.log_sf(after) - self.log_sf(after)
            nodes = nodes._replace(log_weight=nodes.log_weight + log_share)
            if nodes.log_density is None or nodes.log_density_at_time is None:
                return nodes
            logs = [
                nodes.log_density_at_time if other == index else each.log_pdf(nodes.time)
                for other, each in enumerate(self.components)
            ]
            log_mixture = log_weighted_sum(self.shares, logs)
            change = nodes.log_density - nodes.log_density_at_time
            return nodes._replace(log_density=log_mixture + change, log_density_at_time=log_mixture)

        each = itertools.starmap(of_component, enumerate(self.components))
        joined: Nodes = jax.tree.map(lambda *parts: jnp.concatenate(parts), *each)
        return joined

    def parameter_values(self) -> dict[str, Value]:
        shares = zip(self.labels, self.leading_shares, strict=False)
        return {f"share[{label}]": share for label, share in shares} | super().parameter_values()

    def derived_values(self) -> dict[str, Value]:
        return {f"share[{self.labels[-1]}]": self.shares[-1]} | super().derived_values()


def _has_extreme_shape(model: Model, law: Law) -> Array:
    shapes = [
        p for p in model.parameters if p.name in unit_free(model) and p.range is Range.POSITIVE
    ]
    return jnp.any(jnp.array([jnp.any(p.of(law) > _EXTREME_SHAPE) for p in shapes], bool))


class Mixture(Components):
    kind = "mixture"
    family_counts = (2, 8)

    @classmethod
    def of(cls, models: tuple[Model, ...], causes: tuple[str, ...]) -> Self:
        return cls(models, tuple(str(i + 1) for i in range(len(models))))

    @property
    def leading(self) -> tuple[Parameter, ...]:
        return tuple(
            Parameter(f"share[{label}]", Range.UNIT, depth=-1) for label in self.labels[:-1]
        )

    @property
    def outline(self) -> Outline:
        outline = super().outline
        return outline._replace(
            derived=(Parameter(f"share[{self.labels[-1]}]", Range.UNIT), *outline.derived),
            no_maximum="at every peak found, a component collapses onto a few failures, vanishes "
            "or matches another. Try fewer components, or a Bayesian method such as metropolis.",
        )

    def law(self, values: Sequence[Value]) -> Law:
        return MixtureLaw(
            self.component_laws(values), self.labels, tuple(values[: len(self.leading)])
        )

    def _ordered(self, law: Any) -> Law:
        law = super()._ordered(law)
        if not self.alike:
            return law
        entries = list(zip(law.shares, law.components, strict=True))
        shares, components = zip(*self.sorted_by_life(law, 0.5, entries), strict=True)
        ordered: Law = law._replace(components=components, leading_shares=shares[:-1])
        return ordered

    def starts(self, data: Lifetimes, count: int) -> Array:
        """Each start assigns the rows to components, and starts each component from its rows."""
        size, pooled = len(self.components), self.pooled_starts(data)
        divisions = partitions.scattered(-(-count // 3), size, data.exact.time.dtype)
        if count > 1:
            all_alike = len(self.alike) == math.comb(size, 2)
            fitting = partitions.best_fitting(
                data, count - len(divisions.shares), size, ordered=all_alike
            )
            divisions = jax.tree.map(lambda *both: jnp.concatenate(both), divisions, fitting)

        def start(division: partitions.Normals) -> Array:
            chances = partitions.memberships(division, data)

            def of_component(index: int) -> Lifetimes:
                each = iter(chances)
                return map_blocks(data, lambda r: r._replace(count=r.count * next(each)[index]))

            return self.start_from(list(map(of_component, range(size))), pooled)

        return jax.vmap(start)(divisions)

    def start_from(self, assigned: Sequence[Lifetimes], pooled: Sequence[Array]) -> Array:
        """A start from each component's own rows, or where they give none, from `pooled`."""
        units = jnp.stack(
            [sum(jnp.sum(rows.count) for rows in row_blocks(part)) for part in assigned]
        )
        shares = (units + 1) / jnp.sum(units + 1)
        guesses = [
            part.starts(rows, 1)[0] for part, rows in zip(self.components, assigned, strict=True)
        ]
        finite_guesses = [
            jnp.where(jnp.isfinite(x).all(), x, y) for x, y in zip(guesses, pooled, strict=True)
        ]
        return jnp.concatenate([Range.UNIT.free(shares[:-1]), *finite_guesses])

    def _is_collapsed(self, law: Any, data: Lifetimes) -> Array:
        inner = super()._is_collapsed(law, data)
        if not (rows := data.exact).size:
            return inner
        by_row: Any = for_rows(law, rows)
        chances = [
            share * jnp.exp(component.log_pdf(rows.time) - by_row.log_pdf(rows.time))
            for share, component in zip(law.shares, by_row.components, strict=True)
        ]
        return inner | has_spike(self, law, data, chances)


def has_spike(model: Components, law: Any, data: Lifetimes, chances: Sequence[Array]) -> Array:
    """Whether a component has collapsed, given the chance that it explains each exact failure."""
    rows, explained, spreads = data.exact, [], []
    by_row: Any = for_rows(law, rows)
    for chance, component in zip(chances, by_row.components, strict=True):
        explained.append(jnp.sum(jnp.where(rows.count > 0, rows.count * chance, 0.0)))
        early, late = (
            component.quantile(p * (1 - component.mass_at_infinity)) for p in (0.25, 0.75)
        )
        spreads.append(jnp.min(jnp.log(late / early)))
    # Intervals cannot make a spike, so with them a component need explain no exact failure.
    inspected = jnp.sum(data.left.count) + jnp.sum(data.interval.count)
    failures, spread = jnp.stack(explained), jnp.stack(spreads)
    few = (failures < _FEWEST_FAILURES) & (inspected == 0)
    extreme = jnp.stack(list(map(_has_extreme_shape, model.components, law.components)))
    narrow = (failures < _FEW_FAILURES) & ((spread < _NARROW * jnp.max(spread)) | extreme)
    return jnp.any(few | narrow | ~(spread > jnp.finfo(spread.dtype).eps ** 0.4))
