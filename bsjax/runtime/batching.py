"""Running a function of one replicate on many, in compiled batches on every core or accelerator.

What bsjax's compiler cannot take goes to XLA. There a call works through several steps, and a step
computes one replicate in each of its lanes at once.
"""

import contextlib
import itertools
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.compiler.machine import Halt
from bsjax.numerics.tracing.user_code import types_of
from bsjax.runtime import lanes as in_lanes
from bsjax.runtime.backends import NOT_A_CPU, Declined, Optimisation, declined_for_all
from bsjax.runtime.programs import XlaProgram, own_settings
from bsjax.runtime.progress import Advance, unshown
from bsjax.runtime.threads import DaemonThreads
from bsjax.runtime.usage import Usage

# Numbers in flight at once: about a core's cache, or enough to fill an accelerator.
CPU_WIDTH, ACCELERATOR_WIDTH = 2**17, 2**25
LIGHT_WORK, LONG_WORK = 2**26, 2**35
_WORK_PER_CALL = 2**26
_LEAST_WORK_PER_TASK, _WORK_PER_TASK = 2**20, 2**24
"""Handing out a task holds Python's lock, so it should be brief beside the task itself."""
_MOST_STEPS = 16
_CPU_LANES = 256


def device_width() -> int:
    return CPU_WIDTH if jax.default_backend() == "cpu" else ACCELERATOR_WIDTH


def on_accelerator() -> bool:
    return device_width() > CPU_WIDTH


class Load(NamedTuple):
    """Roughly what one replicate takes."""

    width: int
    """The numbers that it holds at once."""
    work: int
    """The rows' likelihoods that it evaluates."""
    replicates: int = 2**10
    """About how many the program will serve in all, which decides how hard to optimise it."""
    rare: bool = False
    """Whether a batch has only a few."""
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


def most_lanes(load: Load) -> int:
    """How many replicates XLA may hold at once."""
    return power_of_two(device_width() / max(load.width, 512))


def _without_lanes(load: Load) -> Declined | None:
    return NOT_A_CPU if on_accelerator() else declined_for_all() or load.declined


