"""The estimates under each of several losses, for tables and frames."""

import math
from collections.abc import Mapping

from bsjax.text.formats.table import Table
from bsjax.text.recorded import Record
from bsjax.text.tables import number


def loss_columns(entry: Record) -> dict[str, object]:
    """A quantity's columns in a frame, such as `estimate[linex(0.5)]`. One loss adds none."""
    return {
        f"{key}[{loss}]": math.nan if value is None else value
        for loss, under in entry.get("losses", {}).items()
        for key, value in under.items()
    }


def loss_table(labels: list[str], entries: Mapping[tuple[str, ...], Record]) -> Table:
    """A row for each entry and loss. `labels` are the headings of the entries' keys."""
    rows = [
        [*key, loss, number(under["estimate"]), number(under["risk"], 4), under["status"]]
        for key, entry in entries.items()
        for loss, under in entry.get("losses", {}).items()
    ]
    header = [*labels, "loss", "estimate", "risk"]
    if all(row[-1] == "ok" for row in rows):
        return Table.of_rows(header, [row[:-1] for row in rows], label_count=len(labels) + 1)
    rows = [[*row[:-1], "" if row[-1] == "ok" else row[-1]] for row in rows]
    return Table.of_rows(
        [*header, "missing because"], rows, label_count=len(labels) + 1, words=[len(header)]
    )


def loss_tables(record: Record) -> list[Table]:
    """A fit's table of losses, if it has several."""
    if "losses" not in record:
        return []
    return [loss_table(["quantity"], {(name,): x for name, x in record["estimates"].items()})]
