"""Rules for the primitives that rearrange elements in ways known beforehand."""

import itertools
from collections.abc import Sequence
from typing import Any

from bsjax.compiler.graph import Ref, Shape
from bsjax.compiler.rules import RULES, Site, rule
from bsjax.compiler.tensor import Tensor, assembled, iota, is_loop

RULES.update(
    broadcast_in_dim=lambda site, x, **p: x.broadcast(site.shape, p["broadcast_dimensions"]),
    transpose=lambda site, x, permutation: x.keeping(permutation),
    squeeze=lambda site, x, **_: x.reshape(site.shape),
    iota=lambda site, dimension, **_: iota(site.graph, site.shape, dimension, site.dtype),
    empty=lambda site, **_: Tensor.of(site.graph, 0, site.dtype).broadcast(site.shape),
    unstack=lambda site, x, axis: [x.row(axis, i) for i in range(x.shape[axis])],
)


def _resized(shape: Shape, axis: int, size: int) -> Shape:
    return (*shape[:axis], int(size), *shape[axis + 1 :])


@rule("reshape")
def _reshape(site: Site, x: Tensor, dimensions: Any, **_: Any) -> Tensor:
    return (x if dimensions is None else x.keeping(dimensions)).reshape(site.shape)


@rule("slice")
def _slice(site: Site, x: Tensor, start_indices: Any, strides: Any, **_: Any) -> Tensor:
    walks = list(enumerate(map(int, strides or (1,) * x.rank)))
    return x.view(site.shape, walks, list(map(int, start_indices)))


@rule("split")
def _split(site: Site, x: Tensor, sizes: Any, axis: int) -> list[Tensor]:
    walks, corner = [(a, 1) for a in range(x.rank)], (0,) * x.rank
    return [
        x.view(_resized(x.shape, axis, size), walks, _resized(corner, axis, start))
        for size, start in zip(sizes, itertools.accumulate(sizes, initial=0), strict=False)
    ]


def reverse(x: Tensor, axes: Sequence[int]) -> Tensor:
    walks = [(a, -1 if a in axes else 1) for a in range(x.rank)]
    return x.view(x.shape, walks, [n - 1 if a in axes else 0 for a, n in enumerate(x.shape)])


RULES["rev"] = lambda site, x, dimensions: reverse(x, dimensions)


def concatenate(pieces: Sequence[Tensor], axis: int) -> Tensor:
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


RULES["concatenate"] = lambda site, *pieces, dimension: concatenate(pieces, dimension)


def stack(pieces: Sequence[Tensor], axis: int) -> Tensor:
    shape = pieces[0].shape
    return concatenate([x.reshape((*shape[:axis], 1, *shape[axis:])) for x in pieces], axis)


RULES["stack"] = lambda site, *pieces, axis: stack(pieces, axis)


@rule("tile")
def _tile(site: Site, x: Tensor, reps: Any) -> Tensor:
    paired = tuple(int(size) for pair in zip(reps, x.shape, strict=True) for size in pair)
    return x.broadcast(paired, range(1, len(paired), 2)).reshape(site.shape)
