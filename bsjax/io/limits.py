"""How much input the reader takes."""

from typing import IO, Any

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


def read_all(stream: IO[Any], what: str = "the input") -> Any:
    """The bytes or text of a stream. It is read in blocks, so that an endless one is refused."""
    blocks, size = [], 0
    while block := stream.read(2**25):
        blocks.append(block)
        size += len(block)
        check_bytes(size, what)
    return blocks[0][:0].join(blocks) if blocks else b""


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
