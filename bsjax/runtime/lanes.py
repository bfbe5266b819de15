"""A function of one replicate, compiled by bsjax to take a batch in a CPU's vector lanes."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from bsjax.compiler.machine import Call
from bsjax.numerics.user_code import types_of
from bsjax.runtime import backends
from bsjax.runtime.backends import Lowered, Native, Optimisation
from bsjax.runtime.programs import Program

_MOST_LANES = 8
"""Two of AVX2's registers, so that the processor has two chains of operations to overlap."""


def _of_one(function: Callable[..., Any], shared: Any, one: Any) -> Any:
    return function(shared, one)


class _LaneProgram(Program):
    """Where the function needs XLA it compiles to `False`, and the disk cache keeps that too."""

    def _lower(self, traced: jax.stages.Traced, optimisation: Optimisation) -> Lowered:
        lanes = 1 if optimisation.is_for_one_call else _MOST_LANES
        found = backends.by_own_compiler(traced, lanes, optimisation)
        return found or Lowered(None, lambda: (False, False))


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
    ) -> Self | None:
        """Replicates too few to fill the lanes are best taken `singly`, each using all of them."""

        def one(x: np.ndarray) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(x.shape[1:], jax.dtypes.canonicalize_dtype(x.dtype))

        arguments = function, types_of(shared), jax.tree.map(one, inputs)
        native = _program.compiled(*arguments, optimisation=Optimisation.USUAL if singly else None)
        if not native:
            return None
        leaves = jax.tree.leaves(inputs)
        count = len(leaves[0])
        repeated = [np.broadcast_to(x, (count, *np.shape(x))) for x in jax.tree.leaves(shared)]
        return cls(native, Call(native.code, repeated + leaves, count))

    @property
    def lanes(self) -> int:
        return self.native.code.interface.lanes

    def run(self, threads: Executor, size: int) -> Any:
        """The results, computed about `size` replicates at a time."""
        size = self.lanes * -(-max(size, 1) // self.lanes)
        list(threads.map(lambda start: self.call.run(start, size), range(0, self.call.count, size)))
        return jax.tree.unflatten(self.native.structure, self.call.results)
