"""Several methods' estimates from one data set, as a paper's table."""

from collections.abc import Sequence

from bsjax.text import digits
from bsjax.text.fit_text import OPEN
from bsjax.text.formats.table import Column, Table
from bsjax.text.recorded import Record
from bsjax.text.tables import number

_ABSENT = {"estimate": None, "risk": None}


def quantity_names(record: Record) -> list[str]:
    """The quantities that any method estimated."""
    outcomes = record["methods"].values()
    return list(dict.fromkeys(name for outcome in outcomes for name in outcome["estimates"]))


def _decimals_needed(entry: Record, key: str) -> int | None:
    """Enough for three digits of the method's standard error, or else five of the number."""
    number, se = entry.get(key), entry.get("se")
    if number is None or not se:
        return digits.decimals_needed(number, resolution=0, digits=5)
    spread = se
    if key in ("lower", "upper") and entry["estimate"] is not None:
        # A skewed interval may end so far out that the standard error is no guide there.
        spread = max(se, abs(number - entry["estimate"]) / 10)
    return digits.decimals_needed(number, spread / 100, digits=2)


def _row(entries: Sequence[Record], key: str) -> list[str]:
    """One line of the table, such as each method's standard error of one quantity."""
    numbers = [entry.get(key) for entry in entries]
    if key == "error":
        return [digits.rounded(number, 3) for number in numbers]
    texts = digits.column(numbers, [_decimals_needed(entry, key) for entry in entries])
    return [
        OPEN if key in entry.get("open_ends", ()) else text
        for entry, text in zip(entries, texts, strict=True)
    ]


def _intervals_note(methods: dict[str, Record]) -> str:
    """Which kinds of interval each method gave, or nothing if none gave any."""
    clauses = []
    for method, outcome in methods.items():
        kinds = [entry["interval"] for entry in outcome["estimates"].values() if entry["interval"]]
        if kinds:
            clauses.append(f"{method}, {' or '.join(dict.fromkeys(kinds))}")
    return f"Kinds of interval: {'; '.join(clauses)}." if clauses else ""


def methods_table(record: Record, title: str, notes: Sequence[str]) -> Table:
    """A column for each method, and rows for each quantity's estimate, spread and interval."""
    methods, percent = record["methods"], f"{100 * record['level']:g}%"
    row_names, notes = {"estimate": "estimate", "se": "se or sd"}, list(notes)
    if intervals_note := _intervals_note(methods):
        row_names |= {"lower": f"{percent} lower", "upper": f"{percent} upper"}
        notes.append(intervals_note)
    if methods["quadrature"]["estimates"]:
        row_names["error"] = "error in sds"
        notes.append("An error is the distance from quadrature, in posterior standard deviations.")
    notes += [f"Warning: {warning}" for warning in record["warnings"]]
    shown = [method for method, outcome in methods.items() if outcome["estimates"]]
    labels: list[tuple[str, ...]] = []
    columns = [Column((method,), []) for method in shown]
    for quantity in quantity_names(record):
        entries = [methods[method]["estimates"].get(quantity, {}) for method in shown]
        for key, name in row_names.items():
            labels.append((quantity, name))
            for method, column, text in zip(shown, columns, _row(entries, key), strict=True):
                column.entries.append("" if (method, key) == ("quadrature", "error") else text)
        for loss in record.get("losses", ()):
            under = [{**entry, **entry.get("losses", {}).get(loss, _ABSENT)} for entry in entries]
            risks = [number(entry["risk"], 4) for entry in under]
            for key, texts in (("estimate", _row(under, "estimate")), ("risk", risks)):
                labels.append((quantity, f"{key}, {loss}"))
                for column, text in zip(columns, texts, strict=True):
                    column.entries.append(text)
    caption = f"Estimates by each method: {title}."
    return Table(("quantity", ""), labels, columns, caption=caption, notes=notes)
