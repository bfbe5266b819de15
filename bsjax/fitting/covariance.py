"""The covariance of a fit's parameters."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors import DataError
from bsjax.families.law import Law
from bsjax.fitting.problem import Problem
from bsjax.fitting.solving import Solved, draw_laws
from bsjax.methods.classical.maximum_likelihood import LikelihoodPeak
from bsjax.models.base import Model
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import own_settings, program

_DRAWS = 20_000


@program(optimisation=Optimisation.NONE)
def _of_peak(peak: LikelihoodPeak) -> Array:
    return peak.covariance()


@program(optimisation=Optimisation.NONE)
def _values(model: Model, laws: Law) -> Array:
    return jax.vmap(lambda law: jnp.stack(model.values(law)))(laws)


def normal_covariance(solved: Solved) -> np.ndarray | None:
    """That of the normal approximation to one part's estimates, if the method has one."""
    if (peak := solved.solution.normal_peak) is None:
        return None
    with own_settings():
        return np.asarray(_of_peak(peak))


def covariance(problem: Problem, parts: Sequence[Solved]) -> np.ndarray:
    """Over the model's parameters, in their order. For a posterior it is that of its draws."""
    blocks = [normal_covariance(solved) for solved in parts]
    if any(block is None for block in blocks):
        if not all(solved.method.gives_draws for solved in parts):
            raise DataError(
                f"this fit by {problem.method.label} has no covariance. Use mle, quadrature "
                "or a sampler."
            )
        pairs = zip(parts, draw_laws(problem, parts, _DRAWS), strict=True)
        with own_settings():
            blocks = [np.cov(np.asarray(_values(s.part.model, laws)).T) for s, laws in pairs]
    place = {name: i for i, name in enumerate(problem.model.parameter_names)}
    matrix = np.zeros((len(place), len(place)))
    for (part, *_), block in zip(parts, blocks, strict=True):
        index = [place[part.label(name)] for name in part.model.parameter_names]
        matrix[np.ix_(index, index)] = block
    return matrix
