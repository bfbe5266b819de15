"""Durations written as text: `36:15:00`, `3 days 04:00:00`, `5 h` or ISO's `P3DT4H`."""

import re

from bsjax.io.options import SECONDS_IN

# pandas.to_timedelta is not used: it reads PT1.5H as five hours, and P1M as one minute.
_NUMBER = r"(\d+(?:\.\d+)?)"
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_ISO = re.compile(rf"p(?=.*\d)(?:{_NUMBER}d)?(?:t(?:{_NUMBER}h)?(?:{_NUMBER}m)?(?:{_NUMBER}s)?)?")
_WORDS = re.compile(
    rf"(?=\d)(?:{_NUMBER} ?(?:days?|d),? ?)?(?:{_NUMBER} ?(?:hours?|hrs?|h),? ?)?"
    rf"(?:{_NUMBER} ?(?:minutes?|mins?),? ?)?(?:{_NUMBER} ?(?:seconds?|secs?))?"
)
_SIZES = [SECONDS_IN[unit] for unit in ("days", "hours", "minutes", "seconds")]


def seconds(text: str) -> float | None:
    """The length of a duration, or `None` if the text is not one.

    >>> seconds("1 day, 0:00:30"), seconds("PT1.5H"), seconds("12:30")
    (86430.0, 5400.0, None)
    """
    text = text.lower()
    if len(text) >= 60:
        return None
    for pattern in (_CLOCK, _ISO, _WORDS):
        if match := pattern.fullmatch(text):
            amounts = zip(match.groups(), _SIZES, strict=True)
            return sum(float(amount) * size for amount, size in amounts if amount)
    return None
