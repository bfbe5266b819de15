"""Rules for reading and writing at positions that may differ between replicates.

Every position is clamped before it is read, so no input can reach outside an array. Nothing is
written in place: each element of the result chooses between the old value and a new one.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from jax.extend.core import Jaxpr
from jax.lax import GatherDimensionNumbers, GatherScatterMode, ScatterDimensionNumbers

from bsjax.compiler import folding
from bsjax.compiler.graph import BOOL, INDEX, Ref, Shape, UnsupportedError
from bsjax.compiler.rules import Site, add_rules, rule
from bsjax.compiler.tensor import Tensor, Walk, apply, iota, is_loop, reduce, where

_MOST_COMPARISONS = 2**17
"""A scatter that would compare more elements with windows than this is left to XLA."""
_LARGEST_REWRITTEN_IN_LOOP = 2**10
"""So is a write, within a loop, to an array with more elements than this, as it copies them all."""
_HINTS = ("unique_indices", "indices_are_sorted", "out_sharding")
"""Parameters that only permit shortcuts, which these rules do not take."""


def _widened(position: Tensor) -> Tensor:
    """The positions in an integer type that is wide enough for any array."""
    return position.astype(INDEX) if position.dtype.itemsize < INDEX.itemsize else position


def _clamped(position: Tensor, last: int) -> Tensor:
    return apply("min", apply("max", _widened(position), 0), last).astype(INDEX)


def take(source: Tensor, shape: Shape, index: Sequence[Tensor | int]) -> Tensor:
    """An array of this `shape`, read from `source` at computed positions.

    `index` has an entry for each axis of the source. An integer names the axis of the result that
    runs along it. A tensor gives the positions to read on it, which must be in range.
    """
    graph = source.graph
    if not source.cells:
        return Tensor.of(graph, 0, source.dtype).broadcast(shape)
    chosen = {a: i.broadcast(shape) for a, i in enumerate(index) if isinstance(i, Tensor)}
    for axis, positions in chosen.items():
        # An unrolled axis has no strides to index by, so select among its few rows.
        if not is_loop(source.shape[axis]):
            rest = [*index[:axis], *index[axis + 1 :]]
            result, *others = (
                take(source.row(axis, i), shape, rest) for i in range(source.shape[axis])
            )
            for i, other in enumerate(others, 1):
                result = where(positions.equals(i), other, result)
            return result
    walks: list[Walk] = [None] * len(shape)
    for axis, along in enumerate(index):
        if isinstance(along, int):
            walks[along] = axis, 1

    def cell(at: Shape) -> Ref:
        node, offset, old = source.at([at[i] if isinstance(i, int) else 0 for i in index])
        first = Ref(node, offset, tuple(old[walk[0]] if walk else 0 for walk in walks))
        shift = graph.constant(0, INDEX, len(shape))
        for axis, positions in chosen.items():
            if old[axis]:
                stride = graph.constant(old[axis], INDEX, len(shape))
                step = graph.apply("mul", INDEX, shape, [positions.cells[at], stride])
                shift = graph.apply("add", INDEX, shape, [shift, step])
        if shift.node.op == "constant":
            return first._replace(offset=offset + int(shift.node.detail))
        return graph.apply("gather", source.dtype, shape, [first, shift])

    return Tensor(graph, shape, source.dtype, cell)


@rule("dynamic_slice", ignoring=("slice_sizes",))
def _dynamic_slice(site: Site, x: Tensor, *starts: Tensor) -> Tensor:
    index = [
        _clamped(start, length - width) + iota(x.graph, site.shape, axis)
        if width < length
        else axis
        for axis, (start, width, length) in enumerate(zip(starts, site.shape, x.shape, strict=True))
    ]
    return take(x, site.shape, index)


def _start_columns(
    indices: Tensor, axes: Sequence[int], shape: Shape, at: Sequence[int]
) -> dict[int, Tensor]:
    """For each of the operand's `axes`, the positions at which the windows start on it.

    They are broadcast to `shape`, in which `at` lists the axes that run over the windows.
    """
    indices, last = _widened(indices), indices.rank - 1
    return {int(axis): indices.row(last, i).broadcast(shape, at) for i, axis in enumerate(axes)}


@rule("gather", ignoring=_HINTS)
def _gather(
    site: Site,
    x: Tensor,
    indices: Tensor,
    *,
    dimension_numbers: GatherDimensionNumbers,
    slice_sizes: Shape,
    mode: GatherScatterMode,
    fill_value: float | None,
) -> Tensor:
    numbers, sizes, shape = dimension_numbers, slice_sizes, site.shape
    batch = [axis for axis in range(len(shape)) if axis not in numbers.offset_dims]
    starts = _start_columns(indices, numbers.start_index_map, shape, batch)
    paired = dict(
        zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)
    )
    offsets, index = iter(numbers.offset_dims), list[Tensor | int]()
    inside = Tensor.of(x.graph, True, BOOL)
    for axis, (width, length) in enumerate(zip(sizes, x.shape, strict=True)):
        start = starts.get(axis, Tensor.of(x.graph, 0, INDEX))
        inside &= (start >= 0) & (start <= length - width)
        if axis in paired:
            index.append(batch[paired[axis]])
        elif axis in numbers.collapsed_slice_dims:
            index.append(_clamped(start, length - 1))
        elif width == length:
            index.append(int(next(offsets)))
        else:
            index.append(_clamped(start, length - width) + iota(x.graph, shape, next(offsets)))
    values = take(x, shape, index)
    if mode != GatherScatterMode.FILL_OR_DROP:
        return values
    assert fill_value is not None
    return where(inside, values, fill_value)


def _window(shape: Shape, axis: int, start: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Whether each position on an axis lies in a window, and its place there."""
    place = iota(start.graph, shape, axis) - start
    return (place >= 0) & (place < size), _clamped(place, size - 1)


