"""What `score_designs` returns: the cells' scores, with their ranks."""

import math
import textwrap
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bsjax.planning.criteria import Determinant, Trace
from bsjax.planning.search import TIE
from bsjax.text.digits import with_error
from bsjax.text.escapes import printable
from bsjax.text.recorded import Record, Recorded
from bsjax.text.tables import number, strict_json, text_table, warning_lines

if TYPE_CHECKING:
    import pandas as pd

MEANINGS = {"D": Determinant.meaning, "A": Trace.meaning, "duration": "the expected duration"}
_OWN_KEYS = (*MEANINGS, "cell", "variances", "mcse", "rank", "close_to", "information", "reason")
_CLOSE = 2
"""Two scores cannot be told apart within this many standard errors of their difference."""
_WIDTH = 96


class Estimate(NamedTuple):
    value: float
    mcse: float


MISSING = Estimate(math.nan, math.nan)


class ScoredCell(NamedTuple):
    factors: dict[str, Any]
    rivals: Hashable
    """The same for the cells that are ranked together: those with one truth and one model."""
    scores: dict[str, Estimate]
    is_exact: bool
    """Whether its information was integrated."""
    reason: str | None
    """Why it has no criteria, if it has none."""
    warnings: list[str]


class Setting(NamedTuple):
    """What holds for all the cells."""

    title: str
    seed: int
    replicates: int
    use: dict[str, Any]
    ties: dict[str, Any]
    meanings: dict[str, str]
    """For each quantity, which variance its score is."""
    warnings: list[str]


def _cell_record(index: int, cell: ScoredCell) -> Record:
    values = {name: score.value for name, score in cell.scores.items()}
    return {
        "cell": index,
        **{f"factor_{k}" if k in _OWN_KEYS else k: v for k, v in cell.factors.items()},
        **{name: values.pop(name) for name in MEANINGS},
        "variances": values,
        "mcse": {name: score.mcse for name, score in cell.scores.items()},
        "rank": {},
        "close_to": {},
        "information": "exact" if cell.is_exact else "simulated",
        "reason": cell.reason,
    }


def _add_ranks(records: list[Record], name: str, scores: list[Estimate]) -> None:
    """Rank rival cells by one score. Equal scores share a rank, and a missing one has none."""
    values, errors = np.array(scores).T
    numbers = np.array([record["cell"] for record in records])
    for record, (value, error) in zip(records, scores, strict=True):
        rank = 1 + np.sum(values < value * (1 - TIE))
        record["rank"][name] = None if math.isnan(value) else rank
        with np.errstate(invalid="ignore"):
            is_close = np.abs(values - value) < _CLOSE * np.hypot(errors, error)
        record["close_to"][name] = numbers[is_close & (numbers != record["cell"])]


def _by_message(messages: Iterable[tuple[int, str]]) -> list[str]:
    """Each distinct message once, after the cells that it concerns."""
    cells: dict[str, list[str]] = {}
    for index, message in messages:
        cells.setdefault(message, []).append(str(index))
    lines = []
    for message, numbers in cells.items():
        noun = "cell" if len(numbers) == 1 else "cells"
        lines.append(f"in {noun} {', '.join(numbers)}, {message}")
    return lines


def _value(cell: Record, name: str) -> float:
    """A score, where the record has `None` for one that is infinite or missing."""
    value = cell[name] if name in MEANINGS else cell["variances"].get(name)
    if value is not None:
        return float(value)
    return math.nan if cell["rank"].get(name) is None else math.inf


def _entries(cell: Record, name: str) -> list[str]:
    """A score and its rank, as printed."""
    value, error = _value(cell, name), cell["mcse"].get(name)
    if math.isnan(value):
        return ["-", "-"]
    text = with_error(value, error) if error > 1e-6 * value else number(value)
    mark = "~" if cell["close_to"][name] else ""
    return [text, f"{mark}{cell['rank'][name]}"]


def _factor_text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_factor_text, value))
    if isinstance(value, float):
        return f"{value:.12g}"
    return "-" if value is None else str(value)


def _settings_text(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key} {_factor_text(value)}" for key, value in settings.items())


