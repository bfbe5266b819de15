"""Methods: the ways from lifetimes to estimates of quantities."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import plain_name
from bsjax.methods.base import BayesianMethod, Method
from bsjax.methods.bayes.e_bayes import EBayes
from bsjax.methods.bayes.importance import Importance
from bsjax.methods.bayes.lindley import Lindley
from bsjax.methods.bayes.quadrature import Quadrature
from bsjax.methods.bayes.tierney_kadane import TierneyKadane
from bsjax.methods.classical.approximate_mle import ApproximateMle
from bsjax.methods.classical.cox_snell import CoxSnell
from bsjax.methods.classical.estimator import Estimator
from bsjax.methods.classical.least_squares import LeastSquares, WeightedLeastSquares
from bsjax.methods.classical.minimum_distance import AndersonDarling, CramerVonMises
from bsjax.methods.classical.mle import Mle
from bsjax.methods.classical.spacings import Spacings
from bsjax.methods.samplers.gibbs import Gibbs, GibbsJoint
from bsjax.methods.samplers.gibbs_laplace import GibbsLaplace
from bsjax.methods.samplers.metropolis import Metropolis
from bsjax.methods.samplers.nuts import Nuts
from bsjax.methods.summary import Request
from bsjax.models.base import Model
from bsjax.priors import PriorLike, as_prior

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        Mle,
        CoxSnell,
        Quadrature,
        Lindley,
        TierneyKadane,
        Importance,
        Metropolis,
        Gibbs,
        GibbsJoint,
        GibbsLaplace,
        Nuts,
        Spacings,
        LeastSquares,
        WeightedLeastSquares,
        CramerVonMises,
        AndersonDarling,
        EBayes,
        ApproximateMle,
    )
}


def method_class(name: str) -> type[Method]:
    if not isinstance(name, str) or plain_name(name) not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[plain_name(name)]


def _extra_intervals(cls: type[Method], wanted: Sequence[str]) -> tuple[str, ...]:
    """Those of the wanted kinds of interval that the method does not give anyway."""
    offered = cls.intervals + cls.optional_intervals
    for interval in wanted:
        if not offered:
            raise DataError(f"{cls.name} gives no intervals. Use quadrature or a sampler.")
        if interval not in offered:
            raise unknown(f"{cls.name} interval", interval, offered)
    return tuple(interval for interval in cls.optional_intervals if interval in wanted)


def _unknown_option(cls: type[Method], option: str) -> DataError:
    if option != "objective":
        takes = ", ".join(cls.options) or "none"
        return DataError(f"{cls.name} has no option {option!r}. Its options: {takes}.")
    if issubclass(cls, BayesianMethod):
        return DataError(
            f"{cls.name} imputes the censored units under the likelihood, and so takes no "
            "objective. Use metropolis or quadrature."
        )
    return DataError(
        f"an objective needs a Bayesian method, such as quadrature, not {cls.name}. The method "
        "spacings maximises the product of spacings."
    )


def checked_settings(
    cls: type[Method],
    request: Request,
    options: Mapping[str, object],
    intervals: Sequence[str],
) -> dict[str, Any]:
    """The method's fields, from options and intervals that are checked against what it offers."""
    for option in options:
        if option not in cls.options:
            raise _unknown_option(cls, option)
    if request.loss is not None and not issubclass(cls, BayesianMethod):
        raise DataError(f"a loss needs a Bayesian method, such as quadrature, not {cls.name}.")
    extra = _extra_intervals(cls, intervals)
    if request.bound is not None and not (cls.intervals or extra):
        raise DataError(f"{cls.name} gives no intervals to bound. Use quadrature or a sampler.")
    settings = {key: tuple(v) if isinstance(v, list) else v for key, v in options.items()}
    return settings | {"extra_intervals": extra}


def make_method(
    name: str,
    model: Model,
    prior: PriorLike,
    request: Request,
    options: Mapping[str, object],
    intervals: Sequence[str] = (),
) -> Method:
    """The named method, checked against the model, the prior, the request and its own options."""
    cls = method_class(name)
    settings = checked_settings(cls, request, options, intervals)
    checked_prior = as_prior(prior, model)
    if issubclass(cls, BayesianMethod):
        settings["prior"] = checked_prior
    method, loss = cls(**settings), request.loss
    means_only = isinstance(method, BayesianMethod) and not method.has_whole_posterior
    if means_only and loss is not None and loss.needs_whole_posterior:
        raise DataError(
            f"{cls.name} gives no median or other quantile, which the loss {loss} needs. Use "
            "quadrature, importance or a sampler."
        )
    method.check(model)
    return method


def make_estimator(
    function: Callable[..., Any],
    model: Model,
    data: Lifetimes,
    request: Request,
    options: Mapping[str, object],
    intervals: Sequence[str] = (),
) -> Estimator:
    """A user's function as a method, for data that are shaped like `data`."""
    method = Estimator.of(function, model, data, float(request.central_level))
    method = method._replace(**checked_settings(type(method), request, options, intervals))
    method.check(model)
    return method
