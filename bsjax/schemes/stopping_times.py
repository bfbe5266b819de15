"""The time at which a test stops: minima and maxima of failure times and fixed times."""

import functools
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import TypeVar

import numpy as np
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced, number_between, whole_number
from bsjax.formulas.syntax import NAME, Node, parse
from bsjax.numerics.tracing.pytree import Pytree, static

Reading = TypeVar("Reading", bound=float | Array)

_FUNCTIONS = {"min": None, "max": None}
_FAILURE = re.compile(r"(?<!\w)x\[[^\[\]]*\]")
_MISSPELT_FAILURE = re.compile(r"(?<!\w)(?:X\s*[\[(]|x\s*\(|x\s+\[)")
_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
}


class AtTime(Pytree):
    time: float


class AtFailure(Pytree):
    rank: int
    """Counted from 1, among the failures that are seen."""


class Either(Pytree):
    """The earlier of two stopping times, or the later."""

    first: "Stop"
    second: "Stop"
    earlier: bool = static()


Stop = AtTime | AtFailure | Either
"""A stopping formula as a tree. Its times and ranks are leaves, so like trees share a program."""


def evaluate(
    stop: Stop,
    at_failure: Callable[[int], Reading],
    at_time: Callable[[float], Reading],
    xp: ModuleType = np,
) -> Reading:
    """When the test stops, measured by time, by the failures so far, or on any other rising scale.

    `at_failure` gives the scale's value at the failure of a rank, and `at_time` at a fixed time.
    Minima and maxima commute with any such scale. `xp` is NumPy or `jax.numpy`.
    """
    if isinstance(stop, AtTime):
        return at_time(stop.time)
    if isinstance(stop, AtFailure):
        return at_failure(stop.rank)
    both = (evaluate(branch, at_failure, at_time, xp) for branch in (stop.first, stop.second))
    return (xp.minimum if stop.earlier else xp.maximum)(*both)


def ranks(stop: Stop) -> Iterator[int]:
    if isinstance(stop, AtFailure):
        yield stop.rank
    elif isinstance(stop, Either):
        yield from (*ranks(stop.first), *ranks(stop.second))


def _fixed_times(stop: Stop) -> Iterator[float]:
    if isinstance(stop, AtTime):
        yield stop.time
    elif isinstance(stop, Either):
        yield from (*_fixed_times(stop.first), *_fixed_times(stop.second))


def failure_range(stop: Stop, possible: int) -> tuple[int, int]:
    """The fewest and the most failures of a test in which this many are possible."""
    fewest = evaluate(stop, int, at_time=lambda _: 0)
    most = evaluate(stop, int, at_time=lambda _: possible)
    return int(fewest), int(most)


def common_deadline(stop: Stop, first: int, last: int) -> float | None:
    """The time by which each of the failures `first` to `last` must come if it is to be seen.

    The rule must be able to stop both before `first` and at `last`. The result is `None` if their
    deadlines differ, or if there are several times and one is traced.
    """
    times = list(_fixed_times(stop))
    if len(times) == 1:
        return times[0]
    if is_traced(times):
        return None

    def deadline(failure: int) -> float:
        # When this failure is due, those of lower rank are in the past and the others are not.
        return float(evaluate(stop, lambda rank: math.inf if rank >= failure else 0.0, float))

    return deadline(first) if deadline(first) == deadline(last) else None


def _trees(text: str, names: list[str]) -> tuple[Node, dict[str, Node]]:
    """The formula's tree, and that of the rank in each `x[...]`."""
    if isinstance(text, str) and _MISSPELT_FAILURE.search(text):
        raise DataError(f"in stop = {text!r}, write the time of the i-th failure as x[i].")
    failures = dict.fromkeys(_FAILURE.findall(text) if isinstance(text, str) else ())
    # A formula with no failure in it still lists x[1] among the symbols that an error suggests.
    tree = parse("stop", text, [*(failures or ["x[1]"]), *names], _FUNCTIONS)
    return tree, {x: parse(f"the rank in {x}", x[2:-1], names, _FUNCTIONS) for x in failures}


def _number(node: Node, constants: Mapping[str, float]) -> float:
    """The value of arithmetic on numbers and constants, as a time or a rank may be written."""
    if node.kind == "number":
        return np.float64(node.leaf)
    if node.kind == "name":
        if node.leaf not in constants:
            raise DataError(
                f"stop does arithmetic on {node.leaf}. A failure time may stand only in min or max."
            )
        value = constants[str(node.leaf)]
        return value if is_traced(value) else np.float64(value)
    values = [_number(argument, constants) for argument in node.arguments]
    with np.errstate(all="ignore"):
        if node.kind in _ARITHMETIC:
            return _ARITHMETIC[node.kind](*values)
    if is_traced(values):
        raise DataError(f"a {node.kind} inside arithmetic in stop needs static numbers.")
    return functools.reduce(min if node.kind == "min" else max, values)


def read_stop(
    text: str, constants: Mapping[str, float], counts: Mapping[str, int], keys: list[str]
) -> tuple[Stop, set[str]]:
    """The rule that `text` gives, and the names that it uses.

    It must use all of `constants`, and may use `counts`. An unused constant is most likely a
    misspelling of one of the scheme's other settings, so the error lists those `keys`.
    """
    tree, rank_trees = _trees(text, [*constants, *counts])
    used = {name for node in (tree, *rank_trees.values()) for name in node.names()}
    for name in constants:
        if name not in used or not re.fullmatch(NAME, name):
            raise DataError(
                f"{name} is neither a name in stop = {text!r} nor one of the keys "
                f"{', '.join(keys)}."
            )
    values = {
        name: number_between(name, value, -math.inf)
        for name, value in {**constants, **counts}.items()
    }

    def build(node: Node) -> Stop:
        if node.kind in _FUNCTIONS:
            first, second = map(build, node.arguments)
            return Either(first, second, earlier=node.kind == "min")
        if node.leaf in rank_trees:
            rank = _number(rank_trees[str(node.leaf)], values)
            if is_traced(rank):
                raise DataError(f"the rank in {node.leaf} is traced, but must be static.")
            # 0.7 * 30 is the rank 21, although the product rounds to just below it.
            rank = round(float(rank), 6)
            whole = int(rank) if rank.is_integer() else rank
            return AtFailure(whole_number(f"the rank in {node.leaf}", whole))
        what = node.leaf if node.kind == "name" else "each time in stop"
        return AtTime(number_between(str(what), _number(node, values)))

    return build(tree), used
