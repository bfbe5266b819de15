"""Names for settings and for users' code that are the same in every process."""

import contextlib
import functools
import hashlib
import json
import re
import sys
import sysconfig
import types
import weakref
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

_LIBRARIES = (sysconfig.get_path("purelib"), sysconfig.get_path("platlib"))
_last_fingerprints: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def digest(settings: Any) -> str:
    """A stable name for plain settings, in which 1 and 1.0 are the same.

    A cell's data are drawn from its digest, so this function must never change.
    """

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return value if isinstance(value, str | bool | None) else float(value)

    return _hash(plain(settings))


def fingerprint(thing: Any) -> str:
    """A name for a function, class or object that changes when its behaviour might.

    It covers the bytecode and all that the code refers to: defaults, closures, globals and the
    user's other functions. Installed libraries count by name alone.
    """
    found = _hash(_Description(_package(thing)).of(thing))
    # JAX knows a function by its address. If a global or a helper has changed under it, as in a
    # notebook, the old program would put old results under the new name.
    with contextlib.suppress(TypeError):
        if _last_fingerprints.get(thing, found) != found:
            jax.clear_caches()
        _last_fingerprints[thing] = found
    return found


def _package(thing: Any) -> str:
    if isinstance(thing, functools.partial):
        return _package(thing.func)
    return str(getattr(thing, "__module__", "")).partition(".")[0]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


class _Description:
    """A walk that turns objects into lists and strings, with no address or file name in them."""

    def __init__(self, package: str) -> None:
        self._package = package
        # Holding each object keeps its id from being reused during the walk.
        self._met: dict[int, Any] = {}

    def _is_users(self, module: str) -> bool:
        package = module.partition(".")[0]
        if package == "bsjax" or package in sys.stdlib_module_names - {"__main__"}:
            return False
        file = getattr(sys.modules.get(module), "__file__", None) or ""
        return package in ("__main__", self._package) or not file.startswith(_LIBRARIES)

    def of(self, thing: Any) -> Any:
        match thing:
            case None | str() | bytes() | int() | float() | complex():
                return repr(thing)
            case tuple():
                return [self.of(item) for item in thing]
            case set() | frozenset():
                return sorted(json.dumps(self.of(item)) for item in thing)
            case types.CodeType():
                return [thing.co_code.hex(), thing.co_names, self.of(thing.co_consts)]
            case types.ModuleType():
                return thing.__name__
        if id(thing) in self._met:
            return "met before"
        self._met[id(thing)] = thing
        return self._of_compound(thing)

    def _of_compound(self, thing: Any) -> Any:
        match thing:
            case list():
                return self.of(tuple(thing))
            case Mapping():
                return self.of(tuple(thing.items()))
            case functools.partial():
                return self.of((thing.func, thing.args, thing.keywords))
            case types.MethodType():
                return self.of((thing.__func__, thing.__self__))
            case property():
                return self.of(thing.fget)
            case type():
                return self._of_class(thing)
            case types.FunctionType() if self._is_users(thing.__globals__.get("__name__", "")):
                return self._of_function(thing)
        if hasattr(thing, "__wrapped__"):
            return self.of(thing.__wrapped__)
        if hasattr(thing, "__array__") and "key" not in str(getattr(thing, "dtype", "")):
            return _hash(repr(np.asarray(thing).tolist()))
        kind = type(thing)
        if self._is_users(kind.__module__) or kind is types.SimpleNamespace:
            return self.of((kind, getattr(thing, "__dict__", None)))
        return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(thing))

    def _of_class(self, kind: type) -> Any:
        members = tuple(
            (name, member)
            for base in kind.__mro__
            if self._is_users(base.__module__)
            for name, member in vars(base).items()
            if name == "__call__" or not name.startswith("__")
        )
        return [[base.__name__ for base in kind.__mro__[:2]], self.of(members)]

    def _of_function(self, function: types.FunctionType) -> Any:
        names = sorted(set(_names(function.__code__)))
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        used += [cell.cell_contents for cell in function.__closure__ or ()]
        modules = [
            m for m in used if isinstance(m, types.ModuleType) and self._is_users(m.__name__)
        ]
        used += [vars(module)[name] for module in modules for name in names if name in vars(module)]
        return self.of((function.__code__, function.__defaults__, function.__kwdefaults__, *used))
