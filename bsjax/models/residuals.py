"""Residuals: lifetimes on a scale on which every row has the same law."""

import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes, map_times
from bsjax.data.rows import Rows
from bsjax.families.law import Law, for_rows
from bsjax.families.weibull import Exponential
from bsjax.models.covariates import with_covariates


def residuals(law: Law, data: Lifetimes) -> tuple[Law, Lifetimes]:
    """The law and the data as they are, or with covariates, Cox and Snell's (1968) residuals.

    Each time then becomes its row's cumulative hazard, which has the standard exponential law.
    """
    if data.exact.covariates is None:
        return law, data

    def cumulative_hazard(times: Array, rows: Rows) -> Array:
        hazard = -for_rows(law, rows).log_sf(jnp.where(times > 0, times, rows.time))
        return jnp.where(times > 0, jnp.maximum(hazard, jnp.finfo(hazard.dtype).tiny), 0.0)

    return Exponential(1.0), with_covariates(map_times(data, cumulative_hazard), ())
