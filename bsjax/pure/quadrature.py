"""`quadrature`, and its result."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.families.law import Law
from bsjax.losses import LossLike
from bsjax.methods.bayes.quadrature import GridSolution, Quadrature
from bsjax.methods.summary import Summary, blank_request
from bsjax.models.base import Model
from bsjax.models.build import FamilyLike
from bsjax.models.parts import map_parts, part_model
from bsjax.models.regression.plans import StepsLike
from bsjax.numerics.tracing.bounded_vmap import bounded
from bsjax.numerics.tracing.jit import safe_jit
from bsjax.numerics.tracing.pytree import Pytree, float_dtype, refuse_derivative
from bsjax.priors import PriorLike, as_prior
from bsjax.pure.arguments import model_and_data, over_groups, summary_of
from bsjax.quantities import QuantityLike


class GridPosterior(Pytree):
    """The result of `quadrature`. Unless `status` is ok, its numbers are NaN."""

    status: Array
    log_marginal_likelihood: Array
    """With an improper prior it holds that prior's arbitrary constant."""
    error: Array
    """An estimate of the relative error of the marginal likelihood."""
    _solution: GridSolution

    def mean(self, function: Callable[[Any], Any]) -> Array:
        """The posterior mean, which can be differentiated. It is NaN if the far tail dominates.

        Args:
            function: From a law to a number or an array.
        """
        mean: Array = over_groups(lambda one: one.mean(function), self._solution)
        return mean

    def summary(
        self,
        quantities: Iterable[QuantityLike],
        level: float = 0.95,
        loss: LossLike | None = None,
        *,
        bound: str | None = None,
        use: Mapping[str, float] | None = None,
    ) -> Summary:
        """Each quantity's posterior mean, sd, median, mode, and equal-tailed and HPD intervals.

        Args:
            quantities, level, loss, bound, use: As in `bsjax.fit`. If groups share a parameter,
                a quantity of the lifetime has an entry for each group.
        """
        return summary_of(self._solution, quantities, blank_request(level, loss, bound), use)

    def draw(self, key: Array, size: int) -> Law:
        """Laws drawn from the posterior.

        Args:
            key: Fixes the draws.
            size: How many. Each parameter of the result has this length.

        Raises:
            DataError: On differentiating the draws, which jump from node to node.
        """
        message = "draws from a grid cannot be differentiated. Differentiate mean() or summary()."
        solution = refuse_derivative(self._solution, message)
        return bounded(lambda grid, key: grid.draw(key, size))(solution, key)


def quadrature(
    family: FamilyLike,
    data: Lifetimes,
    prior: PriorLike = "default",
    *,
    nodes: int | None = None,
    covariates: str | Iterable[str] | None = None,
    fix: Mapping[str, Any] | None = None,
    share: str | Iterable[str] = (),
    steps: StepsLike | None = None,
    initial: Mapping[str, Any] | None = None,
    regress: str | Iterable[str] = (),
) -> GridPosterior:
    """The exact posterior of up to three parameters. It is pure, like `mle`.

    It cannot refine its own grid, as `fit` does, so look at the summary's `details["error"]`,
    which is in posterior standard deviations.

    Args:
        family: A name such as `"weibull"`, or a `Family` class.
        data: One data set. For a batch, use `jax.vmap`.
        prior: A text such as `"jeffreys"`, or a function from a law to a log density.
        nodes: The number of nodes on each axis of the grid.
        covariates, fix, share, steps, initial, regress: As in `mle`.

    Returns:
        `status`, `log_marginal_likelihood`, `error`, `mean(function)`, `summary(quantities)` and
        `draw(key, size)`.

    Raises:
        DataError: For more than three parameters, an unsuited prior, or a batch of data sets.

    >>> import bsjax
    >>> data = bsjax.Lifetimes.from_events([2.0, 4.0, 6.0, 8.0, 10.0, 20.0])
    >>> round(float(quadrature(bsjax.Exponential, data).mean(lambda law: law.scale)), 2)
    10.0
    """
    model, data = model_and_data(
        family,
        data,
        covariates,
        fix=fix,
        share=share,
        steps=steps,
        initial=initial,
        regress=regress,
    )
    checked = as_prior(prior, part_model(model), float_dtype(data.exact.time))
    method = Quadrature(checked, nodes, tier=2)
    method.check(part_model(model))
    return _quadrature(method, model, data)


@safe_jit
@bounded
def _quadrature(method: Quadrature, model: Model, data: Lifetimes) -> GridPosterior:
    def solve(part: Model, data: Lifetimes) -> GridPosterior:
        grid = method.solve(jax.random.key(0), method.search(part, data))
        return GridPosterior(grid.status, grid.log_marginal_likelihood, grid.error, grid)

    return map_parts(solve, model, data)
