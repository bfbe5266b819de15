"""Contrasts of two groups that were fitted apart."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.status import Status
from bsjax.families.law import Law
from bsjax.fitting.problem import Problem
from bsjax.fitting.solving import Solved, draw_laws, far_tails
from bsjax.losses import Balanced
from bsjax.methods.balanced import balance, most_likely_law, unbalanced
from bsjax.methods.base import BayesianMethod
from bsjax.methods.bayes.posterior import summarise_draws
from bsjax.methods.bayes.tails import Tails
from bsjax.methods.classical.maximum_likelihood import LikelihoodPeak, wald_summary
from bsjax.methods.summary import Request, Summary, one_sided
from bsjax.methods.target import Target
from bsjax.models.parts import View
from bsjax.numerics.solvers import linalg
from bsjax.numerics.tracing.batching import bounded_map
from bsjax.quantities.base import OfPopulation, Predicted, Quantity
from bsjax.quantities.contrasts import contrasts
from bsjax.runtime.programs import own_settings, program

_DRAWS = 40_000


def _paired(first: Law, second: Law) -> Law:
    """One law whose parameters have a last axis over the two groups."""
    return jax.tree.map(
        lambda *both: jnp.stack(jnp.broadcast_arrays(*both), axis=-1), first, second
    )


def _paired_tails(tails: Sequence[Tails], modes: Sequence[Law]) -> Tails:
    """The posteriors are independent, so each one's tails go with the other's mode."""
    laws = _paired(tails[0].laws, modes[1]), _paired(modes[0], tails[1].laws)
    axes = len(tails[0].axis_log_density)
    joined = jax.tree.map(
        lambda a, b: jnp.concatenate([a[:axes], b[:axes], a[axes:], b[axes:]]), *laws
    )
    return Tails(joined, *map(jnp.concatenate, zip(tails[0][1:], tails[1][1:], strict=True)))


@program()
def _by_draws(draws: Sequence[Law], far: Sequence[tuple[Tails, Law]], request: Request) -> Summary:
    free = bounded_map(request.quantities.free, _paired(*draws), request.quantities.cost).T
    tails = _paired_tails(*zip(*far, strict=True))
    return one_sided(summarise_draws(jnp.int32(Status.OK), free, request, tails), request.bound)


@program()
def _balanced(summary: Summary, targets: Sequence[Target], request: Request) -> Summary:
    return balance(summary, request, request.quantities(_paired(*map(most_likely_law, targets))))


@program()
def _by_delta_method(found: Sequence[LikelihoodPeak], request: Request) -> Summary:
    def free(points: list[Array]) -> Array:
        laws = (one.target.law(x) for one, x in zip(found, points, strict=True))
        return request.quantities.free(_paired(*laws))

    points = [one.optimum.x for one in found]
    variance = sum(
        jax.vmap(linalg.quadratic_form, (None, 0))(one.optimum.covariance, gradients)
        for one, gradients in zip(found, jax.jacfwd(free)(points), strict=True)
    )
    summary = wald_summary(jnp.int32(Status.OK), request, free(points), jnp.sqrt(variance))
    return one_sided(summary, request.bound)


def _in_each_group(quantities: Sequence[Quantity], groups: Sequence[str]) -> list[Quantity]:
    views = [View(group=i, suffix=f"[{name}]") for i, name in enumerate(groups)]
    return [
        OfPopulation(q, view) for q in quantities if not isinstance(q, Predicted) for view in views
    ]


def contrast(
    problem: Problem, parts: Sequence[Solved], quantities: Sequence[Quantity]
) -> tuple[list[Quantity], Summary]:
    """From paired draws of the two independent posteriors, or else by the delta method."""
    if not all(part.method.gives_draws for part in parts):
        raise DataError("a group with no failure has bounds but no estimate, and so no contrast.")
    compared = contrasts(
        problem.model, _in_each_group(quantities, problem.model.outline.groups), problem.use
    )
    with own_settings():
        request = problem.request.asking(compared)
        if isinstance(problem.method, BayesianMethod):
            first, second = draw_laws(problem, parts, _DRAWS)
            # Both are drawn in a regular pattern, which would pair like with like.
            order = np.random.default_rng(problem.settings.seed).permutation(_DRAWS)
            far = [far_tails(part.solution) for part in parts]
            draws = first, jax.tree.map(lambda p: p[order], second)
            summary = _by_draws(draws, far, unbalanced(request))
            if isinstance(request.loss, Balanced):
                summary = _balanced(summary, [part.solution.target for part in parts], request)
        else:
            summary = _by_delta_method([part.solution.normal_peak for part in parts], request)
        return compared, jax.device_get(summary)
