"""Compiled programs that run under bsjax's own settings, whatever the caller's are."""

import collections
import contextlib
import functools
import inspect
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bsjax.collector import without_collection
from bsjax.errors.arguments import whole_number
from bsjax.numerics.tracing import user_code
from bsjax.numerics.tracing.aliases import Tree, TypeTree
from bsjax.runtime import backends
from bsjax.runtime.backends import Compiled, Declined, Lowered, Optimisation
from bsjax.runtime.disk_cache import Entry

_MOST_PROGRAMS = 256


@contextlib.contextmanager
def own_settings(precision: str = "float64") -> Iterator[None]:
    """Fix every JAX setting that could change a result, for this thread and this block alone."""
    with (
        jax.enable_x64(precision == "float64"),
        jax.threefry_partitionable(True),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def seed_words(seed: int) -> np.ndarray:
    """The two words of a seed's key, which do not depend on whether JAX has 64-bit integers."""
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    return np.array([seed >> 32, seed & 0xFFFFFFFF], np.uint32)


def key_of(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def seed_key(seed: int) -> Array:
    return key_of(jax.device_put(seed_words(seed)))


class _Prepared(NamedTuple):
    """A program that is compiled, or is being compiled."""

    results: TypeTree
    compiled: Future[Compiled | Declined]


_prepared: collections.OrderedDict[Hashable, _Prepared] = collections.OrderedDict()
"""The programs in memory, from the least recently used."""
_tracing = threading.RLock()
user_code.on_change.append(_prepared.clear)


def _leaf_type(leaf: ArrayLike | jax.ShapeDtypeStruct) -> tuple[tuple[int, ...], np.dtype, bool]:
    aval = leaf if isinstance(leaf, jax.ShapeDtypeStruct) else jax.typeof(leaf)
    return aval.shape, aval.dtype, aval.weak_type


def _compile(lowered: Lowered, entry: Entry | None, done: Future[Compiled | Declined]) -> None:
    try:
        compiled, stored = lowered.compile()
        if entry is not None and stored is not None:
            entry.write(stored)
        done.set_result(compiled)
    except BaseException as error:
        done.set_exception(error)


class Program:
    """Like `jax.jit`, for a function that is called from Python and never from another program.

    A compiled program is looked for in memory, and then on disk. Failing that, the function is
    traced, and compiles in a background thread while others are traced or run.

    Args:
        function: A function of pytrees.
        static: The positions of its static arguments, in rising order.
        optimisation: The default for each call. bsjax's compiler is tried only if it
            `is_for_one_call`.
        lanes: How many replicates bsjax's compiler takes at once.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        static: tuple[int, ...],
        optimisation: Optimisation,
        *,
        lanes: int = 1,
    ) -> None:
        self._function, self._static, self._optimisation = function, static, optimisation
        self._lanes = lanes
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any, optimisation: Optimisation | None = None) -> Any:
        compiled = self.compiled(*arguments, optimisation=optimisation)
        assert not isinstance(compiled, Declined)
        return compiled(*self._dynamic(arguments))

    def compiled(
        self, *arguments: Any, optimisation: Optimisation | None = None
    ) -> Compiled | Declined:
        """The program for these arguments, once it has compiled.

        Only a subclass gives `Declined`.
        """
        compiled = self._prepared(arguments, optimisation).compiled.result()
        if isinstance(compiled, Declined):
            return self._instead(compiled, arguments, optimisation)
        return compiled

    def _instead(
        self, declined: Declined, arguments: tuple[Any, ...], optimisation: Optimisation | None
    ) -> Compiled | Declined:
        """The program to use if bsjax's compiler lowered the function, and LLVM then failed."""
        by_xla = XlaProgram(self._function, self._static, self._optimisation)
        return by_xla.compiled(*arguments, optimisation=optimisation)

    def prepare(self, *arguments: Any, optimisation: Optimisation | None = None) -> Any:
        """Start compiling, and return the results' types. Types may stand in for arrays."""
        results = self._prepared(arguments, optimisation).results
        if results is not None:
            return results
        compiled = self.compiled(*arguments, optimisation=optimisation)
        return compiled if isinstance(compiled, Declined) else compiled.out_info

    def _dynamic(self, arguments: tuple[Any, ...]) -> list[Any]:
        return [argument for i, argument in enumerate(arguments) if i not in self._static]

    def _prepared(self, arguments: tuple[Any, ...], optimisation: Optimisation | None) -> _Prepared:
        leaves, structure = jax.tree.flatten(self._dynamic(arguments))
        types, optimisation = tuple(map(_leaf_type, leaves)), optimisation or self._optimisation
        fixed = tuple(arguments[i] for i in self._static)
        device = jax.config.jax_default_device  # type: ignore[attr-defined]
        compiler = backends.uses_own_compiler(), type(self).__name__, self._lanes
        setting = jax.dtypes.canonicalize_dtype(float), device, compiler
        key = self._function, fixed, structure, types, optimisation, setting
        # A program that is ready need not wait while another thread traces.
        with contextlib.suppress(KeyError):
            _prepared.move_to_end(key)
            return _prepared[key]
        with _tracing:
            if key not in _prepared:
                named = [(shape, str(dtype), *rest) for shape, dtype, *rest in types]
                signature = structure, str(named), optimisation.value, str(setting)
                shapes = [
                    jax.ShapeDtypeStruct(shape, dtype, weak_type=weak)
                    for shape, dtype, weak in types
                ]
                entry = Entry.of(self._function, fixed, signature)
                _prepared[key] = self._start(
                    fixed, jax.tree.unflatten(structure, shapes), optimisation, entry
                )
                if len(_prepared) > _MOST_PROGRAMS:
                    _prepared.popitem(last=False)
            return _prepared[key]

    def _lower(self, traced: jax.stages.Traced, optimisation: Optimisation) -> Lowered:
        if optimisation.is_for_one_call and backends.uses_own_compiler():
            lowered = backends.by_own_compiler(traced, self._lanes, optimisation)
            if isinstance(lowered, Lowered):
                return lowered
        return backends.by_xla(traced, optimisation)

    def _start(
        self,
        fixed: tuple[Hashable, ...],
        shapes: TypeTree,
        optimisation: Optimisation,
        entry: Entry | None,
    ) -> _Prepared:
        """Load the program from disk, or else trace it and start a thread that compiles it."""
        done: Future[Compiled | Declined] = Future()
        if entry is not None and (stored := entry.read()) is not None:
            done.set_result(kept := backends.restored(stored))
            return _Prepared(None if isinstance(kept, Declined) else kept.out_info, done)

        def with_static(*dynamic: Tree) -> Tree:
            arguments = list(dynamic)
            for position, value in zip(self._static, fixed, strict=True):
                arguments.insert(position, value)
            return self._function(*arguments)

        # Logs and profiles then name the function that does the work, not a generic wrapper of it.
        with_static.__name__ = next(filter(inspect.isfunction, fixed), self._function).__name__
        with without_collection():
            lowered = self._lower(jax.jit(with_static).trace(*shapes), optimisation)
        threading.Thread(target=_compile, args=(lowered, entry, done)).start()
        return _Prepared(lowered.results, done)


class XlaProgram(Program):
    """A `Program` that always goes to XLA."""

    def _lower(self, traced: jax.stages.Traced, optimisation: Optimisation) -> Lowered:
        return backends.by_xla(traced, optimisation)


def program(
    *static_argnums: int, optimisation: Optimisation = Optimisation.USUAL
) -> Callable[[Callable[..., Any]], Program]:
    """A decorator that makes a `Program`, with static arguments at these rising positions."""
    return lambda function: Program(function, static_argnums, optimisation)
