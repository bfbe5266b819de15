"""A parsed formula, set as mathematics in the markup of one format."""

import math
from collections.abc import Callable
from typing import NamedTuple

from bsjax.formulas.syntax import Node
from bsjax.text import notation

# How tightly each kind of expression binds. A looser one needs brackets inside a tighter one.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_BINDING = {"+": _SUM, "neg": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}
_FUNCTION_NAMES = {"gamma": "Γ", "lgamma": "log Γ", "Phi": "Φ", "sqrt": "√"}


class Markup(NamedTuple):
    """How a format writes each part of a formula. The defaults are plain text."""

    text: Callable[[str], str]
    """Escapes a symbol, a number or a function's name."""
    brackets: str = "({})"
    power: str = "{}^{}"
    raises_exponent: bool = False
    """Whether an exponent stands above the line, and so needs no brackets."""
    times: str = "·"
    fraction: str | None = None
    """If given, a quotient with a compound part is written with it, and needs no brackets."""


def _within(node: Node, binding: int, markup: Markup) -> str:
    """The node as a part of an expression that binds this tightly."""
    text = typeset(node, markup)
    return markup.brackets.format(text) if _BINDING.get(node.kind, _ATOM) < binding else text


def _terms(node: Node, kind: str) -> list[Node]:
    """The operands of a chain of sums or of products."""
    return (
        [x for each in node.arguments for x in _terms(each, kind)] if node.kind == kind else [node]
    )


def _signed(node: Node, markup: Markup, minus: str, plus: str) -> str:
    if node.kind == "neg":
        return markup.text(minus) + _within(node.arguments[0], _PRODUCT, markup)
    return markup.text(plus) + typeset(node, markup)


def _quotient(top: Node, bottom: Node, markup: Markup) -> str:
    if markup.fraction and (top.arguments or bottom.arguments):
        return markup.fraction.format(typeset(top, markup), typeset(bottom, markup))
    return f"{_leading(top, markup)}/{_within(bottom, _POWER, markup)}"


def _leading(node: Node, markup: Markup) -> str:
    """The first factor of a product, whose minus sign needs no brackets."""
    return _within(node, _SUM if node.kind == "neg" else _PRODUCT, markup)


def _starts_with_number(node: Node) -> bool:
    return _starts_with_number(node.arguments[0]) if node.kind == "^" else node.kind == "number"


def typeset(node: Node, markup: Markup) -> str:
    """The formula, with the brackets that its meaning needs and no others.

    >>> from bsjax.formulas.syntax import parse
    >>> tree = parse("sf", "((1 - exp(-(t)/sigma)))^(2*beta)", ["t", "sigma", "beta"])
    >>> typeset(tree, Markup(str))
    '(1 − exp(−𝑡/σ))^(2·β)'
    """
    if node.kind == "number":
        return markup.text("π" if node.leaf == math.pi else f"{node.leaf:.12g}")
    if node.kind == "name":
        return markup.text(notation.quantity(str(node.leaf)))
    if node.kind in ("+", "neg"):
        first, *others = _terms(node, "+")
        later = (_signed(term, markup, " − ", " + ") for term in others)
        return "".join([_signed(first, markup, "−", ""), *later])
    if node.kind == "*":
        first, *others = _terms(node, "*")
        # A quotient among the factors keeps its brackets, so that its denominator is plain to see.
        text = _within(first, _POWER, markup) if first.kind == "/" else _leading(first, markup)
        for factor in others:
            # Without a sign, two numbers would run together.
            sign = markup.text("⋅") if _starts_with_number(factor) else markup.times
            text += sign + _within(factor, _POWER, markup)
        return text
    if node.kind == "/":
        return _quotient(node.arguments[0], node.arguments[1], markup)
    if node.kind == "^":
        base, exponent = node.arguments
        if markup.raises_exponent:
            raised = typeset(exponent, markup._replace(fraction=None))
        else:
            raised = _within(exponent, _ATOM, markup)
        return markup.power.format(_within(base, _ATOM, markup), raised)
    arguments = ", ".join(typeset(argument, markup) for argument in node.arguments)
    return markup.text(_FUNCTION_NAMES.get(node.kind, node.kind)) + markup.brackets.format(
        arguments
    )
