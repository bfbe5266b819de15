"""A function of one replicate, compiled by bsjax to take a batch in a CPU's vector lanes."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from bsjax.compiler.machine import Call, Halt
from bsjax.numerics.tracing.user_code import types_of
from bsjax.runtime import backends
from bsjax.runtime.backends import Declined, Lowered, Native, Optimisation
from bsjax.runtime.programs import Program
from bsjax.runtime.progress import Advance

_MOST_LANES = 8
"""Two of AVX2's registers, so that the processor has two chains of operations to overlap."""


def _of_one(function: Callable[..., Any], shared: Any, one: Any) -> Any:
    return function(shared, one)


class _LaneProgram(Program):
    """It gives `Declined` where the function needs XLA, which takes batches in another form."""

    def _lower(self, traced: jax.stages.Traced, optimisation: Optimisation) -> Lowered:
        lanes = 1 if optimisation.is_for_one_call else _MOST_LANES
        found = backends.by_own_compiler(traced, lanes, optimisation)
        if isinstance(found, Lowered):
            return found
        # A fault is not kept on disk, so that the next process meets it and warns too.
        return Lowered(None, lambda: (found, None if found.is_fault else found))

    def _instead(self, declined: Declined, *_: object) -> Declined:
        return declined


_program = _LaneProgram(_of_one, (0,), Optimisation.BATCHES)


def prepare(function: Callable[..., Any], shared: Any, one: Any) -> Any:
    """Start compiling. It gives the shapes of one replicate's result, or `None` if XLA must."""
    return _program.prepare(function, types_of(shared), types_of(one))


class Batch(NamedTuple):
    """`function(shared, one)` along the first axis of some inputs, ready to run."""

    native: Native
    call: Call

    @classmethod
    def of(
        cls, function: Callable[..., Any], shared: Any, inputs: Any, singly: bool
    ) -> Self | Declined:
        """Replicates too few to fill the lanes are best taken `singly`, each using all of them."""

        def one(x: np.ndarray) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(x.shape[1:], jax.dtypes.canonicalize_dtype(x.dtype))

        arguments = function, types_of(shared), jax.tree.map(one, inputs)
        native = _program.compiled(*arguments, optimisation=Optimisation.USUAL if singly else None)
        if isinstance(native, Declined):
            return native
        leaves = jax.tree.leaves(inputs)
        count = len(leaves[0])
        repeated = [np.broadcast_to(x, (count, *np.shape(x))) for x in jax.tree.leaves(shared)]
        return cls(native, Call(native.code, repeated + leaves, count))

    @property
    def lanes(self) -> int:
        return self.native.code.interface.lanes

    def run(self, threads: Executor, size: int, halt: Halt, advance: Advance) -> Any:
        """The results, computed about `size` replicates at a time."""
        size = self.lanes * -(-max(size, 1) // self.lanes)
        starts = range(0, self.call.count, size)
        tasks = threads.map(lambda start: self.call.run(start, size, halt), starts)
        for start, _ in zip(starts, tasks, strict=True):
            advance(min(size, self.call.count - start))
        return jax.tree.unflatten(self.native.structure, self.call.results)
