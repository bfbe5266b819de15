"""Users' functions, identified by what they compute: their traced program and its constants.

JAX knows a function by its address, so it would not notice that a global or a closure has
changed. A digest of the trace does, and is the same in every process. It keys the compiled
programs in memory and on disk, a study's results, and the work sent to a cluster.
"""

import contextlib
import enum
import hashlib
import inspect
import weakref
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var
from jax.typing import ArrayLike

from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced
from bsjax.numerics.tracing.aliases import Tree, TypeTree
from bsjax.numerics.tracing.pytree import Pytree, static

_class_digests: weakref.WeakKeyDictionary[type, dict[Hashable, str]] = weakref.WeakKeyDictionary()
on_change: list[Callable[[], None]] = [jax.clear_caches]
"""What to call when a user's class no longer computes what it did."""


class StaleCodeError(DataError):
    """A worker's copy of a user's function or class computes something other than the sender's."""

    def __init__(self, name: str, module: str) -> None:
        super().__init__(name, module)
        self.module = module

    def __str__(self) -> str:
        return (
            f"a worker's copy of {self.args[0]} computes something other than yours. Give the "
            f"workers the same {self.module} and the same globals, and restart them."
        )


def _array_words(value: Any) -> Iterator[str]:
    if is_traced(value):
        yield "traced"
        return
    if jnp.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    yield f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"


def _words(value: object) -> Iterator[str]:
    """Text that describes a program or a step's parameter, with no names or addresses."""
    if isinstance(value, ClosedJaxpr):
        yield from _jaxpr_words(value.jaxpr)
        for constant in value.consts:
            yield from _array_words(constant)
    elif isinstance(value, Jaxpr):
        yield from _jaxpr_words(value)
    elif isinstance(value, tuple | list):
        yield f"({len(value)}"
        for item in value:
            yield from _words(item)
    elif isinstance(value, int | float | str | np.generic | np.dtype | enum.Enum | None):
        yield repr(value)
    elif isinstance(value, np.ndarray | jax.Array):
        yield from _array_words(value)
    else:
        yield type(value).__name__


def _jaxpr_words(jaxpr: Jaxpr) -> Iterator[str]:
    numbers: dict[Var, int] = {}

    def variables(*atoms: Var | Literal) -> Iterator[str]:
        for atom in atoms:
            yield atom.aval.str_short()
            if isinstance(atom, Literal):
                yield from _array_words(atom.val)
            else:
                yield f"v{numbers.setdefault(atom, len(numbers))}"

    yield from variables(*jaxpr.constvars, *jaxpr.invars)
    for step in jaxpr.eqns:
        yield step.primitive.name
        yield from variables(*step.invars, *step.outvars)
        for name in sorted(step.params.keys() - {"name"}):
            yield from _words(step.params[name])
    yield from variables(*jaxpr.outvars)


def jaxpr_digest(program: ClosedJaxpr) -> str:
    """A program's digest. A primitive counts by its name, and an opaque parameter by its type."""
    return hashlib.sha256(" ".join(_words(program)).encode()).hexdigest()


def _traced(
    function: Callable[..., Tree], types: tuple[TypeTree, ...]
) -> tuple[ClosedJaxpr, TypeTree]:
    # The lambda is new, so JAX has no earlier trace of it.
    return jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)(*types)


def _digest(
    function: Callable[..., Tree], types: tuple[TypeTree, ...], program: ClosedJaxpr
) -> str:
    words = list(_words(program))
    if "custom_jvp_call" in words:
        # A custom derivative shows only in the trace of a derivative. That may fail, since an
        # estimator need not be differentiable.
        with contextlib.suppress(Exception):
            words += _words(_traced(lambda *x: jax.jvp(function, x, x), types)[0])
    if any("callback" in word for word in words):
        # A trace cannot see into a callback to Python, so the function's value at one point stands
        # for it.
        with contextlib.suppress(Exception), jax.ensure_compile_time_eval():
            point = jax.tree.map(lambda x: np.full(x.shape, 0.625).astype(x.dtype), types)
            words += _words(jax.tree.leaves(function(*point)))
    return hashlib.sha256(" ".join(words).encode()).hexdigest()[:16]


