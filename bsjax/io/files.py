"""From a path, standard input or an open file to a table."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from bsjax.errors import DataError
from bsjax.io import limits
from bsjax.io.decoding import to_utf8
from bsjax.io.delimited import table_of_text
from bsjax.io.options import Options
from bsjax.io.table import Notes, Table

_ZIP_MAGIC = b"PK\x03\x04"


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or callable(getattr(source, "read", None))


def name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fsdecode(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else ""


def table_of_file(source: Any, options: Options, notes: Notes) -> Table:
    """The table in a file, whose content decides its format, whatever its extension."""
    content = _content(source)
    if isinstance(content, str):
        content, options = content.encode(errors="replace"), replace(options, encoding="utf-8")
    if content.startswith(_ZIP_MAGIC):
        from bsjax.io.workbook import table_of_workbook

        return table_of_workbook(content, options, notes)
    if options.sheet is not None:
        raise DataError("--sheet is for xlsx workbooks, but this is a text file.")
    return table_of_text(to_utf8(content, options.encoding, notes), options, notes)


def _content(source: Any) -> bytes | str:
    try:
        if source == "-":
            if sys.stdin is None:
                raise DataError("it is closed.")
            return _drain(getattr(sys.stdin, "buffer", sys.stdin))
        if not isinstance(source, str | os.PathLike):
            return _drain(source)
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises for `~$book.xlsx`)
        if path.is_dir():
            raise DataError("this is a directory, not a file.")
        limits.check_bytes(path.stat().st_size, "the file")
        with path.open("rb") as file:
            return _drain(file)
    except DataError:
        raise
    except FileNotFoundError:
        raise DataError("there is no such file.") from None
    except UnicodeDecodeError as error:
        raise DataError(
            f"the text is not valid {error.encoding}. Open it in binary mode."
        ) from None
    except (OSError, ValueError) as error:
        raise DataError(f"cannot read it: {getattr(error, 'strerror', None) or error}.") from None


def _drain(stream: IO[Any]) -> bytes | str:
    """All of a stream, which may be endless."""
    blocks, size = [], 0
    while block := stream.read(2**25):
        blocks.append(block)
        size += len(block)
        limits.check_bytes(size)
    return blocks[0][:0].join(blocks) if blocks else b""
