"""Rows in order of time within each population: a group, at one setting of the covariates.

Estimators that compare a law with the order of the failures need this, since only units with the
same law can be ranked together.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.data.rows import Rows, joined
from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced
from bsjax.models.objectives.likelihood import Objective

_LEAST_FAILURES_EACH = 3


def _labels(rows: Rows) -> list[Any]:
    """The columns whose values tell the populations apart."""
    covariates = [] if rows.covariates is None else list(rows.covariates.T)
    return covariates if rows.group is None else [*covariates, rows.group]


def changes(column: Array) -> Array:
    """Whether each value is the first, or differs from the one before."""
    return jnp.concatenate([jnp.ones(1, bool), column[1:] != column[:-1]])


def ordering(rows: Rows) -> tuple[Array, Array]:
    """The indices that sort rows by population and time, and which sorted rows start a population.

    Tied rows keep their order. Padding comes last, in populations of its own.
    """
    labels = [*_labels(rows), rows.count == 0]
    order = jnp.lexsort(jax.lax.stop_gradient([rows.time, *labels]))
    return order, jnp.stack([changes(label[order]) for label in labels]).any(axis=0)


def running(
    combine: Callable[[Array, Array], Array], values: Array, first: Array, *, reverse: bool = False
) -> Array:
    """Accumulate `values` with `combine` within each population, from its start or its end."""

    def step(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value, restart = row
        total = jnp.where(restart, value, combine(total, value))
        return total, total

    restarts = jnp.roll(first, -1) if reverse else first
    return jax.lax.scan(step, values[0], (values, restarts), reverse=reverse)[1]


def tie_margin(data: Lifetimes) -> float:
    """The factor within which a censoring time counts as tied with a failure's.

    A change of time unit may have rounded the two times differently.
    """
    return 1 + 16 * float(jnp.finfo(data.right.time.dtype).eps)


class RiskSets(NamedTuple):
    """The failures and the survivors together, sorted by population and time."""

    rows: Rows
    first: Array
    """Whether each row starts a population."""
    failed: Array
    at_risk: Array
    """The units on test just before each row, or one if there are none."""

    @classmethod
    def of(cls, data: Lifetimes) -> "RiskSets":
        # Failures come first, so a unit that is censored at a failure's time was at risk then.
        rows = joined(data.exact, data.right._replace(time=data.right.time * tie_margin(data)))
        order, first = ordering(rows)
        rows = jax.tree.map(lambda column: column[order], rows)
        count = jax.lax.stop_gradient(rows.count.astype(rows.time.dtype))
        failed = jnp.where(order < data.exact.size, count, 0.0)
        at_risk = jnp.maximum(running(jnp.add, count, first, reverse=True), 1)
        return cls(rows._replace(count=count), first, failed, at_risk)


def distinct_failures(data: Lifetimes, *, by_time: bool = False) -> int:
    """The number of populations with an exact failure, in data that are not traced.

    With `by_time`, it is the number of distinct failure times, summed over the populations.
    """
    rows = data.exact
    columns = [rows.time if by_time else np.zeros(rows.size), *_labels(rows)]
    return len(np.unique(np.stack(columns, axis=1)[np.asarray(rows.count) > 0], axis=0))


def check_rankable(name: str, data: Lifetimes) -> None:
    """Raise `DataError` if the method `name` cannot rank these failures within populations."""
    instead = "Use the likelihood, as mle and quadrature do by default."
    if data.exact.covariates is None:
        return
    if is_traced(data):
        raise DataError(f"{name} takes covariates only outside jit and vmap. {instead}")
    settings, failures = distinct_failures(data), int(data.failures)
    if failures < _LEAST_FAILURES_EACH * settings:
        raise DataError(
            f"{name} ranks the failures at each setting of the covariates, and needs "
            f"{_LEAST_FAILURES_EACH} or more at each on average. These data have {failures:,} "
            f"failures at {settings:,} settings. {instead}"
        )


def ranking_warnings(name: str, data: Lifetimes) -> list[str]:
    """A warning if there are many populations for the number of failures.

    Each population adds its own small-sample bias, which more populations do not average out.
    """
    populations, failures = distinct_failures(data), int(data.failures)
    if populations**2 <= failures:
        return []
    return [
        f"{name} ranks the failures within each of {populations:,} groups or settings, which have "
        f"only {failures:,} in all. That overstates the spread of life, by more than the standard "
        "errors may allow for. Compare with the likelihood's estimates."
    ]


class RankedObjective(Objective):
    """An objective that ranks the failures within each population."""

    @classmethod
    def check(cls, user: str, data: Lifetimes) -> None:
        check_rankable(user, data)

    @classmethod
    def warnings(cls, user: str, data: Lifetimes) -> list[str]:
        return ranking_warnings(user, data)
