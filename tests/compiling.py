"""Running a function through bsjax's compiler, and comparing it with XLA."""

import jax
import numpy as np
import pytest

from bsjax.compiler import machine
from bsjax.compiler.lowering import lower
from bsjax.compiler.rules import plain_array
from bsjax.numerics.tracing.jit import safe_jit

needs_support = pytest.mark.skipif(not machine.is_supported(), reason="XLA compiles all here")


def compiled(function, *batches, lanes=8, optimised=True):
    """The leaves of `jax.vmap(function)(*batches)`."""
    text, interface = lower(jax.jit(function).trace(*(x[0] for x in batches)), lanes)
    program = machine.Executable(machine.object_file(text, optimised=optimised), interface)
    call = machine.Call(program, list(map(plain_array, batches)), len(batches[0]))
    call.run(0, len(batches[0]))
    return call.results


def assert_as_xla(function, *batches, tolerance=1e-12):
    expected = jax.tree.leaves(safe_jit(jax.vmap(function))(*batches))
    for lanes, optimised in ((1, False), (1, True), (8, True)):
        found = compiled(function, *batches, lanes=lanes, optimised=optimised)
        for i, (ours, theirs) in enumerate(zip(found, map(np.asarray, expected), strict=True)):
            options = {"err_msg": f"result {i}, {lanes} lanes", "strict": True}
            if theirs.dtype.kind == "f":
                np.testing.assert_allclose(ours, theirs, tolerance, tolerance, **options)
            else:
                np.testing.assert_array_equal(ours, theirs, **options)
