"""Where a batch's arrays stay between the stages of a study: on the host, or on one accelerator."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.numerics.tracing.user_code import types_of
from bsjax.runtime import batching
from bsjax.runtime.backends import NOT_A_CPU, Optimisation
from bsjax.runtime.batching import Load, Workers, concatenated, power_of_two, taken
from bsjax.runtime.programs import XlaProgram
from bsjax.runtime.usage import Usage

_FEWEST_REPLICATES = 8
_turns = itertools.count()


class OnHost:
    """NumPy arrays, whose stages are shared between all the cores."""

    def __init__(self, workers: Workers) -> None:
        self.workers = workers

    def filled(self, values: np.ndarray) -> np.ndarray:
        """A value for each replicate of a batch, followed by any spare replicates that it needs."""
        return values

    def pieces(self, positions: np.ndarray, load: Load, expected: int) -> list[np.ndarray]:
        """The batches in which to run some replicates again. About `expected` are usual."""
        return [positions]

    def prepare(
        self, function: Callable[..., Any], shared: Any, each: Any, load: Load, count: int
    ) -> Any:
        """As `Workers.prepare`."""
        return self.workers.prepare(function, shared, each, load, count)

    def map(
        self, function: Callable[..., Any], shared: Any, inputs: Any, load: Load, useful: int
    ) -> Any:
        """As `Workers.map`. After the first `useful` replicates, the rest are spare."""
        return self.workers.map(function, shared, inputs, load)

    def apply(self, function: Callable[..., Any], *trees: Any) -> Any:
        """A function of whole batches, which must work on both NumPy's arrays and JAX's."""
        return function(*trees)

    def take(self, tree: Any, positions: np.ndarray) -> Any:
        return taken(tree, positions)

    def span(self, tree: Any, start: int, stop: int) -> Any:
        """Some neighbouring replicates as a batch of their own."""
        return taken(tree, slice(start, stop))

    def replaced(self, tree: Any, positions: np.ndarray, new: Any) -> Any:
        """`tree`, which is not to be used again, with new values at some positions."""
        for old, values in zip(jax.tree.leaves(tree), jax.tree.leaves(new), strict=True):
            old[positions] = values
        return tree

    def joined(self, trees: Sequence[Any]) -> Any:
        return concatenated(trees)

    def fetch(self, tree: Any) -> Any:
        """As NumPy arrays."""
        return tree


def in_steps(function: Callable[..., Any], lanes: int, shared: Any, inputs: Any) -> Any:
    count = len(jax.tree.leaves(inputs)[0])
    steps = jax.tree.map(lambda x: x.reshape(count // lanes, lanes, *x.shape[1:]), inputs)
    results = jax.lax.map(jax.vmap(lambda one: function(shared, one)), steps)
    return jax.tree.map(lambda x: x.reshape(count, *x.shape[2:]), results)


_stage_program = XlaProgram(in_steps, (0, 1), Optimisation.BATCHES)
_jitted = functools.cache(jax.jit)


def _replaced(tree: Any, positions: Any, new: Any) -> Any:
    return jax.tree.map(lambda old, values: old.at[positions].set(values), tree, new)


def _joined(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *trees)


def _padded(values: np.ndarray, size: int) -> np.ndarray:
    """Spare replicates repeat the last, since a user's loop may never end on other input."""
    return np.pad(values, (0, size - len(values)), "edge")


def _usual_size(count: int) -> int:
    """The least of 4, 5, 6 or 7 times a power of two. Each size is a program to compile."""
    grain = power_of_two(count / 4)
    return max(-(-count // grain) * grain, _FEWEST_REPLICATES)


class OnDevice(OnHost):
    """Arrays of JAX's default device, in batches of few sizes."""

    def filled(self, values: np.ndarray) -> np.ndarray:
        return _padded(values, _usual_size(len(values)))

    def pieces(self, positions: np.ndarray, load: Load, expected: int) -> list[np.ndarray]:
        """They have one size, however many replicates there are."""
        size = self.lanes(load, max(power_of_two(expected), _FEWEST_REPLICATES))
        return [_padded(positions[i : i + size], size) for i in range(0, len(positions), size)]

    def lanes(self, load: Load, count: int) -> int:
        """The replicates that fit in memory at once. Their number divides `count`."""
        most, lanes = batching.most_lanes(load), count
        while lanes > most:
            lanes = lanes // 2 if lanes % 2 == 0 else 1
        return lanes

    def prepare(
        self, function: Callable[..., Any], shared: Any, each: Any, load: Load, count: int
    ) -> Any:
        batch = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((count, *x.shape), x.dtype), types_of(each)
        )
        results = _stage_program.prepare(function, self.lanes(load, count), shared, batch)
        return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), results)

    def map(
        self, function: Callable[..., Any], shared: Any, inputs: Any, load: Load, useful: int
    ) -> Any:
        count = len(jax.tree.leaves(inputs)[0])
        self.workers.note(Usage(useful, count, {"xla"}, {load.name: NOT_A_CPU.reason}))
        return _stage_program(function, self.lanes(load, count), shared, inputs)

    def apply(self, function: Callable[..., Any], *trees: Any) -> Any:
        return _jitted(function)(*trees)

    def take(self, tree: Any, positions: np.ndarray) -> Any:
        return self.apply(taken, tree, positions)

    def span(self, tree: Any, start: int, stop: int) -> Any:
        return self.take(tree, self.filled(np.arange(start, stop)))

    def replaced(self, tree: Any, positions: np.ndarray, new: Any) -> Any:
        return self.apply(_replaced, tree, positions, new)

    def joined(self, trees: Sequence[Any]) -> Any:
        return self.apply(_joined, trees)

    def fetch(self, tree: Any) -> Any:
        found = jax.device_get(tree)
        self.workers.note_fetched(found)
        return found


@contextlib.contextmanager
def for_one_batch(workers: Workers) -> Iterator[OnHost]:
    """Several accelerators take batches in turn."""
    if not batching.on_accelerator():
        yield OnHost(workers)
        return
    devices = jax.local_devices()
    with jax.default_device(devices[next(_turns) % len(devices)]):
        yield OnDevice(workers)
