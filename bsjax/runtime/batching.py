"""Running a function of one replicate on many, in compiled batches on every core or accelerator.

`Workers` has a thread for each core or accelerator, and `Workers.map` cuts a batch into tasks that
those threads take from a queue. Each replicate is computed on its own, so the cutting affects only
speed. It is guided by a `Load`, the caller's estimate of one replicate's memory (`width`) and
computation (`work`).

On a CPU, bsjax's compiler is tried first (see `lanes`). Its program takes any number of replicates,
so only the size of a task has to be chosen. A task gets an even share of the batch, within two
bounds on its work. The lower bound keeps the cost of handing it out small. The upper bound lets a
thread that finishes early take more, and lets progress be shown.

XLA compiles a program for each shape of input, so its batches are padded to a few shapes. A call
works through some steps in a loop, and each step computes one replicate in each of its lanes under
`vmap`.

- On a CPU, a step has as many lanes as fit in a core's cache, and a call has enough steps, up to
  16, to outweigh the cost of making it. The number of steps to compute is an argument, so a short
  last call uses the same program and skips the rest. The calls are made equal in size, and about a
  multiple of the workers in number, so that the workers finish together.
- On an accelerator a call has one step. Each device's share of the batch is cut into the fewest
  equal calls that fit in its memory. Their size is rounded up by at most an eighth, so that batches
  of similar size share a program.

A study on an accelerator keeps its batches on the device between stages: see `placement`.
"""

import contextlib
import itertools
import math
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.compiler.machine import Halt
from bsjax.numerics.tracing.aliases import Tree, TypeTree
from bsjax.numerics.tracing.user_code import types_of
from bsjax.runtime import lanes as in_lanes
from bsjax.runtime.backends import NOT_A_CPU, Declined, Optimisation, declined_for_all
from bsjax.runtime.programs import XlaProgram, own_settings
from bsjax.runtime.progress import Advance, unshown
from bsjax.runtime.threads import DaemonThreads
from bsjax.runtime.usage import Usage

CPU_WIDTH, ACCELERATOR_WIDTH = 2**17, 2**25
"""How many numbers to work on at once: about a core's cache, or enough to fill an accelerator."""
LIGHT_WORK, LONG_WORK = 2**26, 2**35
"""The total work from which a program is optimised, and from which it is optimised fully."""
_WORK_PER_CALL, _MOST_STEPS = 2**26, 16
"""The size of one call to XLA on a CPU."""
_LEAST_WORK_PER_TASK, _MOST_WORK_PER_TASK = 2**20, 2**24
"""The size of one task for bsjax's compiler. Handing it out holds Python's global lock."""

OfOne = Callable[[Tree, Tree], Tree]
"""A function of what all replicates share, and of one replicate's input."""


def device_width() -> int:
    return CPU_WIDTH if jax.default_backend() == "cpu" else ACCELERATOR_WIDTH


def on_accelerator() -> bool:
    return device_width() > CPU_WIDTH


class Load(NamedTuple):
    """A rough estimate of what one replicate takes, from which batches are sized."""

    width: int
    """How many numbers it holds in memory at once."""
    work: int
    """Its computation, in evaluations of one row's likelihood."""
    replicates: int = 2**10
    """About how many replicates will be run in all, which decides how hard to optimise."""
    rare: bool = False
    """Whether few replicates of a batch need this work, too few to fill the vector lanes."""
    name: str = "function"
    """What the work is called in a record of usage."""
    declined: Declined | None = None
    """Why XLA should take it, if that is known beforehand."""

    @property
    def optimisation(self) -> Optimisation:
        total = self.work * self.replicates
        if total < LIGHT_WORK:
            return Optimisation.NONE
        return Optimisation.BATCHES if total < LONG_WORK else Optimisation.LONG_BATCHES

    @property
    def vector_lanes(self) -> int:
        """How many replicates bsjax's compiler should take at once."""
        return 1 if self.rare else in_lanes.MOST_LANES


def most_lanes(load: Load) -> int:
    """How many replicates XLA may hold at once."""
    return power_of_two(device_width() / max(load.width, 512))


