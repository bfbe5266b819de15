"""Checks of a user's own family: whether its code has changed, and its units of time."""

import functools
import weakref
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced
from bsjax.families.base import Family, from_unconstrained
from bsjax.numerics.tracing.user_code import (
    faults_named,
    is_users,
    program_digest,
    record_class_digest,
)

_OVERRIDABLE = ("log_sf", "log_cdf", "log_pdf", "log_hazard", "inverse_log_sf")
_verified: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()


def _overrides(family: type[Family], method: str) -> bool:
    return any(method in vars(base) for base in family.__mro__ if is_users(base))


def family_digest(family: type[Family]) -> str:
    """A hash of what a user's family computes, from the traces of the methods that it defines."""
    traits = family.family_traits()

    def everything(x: Array, t: Array) -> list[Any]:
        law = from_unconstrained(family, x)
        calls: dict[str, Callable[[], Any]] = {
            name: functools.partial(getattr(law, name), t) for name in _OVERRIDABLE
        }
        calls |= {"mean": law.mean, "default_log_prior": law.default_log_prior}
        calls["start"] = lambda: family.start(t, t)
        outputs = [call() for name, call in calls.items() if _overrides(family, name)]
        return [law, *outputs, law.rescaled(t) if traits.time_scale else None]

    with jax.enable_x64(True), faults_named(f"the family {family.name}"):
        digest = program_digest(everything, np.zeros(len(traits.parameters)), np.ones(()))
    record_class_digest(family, digest)
    return digest


def _check_time_powers(family: type[Family]) -> None:
    """Refuse a family whose `rescaled` is not the law of the rescaled lifetime."""
    size = len(family.parameter_names)
    points = np.random.default_rng(0).uniform(-1, 1, (12, size))
    times, factor = np.geomspace(0.05, 20, 9), 3.0

    def both(x: Array) -> tuple[Array, Array]:
        law = from_unconstrained(family, x)
        return law.log_sf(times), law.rescaled(factor).log_sf(factor * times)

    with jax.core.eval_context(), jax.enable_x64(True):
        log_sfs = jax.jit(jax.vmap(both))(points)
    if is_traced(log_sfs):
        return
    before, after = map(np.asarray, log_sfs)
    # Far in the tails the user's formula may lose its precision.
    usable = (before < -1e-4) & (before > -12)
    if np.allclose(after[usable], before[usable], rtol=1e-6, atol=1e-9):
        return
    powers = [
        f"{n} {p.time_power:g}"
        for n, p in family.family_traits().parameters.items()
        if p.time_power
    ]
    claim = "rescaled" if _overrides(family, "rescaled") else f"time_power ({', '.join(powers)})"
    raise DataError(
        f"the family {family.name} has a false {claim}: with it, a change of time unit changes "
        "the probabilities. Correct it, or leave time_power out if no change of the parameters "
        "matches a change of unit, as for the Lindley family."
    )


def check_own_family(family: type[Family]) -> None:
    """Check that a user's family changes correctly with the time unit.

    This runs at each use, since the globals that the family reads may have changed.
    """
    digest = family_digest(family)
    if family.family_traits().time_scale is not None and _verified.get(family) != digest:
        _check_time_powers(family)
        _verified[family] = digest
