"""The innermost loops, and the floors that their special functions set."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import bsjax
from benchmarks.harness import Bench
from benchmarks.timing import best_of
from bsjax.data.lifetimes import row_count
from bsjax.methods.search import Search
from bsjax.models.plain import Plain
from bsjax.numerics.solvers import newton
from bsjax.numerics.tracing.jit import cpu_options
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.batching import Load, Workers
from bsjax.runtime.cores import worker_count
from bsjax.runtime.programs import program

_FUNCTIONS = {"exp": jnp.exp, "log": jnp.log, "erfc": jax.lax.erfc}
_MOST_STEPS = 20


def _stacked(samples: list[bsjax.Lifetimes]) -> bsjax.Lifetimes:
    return jax.tree.map(lambda *columns: np.stack(columns), *samples)


def _turn_seconds(bench: Bench, turn: Callable[[Any, Array], Array], inputs: Any) -> float:
    """The seconds of `turn(inputs, shift)`, when all devices are taking turns of their own."""
    turns = 100 if bench.quick else 2000

    @functools.partial(jax.jit, compiler_options=cpu_options(Optimisation.BATCHES.value))
    def loop(inputs: Any) -> Array:
        # Each turn's input differs and its output is kept, so that XLA can skip none.
        def step(index: Array, total: Array) -> Array:
            return total + turn(inputs, index * 1e-6)

        return jax.lax.fori_loop(0, turns, step, turn(inputs, jnp.zeros(())))

    copies = [jax.device_put(inputs, device) for device in jax.local_devices()]

    def run() -> None:
        jax.block_until_ready([loop(copy) for copy in copies])

    run()
    return best_of(run, bench.repeats) / ((turns + 1) * len(copies))


def function_seconds(bench: Bench) -> dict[str, float]:
    """For one element, of an array that fits in the cache."""
    values = np.linspace(0.01, 3, 4096)
    return {
        name: _turn_seconds(bench, lambda x, shift, f=function: f(x + shift), values) / len(values)
        for name, function in _FUNCTIONS.items()
    }


def likelihood_seconds(
    bench: Bench, family: type[bsjax.Family], samples: list[bsjax.Lifetimes]
) -> float:
    """For one data set in a batch, once it is prepared as the methods prepare it."""

    turns = 100 if bench.quick else 2000

    def evaluate(_: None, data: bsjax.Lifetimes) -> Array:
        target, starts = Search().target(Plain(family), data)

        def step(index: Array, total: Array) -> Array:
            return total + target.log_likelihood(starts[0] + index * 1e-6)

        return jax.lax.fori_loop(0, turns, step, jnp.zeros(()))

    rows = row_count(samples[0])
    load, batch = Load(8 * rows, turns * rows, 2**16), _stacked(samples)
    with Workers(worker_count()) as workers:
        run = functools.partial(workers.map, evaluate, None, batch, load)
        run()
        return best_of(run, bench.repeats) / (turns * len(samples))


def newton_steps(family: type[bsjax.Family], samples: list[bsjax.Lifetimes]) -> float:
    """How often a fit evaluates the likelihood, on average."""

    @program()
    def arrives(data: bsjax.Lifetimes, steps: int) -> Array:
        target, starts = Search().target(Plain(family), data)
        found = newton.maximise(target.log_likelihood, starts[0], steps=steps)
        return found.status == bsjax.Status.OK

    limits = range(1, _MOST_STEPS)
    return float(np.mean([next(k for k in limits if arrives(data, k)) for data in samples]))