def _declined_beforehand(load: Load) -> Declined | None:
    """Why the work must go to XLA, if that is known without trying bsjax's compiler."""
    if on_accelerator():
        return NOT_A_CPU
    return declined_for_all() or load.declined


class Workers:
    """Threads that call compiled programs, one for each core or accelerator.

    A program runs in the thread that calls it, without Python's global lock. Leaving the `with`
    block interrupts any that bsjax compiled and that are still running.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self.usage = Usage()
        self._threads, self._halt = DaemonThreads(count), Halt()
        self._lock, self._numbers = threading.Lock(), itertools.count()
        self._this_thread = threading.local()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._halt.set()
        self._threads.shutdown()

    def shape(self, load: Load, count: int) -> tuple[int, int]:
        """For XLA, the steps in a call and the lanes in a step, given `count` replicates."""
        lanes = most_lanes(load)
        if on_accelerator():
            share = math.ceil(count / self.count)
            calls = math.ceil(share / lanes)
            needed = math.ceil(share / calls)
            return 1, rounded_up(needed, power_of_two(needed / 8))
        steps = min(power_of_two(_WORK_PER_CALL / (lanes * load.work)), _MOST_STEPS)
        if steps == 1:
            # For work this heavy, computing empty lanes would take longer than compiling a narrower
            # program.
            lanes = min(lanes, power_of_two(2 * load.replicates / self.count - 1))
        return steps, lanes

    def _device(self) -> contextlib.AbstractContextManager[object]:
        """A context in which JAX uses this thread's accelerator. Threads are given them in turn."""
        if jax.default_backend() == "cpu":
            return contextlib.nullcontext()
        if not hasattr(self._this_thread, "device"):
            self._this_thread.device = jax.local_devices()[
                next(self._numbers) % jax.local_device_count()
            ]
        return jax.default_device(self._this_thread.device)

    def prepare(
        self, function: OfOne, shared: Tree, each: Tree, load: Load, count: int
    ) -> TypeTree:
        """Start compiling for `count` replicates, and return the types of one replicate's result.

        `each` is an example of one replicate's input, or its types.
        """
        if not _declined_beforehand(load):
            results = in_lanes.prepare(function, shared, each, load.vector_lanes)
            if not isinstance(results, Declined):
                return results
        shape = self.shape(load, count)
        batch = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(shape + x.shape, x.dtype), types_of(each)
        )
        with self._device():
            results = _call.prepare(
                function, shared, batch, np.int32(0), optimisation=load.optimisation
            )
        return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[2:], x.dtype), results)

    def _in_lanes(
        self, function: OfOne, shared: Tree, inputs: Tree, load: Load
    ) -> in_lanes.Batch | Declined:
        if declined := _declined_beforehand(load):
            return declined
        return in_lanes.Batch.of(function, shared, inputs, load.vector_lanes)

    def why_xla(self, function: OfOne, shared: Tree, inputs: Tree, load: Load) -> Declined | None:
        """Why `map` would give this work to XLA, if it would."""
        batch = self._in_lanes(function, shared, inputs, load)
        return batch if isinstance(batch, Declined) else None

    def map(
        self,
        function: OfOne,
        shared: Tree,
        inputs: Tree,
        load: Load,
        advance: Advance = unshown,
    ) -> Tree:
        """`function(shared, one)` along the first axis of `inputs`, as NumPy arrays."""
        batch = self._in_lanes(function, shared, inputs, load)
        count = len(jax.tree.leaves(inputs)[0])
        if isinstance(batch, Declined):
            self._note(count, self.shape(load, count)[1], "xla", {load.name: batch.reason})
            return self._map_by_xla(function, shared, inputs, load, advance)
        self._note(count, batch.lanes, "bsjax", {})
        even_share = load.work * math.ceil(count / self.count)
        work = min(max(even_share, _LEAST_WORK_PER_TASK), _MOST_WORK_PER_TASK)
        return batch.run(self._threads, work // load.work, self._halt, advance)

    def note(self, usage: Usage) -> None:
        with self._lock:
            self.usage.add(usage)

    def _note(self, count: int, lanes: int, compiler: str, reasons: dict[str, str]) -> None:
        self.note(Usage(count, rounded_up(count, lanes), {compiler}, reasons))

    def note_fetched(self, tree: Tree) -> None:
        """Count these arrays as copied from an accelerator to the host."""
        if on_accelerator():
            self.note(Usage(fetched_bytes=sum(leaf.nbytes for leaf in jax.tree.leaves(tree))))

    def _map_by_xla(
        self, function: OfOne, shared: Tree, inputs: Tree, load: Load, advance: Advance
    ) -> Tree:
        leaves, structure = jax.tree.flatten(inputs)
        count, precision = len(leaves[0]), str(jax.dtypes.canonicalize_dtype(float))
        most_steps, lanes = self.shape(load, count)
        steps = math.ceil(count / lanes)
        calls = rounded_up(math.ceil(steps / most_steps), self.count)
        size = lanes * math.ceil(steps / calls)

        def call(start: int) -> Tree:
            used = min(size, count - start)
            batch = [_padded(leaf[start : start + used], most_steps, lanes) for leaf in leaves]
            with own_settings(precision), self._device():
                results = _call(
                    function,
                    shared,
                    jax.tree.unflatten(structure, batch),
                    np.int32(math.ceil(used / lanes)),
                    optimisation=load.optimisation,
                )
            self.note_fetched(results)
            return jax.tree.map(
                lambda x: np.asarray(x).reshape(most_steps * lanes, *x.shape[2:])[:used], results
            )

        pieces, starts = [], range(0, count, size)
        for start, piece in zip(starts, self._threads.map(call, starts), strict=True):
            pieces.append(piece)
            advance(min(size, count - start))
        return concatenated(pieces)


def concatenated(trees: Sequence[Tree]) -> Tree:
    """Several batches as one."""
    if len(trees) == 1:
        return trees[0]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def taken(tree: Tree, index: int | slice | np.ndarray | Array) -> Tree:
    """The replicates of a batch at `index`."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def power_of_two(limit: float) -> int:
    """The largest power of two that is at most `limit`, or else one."""
    return int(2 ** math.floor(math.log2(max(limit, 1))))


def rounded_up(count: int, multiple: int) -> int:
    return math.ceil(count / multiple) * multiple


def _padded(values: np.ndarray, steps: int, lanes: int) -> np.ndarray:
    """Spare lanes repeat the last replicate, since a user's loop may never end on other input."""
    if spare := steps * lanes - len(values):
        values = np.concatenate([values, np.broadcast_to(values[-1], (spare, *values.shape[1:]))])
    return values.reshape(steps, lanes, *values.shape[1:])


def _in_steps(function: OfOne, shared: Tree, inputs: Tree, steps: Array) -> Tree:
    """One call to XLA. `inputs` have the leading shape (most steps, lanes).

    Only the first `steps` are computed. That count is not static, so one program serves every call.
    """
    most_steps, lanes = jax.tree.leaves(inputs)[0].shape[:2]

    @jax.jit
    def step(index: int | Array) -> Tree:
        batch = jax.tree.map(lambda x: x[index], inputs)
        if lanes > 1:
            return jax.vmap(lambda one: function(shared, one))(batch)
        # Even over one replicate, `vmap` would make each loop select between old and new values.
        return jax.tree.map(
            lambda x: x[None], function(shared, jax.tree.map(lambda x: x[0], batch))
        )

    if most_steps == 1:
        return jax.tree.map(lambda x: x[None], step(0))

    def store(index: Array, results: Tree) -> Tree:
        return jax.tree.map(
            lambda kept, new: jax.lax.dynamic_update_index_in_dim(kept, new, index, 0),
            results,
            step(index),
        )

    blank = jax.tree.map(
        lambda x: jnp.zeros((most_steps, *x.shape), x.dtype), step.eval_shape(steps)
    )
    return jax.lax.fori_loop(jnp.zeros_like(steps), steps, store, blank)


_call = XlaProgram(_in_steps, (0,), Optimisation.BATCHES)
