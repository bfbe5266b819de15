"""Where pictures and pages may be written, and writing a picture."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING

from bsjax.errors import DataError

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
    import matplotlib as mpl

    kind = target.suffix[1:].lower() if isinstance(target, Path) else "svg"
    # An SVG keeps its text as text, and without a date or random names it is reproducible.
    metadata = dict.fromkeys(("Date", "Creator", "Format", "Type")) if kind == "svg" else None
    with (
        mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bsjax"}),
        warnings.catch_warnings(),
    ):
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, format=kind, dpi=150, metadata=metadata)
