"""The laws that a test is planned for: one, or draws from a prior."""

from typing import Any

import jax
import numpy as np

import bsjax.priors as priors
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.families import Family, as_family
from bsjax.families.law import Law
from bsjax.families.parameters import Value
from bsjax.models.plain import Plain

MOST_DRAWS = 5000
NOT_PLAIN = (
    "a law with covariates, or of a model such as cure(weibull), cannot be planned for. Give one "
    "law of a plain family, or compare designs with bsjax plan SPEC."
)


def as_draws(law: Family) -> Family:
    """`law` checked, with each parameter a float64 vector of one length."""
    if isinstance(law, Law) and not isinstance(law, Family):
        raise DataError(NOT_PLAIN)
    if not isinstance(law, Family):
        raise DataError(
            "planning needs a law, such as bsjax.Weibull(shape=2, scale=100), fit.law or "
            f"fit.draws(), not {law if isinstance(law, str | type) else type(law)!r}."
        )
    as_family(type(law))
    columns = [np.asarray(leaf, np.float64) for leaf in jax.tree.leaves(law)]
    shapes = {column.shape for column in columns} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        raise DataError(
            "each parameter must be a number or a vector of draws, all of one length, but their "
            f"shapes are {', '.join(str(column.shape) for column in columns)}. "
            "A fit with groups has a law for each: plan for one group."
        )
    columns = list(np.broadcast_arrays(*map(np.atleast_1d, columns)))
    whole_number("the number of draws", len(columns[0]), most=MOST_DRAWS)
    for (name, parameter), column in zip(
        law.family_traits().parameters.items(), columns, strict=True
    ):
        low, high = parameter.range.value
        outside = column[~((low < column) & (column < high))]
        if len(outside):
            raise DataError(
                f"{name} must lie strictly between {low:g} and {high:g}, but has the value "
                f"{outside[0]:g}."
            )
    draws: Family = jax.tree.unflatten(jax.tree.structure(law), columns)
    return draws


def draws_record(laws: Family) -> dict[str, Any]:
    """The family, the number of draws, and each parameter's median."""
    columns = jax.tree.leaves(laws)
    medians = dict(zip(laws.parameter_names, map(np.median, columns), strict=True))
    return {"family": laws.name, "draws": len(columns[0]), "law": medians}


def sets_record(n: int, set_size: int) -> dict[str, int]:
    """The size of a test of `n` units, or of `n` sets if it is a first-failure test."""
    if set_size == 1:
        return {"units": n}
    return {"units": n * set_size, "sets": n, "set_size": set_size}


def prior_draws(text: str, family: type[Family], size: int) -> Family:
    """Laws drawn from the proper prior that `text` names, with a fixed seed."""
    prior = priors.as_prior(text, Plain(family))
    generator = np.random.default_rng(0)

    def gamma(shape: Value, rate: Value) -> np.ndarray:
        return generator.gamma(shape, 1 / rate, size)

    if isinstance(prior, priors.IndependentGamma):
        return family(*map(gamma, prior.settings[::2], prior.settings[1::2]))
    if isinstance(prior, priors.ShaNg):
        # A vague prior's draws underflow, and `as_draws` then names the parameter.
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            beta = 1 / gamma(prior.b0 / 2, prior.b0 / (2 * prior.b1))
            alpha = np.sqrt(beta / gamma(prior.a0 / 2, prior.a0 / (2 * prior.a1)))
        drawn = {"alpha": alpha, "beta": beta, "kappa": generator.beta(prior.d0, prior.d1, size)}
        return family(*(drawn[name] for name in family.parameter_names))
    raise DataError(
        f"the prior {prior} gives no laws to plan for without data. Use gamma(a,b,c,d), "
        "sha-ng(a0,a1,b0,b1) or a saved fit."
    )
