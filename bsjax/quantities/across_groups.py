"""Quantities that involve more than one group, such as `ratio = scale[a] / scale[b]`."""

from collections.abc import Iterable, Mapping

from bsjax.errors import DataError
from bsjax.models.base import Model
from bsjax.models.parts import is_split, part_model
from bsjax.quantities import QuantityLike, as_quantities, for_populations
from bsjax.quantities.base import Quantity


def of_one_part(wanted: Iterable[QuantityLike], model: Model) -> list[QuantityLike]:
    """The quantities that each separately fitted group can give. Others name particular groups."""
    wanted = list(wanted)
    if not is_split(model):
        return wanted
    within: list[QuantityLike] = []
    for count, quantity in enumerate(wanted, start=1):
        try:
            as_quantities([*within, quantity], part_model(model))
        except DataError:
            # A mistake that has nothing to do with groups keeps the message with the plain names.
            if not any("[" in str(earlier) for earlier in wanted[:count]):
                raise
        else:
            within.append(quantity)
    return within


def of_several_parts(
    wanted: Iterable[QuantityLike], model: Model, use: Mapping[str, float]
) -> list[Quantity]:
    """The quantities that `of_one_part` leaves out, as functions of the law of all groups."""
    wanted = list(wanted)
    within = of_one_part(wanted, model)
    if len(within) == len(wanted):
        return []
    pairs = zip(wanted, as_quantities(wanted, model), strict=True)
    across = [quantity for given, quantity in pairs if not any(given is each for each in within)]
    return for_populations(across, model, use)
