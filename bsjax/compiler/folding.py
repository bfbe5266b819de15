"""Operations that need no code, because some of their operands are constants.

`known` holds each constant operand's value, and `None` for the others. A commutative operation has
any constant first. A product with zero is never folded, since the other factor may be NaN.
"""

from collections.abc import Sequence

import numpy as np

_EXACT: dict[str, np.ufunc] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "abs": np.abs,
    "max": np.maximum,
    "min": np.minimum,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
}


def unchanged_operand(op: str, known: Sequence[np.generic | None]) -> int | None:
    """The position of an operand that equals the result, as x does in 1 · x."""
    first, last = known[0], known[-1]
    if op == "select" and first is not None:
        return 1 if first else 2
    if op in ("and", "or") and isinstance(first, np.bool_):
        return int(first == (op == "and"))
    if (op == "add" and first == 0) or (op == "mul" and first == 1):
        return 1
    if (op == "sub" and last == 0) or (op == "div" and last == 1):
        return 0
    return None


def constant_result(
    op: str, dtype: np.dtype, known: Sequence[np.generic | None]
) -> np.generic | None:
    """The result if all operands are known and NumPy is sure to round as the machine does."""
    values = [value for value in known if value is not None]
    if len(values) < len(known):
        return None
    with np.errstate(all="ignore"):
        if op == "convert" and (dtype.kind in "fb" or values[0].dtype.kind != "f"):
            return values[0].astype(dtype)
        if op == "div" and dtype.kind == "f":
            return np.divide(values[0], values[1])
        return _EXACT[op](*values) if op in _EXACT else None


def identity(op: str, dtype: np.dtype) -> np.generic:
    """The value from which a reduction starts."""
    if op in ("max", "min") and dtype.kind == "f":
        return dtype.type(-np.inf if op == "max" else np.inf)
    if op in ("max", "min") and dtype.kind != "b":
        return dtype.type(np.iinfo(dtype).min if op == "max" else np.iinfo(dtype).max)
    return ~dtype.type(0) if op in ("and", "min") else dtype.type(op == "mul")
