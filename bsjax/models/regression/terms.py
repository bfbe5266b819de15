"""Formulas such as `time ~ lot * log(load)`, read as R reads them.

    terms   = product {("+" | "-") product}
    product = joint {("*" | "/") joint}
    joint   = power {":" power}
    power   = atom ["^" whole number]
    atom    = "1" | name | function "(" arithmetic ")" | "(" terms ")"

A formula is data, and is never run as Python. The library formulaic is not used, because it reads
a function's argument as Python, which turns `I((x*2)^3)` into `I(x * 2 ^ 3)`.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Self

from bsjax.errors import DataError
from bsjax.formulas import syntax
from bsjax.formulas.syntax import Node
from bsjax.models.covariates import FACTOR, TRANSFORMS
from bsjax.models.regression.arithmetic import FUNCTIONS

MOST_COLUMNS = 250
"""Of the design matrices of one model. Each term has at least one, so it limits terms too."""
LINEAR, EXPRESSION, OFFSET = "linear", "expression", "offset"

_NAME = r"`[^`]+`|(?:[^\W\d]|\.(?!\d))[\w.]*"
_TOKEN = re.compile(rf"\s*({_NAME}|[\d.]+|\S|\Z)")
_COLUMN = re.compile(rf"(?<![\w.])({_NAME})(?![\w.]|\s*\()")


class Variable(NamedTuple):
    """One function of the covariates: a column, `factor(x)`, `log(x)`, `I(1/x)` or an offset."""

    label: str
    """Its name in results."""
    kind: str
    """`factor`, one of `TRANSFORMS`, `expression` or `offset`."""
    tree: Node
    """A column's name, or for the last two kinds any arithmetic of columns."""

    @classmethod
    def of_column(cls, name: str, kind: str = LINEAR, label: str | None = None) -> Self:
        return cls(name if label is None else label, kind, Node("name", leaf=name))

    @property
    def column(self) -> str:
        """The first column that it uses."""
        return next(self.tree.names())


Term = tuple[Variable, ...]
"""A main effect, or an interaction of several variables."""


class Formula(NamedTuple):
    left: str
    terms: tuple[Term, ...]
    """Main effects come first, then interactions of two, and so on."""
    offsets: tuple[Variable, ...]
    text: str

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys([*(v for term in self.terms for v in term), *self.offsets]))

    @property
    def columns(self) -> list[str]:
        """The columns of the data that it uses."""
        return list(dict.fromkeys(name for v in self.variables for name in v.tree.names()))

    def renamed(self, rename: Callable[[str], str]) -> Self:
        """With each column under the name that the data give it."""

        def node(tree: Node) -> Node:
            if tree.kind == "name":
                return tree._replace(leaf=rename(str(tree.leaf)))
            return tree._replace(arguments=tuple(map(node, tree.arguments)))

        def variable(old: Variable) -> Variable:
            label = rename(old.label) if old.kind in (LINEAR, FACTOR) else old.label
            return Variable(label, old.kind, node(old.tree))

        terms = tuple(tuple(map(variable, term)) for term in self.terms)
        return self._replace(terms=terms, offsets=tuple(map(variable, self.offsets)))


def _unquoted(name: str) -> str:
    return name[1:-1] if name.startswith("`") and name.endswith("`") and len(name) > 2 else name


_Terms = list[frozenset[Variable]]
"""The empty set stands for the intercept."""


