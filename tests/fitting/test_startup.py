"""Help and mistyped flags do not wait for JAX."""

import subprocess
import sys

import bsjax
from bsjax.cli import names
from bsjax.methods import METHODS


def test_no_help_and_no_mistyped_flag_imports_jax():
    code = """
import sys
import bsjax.cli as cli
assert cli.main(["--help"]) == cli.main(["--version"]) == 0
for command in cli._COMMANDS:
    assert cli.main([command, "--help"]) == 0
    assert cli.main([command, "file", "--famly", "bs"]) == 2
assert "jax" not in sys.modules and "numpy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_help_lists_the_registries():
    assert tuple(bsjax.families.FAMILIES) == names.FAMILIES
    assert tuple(METHODS) == names.METHODS


def test_the_package_may_be_first_used_inside_a_trace():
    code = """
import jax, bsjax
assert jax.jit(lambda t: bsjax.Exponential(1.0).log_sf(t))(2.0) == -2
from bsjax import *
assert abs(mle(Exponential, Lifetimes.from_events([1.0, 3.0])).law.scale - 2) < 1e-4
assert bsjax.losses and bsjax.io.read is read and study.run and "fit" in dir(bsjax)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
