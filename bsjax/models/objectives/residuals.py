"""Residuals: lifetimes on a scale on which every row has the same law."""

import jax.numpy as jnp
from jax import Array

from bsjax.data.bookkeeping import Sampling
from bsjax.data.lifetimes import Lifetimes, map_blocks, map_times
from bsjax.data.rows import Rows
from bsjax.data.sampling import are_records, measured, with_sampling
from bsjax.families.builtin.weibull import Exponential
from bsjax.families.law import Law, for_rows
from bsjax.models.covariates import with_covariates
from bsjax.models.objectives.likelihood import log_chance_of_being_seen
from bsjax.numerics.special.elementary import log1mexp


def has_one_law(data: Lifetimes) -> bool:
    """Whether all rows have the same law as they stand, and so need no residuals."""
    return data.exact.covariates is None and data.exact.limit is None


def residuals(law: Law, data: Lifetimes) -> tuple[Law, Lifetimes]:
    """The law and the data as they are, or else Cox and Snell's (1968) residuals.

    With covariates or right truncation, each time becomes the cumulative hazard of its row's law,
    given its limit. That has the standard exponential law. So has the rise in the cumulative hazard
    from each upper record to the next. Of ranked sets only the measured units are kept, since
    together they follow the law itself.
    """
    data = measured(data)
    if has_one_law(data) and not are_records(data):
        return law, data

    transformed = map_blocks(cumulative_hazards(law, data), lambda rows: rows._replace(limit=None))
    if are_records(data):
        transformed = with_sampling(map_blocks(transformed, _since_entry), Sampling.INDEPENDENT)
    return Exponential(1.0), with_covariates(transformed, ())


def _since_entry(rows: Rows) -> Rows:
    if rows.entry is None:
        return rows
    rise = jnp.maximum(rows.time - rows.entry, jnp.finfo(rows.time.dtype).tiny)
    return rows._replace(time=rise, entry=None)


def cumulative_hazards(law: Law, data: Lifetimes) -> Lifetimes:
    """The data with each time as the cumulative hazard of its row's law, given any limit."""

    def cumulative_hazard(times: Array, rows: Rows) -> Array:
        row_law, at = (
            for_rows(law, rows),
            jnp.where((times > 0) & jnp.isfinite(times), times, rows.time),
        )
        log_sf, limits = row_law.log_sf(at), jnp.finfo(at.dtype)
        if rows.limit is not None:
            log_seen = log_chance_of_being_seen(row_law, rows._replace(entry=None))
            log_sf = jnp.where(
                log_seen < 0,
                log1mexp(jnp.minimum(row_law.log_cdf(at) - log_seen, -limits.eps)),
                log_sf,
            )
        return jnp.where(times > 0, jnp.maximum(-log_sf, limits.tiny), 0.0)

    return map_times(data, cumulative_hazard)
