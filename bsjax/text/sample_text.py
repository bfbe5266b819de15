"""A sample's lifetimes written out, as a paper prints them."""

import math
from collections import Counter

from bsjax.data.lifetimes import Lifetimes

_MOST_ROWS = 400
LEGEND = (
    "In these lists, a time with + is right-censored, (a, b] is a failure in that interval, and a "
    "number after × counts the units."
)


def _time(value: float) -> str:
    return f"{value:.10g}"


def _row(row: dict[str, object], lower: float, upper: float) -> str:
    if lower == upper:
        text = _time(lower)
    elif math.isinf(upper):
        text = f"{_time(lower)}+"
    else:
        text = f"({_time(lower)}, {_time(upper)}]"
    others = [
        f"{name} {_time(value) if isinstance(value, float) else value}"
        for name, value in row.items()
        if value not in (None, "", math.inf) and (name, value) != ("entry", 0)
    ]
    return f"{text} [{', '.join(others)}]" if others else text


def sample_listing(data: Lifetimes) -> list[str]:
    """The rows in order of time, in one text for each group. Long data give none.

    >>> sample_listing(Lifetimes.from_events([2.5, 1.0, 2.5], [1, 1, 0], count=[1, 1, 3]))
    ['1, 2.5, 2.5+×3']
    """
    columns = data.to_dict()
    if len(columns["lower"]) > _MOST_ROWS:
        return []
    by_group: dict[object, Counter[str]] = {group: Counter() for group in data.groups or [None]}
    for values in zip(*(column.tolist() for column in columns.values()), strict=True):
        row = dict(zip(columns, values, strict=True))
        group, lower, upper = row.pop("group", None), row.pop("lower"), row.pop("upper")
        count = row.pop("count")
        by_group[group][_row(row, lower, upper)] += count
    return [
        ("" if group is None else f"Group {group}: ")
        + ", ".join(text if count == 1 else f"{text}×{count}" for text, count in rows.items())
        for group, rows in by_group.items()
    ]
