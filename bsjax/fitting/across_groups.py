"""Estimates that involve several groups, when those were fitted apart.

The groups are independent. So a Bayesian method pairs their draws, and a point estimator adds their
variances by the delta method. Any other estimate or interval comes from one more fit, of all the
groups together, as in a study.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.status import Status
from bsjax.families.law import Law
from bsjax.fitting.problem import Problem
from bsjax.fitting.solving import Solved, draw_laws, far_tails, solve
from bsjax.methods.balanced import balance, most_likely_law
from bsjax.methods.base import BayesianMethod
from bsjax.methods.bayes.posterior import summarise_draws
from bsjax.methods.bayes.tails import Tails
from bsjax.methods.classical.maximum_likelihood import LikelihoodPeak, wald_summary
from bsjax.methods.intervals import one_sided
from bsjax.methods.summary import Request, Summary
from bsjax.methods.target import Target
from bsjax.models.ties.groups import joint
from bsjax.numerics.solvers import linalg
from bsjax.numerics.tracing.batching import bounded_map
from bsjax.quantities.base import Quantity
from bsjax.runtime.batching import taken
from bsjax.runtime.programs import own_settings, program

_DRAWS = 40_000


def _paired(*laws: Law) -> Law:
    """One law whose parameters have a last axis over the groups."""
    return jax.tree.map(lambda *each: jnp.stack(jnp.broadcast_arrays(*each), axis=-1), *laws)


def _paired_tails(tails: Sequence[Tails], modes: Sequence[Law]) -> Tails:
    """The joint posterior's tails: each group's tails, with the other groups at their modes."""
    laws = [_paired(*modes[:i], of_group.laws, *modes[i + 1 :]) for i, of_group in enumerate(tails)]
    axes = len(tails[0].axis_log_density)

    def axes_then_ridges(*each: Array) -> Array:
        return jnp.concatenate([*(x[:axes] for x in each), *(x[axes:] for x in each)])

    others = zip(*(of_group[1:] for of_group in tails), strict=True)
    return Tails(jax.tree.map(axes_then_ridges, *laws), *map(jnp.concatenate, others))


@program()
def _by_draws(draws: Sequence[Law], far: Sequence[tuple[Tails, Law]], request: Request) -> Summary:
    free = bounded_map(request.quantities.free, _paired(*draws), request.quantities.cost).T
    tails = _paired_tails(*zip(*far, strict=True))
    return one_sided(summarise_draws(jnp.int32(Status.OK), free, request, tails), request.bound)


@program()
def _balanced(summary: Summary, targets: Sequence[Target], request: Request) -> Summary:
    assert request.loss is not None
    mle = request.quantities(_paired(*map(most_likely_law, targets)))
    return balance(summary, request.loss, mle)


@program()
def _by_delta_method(peaks: Sequence[LikelihoodPeak], request: Request) -> Summary:
    def free(points: list[Array]) -> Array:
        laws = (peak.target.law(x) for peak, x in zip(peaks, points, strict=True))
        return request.quantities.free(_paired(*laws))

    points = [peak.optimum.x for peak in peaks]
    variance = sum(
        jax.vmap(linalg.quadratic_form, (None, 0))(peak.optimum.covariance, gradients)
        for peak, gradients in zip(peaks, jax.jacfwd(free)(points), strict=True)
    )
    summary = wald_summary(jnp.int32(Status.OK), request, free(points), jnp.sqrt(variance))
    return one_sided(summary, request.bound)


def _from_draws(problem: Problem, parts: Sequence[Solved], request: Request) -> Summary:
    first, *others = draw_laws(problem, parts, _DRAWS)
    # Every group's draws follow the same regular pattern, so unshuffled they would be correlated.
    generator = np.random.default_rng(problem.settings.seed)
    shuffled = [taken(laws, generator.permutation(_DRAWS)) for laws in others]
    far = [far_tails(part.solution) for part in parts]
    summary: Summary = _by_draws([first, *shuffled], far, request)
    if request.loss is not None and request.loss.needs_mle:
        summary = _balanced(summary, [part.solution.target for part in parts], request)
    return summary


def across_groups(
    problem: Problem, parts: Sequence[Solved], quantities: Sequence[Quantity]
) -> Summary:
    """The summary of quantities of a law that has a value for each group."""
    method = problem.method
    if method.extra_intervals or not method.gives_draws:
        together = problem._replace(model=joint(problem.model)).changed()
        return solve(together, quantities)[0][1]
    if not all(part.method.gives_draws for part in parts):
        raise DataError("a group with no failure has bounds but no estimate, and so no contrast.")
    with own_settings():
        request = problem.request.with_quantities(quantities)
        if isinstance(method, BayesianMethod):
            summary = _from_draws(problem, parts, request)
        else:
            summary = _by_delta_method([part.solution.normal_peak for part in parts], request)
        return jax.device_get(summary)
