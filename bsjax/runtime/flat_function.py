"""A user's function of one element, as a program over plain arrays that `Workers` can run."""

import hashlib
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr

from bsjax.compiler.lowering import has_rule
from bsjax.errors.arguments import is_traced
from bsjax.numerics.tracing.extent import extent_of
from bsjax.numerics.tracing.user_code import jaxpr_digest


def is_key(value: Any) -> bool:
    return bool(jnp.issubdtype(value.dtype, jax.dtypes.prng_key))


class FlatFunction:
    """It takes a list of shared arrays and a list of one element's arrays, and gives a list.

    A key goes in and out as its words. Two such functions are equal if they compute the same, so a
    compiled program serves both, in this process or from disk in a later one.
    """

    def __init__(
        self, function: Callable[..., Any], types: Sequence[Any], is_mapped: Sequence[bool]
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
            # What any other primitive does shows only in the code that XLA is given.
            text = jax.jit(self._evaluate).lower(*self._types).as_text()
            # A call back to Python may do anything, so such a program is like no other.
            words += [text, uuid.uuid4().hex if "callback" in text else ""]
        return hashlib.sha256(" ".join(words).encode()).hexdigest()

    def _evaluate(self, *arrays: Any) -> list[Any]:
        return jax.core.eval_jaxpr(self._program.jaxpr, self._program.consts, *arrays)

    def __call__(self, shared: Sequence[Any], one: Sequence[Any]) -> list[Any]:
        sources, arrays = {False: iter(shared), True: iter(one)}, []
        for kind, is_mapped in zip(self._types, self._is_mapped, strict=True):
            array = next(sources[is_mapped])
            arrays.append(with_type(array, kind))
        return [as_words(result) for result in self._evaluate(*arrays)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FlatFunction) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __getstate__(self) -> str:
        """It is pickled only to name a program on disk."""
        return self._digest


def as_words(array: Any) -> Any:
    """A key's words, or any other array as it is."""
    return jax.random.key_data(array) if is_key(array) else array


def with_type(array: Any, kind: Any) -> Any:
    """The inverse of `as_words`, given the type that the array had."""
    return jax.random.wrap_key_data(array, dtype=kind.dtype) if is_key(kind) else array
