"""What results use to print themselves as plain text, and to give their numbers as JSON."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from bsjax.text.digits import chance, digits_below_one, rounded
from bsjax.text.escapes import printable
from bsjax.text.formats.plain import PlainText
from bsjax.text.formats.table import Table


def number(value: float | None, digits: int = 5) -> str:
    """A number to `digits` significant digits, or rounded to a whole number if `digits` is 0."""
    if value is None or math.isnan(value):
        return "-"
    if digits == 0 or 10**digits <= abs(value) < 1e9:
        return rounded(value, 0)
    return f"{value:#.{digits_below_one(value, digits)}g}".rstrip(".") if value else "0"


def text_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)
) -> str:
    """Aligned columns under a rule. Those listed in `left` hold words, and the rest numbers."""
    return PlainText().table(Table.of_rows(header, rows, label_count=0, words=left))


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
    """Each warning as a wrapped paragraph."""
    return [
        textwrap.fill(
            f"Warning: {printable(text)}", 96, subsequent_indent="  ", break_on_hyphens=False
        )
        for text in warnings
    ]


def probability(value: float | None) -> str:
    """A p-value as text. These tests cannot give zero, so a zero is shown as an underflow."""
    if value is not None and value < 1e-300:
        return "<1e-300"
    return number(value, 2) if value is None or value < 1e-4 else chance(value, 4)
