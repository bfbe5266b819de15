"""The two ways to compile a traced function: by bsjax's own compiler, and by XLA."""

import contextlib
import enum
import functools
import logging
import os
import pickle
import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.experimental import serialize_executable
from jax.tree_util import PyTreeDef

from bsjax.compiler import machine
from bsjax.compiler.graph import UnsupportedError
from bsjax.compiler.lowering import lower
from bsjax.compiler.rules import plain_array
from bsjax.errors import unknown
from bsjax.numerics.tracing.aliases import Tree, TypeTree
from bsjax.numerics.tracing.jit import SAFE_OPTIONS, cpu_options
from bsjax.runtime import platforms

_log = logging.getLogger("bsjax")
_COMPILERS = ("bsjax", "xla")
_NEEDS_LOWERING = (b"lapack_", b"cusolver_", b"pu_callback")
"""Calls that work only in the process that lowered them. A program with one is not stored."""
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
    """How hard a compiler works on a program, as options for XLA.

    Results differ only by rounding.
    """

    NONE = (*_QUICKLY, ("xla_backend_optimization_level", 0))
    """Compiling takes a third of the time, and the program runs two to seven times slower."""
    USUAL = (*_QUICKLY, ("xla_backend_optimization_level", 1))
    BATCHES = (*USUAL, *_FOR_BATCHES)
    LONG_BATCHES = _FOR_BATCHES
    """Compiling takes twice as long as for `BATCHES`, which pays for minutes of work."""

    @property
    def is_for_one_call(self) -> bool:
        return self in (Optimisation.NONE, Optimisation.USUAL)


class CompilerWarning(RuntimeWarning):
    """bsjax's own compiler failed, and XLA took its place."""


class Declined(NamedTuple):
    """Why bsjax's compiler did not compile a program, which is then left to XLA."""

    reason: str
    is_fault: bool = False
    """Whether the compiler failed, as opposed to meeting a program that it does not support."""


NOT_A_CPU = Declined("the device is not a CPU")
_warned, _asking = threading.Event(), threading.Lock()


def _after_fault(error: Exception) -> Declined:
    """Report a fault.

    Only a process's first is a warning, since a broken LLVM fails every program.
    """
    cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    _log.info("bsjax's compiler failed.", exc_info=error)
    if not _warned.is_set():
        _warned.set()
        warnings.warn(
            f"bsjax's own compiler failed ({cause}), so XLA takes its place. The results are the "
            "same, but take longer. Set BSJAX_COMPILER=xla to use XLA without this warning.",
            CompilerWarning,
            stacklevel=1,
        )
    return Declined(f"bsjax's compiler failed ({cause})", is_fault=True)


@functools.cache
def _declined_by_machine(requested: bool) -> Declined | None:
    try:
        reason = platforms.obstacle(requested)
    except Exception as error:
        return _after_fault(error)
    return None if reason is None else Declined(reason)


def declined_for_all() -> Declined | None:
    """Why XLA compiles every program in this process, or `None` if bsjax's compiler is in use."""
    chosen = os.environ.get("BSJAX_COMPILER")
    if chosen and chosen not in _COMPILERS:
        raise unknown("BSJAX_COMPILER", chosen, _COMPILERS)
    if chosen == "xla":
        return Declined("BSJAX_COMPILER is xla")
    if jax.default_backend() != "cpu":
        return NOT_A_CPU
    # Threads that arrive together must not each start a trial.
    with _asking:
        return _declined_by_machine(requested=chosen == "bsjax")


def uses_own_compiler() -> bool:
    return declined_for_all() is None


class Native(NamedTuple):
    """A function that bsjax has compiled. It is called as a `jax.stages.Compiled` is."""

    code: machine.Executable
    structure: PyTreeDef
    """The tree structure of its results."""

    @property
    def out_info(self) -> TypeTree:
        return _result_types(self.structure, self.code.interface)

    def __call__(self, *arguments: Tree) -> Tree:
        call = machine.Call(
            self.code, [plain_array(x)[None] for x in jax.tree.leaves(arguments)], 1
        )
        call.run(0, 1)
        return jax.tree.unflatten(self.structure, [x[0, ...] for x in call.results])


class _ObjectFile(NamedTuple):
    """The stored form of a `Native`."""

    code: bytes
    interface: machine.Interface
    structure: PyTreeDef


class _Serialised(NamedTuple):
    """The stored form of one of XLA's programs."""

    device_ids: list[int]
    parts: tuple[bytes, PyTreeDef, PyTreeDef]


Compiled = Native | jax.stages.Compiled
Stored = _ObjectFile | _Serialised | Declined
"""What the cache on disk can hold for a program."""


class Lowered(NamedTuple):
    """A function that is ready to be compiled, which may be done in another thread."""

    results: TypeTree
    compile: Callable[[], tuple[Compiled | Declined, Stored | None]]
    """Returns the program, and its stored form if it has one."""


def _result_types(structure: PyTreeDef, interface: machine.Interface) -> TypeTree:
    return jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*x) for x in interface.results])


def by_own_compiler(
    traced: jax.stages.Traced, lanes: int, optimisation: Optimisation
) -> Lowered | Declined:
    """Lower a function to LLVM IR with up to `lanes` lanes.

    Compiling it can still give `Declined`.
    """
    try:
        text, interface = lower(traced, lanes)
    except UnsupportedError as reason:
        _log.info("%s is left to XLA, because it has %s.", traced.fun_name, reason)
        return Declined(f"it has {reason}")
    except Exception as error:
        return _after_fault(error)
    structure = jax.tree.structure(traced.out_info)

    def finish() -> tuple[Native | Declined, _ObjectFile | None]:
        try:
            code = machine.object_file(text, optimised=optimisation is not Optimisation.NONE)
        except Exception as error:
            return _after_fault(error), None
        stored = _ObjectFile(code, interface, structure)
        return _linked(stored), stored

    return Lowered(_result_types(structure, interface), finish)


def _linked(stored: _ObjectFile) -> Native | Declined:
    try:
        return Native(machine.Executable(stored.code, stored.interface), stored.structure)
    except Exception as error:
        return _after_fault(error)


_this_thread = threading.local()


def _note_jax_cache_hit(event: str, **_: object) -> None:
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


def restored(stored: Stored) -> Compiled | Declined:
    """The program that a stored form holds."""
    if isinstance(stored, Declined):
        return stored
    if isinstance(stored, _ObjectFile):
        return _linked(stored)
    devices = [device for device in jax.local_devices() if device.id in stored.device_ids]
    return serialize_executable.deserialize_and_load(*stored.parts, execution_devices=devices)
