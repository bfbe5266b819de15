"""The two ways to compile a traced function: by bsjax's own compiler, and by XLA."""

import contextlib
import enum
import logging
import os
import pickle
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.experimental import serialize_executable

from bsjax.compiler import machine
from bsjax.compiler.graph import UnsupportedError
from bsjax.compiler.lowering import lower
from bsjax.compiler.rules import plain_array
from bsjax.errors import unknown
from bsjax.numerics.jit import SAFE_OPTIONS, cpu_options

_log = logging.getLogger("bsjax")
_COMPILERS = ("bsjax", "xla")
_NEEDS_LOWERING = (b"lapack_", b"cusolver_", b"pu_callback")
"""Calls that only work in a process that has lowered them itself."""
_QUICKLY = (
    ("xla_cpu_use_fusion_emitters", False),
    # Several programs compile at once, so splitting each between cores only adds work.
    ("xla_cpu_parallel_codegen_split_count", 1),
)
_FOR_BATCHES = (
    # A two-stage sum over rows would not fuse with its terms. Each core has its own replicates,
    # so no kernel need be split between cores.
    ("xla_disable_hlo_passes", "tree_reduction_rewriter,cpu-parallel-task-assigner"),
    ("xla_cpu_scheduler_type", "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"),
    ("xla_cpu_prefer_vector_width", 512),
)


class Optimisation(enum.Enum):
    """How hard a compiler works on a program, as XLA's options. Results differ by rounding."""

    NONE = (*_QUICKLY, ("xla_backend_optimization_level", 0))
    """It compiles in a third of the time, and runs two to seven times slower."""
    USUAL = (*_QUICKLY, ("xla_backend_optimization_level", 1))
    BATCHES = (*USUAL, *_FOR_BATCHES)
    LONG_BATCHES = _FOR_BATCHES
    """It takes twice as long to compile as `BATCHES`, and so suits minutes of work."""

    @property
    def is_for_one_call(self) -> bool:
        return self in (Optimisation.NONE, Optimisation.USUAL)


def uses_own_compiler() -> bool:
    chosen = os.environ.get("BSJAX_COMPILER") or "bsjax"
    if chosen not in _COMPILERS:
        raise unknown("BSJAX_COMPILER", chosen, _COMPILERS)
    return chosen == "bsjax" and jax.default_backend() == "cpu" and machine.is_supported()


class Native(NamedTuple):
    """A function that bsjax has compiled."""

    code: machine.Executable
    structure: Any
    """That of its results."""

    @property
    def out_info(self) -> Any:
        return _result_types(self.structure, self.code.interface)

    def __call__(self, *arguments: Any) -> Any:
        call = machine.Call(
            self.code, [plain_array(x)[None] for x in jax.tree.leaves(arguments)], 1
        )
        call.run(0, 1)
        return jax.tree.unflatten(self.structure, [x[0, ...] for x in call.results])


class Lowered(NamedTuple):
    results: Any
    """Their shapes and dtypes."""
    compile: Callable[[], tuple[Any, Any]]
    """It gives the program, and what `restored` takes. That is `None` if it cannot be stored."""


def _result_types(structure: Any, interface: machine.Interface) -> Any:
    return jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*x) for x in interface.results])


def by_own_compiler(
    traced: jax.stages.Traced, lanes: int, optimisation: Optimisation
) -> Lowered | None:
    """`None` if the function needs XLA."""
    try:
        text, interface = lower(traced, lanes)
    except UnsupportedError as reason:
        _log.info("%s is left to XLA, because it has %s.", traced.fun_name, reason)
        return None
    structure = jax.tree.structure(traced.out_info)

    def finish() -> tuple[Native, Native]:
        code = machine.object_file(text, optimised=optimisation is not Optimisation.NONE)
        native = Native(machine.Executable(code, interface), structure)
        return native, native

    return Lowered(_result_types(structure, interface), finish)


class _Serialised(NamedTuple):
    device_ids: list[int]
    parts: tuple[Any, ...]


_this_thread = threading.local()


def _note_jax_cache_hit(event: str, **_: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _this_thread.loaded_by_jax = True


jax.monitoring.register_event_listener(_note_jax_cache_hit)


def _serialised(compiled: jax.stages.Compiled) -> _Serialised | None:
    unpicklable = pickle.PicklingError, AttributeError, TypeError
    with contextlib.suppress(
        *unpicklable, ValueError, NotImplementedError, jax.errors.JaxRuntimeError
    ):
        parts = serialize_executable.serialize(compiled)
        executable: Any = compiled.runtime_executable()
        if not any(call in parts[0] for call in _NEEDS_LOWERING):
            return _Serialised([device.id for device in executable.local_devices()], parts)
    return None


def by_xla(traced: jax.stages.Traced, optimisation: Optimisation) -> Lowered:
    lowered, options = traced.lower(), cpu_options((*SAFE_OPTIONS, *optimisation.value))

    def finish() -> tuple[jax.stages.Compiled, _Serialised | None]:
        _this_thread.loaded_by_jax = False
        compiled = lowered.compile(options)
        # A program that came from JAX's own cache loses its machine code if it is stored again.
        return compiled, None if _this_thread.loaded_by_jax else _serialised(compiled)

    return Lowered(lowered.out_info, finish)


def restored(stored: Any) -> Any:
    if not isinstance(stored, _Serialised):
        return stored
    devices = [device for device in jax.local_devices() if device.id in stored.device_ids]
    return serialize_executable.deserialize_and_load(*stored.parts, execution_devices=devices)  # type: ignore[misc]
