"""Rules for reading and writing at positions that may differ between replicates.

Every position is clamped before it is read, so no input can reach outside an array. Nothing is
written in place: each element of the result chooses between the old value and a new one.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.lax import GatherDimensionNumbers, GatherScatterMode, ScatterDimensionNumbers

from bsjax.compiler import folding
from bsjax.compiler.graph import BOOL, INDEX, Ref, Shape, UnsupportedError
from bsjax.compiler.rules import Site, add_rules, rule
from bsjax.compiler.tensor import Tensor, Walk, apply, iota, is_loop, reduce, where

_MOST_COMPARISONS = 2**17
_LARGEST_REWRITTEN_IN_LOOP = 2**10
_HINTS = ("unique_indices", "indices_are_sorted", "out_sharding")
"""They allow a faster way, and these rules do not rely on them."""


def _widened(position: Tensor) -> Tensor:
    """Of a type that can hold any size."""
    return position.astype(INDEX) if position.dtype.itemsize < INDEX.itemsize else position


def _clamped(position: Tensor, last: int) -> Tensor:
    return apply("min", apply("max", _widened(position), 0), last).astype(INDEX)


def take(source: Tensor, shape: Shape, index: Sequence[Tensor | int]) -> Tensor:
    """`index` has, for each axis of the source, the axis of the result that runs along it, or
    else the positions on it, which must be in range."""
    graph = source.graph
    if not source.cells:
        return Tensor.of(graph, 0, source.dtype).broadcast(shape)
    chosen = {a: i.broadcast(shape) for a, i in enumerate(index) if isinstance(i, Tensor)}
    for axis, positions in chosen.items():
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
        _clamped(start, whole - part) + iota(x.graph, site.shape, axis) if part < whole else axis
        for axis, (start, part, whole) in enumerate(zip(starts, site.shape, x.shape, strict=True))
    ]
    return take(x, site.shape, index)


def _start_columns(
    indices: Tensor, axes: Sequence[int], shape: Shape, at: Any
) -> dict[int, Tensor]:
    """By the operand's axis, the start of each window. `at` places the windows' axes in `shape`."""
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
    for axis, (part, whole) in enumerate(zip(sizes, x.shape, strict=True)):
        start = starts.get(axis, Tensor.of(x.graph, 0, INDEX))
        inside &= (start >= 0) & (start <= whole - part)
        if axis in paired:
            index.append(batch[paired[axis]])
        elif axis in numbers.collapsed_slice_dims:
            index.append(_clamped(start, whole - 1))
        elif part == whole:
            index.append(int(next(offsets)))
        else:
            index.append(_clamped(start, whole - part) + iota(x.graph, shape, next(offsets)))
    found = take(x, shape, index)
    fills = mode == GatherScatterMode.FILL_OR_DROP
    return where(inside, found, fill_value) if fills else found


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
    for axis, (start, part, whole) in enumerate(zip(starts, update.shape, x.shape, strict=True)):
        within, place = _window(x.shape, axis, _clamped(start, whole - part), part)
        covered = covered & within if part < whole else covered
        index.append(place if part < whole else axis)
    return where(covered, take(update, x.shape, index), x)


@rule("pad")
def _pad(site: Site, x: Tensor, filler: Tensor, *, padding_config: Any) -> Tensor:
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
    """Every element is compared with every window. With no `op`, the updates replace them."""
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
    for axis, whole in enumerate(x.shape):
        part = updates.shape[spans[axis]] if axis in spans else 1
        start = starts.get(axis, Tensor.of(graph, 0, INDEX))
        if mode != GatherScatterMode.CLIP:
            covered &= (start >= 0) & (start <= whole - part)
        within, place = _window(shape, axis, _clamped(start, whole - part), part)
        covered = covered & within if part < whole else covered
        if axis in spans:
            index[spans[axis]] = place if part < whole else axis
    values = take(updates, shape, [index[axis] for axis in range(updates.rank)])
    if op is not None:
        found = reduce(op, where(covered, values, folding.identity(op, x.dtype)), windows)
        return apply(op, x, found)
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
    update_jaxpr: Any,
    dimension_numbers: ScatterDimensionNumbers,
    mode: GatherScatterMode,
) -> Tensor:
    # The function takes the old value and the update. `set` gives the second, and `apply` does not.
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
    # The primitive's name says what its function does.
    ignoring=(*_HINTS, "update_jaxpr", "update_consts"),
)
