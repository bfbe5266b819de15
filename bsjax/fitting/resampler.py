"""Running the resamples of one data set, or of many, on every core.

Each resample is a replicate in its own right. So the resamples fill the vector lanes and the cores
even for a single data set, and memory does not depend on how many there are.
"""

import functools
from collections.abc import Iterator

import jax
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, row_count
from bsjax.errors.status import Status
from bsjax.methods.base import Method
from bsjax.methods.resampling import Resampling
from bsjax.methods.summary import PointEstimate, Request, Summary
from bsjax.methods.tests.base import HypothesisTest
from bsjax.numerics.tracing.aliases import Tree
from bsjax.numerics.tracing.user_code import types_of
from bsjax.runtime.batching import Load, Workers, concatenated, taken
from bsjax.runtime.cores import worker_count
from bsjax.runtime.programs import own_settings

_NUMBERS_AT_ONCE = 2**21
"""The most numbers in one call's arguments and results, which bounds their memory."""
_ROW_COST = 8


def _resample(_: None, inputs: tuple[Resampling, Array]) -> Tree:
    resampling, index = inputs
    return resampling(index)


@functools.lru_cache(maxsize=64)
def _data_shapes(
    structure: jax.tree_util.PyTreeDef, shapes: tuple[jax.ShapeDtypeStruct, ...]
) -> Lifetimes:
    example = jax.tree.unflatten(structure, shapes)
    data: Lifetimes = jax.eval_shape(lambda one: one.data(np.uint32(0))[0], example)
    return data


def _size(tree: object) -> int:
    return sum(leaf.size for leaf in jax.tree.leaves(tree))


class Resampler:
    """Runs resamplings that have the shapes of `example`. Compiling starts when it is made."""

    def __init__(
        self, example: Resampling, count: int, workers: Workers, data_sets: int = 1
    ) -> None:
        """`count` is the resamples for each data set, and `data_sets` roughly their number."""
        self.count, self.workers, index = count, workers, np.uint32(0)
        shapes, structure = jax.tree.flatten(types_of(example))
        data = _data_shapes(structure, tuple(shapes))
        rows = row_count(data)
        work = _ROW_COST * rows * example.statistic.cost(data)
        self.load = Load(16 * rows, work, count * data_sets, name="resampling")
        self._result = workers.prepare(_resample, None, (example, index), self.load, count)

    def pieces(self, resamplings: Resampling) -> Iterator[Tree]:
        """The statistics of each data set's resamples in turn, some at a time.

        The arrays of `resamplings` have a first axis over the data sets.
        """
        data_sets = len(resamplings.key_words)
        total, numbers = data_sets * self.count, _size(resamplings) // data_sets
        at_once = max(_NUMBERS_AT_ONCE // (numbers + _size(self._result)), 8 * self.workers.count)
        for first in range(0, total, at_once):
            owners, indices = np.divmod(np.arange(first, min(first + at_once, total)), self.count)
            inputs = _repeated(resamplings, owners), indices.astype(np.uint32)
            yield self.workers.map(_resample, None, inputs, self.load)

    def __call__(self, resamplings: Resampling) -> Tree:
        """The statistics, with a first axis over the data sets and a last over the resamples."""

        def by_data_set(values: np.ndarray) -> np.ndarray:
            return np.moveaxis(values.reshape(-1, self.count, *values.shape[1:]), 1, -1)

        return jax.tree.map(by_data_set, concatenated(list(self.pieces(resamplings))))

    def blank(self, data_sets: int) -> Tree:
        """NaN in the shape of the statistics of this many data sets."""
        return jax.tree.map(
            lambda x: np.full((data_sets, *x.shape, self.count), np.nan), self._result
        )


def _repeated(tree: Tree, owners: np.ndarray) -> Tree:
    """For each resample, its own data set's entry. Where all have the same, it is not copied."""

    def of_leaf(leaf: np.ndarray) -> np.ndarray:
        used = leaf[owners[0] : owners[-1] + 1]
        if (used == used[:1]).all() or len(used) == 1:
            return np.broadcast_to(used[0], (len(owners), *leaf.shape[1:]))
        return leaf[owners]

    return jax.tree.map(of_leaf, tree)


def as_batch(tree: Tree) -> Tree:
    """The tree with a first axis of length one added to each array."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], tree)


def bootstrapped(
    summary: Summary,
    estimate: PointEstimate,
    resamplings: Resampling,
    resampler: Resampler,
    method: Method,
    request: Request,
) -> Summary:
    """The summaries with what the method's resamples add. All have a first axis over data sets."""
    succeeded = (summary.status == Status.OK).reshape(len(summary.status), -1).all(axis=1)
    usable = np.flatnonzero(succeeded)
    # A few data sets at a time, since each has thousands of estimates.
    step = max(_NUMBERS_AT_ONCE // (estimate.free[0].size * resampler.count), 1)
    pieces = []
    for first in range(0, len(succeeded), step):
        some = slice(first, first + step)
        refits = resampler.blank(len(succeeded[some]))
        if len(chosen := usable[(first <= usable) & (usable < first + step)]):
            computed = resampler(taken(resamplings, chosen))
            for whole, values in zip(*map(jax.tree.leaves, (refits, computed)), strict=True):
                whole[chosen - first] = values
        summaries, original = taken((summary, estimate), some)
        pieces.append(method.with_resamples(summaries, original, refits, request))
    joined: Summary = concatenated(pieces)
    return joined


def resampled_statistics(resampling: Resampling, count: int) -> np.ndarray:
    """The statistics of a `HypothesisTest` in each resample of one data set, along a first axis."""
    test, statistics = resampling.statistic, []
    assert isinstance(test, HypothesisTest)
    with Workers(worker_count()) as workers, own_settings():
        for piece in Resampler(resampling, count, workers).pieces(as_batch(resampling)):
            columns, structure = jax.tree.flatten(piece)
            rows = zip(*columns, strict=True)
            statistics += [test.statistics(jax.tree.unflatten(structure, row)) for row in rows]
    return np.array(statistics)
