"""The JAX settings that the command line makes for itself. The library makes none."""

import gc
import math
import os

from bsjax.collector import without_collection

is_whole_process = False
"""Whether the process ends with the command."""


def configure() -> None:
    """Import JAX and the package, and set JAX up. Commands call this after parsing their flags."""
    with without_collection():
        import jax

        import bsjax.exports  # noqa: F401
    if is_whole_process:
        # Otherwise the garbage collector walks all of JAX's modules during tracing.
        gc.freeze()
    # Source lines in a program serve only a debugger, and slow its lowering.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    # bsjax keeps its programs on disk itself, so JAX need not write a second copy.
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", math.inf)
