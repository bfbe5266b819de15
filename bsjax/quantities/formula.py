"""A quantity given as `NAME = formula`, over the parameters and other quantities."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Self

import jax.numpy as jnp
from jax import Array

from bsjax.errors import DataError
from bsjax.families.law import Law
from bsjax.families.parameters import Range
from bsjax.formulas import functions, numbers, plain, syntax
from bsjax.formulas.numbers import Number
from bsjax.formulas.syntax import Node
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.quantities.base import Quantity


class FormulaQuantity(Quantity):
    name: str = static()
    text: str = static()
    tree: Node = static()
    terms: dict[str, Quantity]
    """What each name in the tree stands for."""

    @classmethod
    def parse(
        cls,
        text: str,
        names: Collection[str],
        calls: Collection[str],
        meaning: Callable[[str], Quantity],
    ) -> Self:
        """`names` stand alone and `calls` take a number. `meaning` makes a quantity of either."""
        name, _, formula = map(str.strip, text.partition("="))
        if not re.fullmatch(r"[^\W\d][\w-]{0,63}", name):
            raise DataError(f"cannot read the quantity {text!r}. Write NAME = formula.")
        what = f"the quantity {name}"

        def with_calls_as_names(node: Node) -> Node:
            if node.kind not in calls:
                return node._replace(arguments=tuple(map(with_calls_as_names, node.arguments)))
            if any(node.names()):
                raise DataError(f"in {what}, {node.kind} takes a number, and no parameter.")
            return Node(
                "name", leaf=f"{node.kind}({float(plain.evaluate(node.arguments[0], {}))!r})"
            )

        tree = with_calls_as_names(
            syntax.parse(what, formula, names, syntax.FUNCTIONS | dict.fromkeys(calls, 1))
        )
        if not any(tree.names()):
            raise DataError(
                f"{what} holds no parameter or quantity, so there is nothing to estimate."
            )
        return cls(name, formula, tree, {term: meaning(term) for term in tree.names()})

    def with_terms(self, change: Callable[[Quantity], Quantity], suffix: str = "") -> Self:
        return self._replace(
            name=self.name + suffix, terms={n: change(q) for n, q in self.terms.items()}
        )

    def _number(self, values: Mapping[str, Array | None]) -> Number:
        known = {n: numbers.given(values.get(n), q.range.value) for n, q in self.terms.items()}
        return functions.evaluate(self.tree, known)

    @property
    def range(self) -> Range:
        """Positive, or a probability, if that follows from the form of the formula."""
        number = self._number({})
        if number.low < 0:
            return Range.REAL
        return Range.UNIT if number.high <= 1 else Range.POSITIVE

    def free(self, law: Law) -> Array:
        number = self._number({name: quantity(law) for name, quantity in self.terms.items()})
        value = number.value if self.range is Range.REAL else number.log.value
        if self.range is Range.UNIT:
            value -= numbers.complement(number).log.value
        return jnp.asarray(value, float_dtype(law))

    def __str__(self) -> str:
        return self.name
