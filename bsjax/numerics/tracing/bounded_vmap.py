"""Functions that `vmap` takes a part of the batch at a time, so that their memory stays bounded.

Under plain `vmap`, every intermediate array gains the batch's axis, and every loop runs until the
slowest element has finished. A call of a `bounded` function is one primitive, which remembers each
`vmap` that is applied to it. Only when it is lowered, and the device is known, does it become a
loop over parts that fit a core's cache or fill an accelerator. Its derivative is plain JAX.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from bsjax.numerics.tracing.extent import Extent, extent_of

Function = TypeVar("Function", bound=Callable[..., Any])
Levels = tuple[tuple[ClosedJaxpr, tuple[bool, ...]], ...]
"""For each `vmap`, innermost first: the program of one element, and which operands it maps."""

_CPU_WIDTH, _ACCELERATOR_WIDTH = 2**18, 2**27
"""How many numbers to work on at once."""
_NUMBERS_IN_A_STEP, _MOST_WIDTH = 2**13, 2**24
"""A program of tiny operations, such as a Markov chain, gets lanes enough for the first number
in each operation, within the second in all. Starting so small an operation costs more than a
cache miss."""

_call = Primitive("bsjax_bounded")
_call.multiple_results = True
# JAX would otherwise ask for it to be expanded early, if it holds a primitive that needs to be.
_call.is_high = lambda *_, **__: False  # type: ignore[method-assign]


def _whole(*operands: Array, jaxpr: ClosedJaxpr) -> list[Array]:
    results: list[Array] = jaxpr_as_fun(jaxpr)(*operands)
    return results


def _vmapped(program: ClosedJaxpr, is_mapped: Sequence[bool]) -> Callable[..., list[Array]]:
    return jax.vmap(jaxpr_as_fun(program), tuple(0 if mapped else None for mapped in is_mapped))


def _lanes(width: int, extent: Extent) -> int:
    """How many elements of a batch to compute at once, on a device that holds `width` numbers."""
    for_full_steps = _NUMBERS_IN_A_STEP * extent.steps // max(extent.operations, 1)
    return max(width // extent.width, min(for_full_steps, _MOST_WIDTH // extent.width), 1)


def _in_parts(
    width: int, devices: int, *operands: Array, jaxpr: ClosedJaxpr, levels: Levels
) -> list[Array]:
    """Run `jaxpr`, with its outermost `vmap` turned into a loop if the batch is too large."""
    if not levels:
        return _whole(*operands, jaxpr=jaxpr)
    element, is_mapped = levels[-1]
    size = len(operands[is_mapped.index(True)])
    lanes = devices * _lanes(width, extent_of(element))
    # A loop could not index a batch whose sharding is part of its type.
    if size <= lanes or any(any(jax.typeof(x).sharding.spec) for x in operands):
        return _whole(*operands, jaxpr=jaxpr)
    if lanes == 1:

        def one(index: Array) -> list[Array]:
            picked = [x[index] if m else x for x, m in zip(operands, is_mapped, strict=True)]
            return _in_parts(width, devices, *picked, jaxpr=element, levels=levels[:-1])

        results: list[Array] = jax.lax.map(one, jnp.arange(size))
        return results
    return _by_turns(_vmapped(element, is_mapped), operands, is_mapped, -(-size // lanes))


def _by_turns(
    function: Callable[..., list[Array]],
    operands: Sequence[Array],
    is_mapped: Sequence[bool],
    turns: int,
) -> list[Array]:
    """Apply a vmapped function in `turns` equal parts.

    Turn t takes the elements t, t + turns, t + 2 turns, ..., and not a contiguous slice, so that
    each device of a sharded batch has work in every turn.
    """
    size = len(operands[is_mapped.index(True)])
    lanes = -(-size // turns)

    def folded(x: Array) -> Array:
        # Spare lanes repeat the last element, since a user's loop may never end on other input.
        spare = jnp.broadcast_to(x[-1:], (lanes * turns - size, *x.shape[1:]))
        return jnp.concatenate([x, spare]).reshape(lanes, turns, *x.shape[1:])

    arrays = [folded(x) if m else x for x, m in zip(operands, is_mapped, strict=True)]

    def turn(index: Array) -> list[Array]:
        return function(*(x[:, index] if m else x for x, m in zip(arrays, is_mapped, strict=True)))

    return [
        jnp.swapaxes(x, 0, 1).reshape(lanes * turns, *x.shape[2:])[:size]
        for x in jax.lax.map(turn, jnp.arange(turns))
    ]


def _lowering(
    width: int,
    context: mlir.LoweringRuleContext,
    *operands: object,
    jaxpr: ClosedJaxpr,
    levels: Levels,
) -> Any:
    devices = getattr(context.module_context.axis_context, "num_devices", 1)
    function = functools.partial(_in_parts, width, devices, jaxpr=jaxpr, levels=levels)
    return mlir.lower_fun(function, multiple_results=True)(context, *operands)


def _batch(
    operands: Sequence[Array], axes: Sequence[int | None], *, jaxpr: ClosedJaxpr, levels: Levels
) -> tuple[list[Array], list[int]]:
    is_mapped = tuple(axis is not None for axis in axes)
    moved = [x if a is None else jnp.moveaxis(x, a, 0) for x, a in zip(operands, axes, strict=True)]
    whole = jax.make_jaxpr(_vmapped(jaxpr, is_mapped))(*moved)
    results = _call.bind(*moved, jaxpr=whole, levels=(*levels, (jaxpr, is_mapped)))
    return results, [0] * len(results)


def _jvp(
    primals: Sequence[Array],
    tangents: Sequence[Array | ad.Zero],
    *,
    jaxpr: ClosedJaxpr,
    levels: Levels,
) -> tuple[list[Array], list[Array | ad.Zero]]:
    """The derivative, by plain JAX on the whole program.

    `jax.jvp` fills in every zero tangent, so `noted` records which results really depend on the
    moving operands. The others get symbolic zeros, which spares the work that follows from them.
    """
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    moved: set[int] = set()

    def noted(position: int, result: Array) -> Array:
        def rule(values: tuple[Array], changes: tuple[Array | SymbolicZero]) -> tuple[Array, Any]:
            if not isinstance(changes[0], SymbolicZero):
                moved.add(position)
            return values[0], changes[0]

        identity = jax.custom_jvp(lambda x: x)
        identity.defjvp(rule, symbolic_zeros=True)
        return identity(result)

    def of_moving(*values: Array) -> list[Array]:
        operands = dict(enumerate(primals)) | dict(zip(moving, values, strict=True))
        return [noted(*each) for each in enumerate(_whole(*operands.values(), jaxpr=jaxpr))]

    results, changes = jax.jvp(
        of_moving, [primals[i] for i in moving], [tangents[i] for i in moving]
    )
    return results, [
        change if i in moved else ad.Zero(jax.typeof(result).to_tangent_aval())
        for i, (result, change) in enumerate(zip(results, changes, strict=True))
    ]


_call.def_impl(lambda *operands, **settings: _in_parts(_CPU_WIDTH, 1, *operands, **settings))
_call.def_abstract_eval(lambda *_, jaxpr, levels: jaxpr.out_avals)
mlir.register_lowering(_call, functools.partial(_lowering, _ACCELERATOR_WIDTH))
mlir.register_lowering(_call, functools.partial(_lowering, _CPU_WIDTH), platform="cpu")
batching.primitive_batchers[_call] = _batch
ad.primitive_jvps[_call] = _jvp


def bounded(function: Function, static_argnums: int | None = None) -> Function:
    """Wrap a function of pytrees. It is traced at each call, so put a `jit` around it."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        static = () if static_argnums is None else (static_argnums,)
        program, results = jax.make_jaxpr(function, static, return_shape=True)(*arguments)
        dynamic = [argument for i, argument in enumerate(arguments) if i not in static]
        operands = [*program.consts, *jax.tree.leaves(dynamic)]
        # What the function closes over becomes an operand, since it may be traced.
        count = len(program.consts)
        opened = jax.make_jaxpr(
            lambda *x: jax.core.eval_jaxpr(program.jaxpr, x[:count], *x[count:])
        )(*operands)
        if opened.effects:
            leaves = _whole(*operands, jaxpr=opened)
        else:
            leaves = _call.bind(*operands, jaxpr=opened, levels=())
        return jax.tree.unflatten(jax.tree.structure(results), leaves)

    return cast(Function, call)
