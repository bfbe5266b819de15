"""The JAX settings that the command line makes for itself. The library makes none."""

import math
import os

import jax


def configure() -> None:
    # Source lines in a program serve only a debugger, and slow its lowering.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    # bsjax keeps its programs on disk itself, so JAX need not write a second copy.
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", math.inf)
