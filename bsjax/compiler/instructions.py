"""Scalar operations as LLVM instructions on vectors, which have a lane for each replicate."""

import functools
import itertools
import struct
from collections.abc import Sequence

import numpy as np

FROM_C_LIBRARY = (
    *("pow", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "cbrt", "exp2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc", "lgamma"),
)
"""Functions that come from the C library. They take float64, one lane at a time."""


def _extreme(test: str) -> tuple[str, ...]:
    """A maximum or minimum. The first two lines are one x86 instruction, and the rest keep NaN."""
    return (
        f"fcmp {test} {{v}} {{0}}, {{1}}",
        "select {m} {2}, {v} {0}, {v} {1}",
        "fcmp uno {v} {0}, {0}",
        "select {m} {4}, {v} {0}, {v} {3}",
    )


def _infix(**names: str) -> dict[str, tuple[str, ...]]:
    return {op: (name + " {v} {0}, {1}",) for op, name in names.items()}


def _intrinsics(arity: int, **names: str) -> dict[str, tuple[str, ...]]:
    operands = ", ".join(f"{{v}} {{{i}}}" for i in range(arity))
    return {op: (f"call {{v}} @llvm.{name}({operands})",) for op, name in names.items()}


# Each operation is a template of one or more lines. {v} is the operands' vector type, {e} its
# element's type, and {m} the type of a vector of truth values. {0}, {1}, ... are the operands,
# followed by the results of the template's earlier lines.
_FLOAT = {
    **_infix(add="fadd contract", sub="fsub contract", mul="fmul contract", div="fdiv", rem="frem"),
    **_infix(eq="fcmp oeq", ne="fcmp une", lt="fcmp olt", le="fcmp ole"),
    **_intrinsics(1, abs="fabs", sqrt="sqrt", floor="floor", ceil="ceil"),
    **_intrinsics(1, round_even="roundeven", round_away="round"),
    "neg": ("fneg {v} {0}",),
    "max": _extreme("ogt"),
    "min": _extreme("olt"),
}
_INTEGER = {
    **_infix(
        eq="icmp eq", ne="icmp ne", **{op: op for op in ("add", "sub", "mul", "and", "or", "xor")}
    ),
    **_infix(shift_left="shl", shift_right_logical="lshr", shift_right_arithmetic="ashr"),
    "neg": ("sub {v} zeroinitializer, {0}",),
    "not": ("xor {v} {0}, splat ({e} -1)",),
}
_SIGNED = {
    **_INTEGER,
    **_infix(div="sdiv", rem="srem", lt="icmp slt", le="icmp sle"),
    **_intrinsics(2, max="smax", min="smin"),
    "abs": ("call {v} @llvm.abs({v} {0}, i1 false)",),
}
_UNSIGNED = {
    **_INTEGER,
    **_infix(div="udiv", rem="urem", lt="icmp ult", le="icmp ule"),
    **_intrinsics(2, max="umax", min="umin"),
    "abs": (),
}
_BY_KIND = {
    "f": _FLOAT,
    "i": _SIGNED,
    "u": _UNSIGNED,
    "b": _UNSIGNED | _infix(add="or", max="or", min="and"),
}


