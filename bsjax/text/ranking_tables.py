"""A comparison of families, as a paper's tables and as plain text. All come from its record."""

import math
import textwrap
from collections.abc import Sequence

from bsjax.errors import listed
from bsjax.text import digits, notation
from bsjax.text.escapes import printable
from bsjax.text.fit_text import model_lines
from bsjax.text.formats.registry import FORMATS
from bsjax.text.formats.table import Column, Table
from bsjax.text.recorded import Record
from bsjax.text.tables import number, text_table

_COLUMNS = {
    "log_likelihood": ("log-likelihood", 3),
    "aic": ("AIC", 2),
    "delta_aic": ("delta", 2),
    "weight": ("weight", 3),
    "aicc": ("AICc", 2),
    "bic": ("BIC", 2),
    "hqic": ("HQIC", 2),
    "ks_distance": ("K-S", 4),
    "ks_p_value": ("p-value", 3),
    "a_star": ("A*", 4),
    "w_star": ("W*", 4),
    "ad_distance": ("A-D", 4),
    "cvm_distance": ("C-vM", 4),
}
"""Each measure's heading and decimal places."""


def _fitted(record: Record) -> list[Record]:
    return [row for row in record["families"] if row["status"] == "ok"]


def _entry(record: Record, row: Record, key: str) -> str:
    value, (_, decimals) = row[key], _COLUMNS[key]
    if key == "weight" and value is not None and len(_fitted(record)) > 1:
        # Every rival has some weight, although the arithmetic may have rounded it to 0 or 1.
        value = min(max(value, math.nextafter(0, 1)), math.nextafter(1, 0))
    if key in ("weight", "ks_p_value"):
        return digits.chance(value, decimals)
    return digits.rounded(value, decimals)


def _has_p_values(record: Record) -> bool:
    return any(row["ks_p_value"] is not None for row in record["families"])


def _statistics(record: Record) -> list[str]:
    """The keys of the statistics of fit that suit the data."""
    keys = ["ad_distance", "cvm_distance"] if record["why_no_a_star"] else ["a_star", "w_star"]
    return [*keys, "ks_distance", "ks_p_value"] if _has_p_values(record) else [*keys, "ks_distance"]


def _statistics_notes(record: Record) -> list[str]:
    notes = [
        "A* and W* are the statistics of Chen and Balakrishnan (1995). They standardise the normal "
        "scores, and so can be small for a law with the wrong spread, which K-S shows."
    ]
    if reason := record["why_no_a_star"]:
        notes = [
            f"A* and W* do not exist, since {reason}. In their place, A-D and C-vM are the "
            "Anderson-Darling and Cramer-von Mises distances from the nonparametric estimate."
        ]
    if record["of_residuals"]:
        notes.append("The statistics of fit are those of the Cox-Snell residuals.")
    if record["largest_of_groups"]:
        notes.append("Each statistic of fit is the largest of any group.")
    if _has_p_values(record):
        notes.append(
            f"The p-value is that of K-S, from a parametric bootstrap of {record['resamples']:,} "
            f"resamples (seed {record['seed']}). Each is fitted afresh, which allows for the "
            "estimation."
        )
    return notes


def _model_lines(record: Record) -> list[str]:
    lines = model_lines(record | {"family": "", "method": "", "use": {}})[1:]
    if local := [row["family"] for row in record["families"] if row["search"] == "local"]:
        lines.append(printable(f"local maxima from the initial values: {listed(local)}"))
    return lines


def _estimate_and_error(entry: Record) -> tuple[str, str]:
    """Both to the same place, which gives the error three digits and the estimate at least two."""
    value, se = entry["estimate"], entry["se"]
    decimals = digits.decimals_needed(value, (se or 0) / 100, digits=2 if se else 5)
    if decimals is None:
        return number(value), number(se)
    return digits.rounded(value, decimals), digits.rounded(se, decimals) if se else "-"


