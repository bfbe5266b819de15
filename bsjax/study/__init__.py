"""Monte Carlo studies: simulate many life tests, estimate each, and measure the estimates."""

from bsjax.study.regenerate import replicate
from bsjax.study.runner import run

__all__ = ["replicate", "run"]
