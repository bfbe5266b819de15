"""Signs that a temperature is not in the unit that its Arrhenius transform takes.

The wrong unit fits the data about as well as the right one, but may treble the activation energy,
so nothing in a fit's results would show the mistake.
"""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bsjax.data.histories import History
from bsjax.data.lifetimes import Lifetimes, row_blocks
from bsjax.errors.arguments import is_traced
from bsjax.models.base import Model
from bsjax.models.regression.plans import STRESS, parse_steps
from bsjax.models.temperatures import (
    CELSIUS,
    FAHRENHEIT,
    KELVIN,
    PLAIN_ARRHENIUS,
    UNIT_OF_TRANSFORM,
    TemperatureUnit,
    temperature_units,
    transforms_in,
)

# Each matches one word of a column's name. `TC` is as often a thermocouple as it is Celsius.
_UNIT_WORDS = {
    KELVIN: r"\w*kelvin\w*|(?:deg\w*|t|temp|temperature)?k|к",
    CELSIUS: r"\w*celsius|centigrade|(?:deg\w*|temp|temperature)?c",
    FAHRENHEIT: r"\w*fahrenheit|(?:deg\w*|t|temp|temperature)?f",
}
_COLDEST_KELVIN = 230.0
"""About -40 °C, below which few lives are tested."""
_HOTTEST_ORDINARY_KELVIN = 500.0


class TemperatureWarning(UserWarning):
    """A temperature may be in another unit than its transform takes."""


class Doubt(NamedTuple):
    message: str
    is_grave: bool
    """Whether the unit is so likely to be wrong that a fit should be refused."""


class Temperature(NamedTuple):
    """A covariate under an Arrhenius transform."""

    name: str
    transform: str
    tested: np.ndarray
    """Its distinct values in rising order. There are none if they are traced."""


def temperatures(model: Model, tested: Lifetimes | Mapping[str, np.ndarray]) -> list[Temperature]:
    """The model's temperatures, with their values in the data, in given columns or in any steps."""
    described = model.describe()
    transforms = transforms_in(described)
    if not (names := temperature_units(transforms)):
        return []
    columns = _covariate_columns(tested) if isinstance(tested, Lifetimes) else dict(tested)
    if history := History.of(list(columns)):
        for name in history.changing:
            columns[name] = np.concatenate([columns[each] for each in history.sources(name)])
    if plan := parse_steps(described.get("steps")):
        columns[STRESS] = np.array(plan.stresses)
    return [Temperature(name, transforms[name], np.unique(columns.get(name, []))) for name in names]


def _covariate_columns(data: Lifetimes) -> dict[str, np.ndarray]:
    """Each covariate's values, without padding. Traced data give none."""
    blocks = [(rows.covariates, rows.count) for rows in row_blocks(data)]
    if not data.covariate_names or is_traced(blocks):
        return {}
    table = np.concatenate([np.asarray(values)[np.asarray(count) > 0] for values, count in blocks])
    return dict(zip(data.covariate_names, table.T, strict=True))


