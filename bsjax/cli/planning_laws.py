"""From the flags of `bsjax plan` to the laws under which a test is scored."""

from pathlib import Path
from typing import cast

from bsjax.api import fitting
from bsjax.cli.options import required_family
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import assignments, whole_number
from bsjax.families import Family
from bsjax.fitting import saved
from bsjax.planning.laws import MOST_DRAWS, NOT_PLAIN, prior_draws

_DRAWS = 500


def planning_laws(
    family: str | None, law: tuple[str, ...], prior: str | None, draws: int | None
) -> Family:
    """One law, or a batch of them from a prior or a saved fit."""
    if bool(law) == (prior is not None):
        raise DataError("give either --law NAME=VALUE for each parameter, or --prior.")
    if prior is None:
        if draws is not None:
            raise DataError("--draws needs --prior.")
        return _law(_plain_family(family), law)
    size = whole_number("--draws", _DRAWS if draws is None else draws, 2, MOST_DRAWS)
    if saved.is_saved_fit(prior):
        fit = fitting.load(prior)
        if family is not None and _plain_family(family) is not fit.family:
            raise DataError(f"the saved fit is of {fit.family.name}, not {family}.")
        return cast(Family, fit.draws(size))
    if "(" not in prior and Path(prior).suffix:
        raise DataError(f"{prior} is not a saved fit. Write one with bsjax fit --save.")
    return prior_draws(prior, _plain_family(family), size)


def _plain_family(name: str | None) -> type[Family]:
    family = required_family(name)
    if not isinstance(family, type):
        raise DataError(NOT_PLAIN)
    return family


def _law(family: type[Family], texts: tuple[str, ...]) -> Family:
    values = assignments("law", texts, example=f"{family.parameter_names[0]}=0.5")
    for name in values:
        if name not in family.parameter_names:
            raise unknown(f"{family.name} parameter", name, family.parameter_names)
    for name in family.parameter_names:
        if name not in values:
            raise DataError(f"the {family.name} law also needs --law {name}=VALUE.")
    return family(**values)
