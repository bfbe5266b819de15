"""Methods: the ways from lifetimes to estimates of quantities."""

from collections.abc import Mapping
from typing import Any

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import plain_name
from bsjax.families import Family
from bsjax.losses import AbsoluteError, Loss
from bsjax.methods.base import BayesianMethod, Method
from bsjax.methods.importance import Importance
from bsjax.methods.likelihood_methods import CoxSnell, Mle
from bsjax.methods.lindley import Lindley
from bsjax.methods.quadrature import Quadrature
from bsjax.methods.samplers.gibbs import Gibbs, GibbsJoint
from bsjax.methods.samplers.gibbs_laplace import GibbsLaplace
from bsjax.methods.samplers.metropolis import Metropolis
from bsjax.methods.samplers.nuts import Nuts
from bsjax.methods.tierney_kadane import TierneyKadane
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
    )
}


def method_class(name: str) -> type[Method]:
    if not isinstance(name, str) or plain_name(name) not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[plain_name(name)]


def make_method(
    name: str,
    family: type[Family],
    prior: PriorLike,
    loss: Loss | None,
    options: Mapping[str, Any],
) -> Method:
    """The named method, checked against the family, the prior, the loss and its own options."""
    kind = method_class(name)
    for option in options:
        if option not in kind.options:
            takes = ", ".join(kind.options) or "none"
            raise DataError(f"{kind.name} has no option {option!r}. Its options: {takes}.")
    settings = {key: tuple(v) if isinstance(v, list) else v for key, v in options.items()}
    checked_prior = as_prior(prior, family)
    if issubclass(kind, BayesianMethod):
        settings["prior"] = checked_prior
        if isinstance(loss, AbsoluteError) and not kind.gives_draws:
            raise DataError(
                f"{kind.name} gives no median, which absolute loss needs. Use quadrature, "
                "importance or a sampler."
            )
    elif loss is not None:
        raise DataError(f"a loss needs a Bayesian method, such as quadrature, not {kind.name}.")
    method = kind(**settings)
    method.check(family)
    return method
