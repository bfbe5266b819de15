"""The acceleration factor: how many times longer life is in use than under a stress."""

import re
from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
from jax import Array

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import number_between
from bsjax.families.law import Law
from bsjax.models.covariate_names import own_name
from bsjax.models.covariates import Covariate
from bsjax.models.parts import View
from bsjax.numerics.tracing.pytree import static
from bsjax.quantities.base import Quantity, number_text

ACCELERATION_FACTOR = re.compile(r"\s*acceleration[-_]factor\s*(?:\((.*)\))?\s*", re.IGNORECASE)
_QUOTES = " `'\""


def _log_median(law: Law) -> Array:
    """The log of the median life of the units that ever fail."""
    return jnp.log(law.inverse_log_sf(jnp.log1p((law.mass_at_infinity - 1) / 2)))


def _value_of(covariate: Covariate, text: str) -> float:
    """A stated value as the data would hold it."""
    value: str | float = text
    if text not in covariate.levels:
        try:
            value = float(text)
        except ValueError:
            value = text
    name = f"the value of {covariate.name} in an acceleration factor"
    return float(number_between(name, covariate.code(value), covariate.lowest))


class AccelerationFactor(Quantity):
    """The median life of the population `view`, over that with some covariates at other values."""

    values: tuple[float, ...]
    positions: tuple[int, ...] = static()
    """The place of each value's covariate in a use condition."""
    stated: str = static()
    view: View = View()

    @classmethod
    def parse(cls, stated: str, conditions: Sequence[Covariate]) -> Self:
        """From a text such as `celsius=170, lot=b`. A sole covariate needs no name."""
        names = [covariate.name for covariate in conditions]
        if not names:
            raise DataError("an acceleration factor needs covariates, and this model has none.")
        values: dict[int, float] = {}
        labels = []
        for item in stated.split(","):
            given, _, text = (part.strip(_QUOTES) for part in item.rpartition("="))
            if not text or (not given and len(names) > 1):
                raise DataError(
                    "an acceleration factor needs the values under stress, as in "
                    f"acceleration-factor({names[0]}=VALUE)."
                )
            name = own_name(given or names[0], names)
            if name not in names:
                raise unknown("covariate in an acceleration factor", name, names)
            position = names.index(name)
            if position in values:
                raise DataError(f"an acceleration factor gives {name} twice.")
            value = values[position] = _value_of(conditions[position], text)
            levels = conditions[position].levels
            shown = levels[int(value)] if levels else number_text(value)
            labels.append(f"{given}={shown}" if given else shown)
        return cls(tuple(values.values()), tuple(values), ",".join(labels))

    def free(self, law: Law) -> Array:
        assert self.view.condition is not None
        condition = list(self.view.condition)
        for position, value in zip(self.positions, self.values, strict=True):
            condition[position] = value
        stressed = self.view._replace(condition=tuple(condition))
        return _log_median(self.view(law)) - _log_median(stressed(law))

    def __str__(self) -> str:
        return f"acceleration-factor({self.stated}){self.view.suffix}"
