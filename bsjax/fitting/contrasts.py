"""Two groups compared: the ratio and difference of each quantity, and P(X < Y)."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors.status import Status
from bsjax.families import Family
from bsjax.families.parameters import Range
from bsjax.fitting.solving import Part, Problem, draw_laws
from bsjax.methods.base import BayesianMethod, Request, Summary
from bsjax.methods.maximum_likelihood import MaximumLikelihood, wald_summary
from bsjax.methods.posterior import summarise_draws
from bsjax.models.regression import Accelerated
from bsjax.numerics import linalg, normal
from bsjax.numerics.batching import bounded_map
from bsjax.numerics.pytree import static, transient
from bsjax.quantities import Quantity, QuantitySet, RemainingLife
from bsjax.runtime.programs import own_settings, program

_DRAWS = 40_000
_SCORES = np.linspace(-8.0, 8.0, 97)

Pair = tuple[Family, Family]


class _Contrast(Quantity):
    """A function of two laws."""

    quantity: Quantity
    ratio: bool = static()
    label: str = transient("")

    @property
    def _range(self) -> Range:
        return Range.POSITIVE if self.ratio else Range.REAL

    def _free(self, law: Any) -> Array:
        first, second = map(self.quantity, law)
        return jnp.log(first / second) if self.ratio else first - second

    def __str__(self) -> str:
        return self.label


class _FailsFirst(Quantity):
    label: str = transient("")

    @property
    def _range(self) -> Range:
        return Range.UNIT

    def _free(self, law: Any) -> Array:
        # Integrate over the narrower law, on whose scale the other's distribution is smooth.
        first, second = law
        scores = jnp.asarray(_SCORES)
        times = [one.inverse_log_sf(normal.log_sf(scores)) for one in law]
        spans = [jnp.log(t[54] / t[42]) for t in times]

        def logit(other: Family, at: Array) -> Array:
            at = jnp.clip(at, 1e-300, 1e300)
            below, above = (
                jax.nn.logsumexp(normal.log_pdf(scores) + jnp.maximum(tail(at), -1e6))
                for tail in (other.log_cdf, other.log_sf)
            )
            return below - above

        return jnp.where(spans[1] <= spans[0], logit(first, times[1]), -logit(second, times[0]))

    def __str__(self) -> str:
        return self.label


def _contrasts(problem: Problem, quantities: Sequence[Quantity]) -> list[Quantity]:
    a, b = problem.data.groups
    found: list[Quantity] = []
    for quantity in quantities:
        if isinstance(quantity, RemainingLife):
            continue
        if quantity._range is not Range.REAL:
            found.append(_Contrast(quantity, True, f"{quantity}[{a}]/{quantity}[{b}]"))
        found.append(_Contrast(quantity, False, f"{quantity}[{a}]-{quantity}[{b}]"))
    if not issubclass(problem.family, Accelerated):
        found.append(_FailsFirst(f"P({a}<{b})"))
    return found


@program()
def _by_draws(pair: Pair, request: Request) -> Summary:
    free = bounded_map(request.quantities.free, pair, 4 * len(_SCORES)).T
    return summarise_draws(jnp.int32(Status.OK), free, request)


@program()
def _by_delta_method(found: Sequence[MaximumLikelihood], request: Request) -> Summary:
    def free(points: list[Array]) -> Array:
        pair: Any = tuple(one._target.law(x) for one, x in zip(found, points, strict=True))
        return request.quantities.free(pair)

    points = [one._optimum.x for one in found]
    variance = sum(
        jax.vmap(linalg.quadratic_form, (None, 0))(one._optimum.covariance, gradients)
        for one, gradients in zip(found, jax.jacfwd(free)(points), strict=True)
    )
    return wald_summary(jnp.int32(Status.OK), request, free(points), jnp.sqrt(variance))


def contrast(
    problem: Problem, parts: Sequence[Part], quantities: Sequence[Quantity]
) -> tuple[list[Quantity], Summary]:
    """From paired draws of the two independent posteriors, or else by the delta method."""
    contrasts = _contrasts(problem, quantities)
    with own_settings():
        request = Request(QuantitySet(contrasts), problem.level, problem.loss)
        if isinstance(problem.method, BayesianMethod):
            first, second = draw_laws(problem, parts, _DRAWS)
            # Both are drawn in a regular pattern, which would pair like with like.
            order = np.random.default_rng(problem.seed).permutation(_DRAWS)
            summary = _by_draws((first, jax.tree.map(lambda p: p[order], second)), request)
        else:
            found = [getattr(part.solution, "found", part.solution) for part in parts]
            summary = _by_delta_method(found, request)
        return contrasts, jax.device_get(summary)