def _estimates_table(record: Record) -> Table:
    rows, notes = [], []
    for row in record["families"]:
        family = notation.family(row["family"])
        for name, entry in row["estimates"].items():
            rows.append([family, notation.quantity(name), *_estimate_and_error(entry)])
        if row["status"] != "ok":
            rows.append([family, "", "-", "-"])
            notes.append(f"{family} has no estimate: {row['reason']}")
    if any(entry["se"] is None for row in _fitted(record) for entry in row["estimates"].values()):
        notes.append(
            "A parameter on its boundary, or of a cause never seen, has no standard error."
        )
    if lines := _model_lines(record):
        notes.append(f"Model: {'; '.join(lines)}.")
    header = ["Family", "Parameter", "Estimate", "Standard error"]
    caption = "Maximum likelihood estimates of each family, with their standard errors."
    return Table.of_rows(header, rows, label_count=2, caption=caption)._replace(notes=notes)


def _measures_table(record: Record) -> Table:
    rows = record["families"]
    columns = [
        Column((_COLUMNS[key][0],), [_entry(record, row, key) for row in rows])
        for key in ["log_likelihood", "aic", "aicc", "bic", "hqic", *_statistics(record)]
    ]
    columns[0] = columns[0]._replace(headings=("log L",))
    notes = _statistics_notes(record)
    if any("-" in column.entries for column in columns):
        notes.append("A dash marks a family with no estimate, or an infinite or undefined value.")
    notes += [f"Warning: {warning}" for warning in record["warnings"]]
    labels: list[tuple[str, ...]] = [(notation.family(row["family"]),) for row in rows]
    caption = "Information criteria and statistics of fit, with the least AIC first."
    return Table(("Family",), labels, columns, caption=caption, notes=notes)


def ranking_tables(record: Record) -> list[Table]:
    """A paper's two tables: the estimates with their errors, and the criteria and statistics."""
    return [_estimates_table(record), _measures_table(record)]


def ranking_document(record: Record, format: str) -> str:
    """The tables as a whole document, in one of `FORMATS`."""
    return FORMATS[format].paper("", ranking_tables(record))


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), 96, subsequent_indent=indent, break_on_hyphens=False)


def _cells(record: Record, row: Record, keys: Sequence[str]) -> list[str]:
    return [_entry(record, row, key) for key in keys]


def _ranking_text(record: Record) -> str:
    keys = ["log_likelihood", "aic", "delta_aic", "weight", "bic", "ks_distance"]
    header = ["family", "parameters", *(_COLUMNS[key][0] for key in keys)]
    status = ["status"] if len(_fitted(record)) < len(record["families"]) else []
    rows = [
        [row["family"], str(row["parameters"]), *_cells(record, row, keys), *map(row.get, status)]
        for row in record["families"]
    ]
    return text_table(header + status, rows, left=(0, len(header)))


def _further_text(record: Record) -> list[str]:
    """The other criteria and statistics, then the estimates, of the families that have them."""
    keys = ["aicc", "hqic", *_statistics(record)]
    if not _has_p_values(record):
        keys.remove("ks_distance")
    header = ["family", *(_COLUMNS[key][0] for key in keys)]
    measures = [[row["family"], *_cells(record, row, keys)] for row in _fitted(record)]
    notes = _statistics_notes(record)
    if record["resamples"] is None:
        notes.append("For the p-value of K-S, give --resamples 999, or resamples=999 in Python.")
    estimates = [
        ["" if i else row["family"], name, number(entry["estimate"]), number(entry["se"], 4)]
        for row in _fitted(record)
        for i, (name, entry) in enumerate(row["estimates"].items())
    ]
    return [
        text_table(header, measures),
        "\n".join(map(_wrapped, notes)),
        text_table(["family", "parameter", "estimate", "se"], estimates, left=(0, 1)),
    ]


def ranking_lines(record: Record) -> list[str]:
    """The comparison as a terminal shows it."""
    blocks = [_ranking_text(record)]
    failed = [row for row in record["families"] if row["status"] != "ok"]
    if failed:
        blocks.append("\n".join(_wrapped(f"{r['family']}: {r['reason']}", "  ") for r in failed))
    if _fitted(record):
        blocks += _further_text(record)
    return ["Families by mle, the least AIC first", *_model_lines(record), "", "\n\n".join(blocks)]
