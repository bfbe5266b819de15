"""`mle`, and its result."""

from collections.abc import Iterable, Mapping
from typing import Any

from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.families.law import Law
from bsjax.methods.classical.maximum_likelihood import LikelihoodPeak
from bsjax.methods.search import Search
from bsjax.methods.summary import Summary, blank_request
from bsjax.models.base import Model
from bsjax.models.build import FamilyLike
from bsjax.models.parts import map_parts
from bsjax.models.regression.plans import StepsLike
from bsjax.numerics.solvers import newton
from bsjax.numerics.tracing.bounded_vmap import bounded
from bsjax.numerics.tracing.jit import safe_jit
from bsjax.numerics.tracing.pytree import Pytree
from bsjax.pure.arguments import model_and_data, summary_of
from bsjax.quantities import QuantityLike


class MaximumLikelihood(Pytree):
    """The result of `mle`. Unless `status` is ok, its numbers are NaN."""

    status: Array
    law: Law
    covariance: Array
    """The inverse of the observed information, over the estimated parameters in their order."""
    log_likelihood: Array
    _solution: LikelihoodPeak

    def summary(
        self,
        quantities: Iterable[QuantityLike],
        level: float = 0.95,
        *,
        bound: str | None = None,
        use: Mapping[str, float] | None = None,
    ) -> Summary:
        """Each quantity's estimate and standard error, with Wald, log and logit intervals.

        Args:
            quantities, level, bound, use: As in `bsjax.fit`. If groups share a parameter, a
                quantity of the lifetime has an entry for each group.
        """
        return summary_of(self._solution, quantities, blank_request(level, None, bound), use)

    def draw(self, key: Array, size: int) -> Law:
        """Laws from the normal approximation in the logarithms of the parameters.

        Args:
            key: Fixes the draws.
            size: How many. Each parameter of the result has this length.
        """
        return self._solution.draw(key, size)


def mle(
    family: FamilyLike,
    data: Lifetimes,
    *,
    covariates: str | Iterable[str] | None = None,
    fix: Mapping[str, Any] | None = None,
    share: str | Iterable[str] = (),
    steps: StepsLike | None = None,
    initial: Mapping[str, Any] | None = None,
    regress: str | Iterable[str] = (),
) -> MaximumLikelihood:
    """The maximum likelihood estimate, by Newton's method with L-BFGS in reserve.

    It works under `jit`, `vmap` and `grad`, follows the data's dtype, and never raises on data.

    Args:
        family: A name such as `"weibull"`, or a `Family` class.
        data: One data set. For a batch, use `jax.vmap`.
        covariates: As in `bsjax.fit`. By default, all that the data have. Give `()` for none.
        fix: Known values of parameters, by name. They may be traced.
        share: The parameters that all groups have in common.
        steps, regress: As in `bsjax.fit`. With `regress`, the default is no other covariates.
        initial: Values of parameters, by name, from which to make one local search. They may be
            traced. Without them the search is global.

    Returns:
        `law`, `covariance`, `log_likelihood` and `status`. With groups that share nothing, each
        has a leading axis over `data.groups`.

    Raises:
        DataError: For an unknown name, or a batch of data sets.

    >>> import bsjax
    >>> found = mle(bsjax.Exponential, bsjax.Lifetimes.from_events([2.0, 4.0, 6.0], [1, 1, 0]))
    >>> round(float(found.law.scale), 3), bsjax.Status(int(found.status))
    (6.0, <Status.OK: 0>)
    """
    return _mle(
        *model_and_data(
            family,
            data,
            covariates,
            fix=fix,
            share=share,
            steps=steps,
            initial=initial,
            regress=regress,
        )
    )


@safe_jit
@bounded
def _mle(model: Model, data: Lifetimes) -> MaximumLikelihood:
    def solve(part: Model, data: Lifetimes) -> MaximumLikelihood:
        target, peak, *_ = Search(rescue=True)(part, data)
        solution = LikelihoodPeak(target, newton.differentiable(target.log_likelihood, peak))
        return MaximumLikelihood(
            solution.status, solution.law, solution.covariance(), solution.log_likelihood, solution
        )

    return map_parts(solve, model, data)
