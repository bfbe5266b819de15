"""`lindley` and `tierney_kadane`, from a family, data and prior or from any three functions."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.methods.base import Solution
from bsjax.methods.bayes.expansion import Expanding
from bsjax.methods.bayes.lindley import lindley as lindley_of_functions
from bsjax.methods.bayes.tierney_kadane import tierney_kadane as tierney_kadane_of_functions
from bsjax.methods.summary import Summary, blank_request
from bsjax.models.base import Model
from bsjax.models.build import FamilyLike
from bsjax.models.parts import map_parts
from bsjax.models.regression.plans import StepsLike
from bsjax.numerics.tracing.bounded_vmap import bounded
from bsjax.numerics.tracing.jit import safe_jit
from bsjax.numerics.tracing.pytree import Pytree, refuse_derivative
from bsjax.priors import PriorLike
from bsjax.pure.arguments import model_and_data, named_method, summary_of
from bsjax.quantities import QuantityLike

_OF_A_FAMILY = """
    It can also be called as `quadrature` is, with `(family, data, prior)` and any of
    `covariates`, `fix`, `share`, `steps`, `initial`, `regress` and the method's options. The result
    then has `status`, `mean(function)` and `summary(quantities)`.
    In this form `lindley` can be differentiated, and `tierney_kadane` cannot.
    """


class ApproximatePosterior(Pytree):
    """The result of `lindley` or `tierney_kadane` for a family, data and prior."""

    status: Array
    _solution: Solution

    def mean(self, function: Callable[[Any], Any]) -> Array:
        """The approximate posterior mean, or NaN where the approximation fails.

        Args:
            function: From a law to a number.
        """
        estimate: Array = self.summary([function]).estimate
        return estimate[..., 0] if estimate.shape[-1] == 1 else estimate

    def summary(
        self,
        quantities: Iterable[QuantityLike],
        loss: str | None = None,
        *,
        use: Mapping[str, float] | None = None,
    ) -> Summary:
        """Each quantity's approximate posterior mean and standard deviation.

        Args:
            quantities, loss, use: As in `bsjax.fit`.
        """
        request = blank_request(0.95, loss, None)
        if request.loss is not None and request.loss.needs_whole_posterior:
            raise DataError(
                f"the loss {request.loss} needs a median or other quantiles. Use bsjax.quadrature "
                "or bsjax.sample."
            )
        return summary_of(self._solution, quantities, request, use)


@safe_jit
@bounded
def _solve(method: Expanding, model: Model, data: Lifetimes) -> ApproximatePosterior:
    def solve(part: Model, data: Lifetimes) -> ApproximatePosterior:
        solution = method.solve(jax.random.key(0), method.differentiable(method.search(part, data)))
        return ApproximatePosterior(solution.status, solution)

    return map_parts(solve, model, data)


def _of_family(
    name: str,
    family: FamilyLike,
    data: Lifetimes,
    prior: PriorLike = "default",
    *,
    covariates: str | Iterable[str] | None = None,
    fix: Mapping[str, Any] | None = None,
    share: str | Iterable[str] = (),
    steps: StepsLike | None = None,
    initial: Mapping[str, Any] | None = None,
    regress: str | Iterable[str] = (),
    **options: Any,
) -> ApproximatePosterior:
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
    method = named_method(name, model, data, prior, options).for_design(None, 0)
    assert isinstance(method, Expanding)
    if method.has_derivative:
        return _solve(method, model, data)
    message = f"{name} of a family cannot be differentiated. Give it functions, or use quadrature."
    return _solve(*refuse_derivative((method, model, data), message))


def _in_both_forms(name: str, of_functions: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(of_functions)
    def approximate(*arguments: Any, **keywords: Any) -> Any:
        if "data" in keywords or any(isinstance(given, Lifetimes) for given in arguments[1:2]):
            return _of_family(name, *arguments, **keywords)
        return of_functions(*arguments, **keywords)

    approximate.__doc__ = f"{of_functions.__doc__}{_OF_A_FAMILY}"
    return approximate


lindley = _in_both_forms("lindley", lindley_of_functions)
tierney_kadane = _in_both_forms("tierney-kadane", tierney_kadane_of_functions)
