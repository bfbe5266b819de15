"""The grammar of formulas. A formula is parsed into a tree, and never run as Python.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
"""

import difflib
import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from bsjax.errors import DataError

MAX_CHARACTERS, MAX_NESTING = 2000, 50
_OF_ONE = """exp log sqrt expm1 log1p abs sin cos tan asin acos atan sinh cosh tanh
    gamma lgamma erf erfc Phi"""
FUNCTIONS: dict[str, int | None] = dict.fromkeys(_OF_ONE.split(), 1) | {
    "gammainc": 2,
    "gammaincc": 2,
    "betainc": 3,
    "min": None,
    "max": None,
}
"""The number of arguments that each function takes. `None` means two or more."""
_SPELLINGS = {"arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_HABITS = {"ln": "log", "x": "t", "e": "exp(1)", "pnorm": "Phi", "pow": "^"}
"""What to suggest for symbols from other languages."""
NAME = r"[^\W\d]\w*"
_TOKEN = r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{})|\*\*|\S"


class Node(NamedTuple):
    """A `number` or a `name` with its `leaf`, or else an operation on `arguments`.

    The operations are `+`, `*`, `/`, `^`, `neg` and the functions.
    """

    kind: str
    arguments: tuple["Node", ...] = ()
    leaf: float | str | None = None

    def names(self) -> Iterator[str]:
        """Each name, as often as it occurs."""
        if self.kind == "name":
            yield str(self.leaf)
        for argument in self.arguments:
            yield from argument.names()

    def steps_to(self, name: str) -> Iterator[tuple["Node", int]]:
        """Each operation on the way down to `name`, and the place of the argument that holds it."""
        node = self
        while node.kind != "name":
            place = next(i for i, argument in enumerate(node.arguments) if name in argument.names())
            yield node, place
            node = node.arguments[place]


class _Token(NamedTuple):
    kind: str | None
    text: str
    position: int


def _balanced(kind: str, operands: list[Node]) -> Node:
    """A long chain as a shallow tree, so that walking it cannot exhaust the stack."""
    if len(operands) == 1:
        return operands[0]
    half = (len(operands) + 1) // 2
    return Node(kind, (_balanced(kind, operands[:half]), _balanced(kind, operands[half:])))


def fault_at(what: str, text: str, position: int, cause: str) -> DataError:
    """An error whose message shows the formula, with a caret under the position."""
    first = max(0, position - 40)
    shown = "".join(c if c.isprintable() else " " for c in text[first : first + 80])
    return DataError(
        f"{what}, at position {position + 1}: {cause}\n  {shown}\n  {' ' * (position - first)}^"
    )


