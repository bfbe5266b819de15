"""Checking where pictures and pages may be written, and writing pictures.

The command line checks its paths before it fits, so matplotlib is imported only to save.
"""

import os
import re
import tempfile
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING

from bsjax.errors import DataError
from bsjax.text.symbols import upright

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".svg", ".pdf")
PAGES = (".html", ".htm")


def check_output(path: Path, suffixes: Sequence[str]) -> None:
    """Refuse a path that has another suffix, or that cannot be written."""
    if path.suffix.lower() not in suffixes:
        raise DataError(f"cannot write {path}: its name must end in one of {', '.join(suffixes)}.")
    try:
        if path.is_dir():
            raise DataError(f"cannot write {path}: it is a folder.")
        if not path.parent.is_dir():
            raise DataError(f"cannot write {path}: there is no folder {path.parent}.")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise DataError(f"cannot write {path}: permission is denied.")
    except OSError as error:
        raise DataError(f"cannot write {path}: {error.strerror}.") from None


def save(figure: "Figure", target: Path | IO[bytes]) -> None:
    """Write to a path in the format of its suffix, or to a stream as SVG."""
    from bsjax.plots.canvas import styled

    format = target.suffix[1:].lower() if isinstance(target, Path) else "svg"
    # Without a date, an SVG is reproducible.
    metadata = dict.fromkeys(("Date", "Creator", "Format", "Type")) if format == "svg" else None
    with styled():
        figure.savefig(target, format=format, dpi=150, metadata=metadata)


def as_files(figure: "Figure") -> dict[str, bytes]:
    """The contents of a PNG and of a PDF file of the figure, by their suffixes."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"figure{suffix}") for suffix in (".png", ".pdf")]
        for path in paths:
            save(figure, path)
        return {path.suffix: path.read_bytes() for path in paths}


def _file_stem(name: str) -> str:
    """Greek letters are spelled out, so that the plots of α and β get different files."""
    spelled = re.sub("[α-ω]", lambda letter: unicodedata.name(letter[0]).split()[-1], upright(name))
    spelled = spelled.replace("LAMDA", "lambda")  # Unicode's spelling.
    return re.sub(r"[^a-z0-9.]+", "-", spelled.lower())[:100].strip("-")


def save_all(
    named: Iterable[tuple[str, "Figure | Mapping[str, bytes]"]], folder: Path, suffix: str
) -> Iterator[Path]:
    """Write each figure into the folder under a safe form of its name, and yield its path.

    In place of a figure there may be the contents of its files, by their suffixes.
    """
    uses: Counter[str] = Counter()
    for name, figure in named:
        stem = _file_stem(name) or "plot"
        uses[stem] += 1
        path = folder / (f"{stem}_{uses[stem]}{suffix}" if uses[stem] > 1 else stem + suffix)
        folder.mkdir(exist_ok=True)
        if isinstance(figure, Mapping):
            path.write_bytes(figure[suffix])
        else:
            save(figure, path)
        yield path
