"""The log-likelihood as users call it: in total, for each row, and for each unit."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.group_order import warn_if_unordered
from bsjax.data.lifetimes import Lifetimes, input_rows, positions, require_single, row_blocks
from bsjax.data.rows import Rows
from bsjax.data.sampling import are_ranked_sets
from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced
from bsjax.families.law import Law, for_rows
from bsjax.models.covariates import with_covariates
from bsjax.models.objectives.likelihood import (
    Term,
    cause_terms,
    log_chance_of_being_seen,
    log_interval,
    unchecked_log_likelihood,
)

MOST_UNITS_LISTED = 10_000
_TERMS: tuple[Term, ...] = (
    lambda law, rows: law.log_pdf(rows.time),
    lambda law, rows: law.log_sf(rows.time),
    lambda law, rows: law.log_cdf(rows.time),
    lambda law, rows: log_interval(law, rows.time, rows.upper),
)


def _by_group(parameter: Array, data: Lifetimes) -> bool:
    return bool(data.groups) and jnp.shape(parameter) == (len(data.groups),)


def _checked(law: Law, data: Lifetimes) -> Lifetimes:
    require_single(data)
    allowed = {(), (len(data.groups),), (input_rows(data),)}
    if unsuited := {jnp.shape(leaf) for leaf in jax.tree.leaves(law)} - allowed:
        shape = next(iter(unsuited))
        raise DataError(
            f"a parameter has shape {shape}, but the data have {input_rows(data)} rows and "
            f"{len(data.groups)} groups. For a batch of laws use jax.vmap."
        )
    if data.causes and law.cause_names not in ((), data.causes):
        raise DataError(f"the law has the causes {law.cause_names}, and the data {data.causes}.")
    if any(_by_group(leaf, data) for leaf in jax.tree.leaves(law)):
        warn_if_unordered(data.groups, stacklevel=3)
    data = with_covariates(data, getattr(law, "covariates", ()))
    return jax.tree.map(jnp.asarray, data)


def unit_terms(law: Law, data: Lifetimes) -> Array:
    """For each row of the blocks in turn, the log-likelihood of one of its units."""

    def of_block(rows: Rows, position: Array, term: Term, cause_term: Term | None) -> Array:
        def by_row(parameter: Array) -> Array:
            if not jnp.ndim(parameter):
                return parameter
            return jnp.asarray(parameter)[rows.group if _by_group(parameter, data) else position]

        row_law = for_rows(jax.tree.map(by_row, law), rows._replace(group=None))
        value = term(row_law, rows)
        if rows.entry is not None:
            late = rows.entry > 0
            value -= jnp.where(late, row_law.log_sf(jnp.where(late, rows.entry, rows.time)), 0.0)
        if rows.limit is not None:
            value -= log_chance_of_being_seen(row_law, rows)
        if rows.cause is not None and cause_term is not None and law.cause_names:
            value += cause_term(row_law, rows)
        return jnp.where(rows.count != 0, value, 0.0)

    places = jnp.split(positions(data), np.cumsum([rows.size for rows in row_blocks(data)])[:-1])
    blocks = zip(row_blocks(data), places, _TERMS, cause_terms(data), strict=True)
    return jnp.concatenate([of_block(*block) for block in blocks if block[0].size])


def row_counts(data: Lifetimes) -> Array:
    return jnp.concatenate([rows.count for rows in row_blocks(data)])


def log_likelihood(law: Law, data: Lifetimes) -> Array:
    """Σ count · log(P(lower < T ≤ upper) / S(entry)), with the density for a failure.

    It leaves out the scheme's combinatorial constant and nothing else. For a batch of laws or of
    data sets, use `jax.vmap`.

    Args:
        law: Each parameter is a number, or has one value for each of `data.groups` in that order,
            or one for each row in the order given. With as many groups as rows, it is by group.
        data: One data set.

    Returns:
        One number, in the dtype of the law and the data.

    Raises:
        DataError: If a parameter's shape does not suit the data, or the data are a batch.

    >>> import bsjax
    >>> data = bsjax.Lifetimes.from_events([1.0, 3.0], [1, 0])
    >>> round(float(log_likelihood(bsjax.Exponential(scale=1.0), data)), 5)
    -4.0
    """
    data = _checked(law, data)
    if any(jnp.ndim(leaf) and not _by_group(leaf, data) for leaf in jax.tree.leaves(law)):
        return jnp.sum(row_counts(data) * unit_terms(law, data))
    return unchecked_log_likelihood(law, data)


def pointwise_log_likelihood(law: Law, data: Lifetimes) -> Array:
    """Each row's part of `log_likelihood`, in the order in which the rows were given.

    A row's value is that of all its units, with any that were removed at it. A row that was left
    out for carrying no information has zero.

    Args:
        law, data: As in `log_likelihood`.

    Returns:
        A vector whose sum is the log-likelihood.

    Raises:
        DataError: As `log_likelihood` does.

    >>> import bsjax
    >>> data = bsjax.Lifetimes.from_events([3.0, 1.0], [0, 1])
    >>> pointwise_log_likelihood(bsjax.Exponential(scale=[3.0, 1.0]), data).round(5).tolist()
    [-1.0, -1.0]
    """
    data = _checked(law, data)
    terms = row_counts(data) * unit_terms(law, data)
    return jnp.zeros(input_rows(data), terms.dtype).at[positions(data)].add(terms)


def unit_log_likelihoods(law: Law, data: Lifetimes) -> Array:
    """One value for each unit, in the order given, as leave-one-out checks need.

    Where the counts are traced, weighted or very large, it is one value for each row.
    """
    require_single(data)
    counts = [rows.count for rows in row_blocks(data)]
    if is_traced(counts, positions(data)) or data.exact.weight is not None or are_ranked_sets(data):
        return pointwise_log_likelihood(law, data)
    count, order = np.concatenate(counts), np.argsort(np.asarray(positions(data)), kind="stable")
    if not count.sum() <= max(MOST_UNITS_LISTED, len(count)) or (count % 1).any():
        return pointwise_log_likelihood(law, data)
    return unit_terms(law, _checked(law, data))[np.repeat(order, count[order].astype(int))]
