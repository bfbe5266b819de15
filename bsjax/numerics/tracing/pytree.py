"""A base class that makes each subclass a frozen dataclass and a pytree."""

import abc
import copy
import dataclasses
import functools
import inspect
from typing import Any, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike, DTypeLike

from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced

T = TypeVar("T")


def static(**options: Any) -> Any:
    """Declare a setting that decides a shape. Each new value of it compiles a new program.

    Args:
        **options: As for `dataclasses.field`, such as `default`.
    """
    return dataclasses.field(metadata={"role": "static"}, **options)


def transient(default: Any = None) -> Any:
    """Declare a field that is no part of the tree. Any transformation resets it to `default`."""
    return dataclasses.field(default=default, repr=False, metadata={"role": "transient"})


def _needs_init(cls: type) -> bool:
    """A class that adds no field keeps a hand-written `__init__` of its base."""
    inherited = getattr(cls.__init__, "__code__", None)  # type: ignore[misc]
    hand_written = inherited is not None and inherited.co_filename != "<string>"
    return "__init__" not in vars(cls) and (bool(inspect.get_annotations(cls)) or not hand_written)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
class Pytree(metaclass=abc.ABCMeta):  # noqa: B024 - the abstract methods are its subclasses'.
    """A frozen dataclass that JAX can trace. Each field is a child unless it is `static`.

    Unlike `jax.tree_util.register_dataclass`, rebuilding a tree skips `__init__`. A constructor can
    therefore check its input, while gradients, batches and `in_axes` of the same structure hold
    any values.
    """

    def __init_subclass__(cls) -> None:
        own_repr = "__repr__" in vars(cls)
        dataclasses.dataclass(cls, frozen=True, eq=False, init=_needs_init(cls), repr=not own_repr)
        roles = {f.name: f.metadata.get("role") for f in dataclasses.fields(cls)}  # type: ignore[arg-type]
        children = [name for name, role in roles.items() if role is None]
        statics = [name for name, role in roles.items() if role == "static"]

        def flatten(tree: Pytree) -> tuple[list[Any], tuple[Any, ...]]:
            keyed = [(jax.tree_util.GetAttrKey(name), getattr(tree, name)) for name in children]
            return keyed, tuple(getattr(tree, name) for name in statics)

        def unflatten(fixed: tuple[Any, ...], values: Any) -> Pytree:
            tree = object.__new__(cls)
            vars(tree).update(zip(statics + children, (*fixed, *values), strict=True))
            return tree

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def _assign(self, **values: Any) -> None:
        """Set fields from a hand-written `__init__`."""
        vars(self).update(values)

    def _replace(self, **values: Any) -> Self:
        """A copy with some fields changed, unchecked."""
        other = copy.copy(self)
        vars(other).update(values)
        return other


def float_dtype(*trees: object) -> np.dtype:
    """The floating type that arithmetic on the leaves of `trees` gives."""
    return jnp.result_type(float, *jax.tree.leaves(trees))


def cast_floats(tree: T, dtype: DTypeLike) -> T:
    """The tree as arrays, with every floating leaf in `dtype`."""

    def cast_leaf(leaf: ArrayLike) -> jax.Array:
        array = jnp.asarray(leaf)
        return array.astype(dtype) if jnp.issubdtype(array.dtype, jnp.floating) else array

    return jax.tree.map(cast_leaf, tree)


def select(condition: jax.Array, chosen: T, other: T) -> T:
    """`jnp.where` on every leaf."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def nan_unless(condition: ArrayLike, tree: T) -> T:
    """The tree, with NaN in every leaf wherever the condition fails."""
    return jax.tree.map(lambda leaf: jnp.where(condition, leaf, jnp.nan), tree)


def _divided_by_one(x: jax.Array) -> jax.Array:
    return x / jnp.where(jnp.isnan(x), x, 1)


_materialise = Primitive("bsjax_materialised")
_materialise.def_impl(lambda x: x)
_materialise.def_abstract_eval(lambda x: x)
mlir.register_lowering(_materialise, mlir.lower_fun(_divided_by_one, multiple_results=False))
batching.defvectorized(_materialise)
ad.deflinear2(_materialise, lambda change, _: [_materialise.bind(change)])


def materialised(tree: T) -> T:
    """The same values, with each float array computed once and not again by whatever reads it.

    XLA's CPU backend copies cheap arithmetic into every consumer, even into a loop over a whole
    grid, and it drops `optimization_barrier` before doing so. It never copies a division, so this
    divides by a one that it cannot fold away.
    """

    def keep(leaf: Any) -> Any:
        is_float = isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jnp.floating)
        return _materialise.bind(leaf) if is_float else leaf

    return jax.tree.map(keep, tree)


def refuse_derivative(tree: T, message: str) -> T:
    """The same values. To differentiate through them raises `DataError` with this message."""

    @jax.custom_jvp
    def guard(leaf: Any) -> Any:
        return leaf

    @functools.partial(guard.defjvp, symbolic_zeros=True)
    def rule(primals: Any, tangents: Any) -> Any:
        if not isinstance(tangents[0], jax.custom_derivatives.SymbolicZero):
            raise DataError(message)
        return primals[0], tangents[0]

    return jax.tree.map(lambda leaf: guard(leaf) if is_traced(leaf) else leaf, tree)