def _wrapped(lines: Iterable[str]) -> str:
    return "\n".join(
        textwrap.fill(printable(line), _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for line in lines
    )


class Designs(Recorded):
    """The cells of a spec in their order, with scores and ranks. Print it for a table."""

    def __init__(self, setting: Setting, cells: Sequence[ScoredCell]) -> None:
        records = [_cell_record(index, cell) for index, cell in enumerate(cells)]
        rivals: dict[Hashable, list[int]] = {}
        for index, cell in enumerate(cells):
            rivals.setdefault(cell.rivals, []).append(index)
        for indices in rivals.values():
            for name in cells[indices[0]].scores:
                scores = [cells[i].scores.get(name, MISSING) for i in indices]
                _add_ranks([records[i] for i in indices], name, scores)
        of_cells = ((i, text) for i, cell in enumerate(cells) for text in cell.warnings)
        record = {
            "title": setting.title,
            "seed": setting.seed,
            "replicates": setting.replicates,
            "use": setting.use,
            "ties": setting.ties,
            "criteria": MEANINGS | setting.meanings,
            "cells": records,
            "warnings": setting.warnings + _by_message(of_cells),
        }
        self._record: Record = strict_json(record)
        self._rivals = list(rivals.values())

    def to_frame(self) -> "pd.DataFrame":
        """One row for each cell: its factors, and each score with its `_mcse` and `_rank`."""
        import pandas as pd

        rows = []
        for cell in self._record["cells"]:
            row = {key: value for key, value in cell.items() if key not in _OWN_KEYS}
            for name in self._record["criteria"]:
                column = name if name in MEANINGS else f"var({name})"
                row[column] = _value(cell, name)
                row[f"{column}_mcse"] = cell["mcse"].get(name)
                row[f"{column}_rank"] = cell["rank"].get(name)
            rows.append(row | {key: cell[key] for key in ("information", "reason")})
        return pd.DataFrame(rows).rename_axis("cell")

    def _table(self, cells: list[Record]) -> str:
        """The table of rival cells, under the factors that they have in common."""
        factors = dict.fromkeys(key for cell in cells for key in cell if key not in _OWN_KEYS)
        varied = [key for key in factors if any(c.get(key) != cells[0].get(key) for c in cells)]
        common = {key: cells[0][key] for key in factors if key not in varied}
        names = list(cells[0]["rank"])
        header = ["cell", *varied, *(text for name in names for text in (name, "rank"))]
        rows = [
            [
                str(cell["cell"]),
                *(_factor_text(cell.get(key)) for key in varied),
                *(text for name in names for text in _entries(cell, name)),
            ]
            for cell in cells
        ]
        table = text_table(header, rows, range(1 + len(varied)))
        return f"{_wrapped([_settings_text(common)])}\n\n{table}"

    def _notes(self) -> list[str]:
        record, cells = self._record, self._record["cells"]
        notes = [f"{name}: {text}." for name, text in record["criteria"].items()]
        if record["use"]:
            notes.append(f"Quantities are at {_settings_text(record['use'])}.")
        if record["ties"]:
            notes.append(f"The model is that of the methods: {_settings_text(record['ties'])}.")
        notes.append("Lower is better, and each table has its own ranks.")
        if any(error for cell in cells for error in cell["mcse"].values()):
            notes.append(f"Brackets hold Monte Carlo errors, from {record['replicates']:,} tests.")
        if any(others for cell in cells for others in cell["close_to"].values()):
            notes.append(
                "~ marks a rank that cannot be told from another's: the scores are within "
                f"{_CLOSE} Monte Carlo errors."
            )
        return notes

    def _text(self) -> str:
        cells = self._record["cells"]
        reasons = _by_message((cell["cell"], cell["reason"]) for cell in cells if cell["reason"])
        blocks = [
            printable(self._record["title"]),
            *(self._table([cells[i] for i in indices]) for indices in self._rivals),
            _wrapped(f"Not scored: {reason}" for reason in reasons),
            _wrapped(self._notes()),
            "\n".join(warning_lines(self.warnings)),
        ]
        return "\n\n".join(filter(None, blocks))
