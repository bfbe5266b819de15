"""A function of one replicate, compiled by bsjax to take a batch in a CPU's vector lanes."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple, Self

import jax
import numpy as np

from bsjax.compiler.machine import Call, Halt
from bsjax.numerics.tracing.aliases import Tree, TypeTree
from bsjax.numerics.tracing.user_code import types_of
from bsjax.runtime import backends
from bsjax.runtime.backends import Declined, Lowered, Native, Optimisation
from bsjax.runtime.programs import Program
from bsjax.runtime.progress import Advance

MOST_LANES = 8
"""Eight float64 fill two AVX2 registers, so the processor has two chains of work to overlap."""


def _of_one(function: Callable[[Tree, Tree], Tree], shared: Tree, one: Tree) -> Tree:
    return function(shared, one)


class _LaneProgram(Program):
    """A program for bsjax's compiler alone.

    XLA takes batches in another form, so where the function needs XLA this gives `Declined`, and
    leaves that to the caller.
    """

    def _lower(self, traced: jax.stages.Traced, optimisation: Optimisation) -> Lowered:
        lowered = backends.by_own_compiler(traced, self._lanes, optimisation)
        if isinstance(lowered, Lowered):
            return lowered
        # A fault is not kept on disk, so that the next process meets it and warns too.
        return Lowered(None, lambda: (lowered, None if lowered.is_fault else lowered))

    def _instead(self, declined: Declined, *_: object) -> Declined:
        return declined


@functools.cache
def _program(lanes: int) -> _LaneProgram:
    return _LaneProgram(_of_one, (0,), Optimisation.BATCHES, lanes=lanes)


def prepare(
    function: Callable[[Tree, Tree], Tree], shared: Tree, one: Tree, lanes: int
) -> TypeTree | Declined:
    """Start compiling, and return the types of one replicate's result, or why XLA must take it."""
    return _program(lanes).prepare(function, types_of(shared), types_of(one))


class Batch(NamedTuple):
    """`function(shared, one)` along the first axis of some inputs, ready to run."""

    native: Native
    call: Call

    @classmethod
    def of(
        cls, function: Callable[[Tree, Tree], Tree], shared: Tree, inputs: Tree, lanes: int
    ) -> Self | Declined:
        """The batch, compiled to take up to `lanes` replicates at once, or why XLA must take it.

        With `lanes` of one, each replicate uses the whole vector for its own rows.
        """

        def one(x: np.ndarray) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(x.shape[1:], jax.dtypes.canonicalize_dtype(x.dtype))

        native = _program(lanes).compiled(function, types_of(shared), jax.tree.map(one, inputs))
        if isinstance(native, Declined):
            return native
        assert isinstance(native, Native)
        leaves = jax.tree.leaves(inputs)
        count = len(leaves[0])
        repeated = [np.broadcast_to(x, (count, *np.shape(x))) for x in jax.tree.leaves(shared)]
        return cls(native, Call(native.code, repeated + leaves, count))

    @property
    def lanes(self) -> int:
        return self.native.code.interface.lanes

    def run(self, threads: Executor, size: int, halt: Halt, advance: Advance) -> Tree:
        """The results, computed in tasks of `size` replicates, rounded up to fill the lanes."""
        size = self.lanes * math.ceil(max(size, 1) / self.lanes)
        starts = range(0, self.call.count, size)
        tasks = threads.map(lambda start: self.call.run(start, size, halt), starts)
        for start, _ in zip(starts, tasks, strict=True):
            advance(min(size, self.call.count - start))
        return jax.tree.unflatten(self.native.structure, self.call.results)
