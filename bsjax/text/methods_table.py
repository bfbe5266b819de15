"""Several methods' estimates from one data set, as a paper's table."""

import math
from collections.abc import Sequence
from typing import Any

from bsjax.text.paper import Column, PaperTable
from bsjax.text.paper_markup import rounded


def quantity_names(record: dict[str, Any]) -> list[str]:
    return list(
        dict.fromkeys(n for found in record["methods"].values() for n in found["estimates"])
    )


def _decimals(entries: Sequence[dict[str, Any]]) -> int:
    """Enough for three digits of the smallest standard error, or else five of an estimate."""
    sizes = [e["se"] for e in entries if e.get("se")]
    sizes = sizes or [abs(e["estimate"]) / 100 for e in entries if e.get("estimate")]
    return 2 - math.floor(math.log10(min(sizes, default=1.0)))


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
            for method, column, entry in zip(shown, columns, entries, strict=True):
                text = rounded(entry.get(key), 3 if key == "error" else _decimals(entries))
                column.entries.append("" if (method, key) == ("quadrature", "error") else text)
    errors = "An error is the distance from quadrature, in posterior standard deviations."
    notes = [*notes, intervals, errors * has_errors, *(f"Warning: {w}" for w in record["warnings"])]
    caption = f"Estimates by each method: {title}."
    return PaperTable(caption, ("",), ("quantity", ""), labels, columns, list(filter(None, notes)))