def unit_in_name(name: str) -> TemperatureUnit | None:
    """The last unit that a column's name mentions.

    >>> [unit_in_name(name).name for name in ("Temp (K)", "tempC", "oven_degF")]
    ['kelvin', 'celsius', 'fahrenheit']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name)).casefold()
    # The letter in `type K` names a kind of thermocouple.
    words = re.findall(r"[a-zà-ž]+|[а-я]+", re.sub(r"type?[ _-]?k", "", spaced))
    for word in reversed(words):
        for unit, pattern in _UNIT_WORDS.items():
            if re.fullmatch(pattern, word):
                return unit
    return None


def _are_round(degrees: np.ndarray) -> bool:
    """Whether all are multiples of five, as set points are, give or take the .15 of 273.15."""
    return bool((abs(degrees - 5 * np.round(degrees / 5)) < 0.17).all())


def _in_celsius(unit: TemperatureUnit, degrees: np.ndarray) -> np.ndarray:
    return unit.in_kelvin(degrees) + CELSIUS.absolute_zero


def _are_converted_to(unit: TemperatureUnit, tested: np.ndarray) -> bool:
    """Whether the values are round numbers of degrees Celsius that were converted to this unit."""
    celsius = _in_celsius(unit, tested)
    return len(tested) > 1 and celsius[0] > -100 and _are_round(celsius) and not _are_round(tested)


def _could_be_kelvin(tested: np.ndarray) -> bool:
    """Whether, in kelvin, the values would be those of a usual test: mostly above freezing."""
    is_in_range = tested[0] >= _COLDEST_KELVIN and (tested[0] + tested[-1]) / 2 > 280
    return is_in_range or _are_converted_to(KELVIN, tested)


def _are_surely_kelvin(tested: np.ndarray) -> bool:
    """Whether the values are like 378 and 398, or like 1073.15, to which no oven is set."""
    if not len(tested) or not _are_converted_to(KELVIN, tested):
        return False
    # Furnaces do run at 538 and 593 °C, which are 1000 and 1100 °F.
    return bool(tested[0] < _HOTTEST_ORDINARY_KELVIN or (tested % 1).all())


def _span(degrees: np.ndarray) -> str:
    return f"{degrees[0]:g} to {degrees[-1]:g}"


def _doubt(temperature: Temperature, other: TemperatureUnit, sign: str, *, is_grave: bool) -> Doubt:
    name, transform, _ = temperature
    assumed = UNIT_OF_TRANSFORM[transform]
    choices = " ".join(
        f'For {unit.words}, give the covariate as "{name}:{unit.transform}".'
        for unit in dict.fromkeys((other, assumed, KELVIN, CELSIUS))
        # To name the transform that is in use would not end a warning.
        if unit.transform != transform
    )
    return Doubt(f"{sign}, but {transform} takes {assumed.words}. {choices}", is_grave)


def doubt_of_unit(temperature: Temperature) -> Doubt | None:
    """What the covariate's name, or else its values, say against the unit that it is given.

    A doubt is grave only if there is a way to insist: a transform that states its unit is
    believed, unless it is kelvin and both the name and the values deny it.
    """
    name, transform, tested = temperature
    assumed, named = UNIT_OF_TRANSFORM[transform], unit_in_name(name)
    is_plain = transform == PLAIN_ARRHENIUS
    is_too_cold = assumed is KELVIN and len(tested) > 0 and not _could_be_kelvin(tested)
    if named is not None and named is not assumed:
        sign = f"The name of the covariate {name} says that it is in {named.words}"
        return _doubt(temperature, named, sign, is_grave=is_plain or is_too_cold)
    if not len(tested):
        return None

    def by_values(other: TemperatureUnit, verb: str, *, is_grave: bool = False) -> Doubt:
        sign = f"The values of {name}, {_span(tested)}, {verb} {other.words}"
        return _doubt(temperature, other, sign, is_grave=is_grave)

    if is_plain and _are_surely_kelvin(tested):
        return by_values(KELVIN, "look like", is_grave=named is None)
    if named is not None:
        return None
    if is_plain and _are_converted_to(FAHRENHEIT, tested):
        return by_values(FAHRENHEIT, "could be")
    if is_plain and _could_be_kelvin(tested):
        return by_values(KELVIN, "could be")
    if is_too_cold:
        return by_values(CELSIUS, "look like")
    return None


def doubts_of_use(temperatures: list[Temperature], use: Mapping[str, float]) -> list[str]:
    """Warnings of a use condition in degrees Celsius beside a test in kelvin, or the reverse."""
    warnings = []
    for name, transform, tested in temperatures:
        if name not in use or not len(tested):
            continue
        unit, value = UNIT_OF_TRANSFORM[transform], use[name]
        as_celsius, as_kelvin = value + CELSIUS.absolute_zero, CELSIUS.in_kelvin(value)
        if unit is KELVIN and value < 200 and tested[0] >= _COLDEST_KELVIN:
            other, converted = CELSIUS, as_kelvin
        elif unit is CELSIUS and tested[-1] < _COLDEST_KELVIN and 0 <= as_celsius <= tested[-1]:
            other, converted = KELVIN, as_celsius
        else:
            continue
        warnings.append(
            f"The use condition {name} = {value:g} was taken to be in {unit.words}, like the "
            f"tested values, {_span(tested)}. If it is in {other.words}, give {converted:g}."
        )
    return warnings
