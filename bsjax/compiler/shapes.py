"""Rules for the primitives that rearrange elements in ways known before the program runs."""

import itertools
from collections.abc import Sequence

from bsjax.compiler.graph import Ref, Shape
from bsjax.compiler.rules import Site, rule
from bsjax.compiler.tensor import Tensor, assembled, iota, is_loop


@rule("broadcast_in_dim", ignoring=("shape", "sharding"))
def _broadcast(site: Site, x: Tensor, *, broadcast_dimensions: Shape) -> Tensor:
    return x.broadcast(site.shape, broadcast_dimensions)


@rule("transpose")
def _transpose(site: Site, x: Tensor, *, permutation: Shape) -> Tensor:
    return x.keeping(permutation)


@rule("squeeze", ignoring=("dimensions",))
def _squeeze(site: Site, x: Tensor) -> Tensor:
    return x.reshape(site.shape)


@rule("iota", ignoring=("shape", "dtype", "sharding"))
def _iota(site: Site, *, dimension: int) -> Tensor:
    return iota(site.graph, site.shape, dimension, site.dtype)


@rule("empty", ignoring=("shape", "dtype", "out_sharding"))
def _empty(site: Site) -> Tensor:
    return Tensor.of(site.graph, 0, site.dtype).broadcast(site.shape)


@rule("unstack")
def _unstack(site: Site, x: Tensor, *, axis: int) -> list[Tensor]:
    return [x.row(axis, i) for i in range(x.shape[axis])]


def _resized(shape: Shape, axis: int, size: int) -> Shape:
    return (*shape[:axis], int(size), *shape[axis + 1 :])


@rule("reshape", ignoring=("new_sizes", "sharding"))
def _reshape(site: Site, x: Tensor, *, dimensions: Shape | None) -> Tensor:
    return (x if dimensions is None else x.keeping(dimensions)).reshape(site.shape)


@rule("slice", ignoring=("limit_indices",))
def _slice(site: Site, x: Tensor, *, start_indices: Shape, strides: Shape | None) -> Tensor:
    walks = list(enumerate(map(int, strides or (1,) * x.rank)))
    return x.view(site.shape, walks, list(map(int, start_indices)))


@rule("split")
def _split(site: Site, x: Tensor, *, sizes: Shape, axis: int) -> list[Tensor]:
    walks, corner = [(a, 1) for a in range(x.rank)], (0,) * x.rank
    return [
        x.view(_resized(x.shape, axis, size), walks, _resized(corner, axis, start))
        for size, start in zip(sizes, itertools.accumulate(sizes, initial=0), strict=False)
    ]


def flipped(x: Tensor, axes: Sequence[int]) -> Tensor:
    walks = [(a, -1 if a in axes else 1) for a in range(x.rank)]
    return x.view(x.shape, walks, [n - 1 if a in axes else 0 for a, n in enumerate(x.shape)])


@rule("rev")
def _reverse(site: Site, x: Tensor, *, dimensions: Shape) -> Tensor:
    return flipped(x, dimensions)


def concatenate(pieces: Sequence[Tensor], axis: int) -> Tensor:
    """A long result is written to memory. A short one only refers to the cells of its pieces."""
    first, *others = pieces = [x for x in pieces if x.shape[axis]] or pieces[:1]
    if not others:
        return first
    *starts, size = itertools.accumulate((x.shape[axis] for x in pieces), initial=0)
    shape, corner = _resized(first.shape, axis, size), (0,) * first.rank
    if is_loop(size):
        placed = [(x, _resized(corner, axis, at)) for x, at in zip(pieces, starts, strict=True)]
        return Tensor.in_memory(first.graph, assembled(shape, placed), shape)
    owners = [(x, i) for x in pieces for i in range(x.shape[axis])]

    def cell(index: Shape) -> Ref:
        piece, position = owners[index[axis]]
        return piece.cells[_resized(index, axis, position)]

    return Tensor(first.graph, shape, first.dtype, cell)


@rule("concatenate")
def _concatenate(site: Site, *pieces: Tensor, dimension: int) -> Tensor:
    return concatenate(pieces, dimension)


def stack(pieces: Sequence[Tensor], axis: int) -> Tensor:
    shape = pieces[0].shape
    return concatenate([x.reshape((*shape[:axis], 1, *shape[axis:])) for x in pieces], axis)


@rule("stack")
def _stack(site: Site, *pieces: Tensor, axis: int) -> Tensor:
    return stack(pieces, axis)


@rule("tile")
def _tile(site: Site, x: Tensor, *, reps: Shape) -> Tensor:
    paired = tuple(int(size) for pair in zip(reps, x.shape, strict=True) for size in pair)
    return x.broadcast(paired, range(1, len(paired), 2)).reshape(site.shape)
