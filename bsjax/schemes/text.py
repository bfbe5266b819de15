"""A scheme written as text, such as `first-failure(set_size=3)`. Its keys are those of a spec."""

import ast
import inspect
import re
from typing import Any

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import plain_name
from bsjax.schemes import SCHEMES
from bsjax.schemes.base import Scheme

Keys = dict[str, Any]

_TRUTHS = {"true": True, "false": False}


def _value(node: ast.expr, source: str) -> object:
    """A number, a list or a truth value. Anything else, such as `binomial(0.3)`, is text."""
    if isinstance(node, ast.List | ast.Tuple):
        return [_value(item, source) for item in node.elts]
    if isinstance(node, ast.Constant):
        return node.value
    text = ast.get_source_segment(source, node) or ""
    return _TRUTHS.get(text, text)


def read_scheme(text: str) -> tuple[type[Scheme], Keys]:
    """The kind of scheme that `text` names, and the keys that it gives. Nothing is evaluated."""
    unreadable = DataError(
        f"cannot read the scheme {text!r}. Write its kind and any keys, as in "
        '"first-failure(set_size=3)" or "progressive(removals=[2, 0, 1])".'
    )
    match = re.fullmatch(r"\s*([\w -]+?)\s*(\(.*\))?\s*", text, re.DOTALL)
    if match is None:
        raise unreadable
    name = plain_name(match[1]).replace("generalised", "generalized")
    if name not in SCHEMES:
        raise unknown("scheme", match[1], SCHEMES)
    source = f"scheme{match[2] or '()'}"
    try:
        call = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise unreadable from None
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name) or call.args:
        raise unreadable
    keys = {each.arg or "**": _value(each.value, source) for each in call.keywords}
    if len(keys) < len(call.keywords):
        raise DataError(f"the scheme {text!r} gives a key twice.")
    kind = SCHEMES[name]
    takes = inspect.signature(kind).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in takes.values())
    for key, value in keys.items():
        if key not in takes and (not takes_any or key in ("self", "**")):
            raise unknown(f"{name} key", key, takes)
        if key in kind.list_valued_keys and key != "removals" and not isinstance(value, list):
            raise DataError(f"{key} must be a list, but is {value!r}.")
    return kind, keys
