"""A digest of the loaded code, and a description of the machine, which key the disk cache.

A stored program may be reused only if tracing would give the same one. So the digest covers the
bytecode and the constants of every module that tracing can reach, as they are in memory.
"""

import functools
import hashlib
import operator
import os
import platform
import sys
import types
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path

import jax
import numpy as np

from bsjax.runtime.backends import uses_own_compiler

_TRACED_LAYERS = (
    *("errors", "numerics", "data", "formulas", "families", "models", "schemes"),
    *("priors", "quantities", "losses", "information", "methods", "compiler", "runtime.backends"),
)
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "numpyro", "optax")


@functools.lru_cache(maxsize=2**13)
def _bytecode_digest(code: types.CodeType) -> str:
    words = code.co_code, code.co_names, *_words(code.co_consts, "")
    return hashlib.sha256(repr(words).encode()).hexdigest()


def _words(value: object, module: str) -> Iterator[object]:
    """The plain values that define a function, class or constant of `module`, to be hashed.

    Anything else gives nothing, as does a class that belongs to another module.
    """
    if isinstance(value, types.CodeType):
        yield _bytecode_digest(value)
    elif isinstance(value, tuple):
        for item in value:
            yield from _words(item, module)
    elif isinstance(value, dict) and module.startswith("bsjax.compiler"):
        # These are tables of rules and instructions. Elsewhere a dictionary may be a cache.
        yield from _words(tuple(value.items()), module)
    elif isinstance(value, int | float | str):
        yield value
    elif isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, property):
        yield from _words(value.fget, module)
    elif isinstance(value, type):
        if value.__module__ != module:
            return
        for name, member in vars(value).items():
            if not name.startswith("__") or name in ("__init__", "__call__"):
                yield name
                yield from _words(member, "")
    elif isinstance(value, types.ModuleType):
        return
    elif inner := getattr(value, "__wrapped__", None):
        yield from _words(inner, module)
    elif isinstance(value, types.FunctionType):
        yield from _words((value.__code__, value.__defaults__), module)


def _members(value: object, module: str) -> Iterable[object]:
    """The objects inside a class or function that would be replaced if it were patched in place."""
    if isinstance(value, type) and value.__module__ == module:
        return [part for member in vars(value).values() for part in (member, _code_of(member))]
    return (_code_of(value),)


def _code_of(value: object) -> types.CodeType | None:
    return value.__code__ if isinstance(value, types.FunctionType) else None


_digests: dict[str, tuple[list[object], str]] = {}


def _module_digest(name: str) -> str:
    """A module's digest. It is computed again only if the module's objects have been replaced."""
    contents = [(k, v) for k, v in list(vars(sys.modules[name]).items()) if not k.startswith("__")]
    objects = [part for _, value in contents for part in (value, *_members(value, name))]
    before, digest = _digests.get(name, ([], ""))
    if not digest or len(before) != len(objects) or not all(map(operator.is_, before, objects)):
        words = [(key, *_words(value, name)) for key, value in contents]
        digest = hashlib.sha256(repr(words).encode()).hexdigest()
        _digests[name] = objects, digest
    return digest


def code_digest(modules: Iterable[str]) -> str:
    """A digest of the functions and constants in `modules`, and in all the layers that can be
    traced.

    It reads them from memory, since the files may have been edited or upgraded since the import.
    """
    layers = tuple(f"bsjax.{layer}" for layer in _TRACED_LAYERS)
    names = sorted({*modules, *(name for name in list(sys.modules) if name.startswith(layers))})
    return hashlib.sha256("".join(map(_module_digest, names)).encode()).hexdigest()


_installed_version = functools.cache(metadata.version)


def library_versions() -> dict[str, str]:
    """The version of each library that is loaded, or else of the one that an import would load."""
    return {
        name: getattr(sys.modules.get(name), "__version__", None) or _installed_version(name)
        for name in _LIBRARIES
    }


@functools.cache
def _processor() -> str:
    """The processor's features. Compiled code needs them, and machines may share a home folder."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return platform.node()
    return next((line for line in lines if line.startswith(("flags", "Features"))), platform.node())


def machine_description() -> list[object]:
    devices = jax.local_devices()
    return [
        sys.version,
        _processor(),
        _installed_version("llvmlite") if uses_own_compiler() else None,
        devices[0].client.platform_version,
        [(device.id, device.device_kind) for device in devices],
        os.environ.get("XLA_FLAGS", ""),
    ]
