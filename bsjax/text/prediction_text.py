"""The sections of a prediction, and the labels of their rows."""

from collections.abc import Callable

from bsjax.text.recorded import Record


def gap_text(entry: Record) -> str:
    """The interval in which a censored unit fails, which is called its gap."""
    if entry["upper"] is None:
        return f"after {entry['lower']:g}"
    return f"{entry['lower']:g} to {entry['upper']:g}"


SECTIONS: dict[str, tuple[str, Callable[[Record], str]]] = {
    "censored": (
        "Each censored unit, as a free draw in its gap",
        lambda e: f"{gap_text(e)} ({e['count']:,})",
    ),
    "ordered": (
        "Each censored unit, as an order statistic in its gap",
        lambda e: f"{gap_text(e)}, {e['rank']:,} of {e['count']:,}",
    ),
    "remaining_life": ("Average remaining life", lambda e: f"of {e['survivors']:,} surviving"),
    "new_unit": ("Lifetime of a new unit", lambda e: "new unit"),
    "future": ("Failures in a future sample", lambda e: f"{e['rank']:,} of {e['count']:,}"),
    "failures_by": ("Survivors that fail", lambda e: f"by {e['time']:g}, of {e['survivors']:,}"),
}
"""For each list in a prediction's record, its heading and the function that labels an entry."""
