"""Traced programs kept on disk, beside JAX's compiled ones.

JAX finds a compiled program by its text, so each process would still trace it first, which can
take seconds. This finds the text by the program's arguments instead. Only programs made wholly of
bsjax's own code are kept, since nothing else can be known to be unchanged.
"""

import contextlib
import enum
import functools
import hashlib
import importlib
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
from jax.sharding import Mesh
from jax.tree_util import PyTreeDef

from bsjax.numerics.pytree import Pytree


class _ForeignError(Exception):
    """A value that bsjax did not define."""


def _named(path: str) -> Any:
    module, name = path.split(":")
    if module.split(".")[0] != "bsjax" and path not in ("builtins:int", "builtins:float"):
        raise _ForeignError
    return getattr(importlib.import_module(module), name, None)


def _name(value: Any) -> str:
    path = f"{value.__module__}:{value.__qualname__}"
    if _named(path) is not value:
        raise _ForeignError
    return path


def _encode(value: Any) -> Any:
    """A tree's structure and static parts, as JSON."""
    if isinstance(value, enum.Enum):
        return ["member", _name(type(value)), value.name]
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, type):
        return ["class", _name(value)]
    if isinstance(value, PyTreeDef):
        return ["structure", _encode(jax.tree.unflatten(value, [0] * value.num_leaves))]
    if isinstance(value, Mesh):
        return ["mesh", dict(value.shape)]
    if isinstance(value, Pytree):
        return ["tree", _name(type(value)), _encode(vars(value))]
    if type(value) is dict:
        return ["dict", {key: _encode(item) for key, item in value.items()}]
    if type(value) in (tuple, list):
        return [type(value).__name__, *map(_encode, value)]
    if isinstance(value, tuple):
        return ["record", _name(type(value)), *map(_encode, value)]
    raise _ForeignError


def _decode(code: Any) -> Any:
    match code:
        case ["member", kind, name]:
            return _named(kind)[name]
        case ["class", kind]:
            return _named(kind)
        case ["structure", skeleton]:
            return jax.tree.structure(_decode(skeleton))
        case ["tree", kind, fields]:
            tree = object.__new__(_named(kind))
            tree._assign(**_decode(fields))
            return tree
        case ["dict", items]:
            return {key: _decode(item) for key, item in items.items()}
        case ["tuple" | "list" as kind, *items]:
            return (tuple if kind == "tuple" else list)(map(_decode, items))
        case ["record", kind, *items]:
            return _named(kind)._make(map(_decode, items))
    return code


@functools.cache
def _code_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _place(function: Callable[..., Any], structure: Any, leaves: Sequence[Any]) -> Path | None:
    folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    if not folder or "://" in folder or not jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        return None
    # What a closure holds is not among its arguments.
    if function.__module__.split(".")[0] != "bsjax" or function.__closure__:
        return None
    types = [(str(kind), kind.weak_type) for kind in map(jax.typeof, leaves)]
    setting = [jax.__version__, jax.default_backend(), str(jax.dtypes.canonicalize_dtype(float))]
    try:
        key = [
            _code_digest(),
            setting,
            function.__module__,
            function.__name__,
            _encode(structure),
            types,
        ]
    except _ForeignError:
        return None
    return Path(folder) / f"trace-{hashlib.sha256(json.dumps(key).encode()).hexdigest()}"


def _read(path: Path) -> tuple[Any, Any] | None:
    try:
        digest, content = path.read_bytes().split(b"\n", 1)
    except (OSError, ValueError):
        return None
    if digest.decode("latin-1") != hashlib.sha256(content).hexdigest():
        return None
    structure, exported = content.split(b"\n", 1)
    return _decode(json.loads(structure)), jax.export.deserialize(bytearray(exported))


def _write(path: Path, structure: Any, exported: Any) -> None:
    partial = path.with_suffix(f".{os.getpid()}")
    # A cache that cannot be written costs only time.
    with contextlib.suppress(OSError, _ForeignError):
        content = json.dumps(_encode(structure)).encode() + b"\n" + exported.serialize()
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(hashlib.sha256(content).hexdigest().encode() + b"\n" + content)
        partial.replace(path)


def with_kept_trace(function: Callable[..., Any], static: Sequence[int]) -> Callable[..., Any]:
    """`function`, to be jitted, with its trace taken from JAX's cache folder if it is there."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        fixed = [arguments[i] for i in static]
        leaves, inputs = jax.tree.flatten([a for i, a in enumerate(arguments) if i not in static])
        path = _place(function, [fixed, inputs], leaves)
        if path is None:
            return function(*arguments)
        kept = _read(path)
        if kept is None:
            structures = []

            def flat(*leaves: Any) -> list[Any]:
                rest = iter(jax.tree.unflatten(inputs, leaves))
                given = [a if i in static else next(rest) for i, a in enumerate(arguments)]
                results, structure = jax.tree.flatten(function(*given))
                structures.append(structure)
                return results

            kinds = map(jax.typeof, leaves)
            shapes = [jax.ShapeDtypeStruct(k.shape, k.dtype, weak_type=k.weak_type) for k in kinds]
            exported = jax.export.export(jax.jit(flat))(*shapes)
            kept = structures[0], exported
            _write(path, *kept)
        return jax.tree.unflatten(kept[0], kept[1].call(*leaves))

    return call
