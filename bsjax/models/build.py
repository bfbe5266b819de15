"""From what a user types to a model."""

from collections.abc import Mapping
from typing import Any

from bsjax.errors import DataError
from bsjax.errors.arguments import as_list, assignments
from bsjax.families import as_family
from bsjax.families.base import Family
from bsjax.models.base import Model
from bsjax.models.covariates import Covariate
from bsjax.models.fixed import Fixed
from bsjax.models.groups import Separate, Shared
from bsjax.models.plain import Plain
from bsjax.models.regression import Regression

FamilyLike = str | type[Family] | Model


def _known_values(fix: Any) -> dict[str, Any]:
    """From a mapping, or from texts such as `shape=2.5`."""
    if isinstance(fix, Mapping):
        return {str(name): value for name, value in fix.items()}
    return assignments("fix", as_list(fix), example="shape=2.5")


def build_model(
    family: FamilyLike,
    groups: tuple[str, ...] = (),
    *,
    covariates: Any = (),
    fix: Any = None,
    share: Any = (),
) -> Model:
    """The family with its covariates, its known parameters and its groups, in that order."""
    model = family if isinstance(family, Model) else Plain(as_family(family))
    terms = tuple(map(Covariate.parse, as_list(covariates)))
    if terms and terms != model.covariates:
        if not isinstance(model, Plain):
            raise DataError("this model has its covariates already. Give a family instead.")
        model = Regression(model, terms)
    known, shared = _known_values(fix), list(map(str, as_list(share)))
    for name in known.keys() & shared:
        raise DataError(f"{name} is both fixed and shared. A fixed value holds for all groups.")
    if shared and not groups:
        raise DataError("sharing a parameter needs groups: give --group COLUMN, or group=.")
    # A name such as `scale[A]` exists only once there are groups.
    of_one_group = {
        n: known.pop(n) for n in list(known) if groups and n not in model.parameter_names
    }
    if known:
        model = Fixed(model, known)
    if groups:
        model = Shared(model, groups, shared) if shared or of_one_group else Separate(model, groups)
    return Fixed(model, of_one_group) if of_one_group else model
