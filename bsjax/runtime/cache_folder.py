"""Where compiled programs are kept, and how much room they may take."""

import contextlib
from pathlib import Path
from typing import Any

import jax
import platformdirs

MOST_BYTES = 2**30
PREFIX = "bsjax-"


def _default_folder() -> Path:
    return platformdirs.user_cache_path("bsjax")


def folder() -> Path | None:
    """JAX's cache folder if one is set, or else the user's. `None` if caching is off or remote."""
    config: Any = jax.config
    chosen = config.jax_compilation_cache_dir
    if not config.jax_enable_compilation_cache or chosen == "" or "://" in (chosen or ""):
        return None
    return Path(chosen) if chosen else _default_folder()


def prune(place: Path) -> None:
    """Remove the entries that were used longest ago, until the rest fit."""
    config: Any = jax.config
    limit = config.jax_compilation_cache_max_size
    room = MOST_BYTES if limit < 0 else limit
    # A folder that the user chose may hold other things.
    paths = place.glob("*" if place == _default_folder() else f"{PREFIX}*")
    entries = []
    for path in paths:
        with contextlib.suppress(OSError):
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            with contextlib.suppress(OSError):
                path.unlink()
