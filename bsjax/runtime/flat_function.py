"""A user's function of one element, as a program over plain arrays that `Workers` can run."""

import hashlib
import uuid
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr

from bsjax.compiler.lowering import has_rule
from bsjax.errors.arguments import is_traced
from bsjax.numerics.tracing.aliases import Tree
from bsjax.numerics.tracing.extent import extent_of
from bsjax.numerics.tracing.user_code import jaxpr_digest


def is_key(value: Array | np.ndarray | jax.ShapeDtypeStruct) -> bool:
    return bool(jnp.issubdtype(value.dtype, jax.dtypes.prng_key))


class FlatFunction:
    """A traced function from a list of shared arrays and a list of one element's arrays to a list.

    A random key goes in and out as its integer words. Two such functions are equal if they compute
    the same thing, so one compiled program serves both, in this process or from disk in a later
    one.
    """

    def __init__(
        self,
        function: Callable[..., Tree],
        types: Sequence[jax.ShapeDtypeStruct],
        is_mapped: Sequence[bool],
    ) -> None:
        """`function` takes all the arrays by position, and `types` are those of one element."""
        self._types, self._is_mapped = types, is_mapped
        program, results = jax.make_jaxpr(function, return_shape=True)(*types)
        # The caller may later change a NumPy array in place, which the digest would not show.
        constants = [c if isinstance(c, jax.Array) else np.array(c) for c in program.consts]
        self._program = ClosedJaxpr(program.jaxpr, constants)
        self.results, self.structure = jax.tree.flatten(results)
        self.closes_over_tracers = is_traced(self._program.consts)
        self.extent = extent_of(self._program)
        self._digest = "" if self.closes_over_tracers else self._make_digest()

    def _make_digest(self) -> str:
        words = [jaxpr_digest(self._program), str(self._is_mapped)]
        if not all(map(has_rule, self.extent.primitives)):
            # The digest knows a primitive only by name. For an unfamiliar one that may not fix what
            # it does, so add the code that XLA would be given.
            text = jax.jit(self._evaluate).lower(*self._types).as_text()
            # A callback to Python may do anything, so such a program equals no other.
            words += [text, uuid.uuid4().hex if "callback" in text else ""]
        return hashlib.sha256(" ".join(words).encode()).hexdigest()

    def _evaluate(self, *arrays: Array | np.ndarray) -> list[Array]:
        return jax.core.eval_jaxpr(self._program.jaxpr, self._program.consts, *arrays)

    def __call__(self, shared: Sequence[Array], one: Sequence[Array]) -> list[Array | np.ndarray]:
        sources, arrays = {False: iter(shared), True: iter(one)}, []
        for original, is_mapped in zip(self._types, self._is_mapped, strict=True):
            array = next(sources[is_mapped])
            arrays.append(with_type(array, original))
        return [as_words(result) for result in self._evaluate(*arrays)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FlatFunction) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __getstate__(self) -> str:
        """Only the digest, since it is pickled only as part of a key in the disk cache."""
        return self._digest


def as_words(array: Array | np.ndarray) -> Array | np.ndarray:
    """A key's words, or any other array as it is."""
    return jax.random.key_data(array) if is_key(array) else array


def with_type(array: Array, original: jax.ShapeDtypeStruct) -> Array:
    """The inverse of `as_words`, given the type that the array had."""
    return jax.random.wrap_key_data(array, dtype=original.dtype) if is_key(original) else array
