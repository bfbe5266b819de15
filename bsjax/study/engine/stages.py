"""The stages of a study, each as a function of one replicate.

They pass arrays, so a scheme's program does not depend on the method, nor a method's on the scheme.
"""

import functools
import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, mask_group, unnumbered
from bsjax.data.padding import without_repeated_columns
from bsjax.families.law import Law, for_group
from bsjax.methods.base import Method, prediction_key
from bsjax.methods.search import Mode, Search
from bsjax.methods.summary import PointEstimate, Request, Summary
from bsjax.models.base import Model
from bsjax.models.parts import map_parts
from bsjax.numerics.tracing.pytree import Pytree, static
from bsjax.runtime.programs import key_of, seed_words
from bsjax.schemes.base import Scheme
from bsjax.study.design.cells import Cell
from bsjax.study.engine.durations import duration_and_failures

_NUMBERS_IN_CACHE = 2**15


class Stream(NamedTuple):
    """All that fixes a cell's data. The study's seed and the cell's digest are 32-bit words."""

    key_words: Any
    cell_words: np.ndarray | Array
    scheme: Scheme
    law: Law

    @classmethod
    def of(cls, cell: Cell, seed: int) -> Self:
        words = np.frombuffer(bytes.fromhex(cell.identity), ">u4").astype(np.uint32)
        return cls(seed_words(seed), words, cell.scheme.with_padded_shapes(cell.rows), cell.law)


def simulate(stream: Stream, index: Array) -> tuple[Lifetimes, Array]:
    """One replicate's data, and a separate random key, as words, for the methods."""
    key = functools.reduce(
        jax.random.fold_in, (*stream.cell_words, index), key_of(stream.key_words)
    )
    for_data, for_method = jax.random.split(key)
    return unnumbered(stream.scheme.simulate(for_data, stream.law)), jax.random.key_data(for_method)


def run_test(_: None, inputs: tuple[Stream, Array]) -> tuple[Lifetimes, Array, dict[str, Array]]:
    """The results of `simulate`, with the test's duration and its number of failures."""
    data, key_words = simulate(*inputs)
    return without_repeated_columns(data), key_words, duration_and_failures(data)


def find_modes(_: None, inputs: tuple[Search, Model, Lifetimes]) -> Mode:
    """The mode of each part of the model. It omits the data, which the next stage is given."""
    search, model, data = inputs
    return map_parts(
        lambda part_model, rows: search.without_rows(search(part_model, rows)), model, data
    )


class Answer(NamedTuple):
    summary: Summary
    estimate: PointEstimate | None
    """The estimate that a bootstrap resamples from, or `None` without a bootstrap."""


def _transposed(rows: np.ndarray) -> np.ndarray:
    """A float64 transpose in which replicates are contiguous, so that sums over them are quick."""
    columns = np.empty(rows.shape[::-1])
    # A block of rows stays in the cache while each of its columns is read.
    size = max(_NUMBERS_IN_CACHE // rows.shape[1], 1)
    for start in range(0, len(rows), size):
        columns[:, start : start + size] = rows[start : start + size].T
    return columns


class Packed(Pytree):
    """An answer as one row, since each array fetched from a device has a cost."""

    numbers: Any
    structure: jax.tree_util.PyTreeDef = static()
    layout: tuple[tuple[tuple[int, ...], bool], ...] = static()
    """Each array's shape, and whether it holds integers."""

    @classmethod
    def of(cls, answer: Answer) -> Self:
        (leaves, structure), dtype = jax.tree.flatten(answer), answer.summary.estimate.dtype
        leaves = list(map(jnp.asarray, leaves))
        row = jnp.concatenate([leaf.astype(dtype).ravel() for leaf in leaves])
        return cls(row, structure, tuple((x.shape, x.dtype.kind in "ib") for x in leaves))

    def unpack(self) -> Answer:
        """The answers of a batch, from one row each. On the host the numbers become float64."""
        arrays = self.numbers.__array_namespace__()
        edges = np.cumsum([math.prod(shape) for shape, _ in self.layout])[:-1]
        columns = _transposed(self.numbers) if arrays is np else self.numbers.T
        leaves = []
        for block, (shape, is_integer) in zip(
            arrays.split(columns, edges), self.layout, strict=True
        ):
            leaf = arrays.moveaxis(block.reshape(*shape, -1), -1, 0)
            leaves.append(leaf.astype(int) if is_integer else leaf)
        answer: Answer = jax.tree.unflatten(self.structure, leaves)
        return answer


class Question(Pytree):
    """What to estimate, and whether the model has several parts (groups fitted separately)."""

    request: Request
    several_parts: bool = static()


def summarise(question: Question, inputs: tuple[Method, Array, Mode, Lifetimes]) -> Packed:
    """Run a method from its modes, and pack its estimates and intervals into one row."""
    method, key_words, modes, data = inputs

    def one(mode: Mode, data: Lifetimes) -> Answer:
        key, request = key_of(key_words), question.request
        solution = method.solve(key, method.search.with_rows(mode, data))
        summary = solution.answer(prediction_key(key), request)._replace(diagnostics={})
        if not method.resample_count:
            return Answer(summary, None)
        return Answer(summary, solution.point_estimate(request.quantities))

    if not question.several_parts:
        return Packed.of(one(modes, data))
    groups = jnp.arange(len(data.groups))
    return Packed.of(jax.vmap(lambda mode, g: one(mode, mask_group(data, g)))(modes, groups))


def unseen_times(question: Question, inputs: tuple[Law, Array, Lifetimes]) -> Array:
    """The true values of each part's predictions, drawn from the true law given the data."""
    law, key_words, data = inputs

    def of_part(index: Array) -> Array:
        part_law, rows = law, data
        if question.several_parts:
            part_law, rows = for_group(law, index), mask_group(data, index)
        key = jax.random.fold_in(key_of(key_words), np.uint32(2**31 + 1) + index)
        laws = jax.tree.map(lambda p: p[None], part_law)
        return jnp.concatenate([p.simulate(key, laws, rows) for p in question.request.predictions])

    return jax.vmap(of_part)(
        jnp.arange(len(data.groups) if question.several_parts else 1, dtype=jnp.uint32)
    )
