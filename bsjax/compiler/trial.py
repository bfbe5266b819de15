"""A trial of the compiler on this machine. Run it with `python -m bsjax.compiler.trial`.

It uses what differs between platforms: linking, calls to the C library and between functions,
tables, gathers, loops, the control word, and calls from several threads.
"""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.compiler import machine
from bsjax.compiler.lowering import lower
from bsjax.numerics.special import normal

PASSED = "bsjax's compiler passed its trial."
_SUBNORMAL = 1e-310


def _sample(words: Array, x: Array) -> list[Array]:
    draws = jax.random.uniform(jax.random.wrap_key_data(words, impl="threefry2x32"), (40,))
    halved = jax.lax.while_loop(lambda y: y > 1, lambda y: y / 2, x)
    terms = normal.log_sf_term(3 * draws - halved) + jnp.log(draws) * jnp.exp(-draws)
    return [
        jnp.sort(draws)[jnp.argmax(draws) % 7],
        jnp.sum(terms),
        jnp.stack([jax.lax.lgamma(x), jnp.sin(x), x**halved, x % 0.7, jnp.round(x)]),
        jnp.floor(x).astype(np.int32) // 3,
    ]


def _underflowed(x: Array) -> Array:
    return x * 1e-300


def run() -> None:
    """Raise `AssertionError` unless the code, for one lane and for eight, gives XLA's results."""
    with jax.enable_x64(True), jax.threefry_partitionable(True):
        arguments = np.arange(42, dtype=np.uint32).reshape(21, 2), np.linspace(0.3, 90.0, 21)
        expected = jax.jit(jax.vmap(_sample))(*arguments)
        traced = jax.jit(_sample).trace(*(each[0] for each in arguments))
        for lanes, optimised in ((1, False), (1, True), (8, True)):
            call = machine.Call(_compiled(traced, lanes, optimised), arguments, 21)
            with ThreadPoolExecutor(3) as threads:
                list(threads.map(call.run, (0, 8, 16), (8, 8, 8)))
            for ours, theirs in zip(call.results, expected, strict=True):
                np.testing.assert_allclose(ours, np.asarray(theirs), rtol=1e-11)

        tiny = np.array([1e-10])
        call = machine.Call(_compiled(jax.jit(_underflowed).trace(tiny[0]), 8, True), [tiny], 1)
        call.run(0, 1)
        np.testing.assert_array_equal(call.results[0], 0.0, "a subnormal number was kept.")
        np.testing.assert_(np.float64(_SUBNORMAL) * 2 > 0, "the control word was not put back.")


def _compiled(traced: jax.stages.Traced, lanes: int, optimised: bool) -> machine.Executable:
    text, interface = lower(traced, lanes)
    return machine.Executable(machine.object_file(text, optimised=optimised), interface)


if __name__ == "__main__":
    run()
    print(PASSED)
