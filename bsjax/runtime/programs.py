"""Running compiled programs under bsjax's own settings, whatever the caller's are."""

import contextlib
import enum
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from bsjax.errors.arguments import whole_number
from bsjax.runtime.traces import with_kept_trace


class Effort(enum.Enum):
    """What a program is compiled for, as options of XLA's CPU backend. None changes a result."""

    # The older emitters compile in half the time, and without optimising in half again.
    GLANCE = (("xla_cpu_use_fusion_emitters", False), ("xla_backend_optimization_level", 0))
    """A program that runs for milliseconds."""
    FIT = (("xla_cpu_use_fusion_emitters", False),)
    # Library kernels and two-stage sums would each stop a sum over rows from fusing with its terms.
    STUDY = (
        ("xla_cpu_experimental_ynn_fusion_type", ""),
        # Each core has its own replicates, so no kernel need be split between cores.
        ("xla_disable_hlo_passes", "tree_reduction_rewriter,cpu-parallel-task-assigner"),
        ("xla_cpu_scheduler_type", "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"),
        ("xla_cpu_prefer_vector_width", 512),
    )


@contextlib.contextmanager
def own_settings(precision: str = "float64") -> Iterator[None]:
    """Fix every JAX setting that could change a result, for this thread and this block alone."""
    with (
        jax.enable_x64(precision == "float64"),
        jax.threefry_partitionable(True),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def seed_key(seed: int) -> Array:
    """The key of a seed. It is the same with and without 64-bit integers."""
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    words = np.array([seed >> 32, seed & 0xFFFFFFFF], np.uint32)
    return jax.random.wrap_key_data(jax.device_put(words), impl="threefry2x32")


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    """Whether this version of XLA has the option."""
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiler_options(effort: Effort) -> dict[str, Any]:
    on_cpu = jax.default_backend() == "cpu"
    return {name: value for name, value in effort.value if on_cpu and _is_known(name, value)}


def program(
    *static_argnums: int, effort: Effort = Effort.FIT
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit` for a program that is called from Python and never from inside another.

    A call may ask for another `effort`.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.cache
        def jitted(effort: Effort) -> Callable[..., Any]:
            options = compiler_options(effort)
            kept = with_kept_trace(function, static_argnums)
            return jax.jit(kept, static_argnums=static_argnums, compiler_options=options)

        @functools.wraps(function)
        def call(*arguments: Any, effort: Effort = effort) -> Any:
            return jitted(effort)(*arguments)

        return call

    return decorate
