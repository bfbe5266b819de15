"""The options of `read`, checked and put in a standard form."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Self

from bsjax.data.candidates import checked_separator
from bsjax.errors import DataError, unknown
from bsjax.io.wording import quoted

Keywords = dict[str, object]
"""Keyword arguments of `read`, before they are checked."""

NO_COLUMN = "none"
"""Given as a role's column, this stops the reader from choosing one for that role."""
EVERY_VALUE = "all"
"""Given as the column of times, this reads every value of a text as one list."""

ROLES = (
    *("time", "event", "censored", "lower", "upper", "removed", "count", "entry", "group"),
    *("start", "end", "censored_time", "at_risk", "weight", "truncated_at", "cause", "id"),
    *("tested", "shipped"),
)
TIME_ROLES = ("time", "lower", "upper", "start", "end")
STATES = ("exact", "right", "left", "interval")
"""What is known of a lifetime: its value, or a bound from one side or from both."""
DATE_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
SECONDS_IN = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86_400.0,
    "weeks": 7 * 86_400.0,
    "months": 365.25 / 12 * 86_400.0,
    "years": 365.25 * 86_400.0,
}
DEFAULT_UNIT = "days"

_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMAL_NAMES = {".": ".", "point": ".", ",": ",", "comma": ","}
_STATE_RULE = re.compile(rf"(.*?)=\s*({'|'.join(STATES)})\s*(?:,|\Z)", re.DOTALL)


@dataclass(frozen=True)
class Options:
    """The checked keywords of `read`. `None` leaves a choice to the reader."""

    columns: Mapping[str, str]
    """The column that the user gave for each role, such as `time`."""
    covariates: tuple[str, ...]
    ignore: tuple[str, ...]
    failure_values: tuple[object, ...]
    states: tuple[tuple[object, str], ...]
    """Values of the event column, each with one of `STATES`."""
    as_of: object
    unit: str | None
    date_order: str | None
    drop_missing: bool
    decimal: str | None
    separator: str | None
    encoding: str | None
    sheet: str | None
    candidates: str | None
    has_components: bool
    """Whether the column of causes was given as `component`."""

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, object]) -> Self:
        if has_components := keywords.get("component") is not None:
            if keywords.get("cause") is not None:
                raise DataError("give either --cause or --component, and not both.")
            keywords = {**keywords, "cause": _name("component", keywords["component"])}
        get = keywords.get
        if get("candidates") is not None and get("cause") is None:
            raise DataError("--candidates needs --cause COLUMN, or --component COLUMN.")
        return cls(
            columns={role: _name(role, get(role)) for role in ROLES if get(role) is not None},
            covariates=_names("covariates", get("covariates")),
            ignore=_names("ignore", get("ignore")),
            failure_values=as_tuple(get("failure_value")),
            states=_states(get("states")),
            as_of=get("as_of"),
            unit=_unit(get("unit")),
            date_order=_date_order(get("date_order")),
            drop_missing=bool(get("drop_missing")),
            decimal=_decimal_mark(get("decimal")),
            separator=_separator_mark(get("separator")),
            encoding=None if get("encoding") is None else str(get("encoding")),
            sheet=None if get("sheet") is None else str(get("sheet")),
            candidates=None if get("candidates") is None else checked_separator(get("candidates")),
            has_components=has_components,
        )

    def name_of(self, role: str) -> str:
        """The keyword by which the user knows a role."""
        return "component" if role == "cause" and self.has_components else role


def as_tuple(values: object) -> tuple[object, ...]:
    """A tuple of what may be one value, several or `None`."""
    if values is None:
        return ()
    if isinstance(values, str) or not isinstance(values, Iterable):
        return (values,)
    return (values,) if getattr(values, "ndim", 1) == 0 else tuple(values)


def _names(keyword: str, names: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_name(keyword, name) for name in as_tuple(names)))


def _name(keyword: str, name: object) -> str:
    if isinstance(name, bool) or not isinstance(name, str | Integral):
        raise DataError(
            f"{keyword}= takes a column's name or number, not a {type(name).__name__}. "
            "To pass arrays, use Lifetimes.from_events or a dict of columns."
        )
    return str(name)


def _states(states: object) -> tuple[tuple[object, str], ...]:
    if states is None:
        return ()
    if isinstance(states, Mapping) and all(state in STATES for state in states.values()):
        return tuple(states.items())
    if isinstance(states, str) and states and not _STATE_RULE.sub("", states).strip():
        return tuple(_STATE_RULE.findall(states))
    raise DataError(
        "--states gives each value one of the states exact, right, left and interval, as in "
        f"0=right,1=exact,2=left, but is {quoted(str(states))}."
    )


def _unit(unit: object) -> str | None:
    if unit is None:
        return None
    plural = str(unit).lower().removesuffix("s") + "s"
    if plural not in SECONDS_IN:
        raise unknown("unit", unit, SECONDS_IN)
    return plural


def _date_order(order: object) -> str | None:
    if order is not None and str(order).lower() not in DATE_ORDERS:
        raise unknown("date order", order, DATE_ORDERS)
    return None if order is None else str(order).lower()


def _decimal_mark(decimal: object) -> str | None:
    if decimal is not None and str(decimal) not in _DECIMAL_NAMES:
        raise DataError(f"--decimal must be '.' or ',', but is {decimal!r}.")
    return _DECIMAL_NAMES.get(str(decimal))


def _separator_mark(separator: object) -> str | None:
    if separator is None:
        return None
    mark = _SEPARATOR_NAMES.get(str(separator), str(separator))
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise DataError(
            "--separator must be one character such as ';', or the word tab or space, "
            f"but is {separator!r}."
        )
    return mark
