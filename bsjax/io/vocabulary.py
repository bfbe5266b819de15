"""The names that people give to columns, and the role that each suggests."""

import re
import unicodedata

UNITS = frozenset(
    re.split(
        r"\s+",
        """s sec secs second seconds ms min mins minute minutes h hr hrs hour hours d day days wk
        week weeks mo month months yr yrs year years cycle cycles kcycles kilocycles revolutions
        km kilometers kilometres mi mile miles""",
    )
)

_SYNONYMS = {
    "time": """t, times, duration, durations, life, lives, lifetime, lifetimes, ttf, tbf, futime,
        failure time, failure times, time to failure, time to event, event time, survival time,
        fatigue life, cycles to failure, hours to failure, state end time, exit, exit time,
        exit age, mileage, distance, seconds, minutes, hours, hrs, days, weeks, months, years,
        cycle, cycles, kilocycles, km, miles""",
    "event": """e, events, status, state, failed, failure, failures, fail, is failed, observed,
        event observed, delta, dead, death, died, outcome, fustat, f/s, f or s, state f or s,
        event indicator, failure indicator""",
    "censored": "is censored, right censored, suspended, suspension, is suspended, runout",
    # Some packages write 1 for a failure in such a column, and others for a censored unit.
    "indicator": "c, cens, censor, cnsr, censoring, censoring indicator, censor code, censor flag",
    "lower": "l, left, xl, lo, lower bound, lower time, time lower, left time, interval start",
    "upper": "r, u, right, xr, hi, upper bound, upper time, time upper, right time, interval end",
    "removed": "removal, removals, withdrawn, withdrawals, number removed, n removed",
    "count": """n, counts, quantity, qty, weight, weights, freq, frequency, number in state,
        number of units, n units""",
    "entry": "entry time, entry age, age at entry, late entry, truncation, left truncation, tl",
    "group": "groups, group name",
}


def key(name: str) -> str:
    """A name without its letter case, punctuation and spacing."""
    return "".join(_words(name))


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return [word for word in re.split(r"[ _./?:#*\"'-]+", spaced.casefold()) if word]


_ROLES = {
    key(name.strip()): role for role, synonyms in _SYNONYMS.items() for name in synonyms.split(",")
} | {role: role for role in _SYNONYMS if role != "indicator"}


def stem(name: str) -> str:
    """A name's key without its unit.

    >>> stem("Time (h)"), stem("time_in_days"), stem("Days")
    ('time', 'time', 'days')
    """
    words = _words(re.sub(r"[(\[][^()\[\]]*[)\]]\s*$", "", name[:200]))
    if len(words) > 1 and words[-1] in UNITS and "".join(words) not in _ROLES:
        words = words[:-2] if words[-2] == "in" else words[:-1]
        # Such a name is a time only with a unit: `survival` alone may be a probability.
        if "".join(words) in ("survival", "followup", "operating", "running"):
            return "duration"
    return "".join(words)


def role_of(name: str) -> str | None:
    return _ROLES.get(stem(name))


def is_summary(text: str) -> bool:
    """Whether a cell labels a row of totals or averages."""
    return key(text) in ("total", "totals", "grandtotal", "sum", "mean", "average", "median")


def is_index(name: str) -> bool:
    """Whether a name is one that pandas, R or a person gives to row numbers."""
    return bool(re.fullmatch(r"|unnamed\d+|index|id|no|row|obs", key(name)))
