"""Dates and time stamps, as seconds since 1970."""

import re
from collections.abc import Sequence
from datetime import tzinfo

import numpy as np

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_ZONE = r"(?: ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?))"
_CLOCK = rf"(?P<clock>(?:t|,? +|:)\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?P<zone>{_ZONE})?)?"
_ISO = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_CLOCK}", re.IGNORECASE)
_SHORT = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_CLOCK}", re.IGNORECASE)
_NAMED = re.compile(
    rf"(?:\d\d?\.?[- /]?{_MONTH}[- /,]*|{_MONTH} \d\d?,? )(?:\d{{4}}|\d\d){_CLOCK}", re.IGNORECASE
)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_CENTURY_PIVOT = 69
"""As in POSIX, the two-digit years 69 to 99 are in the 1900s."""


def _match(text: str) -> re.Match[str] | None:
    if not 6 <= len(text) <= 50:
        return None
    return _ISO.fullmatch(text) or _SHORT.fullmatch(text) or _NAMED.fullmatch(text)


def is_date(text: str) -> bool:
    """Whether a text has the form of a date, with or without a time of day."""
    return _match(text) is not None


def is_compact_date(text: str) -> bool:
    """Whether a text is like 20240630, which is a date only in a column said to hold dates."""
    return _COMPACT.fullmatch(text) is not None


def has_zone(text: str) -> bool:
    return bool((match := _match(text)) and match["zone"])


def possible_orders(texts: Sequence[str]) -> list[str]:
    """The orders of day, month and year that dates like 01/02/03 allow. Empty if none is such."""
    years = {len(match[4]) for match in map(_SHORT.fullmatch, texts) if match}
    if not years:
        return []
    return ["dmy", "mdy", "ymd"] if years == {2} else ["dmy", "mdy"]


def _year_first(text: str, order: str) -> str | None:
    """The date rewritten so that day and month cannot be confused, or `None` if it is no date."""
    if is_compact_date(text):
        return text
    match = _match(text)
    if match is None or match.re is not _SHORT:
        return text if match else None
    parts = dict(zip(order, match.group(1, 3, 4), strict=True))
    year = int(parts["y"])
    if len(parts["y"]) <= 2:
        year += 1900 if year >= _CENTURY_PIVOT else 2000
    if int(parts["m"]) > 12 or int(parts["d"]) > 31:
        return None
    return f"{year}-{parts['m']:0>2}-{parts['d']:0>2}{(match['clock'] or '').removeprefix(',')}"


def seconds(texts: Sequence[str], order: str) -> np.ndarray:
    """Each date in seconds, with NaN for any other text. One without a time zone counts as UTC."""
    import pandas as pd

    plain = pd.Series([_year_first(text, order) for text in texts], dtype=object)
    values = np.full(len(plain), np.nan)
    zoned = np.array([has_zone(text) for text in texts], bool)
    # Parse these separately, since pandas 2 gives a time without a zone the previous time's zone.
    for chosen in (zoned, ~zoned):
        # The first form is fast, and the second reads months' names and AM or PM.
        for form in ("ISO8601", "mixed"):
            rows = chosen & np.isnan(values) & plain.notna().to_numpy()
            if rows.any():
                stamps = pd.to_datetime(plain[rows], format=form, errors="coerce", utc=True)
                values[rows] = in_seconds(stamps.dt.tz_localize(None).to_numpy())
    return values


def in_seconds(values: np.ndarray) -> np.ndarray:
    """NumPy's dates or durations as floats, with NaN for NaT."""
    if values.dtype.kind == "M":
        values = values - np.datetime64(0, "s")
    seconds: np.ndarray = values / np.timedelta64(1, "s")
    return seconds


def in_zone(clock_seconds: float, zone: tzinfo | str) -> float:
    """The instant, in seconds since 1970, at which the clocks of `zone` show `clock_seconds`."""
    import pandas as pd

    stamp = pd.Timestamp(clock_seconds, unit="s")
    return stamp.tz_localize(zone, ambiguous=False, nonexistent="shift_forward").timestamp()
