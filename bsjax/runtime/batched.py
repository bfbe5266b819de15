"""`batched`: a user's function of one replicate, run on a batch by the workers that run studies."""

import functools
import logging
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.core import ShapedArray
from jax.tree_util import PyTreeDef
from jax.typing import ArrayLike

from bsjax.collector import without_collection
from bsjax.numerics.tracing.aliases import Tree
from bsjax.numerics.tracing.jit import is_inside_transformation, safe_jit
from bsjax.numerics.tracing.user_code import function_name
from bsjax.runtime.backends import Declined
from bsjax.runtime.batching import LIGHT_WORK, Load, Workers
from bsjax.runtime.cores import worker_count
from bsjax.runtime.flat_function import FlatFunction, as_words, with_type
from bsjax.runtime.progress import shown

_log = logging.getLogger("bsjax")
_SHARED = object()
"""Stands for `None` in `in_axes`, since JAX would take `None` for a tree with no leaves."""
_MOST_SHARED_NUMBERS = 2**16
"""More shared numbers go to XLA. bsjax's compiler would reread them for every eight elements."""
_OPERATIONS_IN_A_ROW = 32
"""Roughly the operations in one row's likelihood, which is the unit of a `Load`'s work."""
_QUIET_SECONDS = 1.0
_FLAGS_FOR_PLAIN_JAX = {
    "jax_disable_jit": True,
    "jax_debug_nans": True,
    "jax_debug_infs": True,
    "jax_threefry_partitionable": False,
}
"""Settings of JAX that the workers would ignore. Under any of them, plain `jit` and `vmap` are
used."""


class _Work(NamedTuple):
    """One call, as the arguments of `Workers.map`."""

    function: FlatFunction
    shared: list[np.ndarray]
    elements: list[np.ndarray]
    load: Load


def _on_host(leaf: ArrayLike, aval: ShapedArray) -> np.ndarray:
    words = as_words(leaf if isinstance(leaf, jax.Array) else np.asarray(leaf, aval.dtype))
    return np.asarray(words, jax.dtypes.canonicalize_dtype(words.dtype))


def _element_type(aval: ShapedArray, axis: Any) -> jax.ShapeDtypeStruct:
    """The type of one element of an argument that is mapped along `axis`, or else shared."""
    shape = list(aval.shape)
    if axis is not _SHARED:
        del shape[axis]
    return jax.ShapeDtypeStruct(tuple(shape), aval.dtype, weak_type=aval.weak_type)


