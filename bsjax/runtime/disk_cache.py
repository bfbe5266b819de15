"""Compiled programs kept on disk, so that a later process need not trace or compile them.

JAX's own cache is found by a program's text, which takes seconds to produce, and it keeps a
damaged entry for ever. Here an entry is found by the program's arguments, carries a checksum, and
is replaced whole. Like JAX's, it holds machine code, so the folder is private to its user.
"""

import contextlib
import hashlib
import io
import os
import pickle
import threading
import types
import zlib
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, Self

from bsjax.numerics.tracing.user_code import Trace
from bsjax.runtime.cache_folder import PREFIX, folder, prune
from bsjax.runtime.loaded_code import code_digest, library_versions, machine_description

_KNOWN_PACKAGES = ("bsjax", "builtins", "copyreg", "jax", "jaxlib", "numpy")


class _UnnamedCodeError(Exception):
    """The program holds a user's class, of which nothing shows that it is unchanged."""


class Entry:
    """The place on disk of one compiled program."""

    def __init__(self, place: Path, description: Any) -> None:
        self._live: dict[Hashable, Any] = {}
        self.path = place / (PREFIX + hashlib.sha256(self._dumps(description)).hexdigest())

    @classmethod
    def of(
        cls, function: Callable[..., Any], static: tuple[Any, ...], signature: Hashable
    ) -> Self | None:
        """The entry for a function and its arguments' signature, or `None` if it can have none."""
        place = folder()
        # What a closure holds is not among its arguments.
        if place is None or function.__closure__ or not function.__module__.startswith("bsjax."):
            return None
        modules = [f.__module__ for f in (function, *static) if isinstance(f, types.FunctionType)]
        code = function.__module__, function.__name__, code_digest(modules), static
        try:
            return cls(place, (code, library_versions(), machine_description(), signature))
        except _UnnamedCodeError:
            return None

    def _stand_in(self, value: Any) -> Hashable:
        """The name under which a live object is stored, or `None` to store the object itself."""
        name: Hashable = None
        if isinstance(value, Trace):
            name = value.digest, str(value.result)
        elif isinstance(value, type | types.FunctionType):
            ours = value.__module__.partition(".")[0] in _KNOWN_PACKAGES
            if not ours or "<" in value.__qualname__:
                raise _UnnamedCodeError
        if name is not None:
            self._live[name] = value
        return name

    def _dumps(self, value: Any) -> bytes:
        class Pickler(pickle.Pickler):
            persistent_id = staticmethod(self._stand_in)

        pickler = Pickler(file := io.BytesIO())
        # Without the memo of shared objects, equal values give equal bytes.
        pickler.fast = True
        pickler.dump(value)
        return file.getvalue()

    def _loads(self, content: bytes) -> Any:
        class Unpickler(pickle.Unpickler):
            persistent_load = staticmethod(self._live.__getitem__)

        return Unpickler(io.BytesIO(content)).load()

    def read(self) -> Any:
        """The program, or `None` if it is absent or damaged. The next `write` then replaces it."""
        try:
            content = zlib.decompress(self.path.read_bytes())
        except (OSError, zlib.error):
            return None
        with contextlib.suppress(OSError):
            os.utime(self.path)
        return self._loads(content)

    def write(self, program: Any) -> None:
        """Store the program. A cache that cannot be written costs only time."""
        partial = self.path.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
        with contextlib.suppress(OSError, pickle.PicklingError, TypeError, _UnnamedCodeError):
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            partial.write_bytes(zlib.compress(self._dumps(program), 1))
            partial.replace(self.path)
            prune(self.path.parent)
