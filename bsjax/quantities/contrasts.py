"""Two groups compared: the ratio and difference of each quantity, and P(X < Y)."""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.families.law import Law
from bsjax.families.parameters import Range
from bsjax.models.base import Model
from bsjax.models.parts import View, views_of
from bsjax.numerics.special import normal
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.quantities.base import Quantity

_SCORES = np.linspace(-8.0, 8.0, 97)


class Contrast(Quantity):
    """The ratio or the difference of one quantity in two groups."""

    first: Quantity
    second: Quantity
    ratio: bool = static()

    @property
    def range(self) -> Range:
        return Range.POSITIVE if self.ratio else Range.REAL

    def free(self, law: Law) -> Array:
        first, second = self.first(law), self.second(law)
        return jnp.log(first / second) if self.ratio else first - second

    def __str__(self) -> str:
        return f"{self.first}{'/' if self.ratio else '-'}{self.second}"


class FailsFirst(Quantity):
    """P(X < Y), for independent lifetimes X and Y from the two populations in `views`."""

    views: tuple[View, ...]
    label: str = static()

    integrates = True

    @property
    def range(self) -> Range:
        return Range.UNIT

    def free(self, law: Law) -> Array:
        # Integrate over the narrower law, on whose scale the other's distribution is smooth.
        first, second = (view(law) for view in self.views)
        scores = jnp.asarray(_SCORES, float_dtype(law))
        times = [one.inverse_log_sf(normal.log_sf(scores)) for one in (first, second)]
        # Nodes 42 and 54 are at the normal scores −1 and 1.
        spans = [jnp.log(t[54] / t[42]) for t in times]

        def logit(other: Law, at: Array) -> Array:
            at = jnp.clip(at, 1e-300, 1e300)
            below, above = (
                jax.nn.logsumexp(normal.log_pdf(scores) + jnp.maximum(tail(at), -1e6))
                for tail in (other.log_cdf, other.log_sf)
            )
            return below - above

        return jnp.where(spans[1] <= spans[0], logit(first, times[1]), -logit(second, times[0]))

    def __str__(self) -> str:
        return self.label


def contrasts(
    model: Model, quantities: Sequence[Quantity], use: Mapping[str, float]
) -> list[Quantity]:
    """For a model of two groups, the contrasts of those `quantities` that each group has."""
    suffixes = [f"[{group}]" for group in model.outline.groups]
    by_name = {str(quantity): quantity for quantity in quantities}
    comparisons: list[Quantity] = []
    for name, first in by_name.items():
        second = by_name.get(name.removesuffix(suffixes[0]) + suffixes[1])
        if second is not None and name.endswith(suffixes[0]):
            as_ratio = (False,) if first.range is Range.REAL else (True, False)
            comparisons += [Contrast(first, second, ratio) for ratio in as_ratio]
    if use or not model.outline.conditions:
        comparisons.append(
            FailsFirst(tuple(views_of(model, use)), "P({}<{})".format(*model.outline.groups))
        )
    return comparisons
