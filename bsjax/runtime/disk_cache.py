"""Compiled programs kept on disk, so that a later process need not trace or compile them.

JAX's own cache is keyed by a program's text, which takes seconds to produce, and it keeps a damaged
entry for ever. Here an entry is keyed by the function, its arguments' types and a digest of the
loaded code. It carries a checksum, and is replaced atomically. Like JAX's, it holds machine code,
so the folder is private to its user.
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
from typing import Self

from bsjax.numerics.tracing.user_code import Trace
from bsjax.runtime.backends import Stored
from bsjax.runtime.cache_folder import PREFIX, folder, prune
from bsjax.runtime.loaded_code import code_digest, library_versions, machine_description

_KNOWN_PACKAGES = ("bsjax", "builtins", "copyreg", "jax", "jaxlib", "numpy")


class _UnnamedCodeError(Exception):
    """The program holds a class or function that no digest covers, so it is not stored."""


class Entry:
    """The place on disk of one compiled program."""

    def __init__(self, place: Path, description: object) -> None:
        self._live: dict[Hashable, Trace] = {}
        """The users' functions among the arguments, by the names under which they are stored."""
        self.path = place / (PREFIX + hashlib.sha256(self._dumps(description)).hexdigest())

    @classmethod
    def of(
        cls, function: Callable[..., object], static: tuple[Hashable, ...], signature: Hashable
    ) -> Self | None:
        """The entry for a function and its arguments' signature, or `None` if it can have none."""
        place = folder()
        # The key would miss what a closure holds, and the code of a function from outside bsjax.
        if place is None or function.__closure__ or not function.__module__.startswith("bsjax."):
            return None
        modules = [f.__module__ for f in (function, *static) if isinstance(f, types.FunctionType)]
        code = function.__module__, function.__name__, code_digest(modules), static
        try:
            return cls(place, (code, library_versions(), machine_description(), signature))
        except _UnnamedCodeError:
            return None

    def _stand_in(self, value: object) -> Hashable:
        """Pickle's `persistent_id`: a name to store in place of the value, or else `None`."""
        if isinstance(value, Trace):
            name = value.digest, str(value.result)
            self._live[name] = value
            return name
        if isinstance(value, type | types.FunctionType):
            is_known = value.__module__.partition(".")[0] in _KNOWN_PACKAGES
            # A lambda or a local definition has a bracket in its name.
            if not is_known or "<" in value.__qualname__:
                raise _UnnamedCodeError
        return None

    def _dumps(self, value: object) -> bytes:
        class Pickler(pickle.Pickler):
            persistent_id = staticmethod(self._stand_in)

        pickler = Pickler(file := io.BytesIO())
        # Without the memo of shared objects, equal values give equal bytes.
        pickler.fast = True
        pickler.dump(value)
        return file.getvalue()

    def _loads(self, content: bytes) -> Stored:
        class Unpickler(pickle.Unpickler):
            persistent_load = staticmethod(self._live.__getitem__)

        stored: Stored = Unpickler(io.BytesIO(content)).load()
        return stored

    def read(self) -> Stored | None:
        """The program, or `None` if it is absent or damaged. The next `write` then replaces it."""
        try:
            content = zlib.decompress(self.path.read_bytes())
        except (OSError, zlib.error):
            return None
        with contextlib.suppress(OSError):
            os.utime(self.path)
        return self._loads(content)

    def write(self, program: Stored) -> None:
        """Store the program. A cache that cannot be written costs only time."""
        partial = self.path.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
        with contextlib.suppress(OSError, pickle.PicklingError, TypeError, _UnnamedCodeError):
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            partial.write_bytes(zlib.compress(self._dumps(program), 1))
            partial.replace(self.path)
            prune(self.path.parent)