class Batched:
    """The result of `batched`. Call it as you would `jax.jit(jax.vmap(function, in_axes))`."""

    def __init__(self, function: Callable[..., Any], in_axes: Any, progress: bool) -> None:
        self._mapped = jax.vmap(function, in_axes)
        self._jitted = safe_jit(lambda arguments, named: self._mapped(*arguments, **named))
        functools.update_wrapper(self, function, updated=())
        self._function, self._progress = function, progress
        self._in_axes = tuple(in_axes) if isinstance(in_axes, list) else in_axes
        self._traces: dict[Hashable, FlatFunction] = {}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        work = self._work(arguments, named)
        if work is None:
            return self._mapped(*arguments, **named)
        if isinstance(work, Declined):
            return self._jitted(arguments, named)
        count = len(work.elements[0])
        display = shown("elements", lambda: count, self._progress, after=_QUIET_SECONDS)
        with Workers(worker_count()) as workers, display as advance:
            results = workers.map(*work, advance)
        for reason in workers.usage.left_to_xla.values():
            _log.info("batched leaves %s to XLA, because %s.", work.load.name, reason)
        arrays = map(with_type, jax.device_put(results, may_alias=True), work.function.results)
        return jax.tree.unflatten(work.function.structure, arrays)

    def explain(self, *arguments: Any, **named: Any) -> str:
        """Which compiler takes a call with these arguments, and if it is XLA, why.

        It compiles the function, but does not run it.
        """
        name, work = function_name(self._function), self._work(arguments, named)
        if work is None:
            return f"{name} is plain jax.vmap, because it is inside another transformation."
        if isinstance(work, Declined):
            return f"{name} is plain jax.jit(jax.vmap(...)), because {work.reason}."
        with Workers(worker_count()) as workers:
            declined = workers.why_xla(*work)
        if declined is None:
            return f"{name} is compiled by bsjax."
        return f"{name} is compiled by XLA, because {declined.reason}."

    def _work(self, arguments: tuple[Tree, ...], named: dict[str, Tree]) -> _Work | Declined | None:
        """The call as work for the workers.

        It is `None` inside a JAX transformation, and `Declined` if plain `jit` and `vmap` must run
        it.
        """
        if is_inside_transformation(arguments, named):
            return None
        for flag, value in _FLAGS_FOR_PLAIN_JAX.items():
            if getattr(jax.config, flag) == value:
                return Declined(f"{flag} is {value}")
        leaves, structure = jax.tree.flatten((arguments, named))
        avals, axes = list(map(jax.typeof, leaves)), self._axes(arguments, named)
        types = tuple(map(_element_type, avals, axes))
        function = self._traced(structure, types, tuple(axis is not _SHARED for axis in axes))
        if function.closes_over_tracers:
            return None

        shared, elements = [], []
        for leaf, aval, axis in zip(leaves, avals, axes, strict=True):
            if axis is _SHARED:
                shared.append(_on_host(leaf, aval))
            else:
                elements.append(np.moveaxis(_on_host(leaf, aval), axis % aval.ndim, 0))
        if not len(elements[0]) or not function.results:
            return Declined("there is nothing to compute")
        return _Work(function, shared, elements, self._load(function, shared, len(elements[0])))

    def _axes(self, arguments: tuple[Tree, ...], named: dict[str, Tree]) -> list[Any]:
        """The mapped axis of each leaf.

        As in `vmap`, keyword arguments are mapped along their first.
        """
        # This gives vmap's own errors, for axes that do not fit the arguments or differ in size.
        jax.eval_shape(lambda: jax.vmap(lambda *_, **__: None, self._in_axes)(*arguments, **named))
        axes = jax.tree.map(
            lambda axis: _SHARED if axis is None else axis,
            self._in_axes,
            is_leaf=lambda axis: axis is None,
        )
        return jax.tree.leaves(jax.tree.broadcast((axes, 0), (arguments, named)))

    def _traced(
        self,
        structure: PyTreeDef,
        types: tuple[jax.ShapeDtypeStruct, ...],
        is_mapped: tuple[bool, ...],
    ) -> FlatFunction:
        def of_leaves(*leaves: jax.Array) -> Tree:
            arguments, named = jax.tree.unflatten(structure, leaves)
            return self._function(*arguments, **named)

        key = structure, types, is_mapped, jax.dtypes.canonicalize_dtype(float)
        if (function := self._traces.get(key)) is None:
            with without_collection():
                function = FlatFunction(of_leaves, types, is_mapped)
            if not function.closes_over_tracers:
                self._traces[key] = function
        return function

    def _load(self, function: FlatFunction, shared: list[np.ndarray], count: int) -> Load:
        extent, declined = function.extent, None
        if extent.constants + sum(array.size for array in shared) > _MOST_SHARED_NUMBERS:
            declined = Declined("its elements share large arrays")
        work = max(extent.operations // _OPERATIONS_IN_A_ROW, 1)
        return Load(
            width=extent.width,
            work=work,
            # The function may be called again, so its program is optimised even for a small batch.
            replicates=max(count, LIGHT_WORK // work + 1),
            name=function_name(self._function),
            declined=declined,
        )


def batched(function: Callable[..., Any], in_axes: Any = 0, *, progress: bool = True) -> Batched:
    """What `jax.jit(jax.vmap(function, in_axes))` gives, at the speed of a study.

    The batch is shared between all cores or devices, and working memory does not grow with it. On a
    CPU the function goes to bsjax's own compiler if that can take it, and otherwise to XLA. The
    result's method `explain(*arguments)` says which, and why. Compiled programs are kept on disk.
    Inside another transformation, such as `jit` or `grad`, it is plain `jax.vmap`.

    Args:
        function: A pure function of pytrees, which may hold keys. It has the caller's precision.
        in_axes: As in `jax.vmap`.
        progress: Whether a long call shows its progress on standard error.

    >>> import bsjax
    >>> law, scheme = bsjax.Weibull(shape=2.0, scale=1.0), bsjax.schemes.TypeII(n=50, failures=40)
    >>> def estimate(key):
    ...     return bsjax.mle("weibull", scheme.simulate(key, law)).law.shape
    >>> shapes = batched(estimate)(jax.random.split(jax.random.key(0), 10_000))
    >>> shapes.shape, round(float(shapes.mean()), 1)
    ((10000,), 2.1)
    """
    return Batched(function, in_axes, progress)
