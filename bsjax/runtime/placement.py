"""Where a batch's arrays stay between the stages of a study: on the host, or on one accelerator.

A study's pipeline does everything to its arrays through an `OnHost` or an `OnDevice`, and so is
written once for both. On a device, each new size of batch is another program to compile. So batches
there are padded to a few sizes with spare replicates, whose results are ignored.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.numerics.tracing.aliases import Tree, TypeTree
from bsjax.numerics.tracing.user_code import types_of
from bsjax.runtime import batching
from bsjax.runtime.backends import NOT_A_CPU, Optimisation
from bsjax.runtime.batching import (
    Load,
    OfOne,
    Workers,
    concatenated,
    power_of_two,
    rounded_up,
    taken,
)
from bsjax.runtime.programs import XlaProgram
from bsjax.runtime.usage import Usage

_FEWEST_REPLICATES = 8
_turns = itertools.count()


class OnHost:
    """Batches as NumPy arrays. Each stage is shared among all the cores."""

    def __init__(self, workers: Workers) -> None:
        self.workers = workers

    def filled(self, values: np.ndarray) -> np.ndarray:
        """A vector with a value for each replicate, extended over any spare replicates."""
        return values

    def pieces(self, positions: np.ndarray, load: Load, expected: int) -> list[np.ndarray]:
        """The `positions` of the replicates that must be run again, split into batches.

        `expected` is the usual number of such replicates.
        """
        return [positions]

    def prepare(
        self, function: OfOne, shared: Tree, each: Tree, load: Load, count: int
    ) -> TypeTree:
        """As `Workers.prepare`."""
        return self.workers.prepare(function, shared, each, load, count)

    def map(self, function: OfOne, shared: Tree, inputs: Tree, load: Load, useful: int) -> Tree:
        """As `Workers.map`. After the first `useful` replicates, the rest are spare."""
        return self.workers.map(function, shared, inputs, load)

    def apply(self, function: Callable[..., Tree], *trees: Tree) -> Tree:
        """Apply a function to whole batches. It must work on both NumPy's arrays and JAX's."""
        return function(*trees)

    def take(self, tree: Tree, positions: np.ndarray) -> Tree:
        return taken(tree, positions)

    def span(self, tree: Tree, start: int, stop: int) -> Tree:
        """The replicates from `start` to `stop`, as a batch of their own."""
        return taken(tree, slice(start, stop))

    def replaced(self, tree: Tree, positions: np.ndarray, new: Tree) -> Tree:
        """`tree` with new values at some positions. The original may be overwritten."""
        for old, values in zip(jax.tree.leaves(tree), jax.tree.leaves(new), strict=True):
            old[positions] = values
        return tree

    def joined(self, trees: Sequence[Tree]) -> Tree:
        return concatenated(trees)

    def fetch(self, tree: Tree) -> Tree:
        """The batch as NumPy arrays."""
        return tree


def in_steps(function: OfOne, lanes: int, shared: Tree, inputs: Tree) -> Tree:
    """A whole batch in one call, `lanes` replicates at a time. `lanes` must divide its size."""
    count = len(jax.tree.leaves(inputs)[0])
    steps = jax.tree.map(lambda x: x.reshape(count // lanes, lanes, *x.shape[1:]), inputs)
    results = jax.lax.map(jax.vmap(lambda one: function(shared, one)), steps)
    return jax.tree.map(lambda x: x.reshape(count, *x.shape[2:]), results)


_stage_program = XlaProgram(in_steps, (0, 1), Optimisation.BATCHES)
_jitted = functools.cache(jax.jit)


def _replaced(tree: Tree, positions: jax.Array, new: Tree) -> Tree:
    return jax.tree.map(lambda old, values: old.at[positions].set(values), tree, new)


def _joined(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *trees)


def _padded(values: np.ndarray, size: int) -> np.ndarray:
    """Spare replicates repeat the last, since a user's loop may never end on other input."""
    return np.pad(values, (0, size - len(values)), "edge")


def _usual_size(count: int) -> int:
    """`count` rounded up to 4, 5, 6 or 7 times a power of two, which pads it by under a quarter."""
    return max(rounded_up(count, power_of_two(count / 4)), _FEWEST_REPLICATES)


class OnDevice(OnHost):
    """Batches as arrays on JAX's default device, padded to a few sizes."""

    def filled(self, values: np.ndarray) -> np.ndarray:
        return _padded(values, _usual_size(len(values)))

    def pieces(self, positions: np.ndarray, load: Load, expected: int) -> list[np.ndarray]:
        """The batches have one size, however many replicates there are, so they share a program."""
        size = self.lanes(load, max(power_of_two(expected), _FEWEST_REPLICATES))
        return [_padded(positions[i : i + size], size) for i in range(0, len(positions), size)]

    def lanes(self, load: Load, count: int) -> int:
        """How many replicates to compute at once: a divisor of `count` that fits in memory."""
        most, lanes = batching.most_lanes(load), count
        while lanes > most:
            lanes = lanes // 2 if lanes % 2 == 0 else 1
        return lanes

    def prepare(
        self, function: OfOne, shared: Tree, each: Tree, load: Load, count: int
    ) -> TypeTree:
        batch = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((count, *x.shape), x.dtype), types_of(each)
        )
        results = _stage_program.prepare(function, self.lanes(load, count), shared, batch)
        return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), results)

    def map(self, function: OfOne, shared: Tree, inputs: Tree, load: Load, useful: int) -> Tree:
        count = len(jax.tree.leaves(inputs)[0])
        self.workers.note(Usage(useful, count, {"xla"}, {load.name: NOT_A_CPU.reason}))
        return _stage_program(function, self.lanes(load, count), shared, inputs)

    def apply(self, function: Callable[..., Tree], *trees: Tree) -> Tree:
        return _jitted(function)(*trees)

    def take(self, tree: Tree, positions: np.ndarray) -> Tree:
        return self.apply(taken, tree, positions)

    def span(self, tree: Tree, start: int, stop: int) -> Tree:
        return self.take(tree, self.filled(np.arange(start, stop)))

    def replaced(self, tree: Tree, positions: np.ndarray, new: Tree) -> Tree:
        return self.apply(_replaced, tree, positions, new)

    def joined(self, trees: Sequence[Tree]) -> Tree:
        return self.apply(_joined, trees)

    def fetch(self, tree: Tree) -> Tree:
        arrays = jax.device_get(tree)
        self.workers.note_fetched(arrays)
        return arrays


@contextlib.contextmanager
def for_one_batch(workers: Workers) -> Iterator[OnHost]:
    """The place for the next batch.

    If there are several accelerators, they take batches in turn.
    """
    if not batching.on_accelerator():
        yield OnHost(workers)
        return
    devices = jax.local_devices()
    with jax.default_device(devices[next(_turns) % len(devices)]):
        yield OnDevice(workers)
