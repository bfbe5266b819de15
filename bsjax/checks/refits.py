"""The compiled side of the fit checks: maximum likelihood on the data, and on replays of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.empirical.distances import Tails
from bsjax.empirical.nonparametric import Sample
from bsjax.errors import NoEstimateError
from bsjax.errors.status import Status
from bsjax.families import Family
from bsjax.methods.likelihood_methods import Mle
from bsjax.methods.maximum_likelihood import MaximumLikelihood
from bsjax.runtime.programs import own_settings, program, seed_key
from bsjax.schemes import Scheme
from bsjax.text import messages

_MOST_RESAMPLES_AT_ONCE = 100
_ROWS_AT_ONCE = 2**17


class Part(NamedTuple):
    """One group. Data without groups have one part, whose `group` is `None`."""

    group: str | None
    data: Lifetimes

    def label(self, name: str) -> str:
        return name if self.group is None else f"{name}[{self.group}]"

    def placed(self, text: str) -> str:
        """A message that says which group it is about."""
        return text if self.group is None else f"in group {self.group}: {text}"


class Peak(NamedTuple):
    """Where the search for the maximum likelihood ended."""

    status: Any
    law: Family
    log_likelihood: Any
    """The highest value reached, even if it is not a maximum."""
    degenerate: Any
    tails: Tails


def parts_of(data: Lifetimes) -> list[Part]:
    return [Part(group, data.select(group)) for group in data.groups] or [Part(None, data)]


def _search(method: Mle, family: type[Family], key: Array, data: Lifetimes) -> Peak:
    found = method.solve(key, family, data)
    assert isinstance(found, MaximumLikelihood)
    columns = [column for rows in data._blocks for column in (rows.time, rows.upper, rows.entry)]
    time = jnp.concatenate([column for column in columns if column is not None])
    tails = Tails(time, found.law.log_sf(time), found.law.log_cdf(time))
    reached = found._optimum.value + found._target.log_offset
    return Peak(found.status, found.law, reached, found._target.degenerate, tails)


_search_once = program(1)(_search)


@program(0)
def _search_replays(
    size: int, scheme: Scheme, law: Family, key: Array, part: int, first: int
) -> tuple[Lifetimes, Array, Tails]:
    def replay(index: Array) -> tuple[Lifetimes, Array, Tails]:
        own = jax.random.fold_in(jax.random.fold_in(key, part), index)
        data = scheme.simulate(own, law)
        found = _search(Mle(), type(law), own, data)
        return data, found.status, found.tails

    return jax.vmap(replay)(first + jnp.arange(size))


def search(family: type[Family], part: Part) -> Peak:
    """The search that `fit` makes, with L-BFGS in reserve."""
    padded = part.data._padded()
    for rescue in (False, True):
        with own_settings():
            peak: Peak = jax.device_get(
                _search_once(Mle(rescue=rescue), family, seed_key(0), padded)
            )
        if peak.status != Status.NOT_CONVERGED:
            break
    return peak


def failure(family: type[Family], part: Part, peak: Peak) -> NoEstimateError:
    status = Status(int(peak.status))
    reason = messages.explain(status, Mle(), family, part.data)
    return NoEstimateError(part.placed(reason), str(status))


def maximum(family: type[Family], part: Part) -> Peak:
    """`search`, which raises `NoEstimateError` unless it finds a maximum."""
    peak = search(family, part)
    if peak.status != Status.OK:
        raise failure(family, part, peak)
    return peak


def _columns(batch: Lifetimes) -> list[np.ndarray]:
    """A batch's lower, upper, count and entry, each of shape (resamples, rows)."""
    exact, right, left, interval = batch._blocks
    columns = (
        [exact.time, right.time, np.zeros_like(left.time), interval.time],
        [exact.time, right.time + np.inf, left.time, interval.upper],
        [rows.count for rows in batch._blocks],
        [np.zeros_like(rows.time) if rows.entry is None else rows.entry for rows in batch._blocks],
    )
    return [np.concatenate(column, axis=1) for column in columns]


def replays(
    scheme: Scheme, law: Family, resamples: int, seed: int, part: int
) -> Iterator[tuple[Sample, Tails | None]]:
    """Data simulated from `law`, each with the tails of its own estimate, if it has one."""
    scheme = scheme._padded()
    with own_settings():
        key = seed_key(seed)
        rows = _rows(scheme, law, key)
    size = int(np.clip(_ROWS_AT_ONCE // rows, 1, _MOST_RESAMPLES_AT_ONCE))
    for first in range(0, resamples, size):
        with own_settings():
            batch, status, tails = jax.device_get(
                _search_replays(size, scheme, law, key, part, first)
            )
        columns = _columns(batch)
        for i in range(min(size, resamples - first)):
            sample = Sample._make(column[i] for column in columns)
            fitted = Tails._make(column[i] for column in tails) if status[i] == Status.OK else None
            yield sample.take(sample.count > 0), fitted


def _simulate(scheme: Scheme, law: Family, key: Array) -> Lifetimes:
    return scheme.simulate(key, law)


def _rows(scheme: Scheme, law: Family, key: Array) -> int:
    return int(jax.eval_shape(_simulate, scheme, law, key)._size)
