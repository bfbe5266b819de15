"""What the functions of one program share: memory, constants and routines."""

from collections.abc import Sequence

import numpy as np

from bsjax.compiler.graph import Node, Storage
from bsjax.compiler.instructions import FROM_C_LIBRARY, Code
from bsjax.compiler.layout import SLOT, Layout
from bsjax.compiler.routines import Routine

MASK = np.dtype(np.int64)
"""A truth value is stored as the mask that a comparison of float64 gives."""


class Module:
    """The functions and tables of a program, as they are being written."""

    def __init__(self, lanes: int, layout: Layout) -> None:
        self.lanes, self.layout = lanes, layout
        self.functions: list[str] = []
        self.declarations: dict[str, str] = {}
        self.tables = bytearray()
        self._table_places: dict[Node, int] = {}
        self._routines: dict[tuple[Routine | str, int], str] = {}

    def place(self, storage: Storage) -> int:
        """An array's offset in the working memory, in bytes."""
        return self.layout.places[storage] * SLOT * self.lanes

    def table_place(self, node: Node) -> int:
        """A table's offset among the constants, in bytes. It is added there on first use."""
        if node not in self._table_places:
            self._table_places[node] = len(self.tables)
            values = -node.detail.astype(MASK) if node.dtype.kind == "b" else node.detail
            # The spare slot lets the last number be read together with a neighbour.
            self.tables += values.tobytes() + bytes(-values.nbytes % SLOT + SLOT)
        return self._table_places[node]

    def define(self, result: str, parameters: str, code: Code) -> str:
        """Add a function, and return its name."""
        name, body = f"@f{len(self.functions)}", "\n".join(code.lines)
        self.functions.append(
            f"define internal {result} {name}({parameters}) nounwind {{\nentry:\n{body}\n}}"
        )
        return name

    def compute(self, code: Code, node: Node, operands: Sequence[str]) -> str:
        """Add an elementwise node's instructions to `code`, and return the name of its value."""
        if node.op == "call" or node.op in FROM_C_LIBRARY:
            return self._call(code, node, operands)
        return code.compute(node.op, node.dtype, node.args[-1].node.dtype, operands)

    def _routine_body(self, code: Code, routine: Routine, operands: Sequence[str]) -> str:
        values = dict(zip(routine.parameters, operands, strict=True))
        for node in routine.nodes:
            names = [values.get(ref.node) or code.constant(ref.node.detail) for ref in node.args]
            values[node] = self.compute(code, node, names)
        return values[routine.nodes[-1]]

    def _call(self, code: Code, node: Node, operands: Sequence[str]) -> str:
        """Call a routine or a C function. It is defined once for each length of vector."""
        key, result = (node.detail or node.op, code.lanes), code.vector(node.dtype)
        types = [code.vector(ref.node.dtype) for ref in node.args]

        def typed(names: Sequence[str]) -> str:
            return ", ".join(map(" ".join, zip(types, names, strict=True)))

        if key not in self._routines:
            body, names = Code(code.lanes), [f"%p{i}" for i in range(len(types))]
            if node.op == "call":
                value = self._routine_body(body, node.detail, names)
            else:
                value, doubles = body.from_c_library(node.op, names), ["double"] * len(types)
                self.declarations[node.op] = f"declare double @{node.op}({', '.join(doubles)})"
            body.lines.append(f"ret {result} {value}")
            self._routines[key] = self.define(result, typed(names), body)
        return code.let(f"call {result} {self._routines[key]}({typed(operands)})")