def _check_rewriting(x: Tensor, comparisons: int) -> None:
    in_loop = x.graph.block.depth > 0 and math.prod(x.shape) > _LARGEST_REWRITTEN_IN_LOOP
    if in_loop or comparisons > _MOST_COMPARISONS:
        raise UnsupportedError("writing into a large array")


@rule("dynamic_update_slice")
def _dynamic_update(site: Site, x: Tensor, update: Tensor, *starts: Tensor) -> Tensor:
    _check_rewriting(x, 0)
    covered, index = Tensor.of(x.graph, True, BOOL), list[Tensor | int]()
    for axis, (start, width, length) in enumerate(zip(starts, update.shape, x.shape, strict=True)):
        within, place = _window(x.shape, axis, _clamped(start, length - width), width)
        covered = covered & within if width < length else covered
        index.append(place if width < length else axis)
    return where(covered, take(update, x.shape, index), x)


@rule("pad")
def _pad(
    site: Site, x: Tensor, filler: Tensor, *, padding_config: Sequence[tuple[int, int, int]]
) -> Tensor:
    covered, index = Tensor.of(x.graph, True, BOOL), list[Tensor | int]()
    for axis, (low, high, between) in enumerate(padding_config):
        if low == high == between == 0:
            index.append(axis)
            continue
        step, start = int(between) + 1, Tensor.of(x.graph, low, INDEX)
        within, place = _window(site.shape, axis, start, max((x.shape[axis] - 1) * step + 1, 0))
        covered &= within & (apply("rem", place, step).equals(0) if between else True)
        index.append(place / step)
    return where(covered, take(x, site.shape, index), filler)


