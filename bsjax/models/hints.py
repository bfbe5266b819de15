"""What a model knows of its likelihood, for the use of searches and default priors."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.data.rows import Rows
from bsjax.families.base import Peaks
from bsjax.families.fast_path import FastPath
from bsjax.families.law import Law

MANY_STARTS = 24

Limits = tuple[Array, Array]
"""A parameter's least and greatest values."""
FastSums = Callable[[Law, Rows, Rows, bool], Array]
"""The log-likelihood of failures and of survivors under a law. The flag is `has_paired_rows`."""


class Hints(NamedTuple):
    """Facts about a likelihood. The defaults assume nothing, and wrappers use `_replace`.

    The hints that depend on the data are functions of them, and must work under `jit` and `vmap`.
    Their dictionaries are by parameter name. An entry that names no estimated parameter is ignored.
    """

    rescalable: bool = False
    """Whether a change of time unit keeps a law within the model. Solvers then work in a unit that
    is typical of the data, so that results do not depend on the user's."""
    fast_path: type[FastPath] | None = None
    """The family's faster likelihood, if all rows have one law of that family."""
    fast_sums: FastSums | None = None
    """The model's own faster likelihood. It must be a function at the top level of its module."""

    peaks: Peaks = Peaks.UNKNOWN
    has_one_peak: Callable[[Lifetimes], Array | bool] = lambda data: False
    """Whether these data give one peak, although `peaks` cannot promise that for all data."""
    start_count: int = MANY_STARTS
    """From how many points to search, unless there is known to be one peak."""
    starts_suffice: bool = False
    """Whether the likelihood of untruncated data has one peak for each value of a parameter whose
    range the starts cover. A walk along its ridge then finds nothing that they do not."""
    whitening: Callable[[Lifetimes], Array | None] = lambda data: None
    """A matrix W, with a column for each parameter, such that |W z| measures how much the fit
    changes when the unconstrained parameters change by z. `None` stands for the identity."""

    ranges: Callable[[Lifetimes], dict[str, Limits]] = lambda data: {}
    """The limits of any parameter whose estimate may lie on one, as a cured share may be zero."""
    unidentified: Callable[[Lifetimes], dict[str, Array]] = lambda data: {}
    """Whether each parameter drops out of the likelihood at its maximum, as those of a cause with
    no failure do."""
    is_collapsed: Callable[[Law, Lifetimes], Array | bool] = lambda law, data: False
    """Whether a law owes its likelihood to a spike at a few failures. That is no estimate."""

    interchangeable: frozenset[str] = frozenset()
    """The keys of any parameters that can change places and leave the law as it is."""
    ordered: Callable[[Law], Law] = lambda law: law
    """The same law, with its interchangeable parameters in their standard order."""

    centres: Callable[[Lifetimes], dict[str, Array]] = lambda data: {}
    """A typical unconstrained value of each parameter for which a flat prior would give an
    improper posterior. The default prior is a wide normal law about these."""
    ridge_position: Callable[[Law], Array | None] = lambda law: None
    """`Family.ridge_position` of the family's law inside a law of the model."""


def block_whitening(blocks: Sequence[Array | None], sizes: Sequence[int]) -> Array | None:
    """The whitening of consecutive blocks of parameters, from that of each block."""
    known = [block for block in blocks if block is not None]
    if not known:
        return None
    matrices = [
        jnp.eye(size, dtype=known[0].dtype) if block is None else block
        for block, size in zip(blocks, sizes, strict=True)
        if size
    ]
    return jax.scipy.linalg.block_diag(*matrices)
