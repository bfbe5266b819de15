"""Priors. A prior is any function from a law to a log density over the family's own parameters.

Those made here are pytrees, so their settings can be batched and differentiated, and cells that
differ only in a setting share one compiled program.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax.typing import DTypeLike

from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced, make_from_text, number_between
from bsjax.families.parameters import Value
from bsjax.models.base import Model
from bsjax.priors.base import Prior, UserPrior
from bsjax.priors.by_parameter import ByParameter
from bsjax.priors.defaults import Default
from bsjax.priors.densities import (
    IndependentGamma,
    JeffreysExact,
    Reference,
    RestrictedFlat,
    ShaNg,
)
from bsjax.schemes import Scheme

__all__ = ["achcar", "default", "flat", "gamma", "jeffreys", "jeffreys_exact", "sha_ng"]

PriorLike = str | Callable[[Any], Any]


def _checked_bounds(lower: object, upper: object) -> tuple[Value, Value] | None:
    if lower is None and upper is None:
        return None
    low = number_between("the prior's lower bound on beta", lower)
    high = number_between("the prior's upper bound on beta", upper)
    if not is_traced(low, high) and low >= high:
        raise DataError(f"the prior's bounds on beta are reversed: {low:g} and {high:g}.")
    return low, high


def default() -> Prior:
    """The family's `default_log_prior`. No built-in one depends on the time unit."""
    return Default()


def flat(lower: Value | None = None, upper: Value | None = None) -> Prior:
    """A constant density. For the Birnbaum-Saunders families β is bounded, as in `jeffreys`.

    Args:
        lower, upper: The bounds on β.
    """
    return RestrictedFlat(_checked_bounds(lower, upper))


def jeffreys(lower: Value | None = None, upper: Value | None = None) -> Prior:
    """√(1/α² + 1/4) / (αβ) for Birnbaum-Saunders (Achcar 1993), or 1/scale for the exponential.

    Args:
        lower, upper: Bounds on β, without which the Birnbaum-Saunders posterior is improper. They
            default to a tenth of the smallest recorded time and ten times the largest.

    Raises:
        DataError: If the bounds are not positive and in order.
    """
    return Reference(_checked_bounds(lower, upper), power=0.5)


def achcar(lower: Value | None = None, upper: Value | None = None) -> Prior:
    """1 / (αβ) for Birnbaum-Saunders (Achcar 1993), with β bounded as in `jeffreys`.

    Args:
        lower, upper: The bounds on β.
    """
    return Reference(_checked_bounds(lower, upper), power=0.0)


def jeffreys_exact(scheme: Scheme | None = None) -> Prior:
    """The root of the determinant of the scheme's expected information.

    For the Birnbaum-Saunders families β is bounded, as in `jeffreys`.

    Args:
        scheme: By default, that of the study's cell, or the one that `fit` infers.

    Raises:
        DataError: If the scheme's information cannot be integrated.
    """
    prior = JeffreysExact(None, None)
    return prior if scheme is None else prior.for_scheme(scheme)


def gamma(*settings: Value) -> Prior:
    """Independent gamma densities.

    Args:
        *settings: A shape and a rate for each parameter, in the family's order.

    Raises:
        DataError: If a setting is missing or not positive.

    >>> import bsjax
    >>> round(float(gamma(1, 1, 1, 2)(bsjax.WeibullRate(shape=1.0, rate=0.5))), 4)
    -1.3069
    """
    if not settings or len(settings) % 2:
        raise DataError(
            "the prior gamma takes a shape and a rate for each parameter, as in gamma(1,1,1,1)."
        )
    return IndependentGamma(tuple(number_between("each setting of gamma", s) for s in settings))


def sha_ng(a0: Value, a1: Value, b0: Value, b1: Value, d0: Value = 1.0, d1: Value = 1.0) -> Prior:
    """α² | β ~ IG(a0/2, a0 β / (2 a1)), β ~ IG(b0/2, b0 / (2 b1)), κ ~ Beta(d0, d1).

    IG is the inverse gamma law with a shape and a scale (Sha and Ng 2017).

    Args:
        a0, a1, b0, b1: The settings of the two inverse gamma laws.
        d0, d1: Those of κ's law, for the generalised family.

    Raises:
        DataError: If a setting is not positive.
    """
    return ShaNg(*(number_between("each setting of sha-ng", s) for s in (a0, a1, b0, b1, d0, d1)))


PRIORS: dict[str, Callable[..., Prior]] = {
    "default": default,
    "flat": flat,
    "jeffreys": jeffreys,
    "jeffreys-exact": lambda: jeffreys_exact(),
    "achcar": achcar,
    "gamma": gamma,
    "sha-ng": sha_ng,
}


def as_prior(prior: PriorLike, model: Model, dtype: DTypeLike = np.float64) -> Prior:
    """The prior for `model` that a text or a function stands for."""
    if isinstance(prior, str):
        prior = ByParameter.parse(prior) if "~" in prior else make_from_text("prior", prior, PRIORS)
    if not callable(prior):
        raise DataError(f"a prior is a name or a function of a law, not {prior!r}.")
    return prior.for_model(model) if isinstance(prior, Prior) else UserPrior(prior, model, dtype)
