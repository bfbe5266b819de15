"""Rules for sums, products, extremes and sorts along axes."""

import functools
import itertools
from typing import Any

from bsjax.compiler.arithmetic import is_nan, precedes
from bsjax.compiler.graph import INDEX, Shape, UnsupportedError
from bsjax.compiler.indexing import take
from bsjax.compiler.rules import Site, add_rules, rule
from bsjax.compiler.shapes import flipped, stack
from bsjax.compiler.tensor import Tensor, apply, iota, is_loop, reduce, where

_LONGEST_SORT = 512
"""Sorting compares every pair, which suits vector registers but not long arrays."""
_OPERATIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min"}


def _reduction(op: str, site: Site, x: Tensor, *, axes: Shape) -> Tensor:
    return reduce(op, x, tuple(map(int, axes)))


def _cumulative(op: str, site: Site, x: Tensor, *, axis: int, reverse: bool) -> Tensor:
    backwards = [axis] if reverse else []
    x = flipped(x, backwards)
    if is_loop(x.shape[axis]):
        found = Tensor(
            x.graph, x.shape, x.dtype, lambda i: x.graph.running(op, x.shape, x.cells[i], axis)
        )
    else:
        rows = [x.row(axis, i) for i in range(x.shape[axis])]
        totals = list(itertools.accumulate(rows, functools.partial(apply, op)))
        found = stack(totals, axis) if rows else x
    return flipped(found, backwards)


def _first_extreme(op: str, site: Site, x: Tensor, *, axes: Shape) -> Tensor:
    axis = int(axes[0])
    others = [a for a in range(x.rank) if a != axis]
    found = x.equals(reduce(op, x, (axis,)).broadcast(x.shape, others)) | is_nan(x)
    positions = where(found, iota(x.graph, x.shape, axis), x.shape[axis] - 1)
    return reduce("min", positions, (axis,)).astype(site.dtype)


add_rules(
    {
        f"reduce_{name}": functools.partial(_reduction, op)
        for name, op in (_OPERATIONS | {"and": "and", "or": "or", "xor": "xor"}).items()
    },
    ignoring=("out_sharding",),
)
add_rules({f"cum{name}": functools.partial(_cumulative, op) for name, op in _OPERATIONS.items()})
add_rules(
    {f"arg{op}": functools.partial(_first_extreme, op) for op in ("max", "min")},
    ignoring=("index_dtype",),
)


@rule("bsjax_running_total")
def _running_total(site: Site, x: Tensor) -> Tensor:
    return _cumulative("add", site, x, axis=x.rank - 1, reverse=False)


@rule("bsjax_zero_unless")
def _zero_unless(site: Site, terms: Tensor, real: Tensor) -> Tensor:
    """It notes where the last true entry lies, so that a sum of the terms can stop there."""
    found, last = where(real, terms, 0), terms.rank - 1
    ends = where(real, iota(site.graph, real.shape, last) + 1, 0)
    end = reduce("max", ends, tuple(range(real.rank))).cells[()]
    for node, _, strides in found.cells.values():
        if node.op == "select" and strides[last] == 1 and end.node.op != "constant":
            site.graph.zero_beyond[node] = end
    return found


@rule("dot_general", ignoring=("precision", "preferred_element_type", "out_sharding"))
def _dot(site: Site, *operands: Tensor, dimension_numbers: Any) -> Tensor:
    summed, batch = dimension_numbers
    rank = len(site.shape)
    shape = (*site.shape, *(operands[0].shape[axis] for axis in summed[0]))
    free, factors = itertools.count(len(batch[0])), []
    for x, own_summed, own_batch in zip(operands, summed, batch, strict=True):
        places = {axis: rank + i for i, axis in enumerate(own_summed)}
        places |= {axis: i for i, axis in enumerate(own_batch)}
        axes = [places[a] if a in places else next(free) for a in range(x.rank)]
        factors.append(x.astype(site.dtype).broadcast(shape, axes))
    return reduce("add", factors[0] * factors[1], tuple(range(rank, len(shape))))


@rule("sort", ignoring=("is_stable",))
def _sort(site: Site, *operands: Tensor, dimension: int, num_keys: int) -> list[Tensor]:
    shape, rank = operands[0].shape, operands[0].rank
    if shape[dimension] > _LONGEST_SORT:
        raise UnsupportedError("a long sort")
    pairs = (*shape, shape[dimension])
    on_last = [rank if axis == dimension else axis for axis in range(rank)]
    own, other = (iota(site.graph, pairs, axis) for axis in (dimension, rank))
    earlier = other < own
    for key in reversed(operands[:num_keys]):
        mine, theirs = key.broadcast(pairs), key.broadcast(pairs, on_last)
        earlier = precedes(theirs, mine) | (earlier & ~precedes(mine, theirs))
    ranks = reduce("add", earlier.astype(INDEX), (rank,)).broadcast(pairs, on_last)
    sources = reduce("max", where(ranks.equals(own), other, 0), (rank,))
    index = [sources if axis == dimension else axis for axis in range(rank)]
    return [take(x, shape, index) for x in operands]
