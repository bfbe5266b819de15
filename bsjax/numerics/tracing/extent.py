"""How much a traced program computes and holds, as a guide to batching it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr, Primitive

_USUAL_ITERATIONS = 10
"""A guess for a loop whose length is not known."""
_ARRAYS_AT_ONCE = 4


class Extent(NamedTuple):
    """Rough measures of a program, including all that it calls."""

    operations: int
    """The number of operations on single numbers."""
    steps: int
    """The number of operations on whole arrays."""
    largest_array: int
    constants: int
    """How many numbers are built into it."""
    primitives: frozenset[Primitive]

    @property
    def width(self) -> int:
        """Roughly how many numbers it holds at once."""
        return _ARRAYS_AT_ONCE * self.largest_array


def _programs_in(setting: object) -> Iterator[Jaxpr | ClosedJaxpr]:
    if isinstance(setting, Jaxpr | ClosedJaxpr):
        yield setting
    elif isinstance(setting, tuple | list):
        for item in setting:
            yield from _programs_in(item)


def _extent(program: Jaxpr | ClosedJaxpr, seen: dict[int, Extent]) -> Extent:
    # A program that is called again repeats its work, but not its constants.
    if id(program) in seen:
        return seen[id(program)]._replace(constants=0)
    operations, steps, largest, primitives = 0, len(program.eqns), 1, set()
    constants = sum(jnp.size(each) for each in getattr(program, "consts", ()))
    for step in program.eqns:
        atoms = *step.invars, *step.outvars
        size = max((math.prod(getattr(atom.aval, "shape", ())) for atom in atoms), default=1)
        operations, largest = operations + size, max(largest, size)
        primitives.add(step.primitive)
        repeats = 1
        if step.primitive.name in ("scan", "while"):
            repeats = step.params.get("length", _USUAL_ITERATIONS)
        for called in _programs_in(list(step.params.values())):
            inner = _extent(called, seen)
            operations += repeats * inner.operations
            steps += repeats * inner.steps
            largest, constants = max(largest, inner.largest_array), constants + inner.constants
            primitives |= inner.primitives
    seen[id(program)] = Extent(operations, steps, largest, constants, frozenset(primitives))
    return seen[id(program)]


def extent_of(program: Jaxpr | ClosedJaxpr) -> Extent:
    return _extent(program, {})
