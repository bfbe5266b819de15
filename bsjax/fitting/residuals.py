"""The residuals of a fit, one for each row."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, positions, row_blocks
from bsjax.data.padding import pad_lifetimes
from bsjax.data.sampling import measured
from bsjax.errors import DataError, unknown
from bsjax.families.law import Law, has_ties
from bsjax.models.objectives.residuals import cumulative_hazards
from bsjax.runtime.programs import own_settings, program

KINDS = ("cox-snell", "martingale", "deviance")


@program()
def _hazards(law: Law, data: Lifetimes) -> list[tuple[Array, Array, Array]]:
    """For each block, the cumulative hazard at each row's entry, time and upper end."""
    blocks = row_blocks(cumulative_hazards(law, data))
    return [
        (
            jnp.zeros_like(rows.time) if rows.entry is None else rows.entry,
            rows.time,
            rows.time if rows.upper is None else rows.upper,
        )
        for rows in blocks
    ]


def _mean_within(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The mean of a standard exponential variable, given that it lies between these ends."""
    width = np.clip(upper - lower, 1e-300, 700)
    mean: np.ndarray = lower + np.where(width < 1e-6, width / 2, 1 - width / np.expm1(width))
    return mean


def residuals_of(law: Law, data: Lifetimes, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place in the user's input, in order, and the residual of one of its units.

    The Cox-Snell residual is the cumulative hazard over the time that the unit was watched. For a
    failure within an interval it is the expected value of that.
    """
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown("kind of residual", kind, KINDS)
    if has_ties(law):
        raise DataError(
            "a discrete or zero-inflated law has no residuals, since its cumulative hazard at "
            "failure is not exponential. Use the reliability plot, or goodness_of_fit."
        )
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(law)) and not law.cause_names:
        raise DataError("this fit has no residuals, since not every parameter has an estimate.")
    data = measured(data)
    with own_settings():
        padded = jax.device_get(_hazards(law, pad_lifetimes(data)))
    sizes = [rows.size for rows in row_blocks(data)]
    exact, right, left, interval = ([x[:n] for x in b] for b, n in zip(padded, sizes, strict=True))
    at_exit = [exact[1], right[1], _mean_within(left[0], left[1]), _mean_within(*interval[1:])]
    values = np.concatenate(at_exit) - np.concatenate(
        [b[0] for b in (exact, right, left, interval)]
    )
    failed = np.repeat([1.0, 0.0, 1.0, 1.0], sizes)
    if kind != "cox-snell":
        martingale = failed - values
        log_hazard = np.log(np.where(failed > 0, values, 1.0))
        deviance = np.sign(martingale) * np.sqrt(np.maximum(-2 * (martingale + log_hazard), 0))
        values = martingale if kind == "martingale" else deviance
    places = np.asarray(positions(data))
    present = np.flatnonzero(np.concatenate([rows.count for rows in row_blocks(data)]) > 0)
    order = present[np.argsort(places[present], kind="stable")]
    return places[order], values[order]