@functools.cache
def element_type(dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return "double" if dtype.itemsize == 8 else "float"
    return "i1" if dtype.kind == "b" else f"i{8 * dtype.itemsize}"


class Code:
    """The lines of one function's body.

    A value is passed around as its name or literal in the IR.
    """

    def __init__(self, lanes: int) -> None:
        self.lanes, self.mask = lanes, f"<{lanes} x i1>"
        self.lines: list[str] = []
        self.label = "entry"
        """The label of the basic block that is being written."""
        self._numbers = itertools.count()

    def with_lanes(self, lanes: int) -> "Code":
        """A writer that adds to the same function, with vectors of another length."""
        other = Code(lanes)
        other.lines, other._numbers = self.lines, self._numbers
        return other

    def name(self) -> str:
        return f"v{next(self._numbers)}"

    def let(self, instruction: str) -> str:
        """Add an instruction, and return the name of its result."""
        name = f"%v{next(self._numbers)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def begin(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.label = label

    def vector(self, dtype: np.dtype) -> str:
        return f"<{self.lanes} x {element_type(dtype)}>"

    def constant(self, value: np.generic) -> str:
        if value.dtype.kind == "f":
            return f"splat ({element_type(value.dtype)} 0x{struct.pack('>d', value).hex()})"
        return f"splat ({element_type(value.dtype)} {int(value.item())})"

    def splat(self, element: str, scalar: str) -> str:
        """A vector with `scalar` in every lane."""
        vector = f"<{self.lanes} x {element}>"
        first = self.let(f"insertelement {vector} poison, {element} {scalar}, i32 0")
        return self.shuffled(vector, first, "poison", [0] * self.lanes)

    def shuffled(self, vector: str, first: str, second: str, order: Sequence[int]) -> str:
        """The elements at these positions of two vectors laid end to end."""
        positions = f"<{len(order)} x i32> <{', '.join(f'i32 {i}' for i in order)}>"
        return self.let(f"shufflevector {vector} {first}, {vector} {second}, {positions}")

    def joined(self, vectors: Sequence[str], size: int, element: str) -> str:
        """The concatenation of vectors of `size` elements, whose number is a power of two."""
        if len(vectors) == 1:
            return vectors[0]
        pairs, vector = zip(vectors[::2], vectors[1::2], strict=True), f"<{size} x {element}>"
        longer = [self.shuffled(vector, *pair, range(2 * size)) for pair in pairs]
        return self.joined(longer, 2 * size, element)

    def compute(self, op: str, result: np.dtype, dtype: np.dtype, operands: Sequence[str]) -> str:
        """Add an elementwise operation.

        `result` is the result's dtype, and `dtype` the last operand's.
        """
        vector = self.vector(dtype)
        if op == "select":
            condition, chosen, other = operands
            return self.let(f"select {self.mask} {condition}, {vector} {chosen}, {vector} {other}")
        if op == "convert":
            return self._convert(operands[0], dtype, result)
        if op == "bitcast":
            return self.let(f"bitcast {vector} {operands[0]} to {self.vector(result)}")
        if op == "copy":
            return operands[-1]
        values = list(operands)
        for line in _BY_KIND[dtype.kind][op]:
            values.append(
                self.let(line.format(*values, v=vector, m=self.mask, e=element_type(dtype)))
            )
        return values[-1]

    def _convert(self, value: str, old: np.dtype, new: np.dtype) -> str:
        before, after = self.vector(old), self.vector(new)
        sign = "s" if "i" in (old.kind, new.kind) else "u"
        if new.kind == "b":
            return self.compute("ne", new, old, [value, "zeroinitializer"])
        if before == after:
            return value
        if old.kind == new.kind == "f":
            cast = "fpext" if new.itemsize > old.itemsize else "fptrunc"
        elif old.kind == "f":
            return self.let(f"call {after} @llvm.fpto{sign}i.sat({before} {value})")
        elif new.kind == "f":
            cast = f"{sign}itofp"
        elif new.itemsize < old.itemsize:
            cast = "trunc"
        else:
            cast = "sext" if old.kind == "i" else "zext"
        return self.let(f"{cast} {before} {value} to {after}")

    def from_c_library(self, name: str, operands: Sequence[str]) -> str:
        vector, result = f"<{self.lanes} x double>", "poison"
        for lane in range(self.lanes):
            each = (self.let(f"extractelement {vector} {x}, i32 {lane}") for x in operands)
            value = self.let(f"call double @{name}({', '.join(f'double {x}' for x in each)})")
            result = self.let(f"insertelement {vector} {result}, double {value}, i32 {lane}")
        return result
