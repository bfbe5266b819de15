"""From a path, standard input or an open file to a table."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from bsjax.errors import DataError
from bsjax.io import limits
from bsjax.io.options import Options
from bsjax.io.sources import columnar, compressed, memory
from bsjax.io.sources.decoding import to_utf8
from bsjax.io.sources.delimited import table_of_text
from bsjax.io.table import Notes, Table

_XLS_MAGIC = b"\xd0\xcf\x11\xe0"


def is_file(source: object) -> bool:
    if hasattr(type(source), "__arrow_c_stream__") or hasattr(type(source), "keys"):
        return False  # A frame may have a column called `read`.
    return isinstance(source, str | os.PathLike) or callable(getattr(source, "read", None))


def name_of(source: object) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fsdecode(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else ""


def table_of_content(content: bytes | str, options: Options, notes: Notes) -> Table:
    """The table in a file, whose content decides its format, whatever its extension."""
    if isinstance(content, str):
        content, options = content.encode(errors="replace"), replace(options, encoding="utf-8")
    if content.startswith((compressed.ZIP_MAGIC, _XLS_MAGIC)):
        from bsjax.io.sources.workbook import table_of_workbook

        return table_of_workbook(content, options, notes)
    kind = columnar.format_of(content)
    if options.sheet is not None:
        raise DataError(f"--sheet is for workbooks, but this is a {kind or 'text'} file.")
    if kind is not None:
        return memory.table_of_object(columnar.frame_of_file(content, kind), notes)
    return table_of_text(to_utf8(content, options.encoding, notes), options, notes)


def content_of(source: object) -> bytes | str:
    """All that a file holds, unpacked if it is compressed."""
    content = _read(source)
    return content if isinstance(content, str) else compressed.unpacked(content)


def _read(source: Any) -> bytes | str:
    try:
        if source == "-":
            if sys.stdin is None:
                raise DataError("it is closed.")
            return limits.read_all(getattr(sys.stdin, "buffer", sys.stdin))
        if not isinstance(source, str | os.PathLike):
            return limits.read_all(source)
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises for `~$book.xlsx`)
        if path.is_dir():
            raise DataError("this is a directory, not a file.")
        limits.check_bytes(path.stat().st_size, "the file")
        with path.open("rb") as file:
            return limits.read_all(file)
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
