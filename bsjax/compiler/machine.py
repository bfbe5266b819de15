"""Compiling LLVM IR for this processor, and running the result."""

import ctypes
import functools
import itertools
import math
import platform
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bsjax.compiler.graph import Shape

_ALIGNMENT = 64
_ARCHITECTURES = {"x86_64": "x86", "amd64": "x86", "aarch64": "arm", "arm64": "arm"}
_RUN = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 2)
_names = itertools.count()
_this_thread = threading.local()
ArrayType = tuple[Shape, np.dtype]


class Interface(NamedTuple):
    """What a caller must know of a program."""

    lanes: int
    work_bytes: int
    """The size of the working memory that each thread needs."""
    tables: bytes
    """The program's arrays of constants."""
    arguments: tuple[ArrayType, ...]
    """The shapes and dtypes for one replicate, as are those of `results`."""
    results: tuple[ArrayType, ...]


@functools.cache
def _llvm() -> ModuleType:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def architecture() -> str:
    """`x86` or `arm`, both of 64 bits, or else the system's own name for the processor."""
    name = platform.machine().lower()
    return _ARCHITECTURES.get(name, name)


@functools.cache
def is_supported() -> bool:
    """Whether the compiler can write code for this processor. No compiled code is loaded.

    On x86 this imports llvmlite, and so raises whatever a broken installation of that does.
    """
    if architecture() != "x86":
        # Every AArch64 processor has vector instructions and a fused multiply-add.
        return architecture() == "arm"
    features = _llvm().get_host_cpu_features()
    return bool(features.get("avx2") and features.get("fma"))


def _features() -> str:
    """The processor's features. If LLVM cannot ask for them, it infers them from its name."""
    try:
        features: str = _llvm().get_host_cpu_features().flatten()
    except RuntimeError:
        return ""
    return features


def object_file(text: str, *, optimised: bool = True) -> bytes:
    """Compile IR to machine code. The IR is already vectorised, so only LLVM's code generator runs.

    If not `optimised`, compiling takes a third of the time, and the code is about half as fast.
    """
    llvm = _llvm()
    module, triple = llvm.parse_assembly(text, llvm.create_context()), llvm.get_process_triple()
    module.triple = triple
    machine = llvm.Target.from_triple(triple).create_target_machine(
        llvm.get_host_cpu_name(), _features(), opt=int(optimised), reloc="pic", codemodel="small"
    )
    code: bytes = machine.emit_object(module)
    return code


@functools.cache
def _linker() -> Any:
    """LLVM's JITLink. The default linker may put code too far from its constants to reach them."""
    return _llvm().create_lljit_compiler(use_jit_link=True)


def _working_memory(size: int) -> int:
    """The address of at least `size` aligned bytes.

    Each thread keeps its memory between calls, since fresh pages can cost more than a short call.
    """
    if len(getattr(_this_thread, "memory", ())) < size + _ALIGNMENT:
        _this_thread.memory = np.empty(size + _ALIGNMENT, np.uint8)
        _this_thread.address = _this_thread.memory.ctypes.data
    address: int = _this_thread.address
    return address + -address % _ALIGNMENT


def _empty_arrays(types: Sequence[ArrayType], count: int) -> list[np.ndarray]:
    """Arrays for `count` replicates, cut from one allocation, which is quicker than many.

    Each is aligned, so that JAX can take it over without a copy.
    """
    sizes = [count * math.prod(shape) * dtype.itemsize for shape, dtype in types]
    *starts, end = itertools.accumulate((size + -size % _ALIGNMENT for size in sizes), initial=0)
    room = np.empty(end + _ALIGNMENT, np.uint8)
    first = -room.ctypes.data % _ALIGNMENT
    return [
        np.ndarray((count, *shape), dtype, room, first + start)
        for (shape, dtype), start in zip(types, starts, strict=True)
    ]


def _rows(values: ArrayLike, expected: ArrayType, count: int) -> np.ndarray:
    """An argument with each replicate's values contiguous. Compiled code checks no shapes."""
    shape, dtype = expected
    array = np.asarray(values, dtype)
    if array.shape != (count, *shape):
        raise ValueError(f"an argument has the shape {array.shape}, not {(count, *shape)}.")
    return array if array[:1].flags.c_contiguous else np.ascontiguousarray(array)


class Executable:
    """An object file that is linked into this process."""

    def __init__(self, code: bytes, interface: Interface) -> None:
        self.interface = interface
        library = _llvm().JITLibraryBuilder().add_object_img(code).add_current_process()
        # The code stays loaded for as long as these two live.
        self._linker = _linker()
        self._library = library.export_symbol("run").link(self._linker, f"bsjax{next(_names)}")
        self.run = _RUN(self._library["run"])


class Halt:
    """A switch that interrupts the calls that were given it. They then raise `CancelledError`."""

    def __init__(self) -> None:
        self.flag = ctypes.c_bool(False)

    def set(self) -> None:
        self.flag.value = True


_NEVER = Halt()


class Call:
    """A program with its arguments, which have a first axis over `count` replicates."""

    def __init__(self, program: Executable, arguments: Sequence[ArrayLike], count: int) -> None:
        self._program, self.count, interface = program, count, program.interface
        self.results = _empty_arrays(interface.results, count)
        pairs = zip(arguments, interface.arguments, strict=True)
        self._arrays = [np.broadcast_to(True, count), *(_rows(*x, count) for x in pairs)]
        self._places = np.array(
            [(x.ctypes.data, x.strides[0]) for x in (*self._arrays, *self.results)], np.int64
        )
        self._address = self._places.ctypes.data

    def run(self, start: int, size: int, halt: Halt = _NEVER) -> None:
        """Fill in the results of up to `size` replicates from `start`.

        Python's global lock is released meanwhile, so threads can run parts of one call in
        parallel.
        """
        interface, stop = self._program.interface, min(start + size, self.count)
        if 0 <= start < stop:
            work = _working_memory(interface.work_bytes)
            flag = ctypes.addressof(halt.flag)
            self._program.run(work, interface.tables, self._address, flag, start, stop)
        if halt.flag.value:
            raise CancelledError
