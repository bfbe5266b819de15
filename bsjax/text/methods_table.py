"""Several methods' estimates from one data set, as a paper's table."""

from collections.abc import Sequence
from typing import Any

from bsjax.text import digits
from bsjax.text.paper import Column, PaperTable


def quantity_names(record: dict[str, Any]) -> list[str]:
    return list(
        dict.fromkeys(n for found in record["methods"].values() for n in found["estimates"])
    )


def _decimals_needed(entry: dict[str, Any], key: str) -> int | None:
    """Enough for three digits of the method's standard error, or else five of the number."""
    number, se = entry.get(key), entry.get("se")
    if number is None or not se:
        return digits.decimals_needed(number, resolution=0, digits=5)
    spread = se
    if key in ("lower", "upper") and entry["estimate"] is not None:
        # A skewed interval may end so far out that the standard error is no guide there.
        spread = max(se, abs(number - entry["estimate"]) / 10)
    return digits.decimals_needed(number, spread / 100, digits=2)


def _row(entries: Sequence[dict[str, Any]], key: str) -> list[str]:
    """One line of the table, such as each method's standard error of one quantity."""
    numbers = [entry.get(key) for entry in entries]
    if key == "error":
        return [digits.rounded(number, 3) for number in numbers]
    return digits.column(numbers, [_decimals_needed(entry, key) for entry in entries])


def _intervals_note(methods: dict[str, Any]) -> str:
    kinds = {
        method: dict.fromkeys(e["interval"] for e in found["estimates"].values() if e["interval"])
        for method, found in methods.items()
    }
    listed = "; ".join(f"{method}, {' or '.join(own)}" for method, own in kinds.items() if own)
    return f"Kinds of interval: {listed}." if listed else ""


def methods_table(record: dict[str, Any], title: str, notes: Sequence[str]) -> PaperTable:
    """Methods across, and for each quantity its estimate, spread and interval."""
    methods, percent = record["methods"], f"{100 * record['level']:g}%"
    names = {"estimate": "estimate", "se": "se or sd"}
    if intervals := _intervals_note(methods):
        names |= {"lower": f"{percent} lower", "upper": f"{percent} upper"}
    if has_errors := bool(methods["quadrature"]["estimates"]):
        names["error"] = "error in sds"
    shown = [method for method, found in methods.items() if found["estimates"]]
    labels: list[tuple[str, ...]] = []
    columns = [Column((method,), []) for method in shown]
    for quantity in quantity_names(record):
        entries = [methods[method]["estimates"].get(quantity, {}) for method in shown]
        for key, name in names.items():
            labels.append((quantity, name))
            for method, column, text in zip(shown, columns, _row(entries, key), strict=True):
                column.entries.append("" if (method, key) == ("quadrature", "error") else text)
    errors = "An error is the distance from quadrature, in posterior standard deviations."
    notes = [*notes, intervals, errors * has_errors, *(f"Warning: {w}" for w in record["warnings"])]
    caption = f"Estimates by each method: {title}."
    return PaperTable(caption, ("",), ("quantity", ""), labels, columns, list(filter(None, notes)))
