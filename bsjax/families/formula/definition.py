"""A formula family's table, read into a value that can be compared, stored and printed."""

import functools
import json
import math
import numbers
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from typing import Any, NamedTuple, Self

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import exact_text, plain_name
from bsjax.families.base import Family
from bsjax.families.law import POSITIVE_TIMES
from bsjax.families.parameters import Range
from bsjax.formulas import syntax

DEFINING = ("cumulative_hazard", "log_sf", "sf", "cdf", "pdf", "hazard")
"""Any one of these defines a family. The first that is given is the one computed with."""
_FORMULAS = (*DEFINING, "quantile")
_SWITCHES = ("discrete", "defective")
_KEYS = ("parameters", "support", *_SWITCHES, *_FORMULAS)
_RANGES = {
    "positive": Range.POSITIVE.value,
    "real": Range.REAL.value,
    "unit-interval": Range.UNIT.value,
}
_MOST_PARAMETERS = 12
Ends = tuple[float, float]


def _ends(what: str, given: object) -> Ends:
    """Read the two ends of an interval. JSON has no infinity, so "inf" is accepted as text."""
    ends = (
        [float(x) if x in ("inf", "-inf") else x for x in given]
        if isinstance(given, list | tuple)
        else []
    )
    real = all(isinstance(x, numbers.Real) and not isinstance(x, bool) for x in ends)
    if len(ends) != 2 or not real or not ends[0] < ends[1]:
        raise DataError(f"{what} must be two rising numbers, such as [1, inf], but is {given!r}.")
    return float(ends[0]), float(ends[1])


def _range(name: str, given: object) -> Ends:
    if not isinstance(name, str) or not re.fullmatch(syntax.NAME, name) or name.startswith("_"):
        raise DataError(f"a parameter's name is a letter and then letters or digits, not {name!r}.")
    # Only users call these two methods, so a parameter may hide either.
    is_member = hasattr(Family, name) and name not in ("plot", "quantity")
    if name in ("t", "pi", "name", "parameter_names") or is_member:
        raise DataError(
            f"a parameter cannot be called {name}, which has a meaning already. Rename it."
        )
    if not isinstance(given, str):
        return _ends(f"the range of {name}", given)
    if plain_name(given) not in _RANGES:
        raise DataError(
            f"{unknown(f'range of {name}', given, _RANGES)} Or give two ends, as in [1, inf]."
        )
    return _RANGES[plain_name(given)]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _check_switches(table: Mapping[str, Any], support: Ends) -> None:
    for key in _SWITCHES:
        if not isinstance(table.get(key, False), bool):
            raise DataError(f"{key} must be true or false, without quotes, but is {table[key]!r}.")
    if table.get("defective") and math.isfinite(support[1]):
        raise DataError("some units of a defective family never fail, so its support has no end.")
    if not table.get("discrete"):
        return
    if not all(end.is_integer() or math.isinf(end) for end in support):
        raise DataError("the support of a discrete family has whole ends, as in [1, inf].")
    if others := [key for key in ("pdf", "hazard", "quantile") if key in table]:
        raise DataError(
            f"a discrete family takes no {others[0]}. Give sf, which is P(T > t), or cdf, log_sf "
            "or cumulative_hazard."
        )


class Definition(NamedTuple):
    name: str
    parameters: tuple[tuple[str, Ends], ...]
    support: Ends
    formulas: tuple[tuple[str, str], ...]
    discrete: bool = False
    """Whether lifetimes are the whole numbers from one end of the support to the other."""
    defective: bool = False
    """Whether the survival function may level off above zero."""

    @classmethod
    def of(cls, name: str, table: Mapping[str, Any]) -> Self:
        """Read a table, without parsing its formulas. Raises `DataError` if its form is wrong."""
        if not isinstance(name, str) or not re.fullmatch(r"[\w][\w. -]{0,63}", name):
            raise DataError("its name must be at most 64 letters, digits and hyphens.")
        if not isinstance(table, Mapping):
            raise DataError(f"it must be a table, headed [family.NAME], but is {table!r}.")
        if misnamed := [key for key in table if key not in _KEYS]:
            raise unknown("key", misnamed[0], _KEYS)
        given = table.get("parameters")
        if not isinstance(given, Mapping) or not 0 < len(given) <= _MOST_PARAMETERS:
            raise DataError(
                f"it needs from 1 to {_MOST_PARAMETERS} parameters, each with its range, as in "
                'parameters = { theta = "positive" }.'
            )
        support = _ends("the support", table.get("support", POSITIVE_TIMES))
        if support[0] < 0:
            raise DataError(f"lifetimes are positive, but the support starts at {support[0]:g}.")
        _check_switches(table, support)
        formulas = tuple((key, table[key]) for key in _FORMULAS if key in table)
        if not table.keys() & set(DEFINING):
            raise DataError(f"it needs a formula for one of {', '.join(DEFINING)}.")
        for key, text in formulas:
            if not isinstance(text, str):
                raise DataError(f"{key} must be a formula in quotes, but is {text!r}.")
        parameters = tuple((n, _range(n, r)) for n, r in given.items())
        switches = {key: table.get(key, False) for key in _SWITCHES}
        return cls(name, parameters, support, formulas, **switches)

    def trees(self) -> dict[str, syntax.Node]:
        """Each formula, parsed. The quantile's variable is p, and that of the others t."""
        names = list(dict(self.parameters))
        if "p" in names and "quantile" in dict(self.formulas):
            raise DataError("the quantile is a formula in p, so no parameter can be called p.")
        parsed = {
            key: syntax.parse(key, text, ["p" if key == "quantile" else "t", *names])
            for key, text in self.formulas
        }
        for key, tree in parsed.items():
            if unused := set(names) - set(tree.names()):
                name = min(unused)
                raise DataError(f"the parameter {name} is unused in {key}. Use it, or remove it.")
        return parsed

    def table(self) -> dict[str, Any]:
        """The inverse of `of`, in the types of JSON."""

        def ends(pair: Ends) -> list[float | str]:
            return [x if math.isfinite(x) else str(x) for x in pair]

        words = {value: word for word, value in _RANGES.items()}
        table: dict[str, Any] = {
            "parameters": {n: words.get(r) or ends(r) for n, r in self.parameters}
        }
        if self.support != POSITIVE_TIMES:
            table["support"] = ends(self.support)
        table |= {key: True for key in _SWITCHES if getattr(self, key)}
        return table | dict(self.formulas)

    def toml(self) -> str:
        def key(name: str) -> str:
            return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)

        def value(given: Any) -> str:
            if isinstance(given, bool):
                return json.dumps(given)
            if isinstance(given, dict):
                return "{ " + ", ".join(f"{key(n)} = {value(v)}" for n, v in given.items()) + " }"
            return (
                _quoted(given)
                if isinstance(given, str)
                else f"[{', '.join(map(exact_text, given))}]"
            )

        lines = (f"{name} = {value(given)}" for name, given in self.table().items())
        return "\n".join([f"[family.{key(self.name)}]", *lines])


@functools.cache
def stored_definitions(file: str) -> dict[str, Definition]:
    """The tables of a file that comes with the package."""
    text = (resources.files("bsjax.families") / file).read_text(encoding="utf-8")
    return {
        name: Definition.of(name, table) for name, table in tomllib.loads(text)["family"].items()
    }