class _Parser:
    """A recursive-descent parser, with one method for each rule of the grammar."""

    def __init__(
        self, what: str, text: str, names: Collection[str], functions: Mapping[str, int | None]
    ) -> None:
        self.what, self.text, self.names, self.functions = what, text, names, functions
        # A known name may hold signs, as `wt.loss`, `shape(load)` and `mean-residual-life` do.
        odd = (n for n in (*names, *functions) if not re.fullmatch(NAME, n) and re.match(NAME, n))
        literals = [rf"{re.escape(n)}(?![\w\[])" for n in sorted(odd, key=len, reverse=True)]
        name = "|".join(["`[^`]+`", *literals, rf"{NAME}(?:\[[^\[\]]*\])*"])
        self.tokens = [
            _Token(m.lastgroup, m[0].strip("`") if m.lastgroup == "name" else m[0], m.start())
            for m in re.finditer(_TOKEN.format(name), text)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.index = self.depth = 0

    def fault(self, token: _Token, cause: str) -> DataError:
        return fault_at(self.what, self.text, token.position, cause)

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def take(self, *texts: str) -> str | None:
        """Consume and return the next token if it is one of `texts`."""
        if self.next.text not in texts or self.next.kind == "name":
            return None
        self.index += 1
        return self.tokens[self.index - 1].text

    def expect(self, text: str) -> None:
        if self.take(text) is not None:
            return
        token = self.next
        if token.kind in ("name", "number") or token.text == "(":
            raise self.fault(
                token, f"an operator is missing before {token.text!r}. Write * to multiply."
            )
        if token.kind == "end":
            raise self.fault(token, f"{text!r} is missing.")
        raise self.unexpected(token)

    def unexpected(self, token: _Token) -> DataError:
        if token.kind == "end":
            return self.fault(token, "the formula ends too soon.")
        hint = ""
        if token.text in "[]{}":
            hint = " Use round brackets."
        elif token.text in "−–":
            hint = " Type a plain hyphen for minus."
        return self.fault(token, f"{token.text!r} cannot stand here.{hint}")

    def unknown(self, token: _Token, what: str, known: Collection[str]) -> DataError:
        habit = _HABITS.get(token.text)
        near = difflib.get_close_matches(token.text, list(known), n=1, cutoff=0.4)
        guess = habit if habit and (habit != "t" or "t" in known) else next(iter(near), None)
        hint = f" Did you mean {guess!r}?" if guess else ""
        listed = ", ".join(list(known)[:40])
        return self.fault(token, f"unknown {what} {token.text!r}.{hint} Choose from: {listed}.")

    def sum(self) -> Node:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else Node("neg", (term,)))
        return _balanced("+", terms)

    def product(self) -> Node:
        numerators = [self.signed()]
        denominators: list[Node] = []
        while operator := self.take("*", "/"):
            (numerators if operator == "*" else denominators).append(self.signed())
        top = _balanced("*", numerators)
        return Node("/", (top, _balanced("*", denominators))) if denominators else top

    def signed(self) -> Node:
        if self.depth > MAX_NESTING:
            raise self.fault(
                self.next, f"the formula is nested more than {MAX_NESTING} levels deep."
            )
        self.depth += 1
        if sign := self.take("+", "-"):
            node = self.signed() if sign == "+" else Node("neg", (self.signed(),))
        else:
            node = self.atom()
            if self.take("^", "**"):
                node = Node("^", (node, self.signed()))
        self.depth -= 1
        return node

    def atom(self) -> Node:
        token = self.next
        if self.take("("):
            inner = self.sum()
            self.expect(")")
            return inner
        if token.kind not in ("name", "number"):
            raise self.unexpected(token)
        self.index += 1
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise self.fault(token, "this number is too large.")
            return Node("number", leaf=float(token.text))
        if self.next.text == "(" and (token.text in self.functions or token.text not in self.names):
            return self.call(token)
        if token.text in self.names:
            return Node("name", leaf=token.text)
        if token.text == "pi":
            return Node("number", leaf=math.pi)
        if token.text in self.functions:
            raise self.fault(token, f"{token.text} is a function, and needs brackets.")
        raise self.unknown(token, "symbol", [*self.names, "pi"])

    def call(self, token: _Token) -> Node:
        name = _SPELLINGS.get(token.text, token.text)
        if name not in self.functions:
            raise self.unknown(token, "function", self.functions)
        self.expect("(")
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        wanted = self.functions[name]
        if wanted is None and len(arguments) > 1:
            return _balanced(name, arguments)
        if len(arguments) != wanted:
            needs = {None: "two or more arguments", 1: "one argument"}.get(
                wanted, f"{wanted} arguments"
            )
            raise self.fault(token, f"{name} takes {needs}, not {len(arguments)}.")
        return Node(name, tuple(arguments))


def parse(
    what: str, text: object, names: Collection[str], functions: Mapping[str, int | None] = FUNCTIONS
) -> Node:
    """The tree of a formula over `names`. A mistake raises `DataError`, which starts with `what`.

    >>> parse("sf", "-t^2", ["t"]).kind
    'neg'
    """
    if not isinstance(text, str):
        raise DataError(f"{what} must be a formula in quotes, but is {text!r}.")
    if len(text) > MAX_CHARACTERS:
        raise DataError(
            f"{what} has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}."
        )
    parser = _Parser(what, text, names, functions)
    tree = parser.sum()
    parser.expect("")
    return tree


def has_pieces(tree: Node) -> bool:
    """Whether the formula is piecewise in time, through `min`, `max` or `abs`."""
    if tree.kind in ("min", "max", "abs") and "t" in tree.names():
        return True
    return any(map(has_pieces, tree.arguments))
