"""Families of lifetime distributions, and the declarations for writing your own."""

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import plain_name
from bsjax.families.base import Family
from bsjax.families.builtin.birnbaum_saunders import BirnbaumSaunders
from bsjax.families.builtin.exponentiated_exponential import ExponentiatedExponential
from bsjax.families.builtin.gamma import Gamma
from bsjax.families.builtin.generalized_birnbaum_saunders import GeneralizedBirnbaumSaunders
from bsjax.families.builtin.inverse_gaussian import InverseGaussian
from bsjax.families.builtin.log_logistic import LogLogistic
from bsjax.families.builtin.lognormal import LogNormal
from bsjax.families.builtin.weibull import Exponential, Weibull, WeibullRate
from bsjax.families.catalogue import catalogue
from bsjax.families.formula.family import family_of, from_formula
from bsjax.families.own import check_own_family
from bsjax.families.parameters import positive, real, unit_interval
from bsjax.numerics.tracing.user_code import is_users

__all__ = ["from_formula", "get", "positive", "real", "unit_interval"]

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        BirnbaumSaunders,
        GeneralizedBirnbaumSaunders,
        Weibull,
        WeibullRate,
        Exponential,
        LogNormal,
        Gamma,
        LogLogistic,
        InverseGaussian,
        ExponentiatedExponential,
    )
}
_ALIASES: dict[str, type[Family]] = {"bs": BirnbaumSaunders, "gbs": GeneralizedBirnbaumSaunders}


def as_family(family: str | type[Family]) -> type[Family]:
    """The family with this name or alias. A class stands for itself."""
    if isinstance(family, type) and issubclass(family, Family):
        if not family.parameter_names:
            raise DataError(f"the family {family.__name__} declares no parameters.")
        if is_users(family):
            check_own_family(family)
        return family
    if isinstance(family, Family):
        raise DataError(f"give the family {type(family).__name__}, not the law {family}.")
    known = FAMILIES | _ALIASES
    name = (
        plain_name(family).replace("generalised", "generalized") if isinstance(family, str) else ""
    )
    if name in known:
        return known[name]
    if name not in catalogue():
        raise unknown("family", family, [*known, *catalogue()])
    return family_of(catalogue()[name])


def get(name: str) -> type[Family]:
    """The class of a family that bsjax knows by name. Call it with parameters for a law.

    Args:
        name: Any that `bsjax families` lists.

    Raises:
        DataError: For an unknown name.

    >>> round(float(get("lomax")(shape=2.0, scale=3.0).quantile(0.75)), 4)
    3.0
    """
    return as_family(name)
