"""The sections of a prediction, and the labels of their rows."""

from collections.abc import Callable

from bsjax.text.recorded import Record
from bsjax.text.tables import number, text_table, warning_lines


def values_text(covariates: Record) -> str:
    return ", ".join(
        f"{name}={value if isinstance(value, str) else format(value, 'g')}"
        for name, value in covariates.items()
    )


def gap_text(entry: Record) -> str:
    """The interval in which a censored unit fails, which is called its gap, and any covariates."""
    if entry["upper"] is None:
        gap = f"after {entry['lower']:g}"
    else:
        gap = f"{entry['lower']:g} to {entry['upper']:g}"
    return f"{gap} at {values_text(entry['covariates'])}" if "covariates" in entry else gap


def rows_text(record: Record) -> str:
    """The estimates for new rows as a table, with any warnings."""
    prior = f", prior {record['prior']}" if "prior" in record else ""
    loss = f", loss {record['loss']}" if "loss" in record else ""
    numbers, level = ("estimate", "se", "lower", "upper"), f"{100 * record['level']:g}%"
    header = ["row", "quantity", "estimate", "se", f"{level} lower", "upper", "interval", "status"]
    cells = [
        [
            str(entry["row"]),
            entry["quantity"],
            *(number(entry[name]) for name in numbers),
            entry["interval"],
            entry["status"],
        ]
        for entry in record["rows"]
    ]
    blocks = [
        f"{record['family']} by {record['method']}{prior}{loss}",
        text_table(header, cells, left=(1, 6, 7)),
        "\n".join(warning_lines(record["warnings"])),
    ]
    return "\n\n".join(filter(None, blocks))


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
    "returns": ("Returns in each coming period", lambda e: f"period {e['period']:,}"),
    "total_returns": (
        "Returns in all",
        lambda e: f"to period {e['periods']:,}, of {e['survivors']:,} in service",
    ),
}
"""For each list in a prediction's record, its heading and the function that labels an entry."""