def _scatter(
    op: str | None,
    site: Site,
    x: Tensor,
    indices: Tensor,
    updates: Tensor,
    *,
    dimension_numbers: ScatterDimensionNumbers,
    mode: GatherScatterMode,
) -> Tensor:
    """Combine `updates` into x by `op`, or with no `op`, replace the elements that they cover.

    Lanes cannot write to different places. So each element of x is compared with every window, and
    the updates that cover it are reduced.
    """
    numbers, graph = dimension_numbers, x.graph
    shape = (*x.shape, *indices.shape[:-1])
    windows = tuple(range(x.rank, len(shape)))
    _check_rewriting(x, math.prod(shape) - math.prod(x.shape))
    starts = _start_columns(indices, numbers.scatter_dims_to_operand_dims, shape, windows)
    for axis, along in zip(
        numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, strict=True
    ):
        starts[axis] = iota(graph, shape, x.rank + along)
    single = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    spans = dict(
        zip((a for a in range(x.rank) if a not in single), numbers.update_window_dims, strict=True)
    )
    others = (a for a in range(updates.rank) if a not in numbers.update_window_dims)
    index: dict[int, Tensor | int] = dict(zip(others, windows, strict=True))
    covered = Tensor.of(graph, True, BOOL).broadcast(shape)
    for axis, length in enumerate(x.shape):
        width = updates.shape[spans[axis]] if axis in spans else 1
        start = starts.get(axis, Tensor.of(graph, 0, INDEX))
        if mode != GatherScatterMode.CLIP:
            covered &= (start >= 0) & (start <= length - width)
        within, place = _window(shape, axis, _clamped(start, length - width), width)
        covered = covered & within if width < length else covered
        if axis in spans:
            index[spans[axis]] = place if width < length else axis
    values = take(updates, shape, [index[axis] for axis in range(updates.rank)])
    if op is not None:
        combined = reduce(op, where(covered, values, folding.identity(op, x.dtype)), windows)
        return apply(op, x, combined)
    # A maximum over one candidate and identities picks out that candidate.
    last = _last_window(covered, windows)
    chosen = reduce("max", where(last, values, folding.identity("max", x.dtype)), windows)
    return where(reduce("or", covered, windows), chosen, x)


def _last_window(covered: Tensor, windows: Shape) -> Tensor:
    """Of the windows that cover an element, only the last counts, as in NumPy and XLA on a CPU."""
    sizes = [covered.shape[axis] for axis in windows]
    if math.prod(sizes) == 1:
        return covered
    order = Tensor.of(covered.graph, np.arange(math.prod(sizes)).reshape(sizes), INDEX)
    order = where(covered, order.broadcast(covered.shape, windows), -1)
    return covered & order.equals(reduce("max", order, windows).broadcast(covered.shape))


@rule("scatter", ignoring=(*_HINTS, "update_consts"))
def _set(
    site: Site,
    *operands: Tensor,
    update_jaxpr: Jaxpr | None,
    dimension_numbers: ScatterDimensionNumbers,
    mode: GatherScatterMode,
) -> Tensor:
    # `update_jaxpr` maps the old value and the update to the new value. For `.at[].set` it returns
    # the update, and for `.at[].apply` it computes something else.
    if update_jaxpr is not None and list(update_jaxpr.outvars) != [update_jaxpr.invars[1]]:
        raise UnsupportedError("a scatter that applies a function")
    return _scatter(None, site, *operands, dimension_numbers=dimension_numbers, mode=mode)


def _subtract(
    site: Site,
    x: Tensor,
    indices: Tensor,
    updates: Tensor,
    *,
    dimension_numbers: ScatterDimensionNumbers,
    mode: GatherScatterMode,
) -> Tensor:
    negated = apply("neg", updates)
    return _scatter(
        "add", site, x, indices, negated, dimension_numbers=dimension_numbers, mode=mode
    )


add_rules(
    {f"scatter-{op}": functools.partial(_scatter, op) for op in ("add", "mul", "max", "min")}
    | {"scatter-sub": _subtract},
    # `update_jaxpr` is implied by the primitive's name.
    ignoring=(*_HINTS, "update_jaxpr", "update_consts"),
)
