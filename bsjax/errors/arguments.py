"""Checks of the numbers and short texts that users pass as settings."""

import inspect
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, SupportsFloat, TypeVar

import jax

from bsjax.errors import DataError, unknown

T = TypeVar("T")


def is_traced(*values: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def _scalar(value: Any) -> Any:
    """A 0-d array as a Python number, and anything else as it is."""
    return value.item() if getattr(value, "shape", None) == () else value


def as_list(values: Any) -> list[Any]:
    """A list of what may be one value, several or `None`."""
    if values is None:
        return []
    single = isinstance(values, str | numbers.Number) or callable(values)
    return [values] if single or getattr(values, "ndim", 1) == 0 else list(values)


def whole_number(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """`value` as an int from `least` to `most`. Otherwise `DataError` names the setting."""
    value = _scalar(value)
    is_whole = isinstance(value, numbers.Real) and value % 1 == 0
    if isinstance(value, bool) or not is_whole or not least <= value <= most:
        limits = f"of at least {least}" if most == math.inf else f"from {least} to {int(most):,}"
        raise DataError(f"{name} must be a whole number {limits}, but is {value!r}.")
    return int(value)


def number_between(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> Any:
    """`value` as a float strictly between the limits. A traced value passes unchecked."""
    if is_traced(value):
        return value
    value = _scalar(value)
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low < float(value) < high
    ):
        wanted = {
            (0.0, math.inf): "a positive, finite number",
            (-math.inf, math.inf): "a finite number",
        }.get((low, high), f"a number strictly between {low:g} and {high:g}")
        raise DataError(f"{name} must be {wanted}, but is {value!r}.")
    return float(value)


def make_from_text(what: str, text: str, makers: Mapping[str, Callable[..., T]]) -> T:
    """Call the maker that a text such as `gamma(1, 2)` names, with the numbers that it gives."""
    match = re.fullmatch(r"\s*([\w-]+)\s*(?:\((.*)\))?\s*", text)
    if match is None:
        raise DataError(f"cannot read the {what} {text!r}. Write a name, or name(number, ...).")
    name, inside = plain_name(match[1]), (match[2] or "").strip()
    if name not in makers:
        raise unknown(what, match[1], makers)
    signature = inspect.signature(makers[name])
    try:
        arguments = [float(text) for text in inside.split(",")] if inside else []
        signature.bind(*arguments)
    except (TypeError, ValueError):
        wanted = ",".join(signature.parameters)
        form = f"{name}({wanted}), with numbers" if wanted else name
        raise DataError(f"cannot read the {what} {text!r}. Write {form}.") from None
    return makers[name](*arguments)


def assignments(
    flag: str, texts: Iterable[object], example: str, *, words: bool = False
) -> dict[str, Any]:
    """The numbers in texts such as `shape=2.5`, by name. With `words`, a value may be text."""
    values: dict[str, Any] = {}
    for text in texts:
        name, _, value = (part.strip() for part in str(text).rpartition("="))
        if name in values:
            raise DataError(f"--{flag} gives {name} twice.")
        try:
            values[name] = float(value if name else "")
        except ValueError:
            if words and name and value:
                values[name] = value
                continue
            raise DataError(
                f"--{flag} takes NAME=VALUE, such as {example}, not {text!r}."
            ) from None
    return values


def plain_name(name: str) -> str:
    """A name as the registries spell it: `Weibull_Rate` is `weibull-rate`."""
    return name.strip().lower().replace("_", "-")


def hyphenated(class_name: str) -> str:
    """`PowerLindley` as `power-lindley`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", class_name).lower()


def exact_text(value: SupportsFloat) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")