class Workers:
    """Threads that make the calls. A call runs on its caller's core, free of Python's lock."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.usage = Usage()
        self._threads, self._halt = DaemonThreads(count), Halt()
        self._lock, self._numbers = threading.Lock(), itertools.count()
        self._own = threading.local()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._halt.set()
        self._threads.shutdown()

    def shape(self, load: Load, count: int) -> tuple[int, int]:
        """The steps in a call, and the lanes in a step, for about this many replicates."""
        lanes = most_lanes(load)
        if lanes > _CPU_LANES or on_accelerator():
            # A wide device is given no more lanes than can be filled, within an eighth.
            each = -(-count // self.count)
            needed = -(-each // -(-each // lanes))
            grain = power_of_two(needed / 8)
            lanes = -(-needed // grain) * grain
            return 1, lanes
        steps = min(power_of_two(_WORK_PER_CALL / (lanes * load.work)), _MOST_STEPS)
        if steps == 1:
            # An empty lane of a costly method takes longer than a program of another shape.
            lanes = min(lanes, power_of_two(2 * load.replicates / self.count - 1))
        return steps, lanes

    def _device(self) -> Any:
        if jax.default_backend() == "cpu":
            return contextlib.nullcontext()
        if not hasattr(self._own, "device"):
            self._own.device = jax.local_devices()[next(self._numbers) % jax.local_device_count()]
        return jax.default_device(self._own.device)

    def prepare(
        self, function: Callable[..., Any], shared: Any, each: Any, load: Load, count: int
    ) -> Any:
        """Start compiling, given the shapes of one replicate's input. Gives those of its result."""
        if not _without_lanes(load):
            own = in_lanes.prepare(function, shared, each)
            if own is not None:
                return own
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
        self, function: Callable[..., Any], shared: Any, inputs: Any, load: Load
    ) -> in_lanes.Batch | Declined:
        return _without_lanes(load) or in_lanes.Batch.of(function, shared, inputs, load.rare)

    def why_xla(
        self, function: Callable[..., Any], shared: Any, inputs: Any, load: Load
    ) -> Declined | None:
        """Why `map` would give this work to XLA, if it would."""
        batch = self._in_lanes(function, shared, inputs, load)
        return batch if isinstance(batch, Declined) else None

    def map(
        self,
        function: Callable[..., Any],
        shared: Any,
        inputs: Any,
        load: Load,
        advance: Advance = unshown,
    ) -> Any:
        """`function(shared, one)` along the first axis of `inputs`, as NumPy arrays."""
        batch = self._in_lanes(function, shared, inputs, load)
        count = len(jax.tree.leaves(inputs)[0])
        if isinstance(batch, Declined):
            self._note(count, self.shape(load, count)[1], "xla", {load.name: batch.reason})
            return self._map_by_xla(function, shared, inputs, load, advance)
        self._note(count, batch.lanes, "bsjax", {})
        even_share = load.work * -(-count // self.count)
        work = min(max(even_share, _LEAST_WORK_PER_TASK), _WORK_PER_TASK)
        return batch.run(self._threads, work // load.work, self._halt, advance)

    def note(self, usage: Usage) -> None:
        with self._lock:
            self.usage.add(usage)

    def _note(self, count: int, lanes: int, compiler: str, reasons: dict[str, str]) -> None:
        self.note(Usage(count, -(-count // lanes) * lanes, {compiler}, reasons))

    def note_fetched(self, tree: Any) -> None:
        if on_accelerator():
            self.note(Usage(fetched_bytes=sum(leaf.nbytes for leaf in jax.tree.leaves(tree))))

    def _map_by_xla(
        self, function: Callable[..., Any], shared: Any, inputs: Any, load: Load, advance: Advance
    ) -> Any:
        leaves, structure = jax.tree.flatten(inputs)
        count, precision = len(leaves[0]), str(jax.dtypes.canonicalize_dtype(float))
        most_steps, lanes = self.shape(load, count)
        steps = -(-count // lanes)
        calls = self.count * -(-steps // (most_steps * self.count))
        size = lanes * -(-steps // calls)

        def call(start: int) -> Any:
            used = min(size, count - start)
            batch = [_padded(leaf[start : start + used], most_steps, lanes) for leaf in leaves]
            with own_settings(precision), self._device():
                found = _call(
                    function,
                    shared,
                    jax.tree.unflatten(structure, batch),
                    np.int32(-(-used // lanes)),
                    optimisation=load.optimisation,
                )
            self.note_fetched(found)
            return jax.tree.map(
                lambda x: np.asarray(x).reshape(most_steps * lanes, *x.shape[2:])[:used], found
            )

        pieces, starts = [], range(0, count, size)
        for start, piece in zip(starts, self._threads.map(call, starts), strict=True):
            pieces.append(piece)
            advance(min(size, count - start))
        return concatenated(pieces)


def concatenated(trees: Sequence[Any]) -> Any:
    return (
        trees[0] if len(trees) == 1 else jax.tree.map(lambda *parts: np.concatenate(parts), *trees)
    )


def taken(tree: Any, index: Any) -> Any:
    """Some of a batch's replicates."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def power_of_two(limit: float) -> int:
    return int(2 ** math.floor(math.log2(max(limit, 1))))


def _padded(values: np.ndarray, steps: int, lanes: int) -> np.ndarray:
    """Spare lanes repeat the last replicate, since a user's loop may never end on other input."""
    if spare := steps * lanes - len(values):
        values = np.concatenate([values, np.broadcast_to(values[-1], (spare, *values.shape[1:]))])
    return values.reshape(steps, lanes, *values.shape[1:])


def _in_steps(function: Callable[..., Any], shared: Any, inputs: Any, steps: Array) -> Any:
    """`inputs` have the leading shape (steps, lanes). Only the first `steps` are computed."""
    most_steps, lanes = jax.tree.leaves(inputs)[0].shape[:2]

    @jax.jit
    def step(index: Any) -> Any:
        batch = jax.tree.map(lambda x: x[index], inputs)
        if lanes > 1:
            return jax.vmap(lambda one: function(shared, one))(batch)
        # Even over one replicate, vmap makes each loop select between old and new values.
        return jax.tree.map(
            lambda x: x[None], function(shared, jax.tree.map(lambda x: x[0], batch))
        )

    if most_steps == 1:
        return jax.tree.map(lambda x: x[None], step(0))

    def store(index: Array, results: Any) -> Any:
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
