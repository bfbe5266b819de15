"""How much input the reader takes."""

from bsjax.data.records import MAX_ROWS
from bsjax.errors import DataError

MAX_BYTES = 2**30
MAX_COLUMNS = 16_384
MAX_EMPTY_CELLS = 50_000_000
"""Cells that a file does not store but that its shape implies, each of which takes memory."""
HEAD_ROWS = 100
"""The header must be among this many rows from the top."""


def check_bytes(size: int, what: str = "the input") -> None:
    if size > MAX_BYTES:
        raise DataError(f"{what} is larger than the limit of 1 GiB.")


def check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise DataError(
            f"there are more than {MAX_ROWS:,} rows, which is the limit. "
            "Merge equal rows and give their number in a count column."
        )


def check_shape(columns: int, empty_cells: int = 0) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(f"there are more than {MAX_COLUMNS:,} columns, which is the limit.")
    if empty_cells > MAX_EMPTY_CELLS:
        raise DataError(
            f"the table spans more than {MAX_EMPTY_CELLS:,} empty cells, which is the limit. "
            "Delete stray cells far from the data."
        )
