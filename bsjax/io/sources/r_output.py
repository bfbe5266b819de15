"""A vector as R prints it, such as a `Surv` object, with `[n]` at the start of each line."""

import re

import numpy as np

from bsjax.errors import DataError
from bsjax.io import limits
from bsjax.io.table import Notes, ObjectCells, Table
from bsjax.io.wording import counted

_FIRST = re.compile(rb"(?m)^(?:##|#>)?[ \t]*\[1\][ \t]+[^\s,;|]")
_LINE = re.compile(r"(?:##|#>)?\s*\[(\d{1,9})\]\s(.*)")
_VALUE = re.compile(r'[\[(][^\[\]()]*[\])]|[^\s"]+')


def is_r_output(data: bytes) -> bool:
    return b"[1]" in data[:4096] and _FIRST.search(data[:4096]) is not None


def table_of_r_output(text: str, notes: Notes) -> Table:
    values: list[str] = []
    lines: list[int] = []
    titles = 0
    for number, line in enumerate(text.split("\n"), 1):
        match = _LINE.fullmatch(line)
        if match is None:
            # Above the values there may be the command that printed them, and below a prompt.
            if line.strip(" \t>\x1a") and (values or re.match(r"\s*\d", line)):
                raise DataError(f"line {number}: R's [n] is missing from the start of the line.")
            titles += bool(line.strip()) and not values
            continue
        if int(match[1]) != len(values) + 1:
            raise DataError(
                f"line {number}: it starts with [{match[1]}], but follows "
                f"{counted(len(values), 'value')}. Paste one vector, whole."
            )
        # R writes 12? for a time whose status is missing.
        printed = [
            "NA" if value.endswith(("?", "?]")) else value for value in _VALUE.findall(match[2])
        ]
        values += printed
        lines += [number] * len(printed)
        limits.check_rows(len(values))
    if titles:
        notes.remarks.append(f"skipped {counted(titles, 'line')} above the values")
    return Table([""], [ObjectCells(values)], np.array(lines), separator=",")
