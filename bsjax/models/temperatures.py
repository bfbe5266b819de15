"""The units of temperature that the Arrhenius transforms take."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jax import Array

_KELVIN_PER_ELECTRONVOLT = 11604.518

Degrees = TypeVar("Degrees", float, np.ndarray, Array)


class TemperatureUnit(NamedTuple):
    name: str
    words: str
    """What a sentence calls it."""
    absolute_zero: float
    degrees_per_kelvin: float = 1.0

    @property
    def transform(self) -> str:
        """The Arrhenius transform that states this unit."""
        return f"arrhenius_{self.name}"

    def in_kelvin(self, degrees: Degrees) -> Degrees:
        return (degrees - self.absolute_zero) / self.degrees_per_kelvin

    def arrhenius(self, degrees: Degrees) -> Degrees:
        """1 / kT, with Boltzmann's k in eV per kelvin, so that its slope is an energy in eV."""
        return _KELVIN_PER_ELECTRONVOLT * self.degrees_per_kelvin / (degrees - self.absolute_zero)


CELSIUS = TemperatureUnit("celsius", "degrees Celsius", -273.15)
KELVIN = TemperatureUnit("kelvin", "kelvin", 0.0)
FAHRENHEIT = TemperatureUnit("fahrenheit", "degrees Fahrenheit", -459.67, 1.8)

PLAIN_ARRHENIUS = "arrhenius"
"""The one transform that assumes its unit, where the others state theirs."""
UNIT_OF_TRANSFORM = {PLAIN_ARRHENIUS: CELSIUS} | {
    unit.transform: unit for unit in (CELSIUS, KELVIN, FAHRENHEIT)
}


def temperature_units(transforms: Mapping[str, str]) -> dict[str, TemperatureUnit]:
    """From each covariate's transform, the unit of each covariate that is a temperature."""
    return {
        name: UNIT_OF_TRANSFORM[transform]
        for name, transform in transforms.items()
        if transform in UNIT_OF_TRANSFORM
    }


def transforms_in(record: Mapping[str, Any]) -> Mapping[str, str]:
    """Each covariate's transform, from a model's description or a result's record."""
    transforms: Mapping[str, str] = record.get("transforms", record.get("covariates", {}))
    return transforms
