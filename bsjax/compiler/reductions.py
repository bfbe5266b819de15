"""Rules for sums, products and extremes along axes."""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.compiler.arithmetic import is_nan
from bsjax.compiler.graph import Shape
from bsjax.compiler.interpreter import in_jax
from bsjax.compiler.rules import Site, add_rules, rule
from bsjax.compiler.shapes import flipped, stack
from bsjax.compiler.tensor import Tensor, apply, iota, is_loop, reduce, where
from bsjax.numerics.special.elementary import log_of_product
from bsjax.numerics.special.row_sums import weighted_logs

_LONGEST_PRODUCT = 2000
"""The most numbers that `log_of_product` can take without overflow."""
_OPERATIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min"}


def _reduction(op: str, site: Site, x: Tensor, *, axes: Shape) -> Tensor:
    return reduce(op, x, tuple(map(int, axes)))


def _cumulative(op: str, site: Site, x: Tensor, *, axis: int, reverse: bool) -> Tensor:
    backwards = [axis] if reverse else []
    x = flipped(x, backwards)
    if is_loop(x.shape[axis]):
        result = Tensor(
            x.graph, x.shape, x.dtype, lambda i: x.graph.running(op, x.shape, x.cells[i], axis)
        )
    else:
        rows = [x.row(axis, i) for i in range(x.shape[axis])]
        totals = list(itertools.accumulate(rows, functools.partial(apply, op)))
        result = stack(totals, axis) if rows else x
    return flipped(result, backwards)


def _first_extreme(op: str, site: Site, x: Tensor, *, axes: Shape) -> Tensor:
    """`argmax` or `argmin`: the first position of the extreme value, or of a NaN."""
    axis = int(axes[0])
    others = [a for a in range(x.rank) if a != axis]
    is_extreme = x.equals(reduce(op, x, (axis,)).broadcast(x.shape, others)) | is_nan(x)
    positions = where(is_extreme, iota(x.graph, x.shape, axis), x.shape[axis] - 1)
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
    """Mask the terms, and note where the last real one lies, so that their sum can stop there."""
    masked, last = where(real, terms, 0), terms.rank - 1
    ends = where(real, iota(site.graph, real.shape, last) + 1, 0)
    end = reduce("max", ends, tuple(range(real.rank))).cells[()]
    for node, _, strides in masked.cells.values():
        if node.op == "select" and strides[last] == 1 and end.node.op != "constant":
            site.graph.zero_beyond[node] = end
    return masked


def _logs_by_product(count: Array, values: Array) -> Array:
    """Σ count · log(values), with one logarithm for the product of all rows whose count is one.

    Usually no other row is left, and the sum over those stops at once.
    """
    once = count == 1
    return log_of_product(values, once) + weighted_logs(jnp.where(once, 0.0, count), values)


@rule("bsjax_weighted_logs")
def _weighted_logs(site: Site, count: Tensor, values: Tensor) -> list[Tensor]:
    by_product = values.dtype == np.float64 and values.shape[-1] <= _LONGEST_PRODUCT
    return in_jax(_logs_by_product if by_product else weighted_logs, [count, values])


@rule("dot_general", ignoring=("precision", "preferred_element_type", "out_sharding"))
def _dot(
    site: Site,
    *operands: Tensor,
    dimension_numbers: tuple[tuple[Shape, Shape], tuple[Shape, Shape]],
) -> Tensor:
    """Broadcast both operands to the result's axes and the summed ones, multiply, and sum."""
    summed, batch = dimension_numbers
    rank = len(site.shape)
    shape = (*site.shape, *(operands[0].shape[axis] for axis in summed[0]))
    free, factors = itertools.count(len(batch[0])), []
    for x, summed_axes, batch_axes in zip(operands, summed, batch, strict=True):
        places = {axis: rank + i for i, axis in enumerate(summed_axes)}
        places |= {axis: i for i, axis in enumerate(batch_axes)}
        axes = [places[a] if a in places else next(free) for a in range(x.rank)]
        factors.append(x.astype(site.dtype).broadcast(shape, axes))
    return reduce("add", factors[0] * factors[1], tuple(range(rank, len(shape))))