class _Parser:
    def __init__(self, text: str, start: int) -> None:
        self.text, self.position, self.depth = text, start, 0
        self.variables: dict[Variable, None] = {}
        """In the order in which they appear, which is their order within a term."""

    def fault(self, cause: str) -> DataError:
        position = len(self.text) - len(self.text[self.position :].lstrip())
        return syntax.fault_at("the regression formula", self.text, position, cause)

    @property
    def next(self) -> re.Match[str]:
        match = _TOKEN.match(self.text, self.position)
        assert match is not None
        return match

    def take(self, *texts: str) -> str | None:
        if (match := self.next)[1] not in texts:
            return None
        self.position = match.end()
        return match[1]

    def expect(self, text: str) -> None:
        if self.take(text) is not None:
            return
        if token := self.next[1]:
            hint = " Put backticks around a name that has spaces or signs in it."
            raise self.fault(f"{token!r} cannot stand here.{hint}")
        raise self.fault(f"{text!r} is missing.")

    def distinct(self, terms: Iterable[frozenset[Variable]]) -> _Terms:
        kept: dict[frozenset[Variable], None] = {}
        for term in terms:
            kept[term] = None
            if len(kept) > MOST_COLUMNS:
                raise DataError(
                    f"the formula {self.text[:60]!r} has more than {MOST_COLUMNS} terms, which is "
                    "the limit on columns."
                )
        return list(kept)

    def crossed(self, first: _Terms, second: _Terms) -> Iterator[frozenset[Variable]]:
        return (a | b for a in first for b in second)

    def terms(self) -> _Terms:
        if self.next[1] == "-":
            raise self.no_intercept()
        terms = self.product()
        while sign := self.take("+", "-"):
            if sign == "+":
                terms = self.distinct([*terms, *self.product()])
                continue
            if self.next[1] == "1":
                raise self.no_intercept()
            removed = self.product()
            terms = [term for term in terms if term not in removed]
        return terms

    def no_intercept(self) -> DataError:
        return self.fault("the intercept cannot be removed. To set it to zero, use --fix.")

    def product(self) -> _Terms:
        terms = self.joint()
        while sign := self.take("*", "/"):
            others = self.joint()
            if sign == "*":
                terms = self.distinct([*terms, *others, *self.crossed(terms, others)])
            else:
                terms = self.distinct([*terms, *self.crossed([frozenset().union(*terms)], others)])
        return terms

    def joint(self) -> _Terms:
        terms = self.power()
        while self.take(":"):
            terms = self.distinct(self.crossed(terms, self.power()))
        return terms

    def power(self) -> _Terms:
        terms = base = self.atom()
        if self.next[1] != "^":
            return terms
        if len(base) == 1:
            # R would drop the power in silence.
            raise self.fault("^ crosses terms. For a power of a covariate, write I(x^2).")
        self.take("^")
        if not (token := self.next[1]).isdecimal() or not 0 < int(token[:9]) <= MOST_COLUMNS:
            raise self.fault("^ needs a whole number after it, as in (a + b + c)^2.")
        self.take(token)
        for _ in range(min(int(token), len(base)) - 1):
            terms = self.distinct(self.crossed(terms, base))
        return terms

    def atom(self) -> _Terms:
        token = self.next[1]
        if token == "0":
            raise self.no_intercept()
        if token == ".":
            raise self.fault("a dot does not stand for all columns here. Name each one.")
        if self.take("1"):
            return [frozenset()]
        if self.take("("):
            self.depth += 1
            if self.depth > syntax.MAX_NESTING:
                raise self.fault(f"it is nested more than {syntax.MAX_NESTING} levels deep.")
            terms = self.terms()
            self.expect(")")
            self.depth -= 1
            return terms
        if not re.fullmatch(_NAME, token):
            raise self.fault(f"{token!r} cannot stand here." if token else "it ends too soon.")
        self.take(token)
        is_call = self.next[1] == "("
        variable = self.call(token) if is_call else Variable.of_column(_unquoted(token))
        self.variables[variable] = None
        return [frozenset([variable])]

    def argument(self) -> str:
        """The text between a function's brackets."""
        self.expect("(")
        start, depth = self.position, 1
        while depth:
            if not (token := self.next[1]):
                raise self.fault("')' is missing.")
            depth += (token == "(") - (token == ")")
            self.take(token)
        return self.text[start : self.position - 1].strip()

    def call(self, function: str) -> Variable:
        argument = self.argument()
        column = _unquoted(argument) if re.fullmatch(_NAME, argument) else None
        if function in (FACTOR, "as.factor"):
            if column is None:
                raise DataError(f"factor takes one column's name, not {argument!r}.")
            return Variable.of_column(column, FACTOR)
        label = f"{function}({argument.replace('`', '')})"
        if column is not None and function in TRANSFORMS:
            return Variable.of_column(column, function, label)
        text = argument if function in ("I", OFFSET) else f"{function}({argument})"
        names = [_unquoted(name) for name in _COLUMN.findall(text) if name != "pi"]
        tree = syntax.parse(f"the term {label}", text, names, FUNCTIONS)
        if not any(tree.names()):
            raise DataError(f"the term {label} uses no column.")
        return Variable(label, OFFSET if function == OFFSET else EXPRESSION, tree)


def parse_formula(text: object) -> Formula:
    """A formula of the form `LEFT ~ TERMS`. A mistake raises `DataError`.

    >>> [":".join(v.label for v in term) for term in parse_formula("time ~ a * (b + c) - c").terms]
    ['a', 'b', 'a:b', 'a:c']
    """
    if not isinstance(text, str) or not text.partition("~")[0].strip() or "~" not in text:
        raise DataError(
            f"a regression is written as LEFT ~ TERMS, such as 'time ~ lot + log(load)', not "
            f"{text!r}. The left side is time, hazard or a parameter."
        )
    if len(text) > syntax.MAX_CHARACTERS:
        raise DataError(f"a formula may have at most {syntax.MAX_CHARACTERS:,} characters.")
    left, _, right = text.partition("~")
    parser = _Parser(text, len(left) + 1)
    sets = parser.terms()
    parser.expect("")
    terms = [tuple(v for v in parser.variables if v in term) for term in sets if term]
    offsets = [term for term in terms if any(variable.kind == OFFSET for variable in term)]
    if any(len(term) > 1 for term in offsets):
        raise DataError(f"in {text!r}, an offset is part of an interaction. Add it with +.")
    return Formula(
        left=_unquoted(left.strip()),
        terms=tuple(sorted((term for term in terms if term not in offsets), key=len)),
        offsets=tuple(term[0] for term in offsets),
        text=f"{left.strip()} ~ {right.strip()}",
    )