def types_of(tree: Tree) -> TypeTree:
    """The shapes and dtypes of a tree's leaves."""

    def leaf_type(leaf: ArrayLike | jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        aval = leaf if isinstance(leaf, jax.ShapeDtypeStruct) else jax.typeof(leaf)
        return jax.ShapeDtypeStruct(aval.shape, aval.dtype)

    return jax.tree.map(leaf_type, tree)


def program_digest(function: Callable[..., Tree], *examples: Tree) -> str:
    """A digest of what `function` computes from arguments shaped like `examples`."""
    types = types_of(examples)
    return _digest(function, types, _traced(function, types)[0])


def record_class_digest(kind: type, digest: str, variant: Hashable = None) -> None:
    """Drop all compiled programs if a user's family or scheme has changed since it was last seen.

    A class is part of its instances' tree structure, where no digest can be attached to it.
    """
    known = _class_digests.setdefault(kind, {})
    if known.get(variant, digest) != digest:
        known.clear()
        for forget in on_change:
            forget()
    known[variant] = digest


def is_users(kind: type) -> bool:
    """Whether a class was defined outside bsjax."""
    return kind.__module__.partition(".")[0] != "bsjax"


class Trace:
    """A function as it was when traced. Two are equal if they compute the same."""

    def __init__(self, function: Callable[..., Tree], types: tuple[TypeTree, ...]) -> None:
        self.function, self.types = function, types
        self.x64 = jax.dtypes.canonicalize_dtype(float) == np.float64
        program, result = _traced(function, types)
        self.jaxpr, self.result = program.jaxpr, jax.tree.structure(result)
        self.constants = [c.copy() if isinstance(c, np.ndarray) else c for c in program.consts]
        self.digest = _digest(function, types, program)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self.digest)

    @property
    def _key(self) -> Hashable:
        return self.digest, self.result

    def __reduce__(self) -> tuple[object, ...]:
        return _traced_again, (self.function, self.types, self.x64, self.digest)


def _traced_again(
    function: Callable[..., Tree], types: tuple[TypeTree, ...], x64: bool, digest: str
) -> Trace:
    """Unpickle a `Trace`.

    Pickle sends a function by name, so check that the receiver's is the same.
    """
    with jax.enable_x64(x64):
        trace = Trace(function, types)
    if trace.digest != digest:
        raise StaleCodeError(function_name(function), getattr(function, "__module__", ""))
    return trace


def function_name(function: object) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def takes_key(function: Callable[..., object]) -> bool:
    """Whether a user's function is `f(key, data)` and not `f(data)`.

    Only positional parameters with no default count, so `f(data, trim=0.1)` takes no key.
    """
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # Some compiled functions have no signature.
        return False
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return sum(p.default is p.empty for p in positional) == 2


class UserFunction(Pytree):
    """A user's function, fixed at what it computes when it is wrapped.

    A call with arguments of the examples' types replays that trace. Any other calls the function.
    """

    trace: Trace = static()
    tracers: tuple[Array, ...]
    """The values of an enclosing JAX transformation that the function closes over."""

    def __init__(self, function: Callable[..., Tree], *examples: Tree) -> None:
        trace = Trace(function, types_of(examples))
        self._assign(trace=trace, tracers=tuple(c for c in trace.constants if is_traced(c)))
        trace.constants = [None if is_traced(c) else c for c in trace.constants]

    def __call__(self, *arguments: Tree) -> Tree:
        trace = self.trace
        leaves, expected = jax.tree.flatten(types_of(arguments)), jax.tree.flatten(trace.types)
        if leaves != expected:
            return trace.function(*arguments)
        tracers = iter(self.tracers)
        constants = [next(tracers) if c is None else c for c in trace.constants]
        results = jax.core.eval_jaxpr(trace.jaxpr, constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(trace.result, results)


@contextlib.contextmanager
def faults_named(what: str) -> Iterator[None]:
    """Turn an exception in a user's code into a `DataError` that names that code."""
    try:
        yield
    except DataError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise DataError(f"{what} raised {type(error).__name__} under JAX: {cause}") from error
