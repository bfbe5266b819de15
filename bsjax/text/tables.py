"""Numbers and tables as plain text."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from bsjax.text.digits import digits_below_one, rounded
from bsjax.text.output_encoding import as_written

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def number(value: float | None, digits: int = 5) -> str:
    """A number to so many significant digits. With none, it is rounded to a whole number."""
    if value is None or math.isnan(value):
        return "-"
    if digits == 0 or 10**digits <= abs(value) < 1e9:
        return rounded(value, 0)
    return f"{value:#.{digits_below_one(value, digits)}g}".rstrip(".") if value else "0"


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def text_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)
) -> str:
    """Aligned columns under a rule. Those listed in `left` hold words, and the rest numbers."""
    cells = [[as_written(printable(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = (
        "  ".join(
            cell.ljust(width) if i in left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    )
    return "\n".join(line.rstrip() for line in lines)


def strict_json(value: Any) -> Any:
    """A copy in plain Python types, with `None` for NaN and infinity."""
    if isinstance(value, dict):
        return {key: strict_json(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def warning_lines(warnings: Sequence[str]) -> list[str]:
    return [
        textwrap.fill(
            f"Warning: {printable(text)}", 96, subsequent_indent="  ", break_on_hyphens=False
        )
        for text in warnings
    ]
