"""The compiled side of the fit checks: maximum likelihood on the data, and on replays of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, mask_group, row_blocks, row_count
from bsjax.data.padding import pad_lifetimes
from bsjax.empirical.distances import LogTails
from bsjax.empirical.nonparametric import Sample
from bsjax.errors import NoEstimateError
from bsjax.errors.status import Status
from bsjax.families.law import Law, for_group
from bsjax.fitting.solving import optimisation_for
from bsjax.methods.likelihood_methods import Mle
from bsjax.methods.maximum_likelihood import LikelihoodPeak
from bsjax.methods.search import Search
from bsjax.models.base import Model, Part
from bsjax.models.residuals import residuals
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import own_settings, program, seed_key
from bsjax.schemes.base import Scheme, pad_scheme
from bsjax.text import messages

_MOST_RESAMPLES_AT_ONCE = 100
_ROWS_AT_ONCE = 2**17


class Peak(NamedTuple):
    """Where the search for the maximum likelihood ended."""

    status: Any
    law: Law
    log_likelihood: Any
    """The highest value reached, even if it is not a maximum."""
    degenerate: Any
    residuals: list[tuple[Lifetimes, LogTails]]
    """For each population, its rows on a scale on which they have one law, and that law."""


def _residuals(law: Law, data: Lifetimes) -> tuple[Lifetimes, LogTails]:
    law, data = residuals(law, data)
    columns = [c for rows in row_blocks(data) for c in (rows.time, rows.upper, rows.entry)]
    time = jnp.concatenate([column for column in columns if column is not None])
    return data, LogTails(time, law.log_sf(time), law.log_cdf(time))


@program()
def _search(search: Search, model: Model, data: Lifetimes) -> Peak:
    return _peak(search, model, data)


def _peak(search: Search, model: Model, data: Lifetimes) -> Peak:
    target, optimum, _ = search(model, data)
    found = LikelihoodPeak(target, optimum)
    groups = [(for_group(found.law, i), mask_group(data, i)) for i in range(len(model.groups))]
    each = [_residuals(*group) for group in groups or [(found.law, data)]]
    return Peak(found.status, found.law, optimum.value + target.log_offset, target.degenerate, each)


@program(0)
def _search_replays(
    size: int, scheme: Scheme, model: Model, law: Law, key: Array, part: int, first: int
) -> Peak:
    def replay(index: Array) -> Peak:
        own = jax.random.fold_in(jax.random.fold_in(key, part), index)
        return _peak(Search(), model, scheme.simulate(own, law))

    return jax.vmap(replay)(first + jnp.arange(size))


def _arguments(part: Part, rescue: bool) -> tuple[tuple[Any, ...], Optimisation]:
    search, padded = Search(rescue=rescue), pad_lifetimes(part.data)
    evaluations = 30 * search.start_count(part.model, padded)
    return (search, part.model, padded), optimisation_for(evaluations, part.data)


def prepare(part: Part) -> None:
    """Start compiling the search, so that several can compile at once."""
    arguments, optimisation = _arguments(part, rescue=False)
    with own_settings():
        _search.prepare(*arguments, optimisation=optimisation)


def search(part: Part) -> Peak:
    """The search that `fit` makes, with L-BFGS in reserve."""
    for rescue in (False, True):
        arguments, optimisation = _arguments(part, rescue)
        with own_settings():
            peak: Peak = jax.device_get(_search(*arguments, optimisation=optimisation))
        if peak.status != Status.NOT_CONVERGED:
            break
    return peak


def failure(part: Part, peak: Peak) -> NoEstimateError:
    status = Status(int(peak.status))
    return NoEstimateError(messages.explain(status, Mle(), part), str(status))


def maximum(part: Part) -> Peak:
    """`search`, which raises `NoEstimateError` unless it finds a maximum."""
    peak = search(part)
    if peak.status != Status.OK:
        raise failure(part, peak)
    return peak


def samples(peak: Peak) -> list[tuple[Sample, LogTails]]:
    return [(Sample.of(data), tails) for data, tails in peak.residuals]


def replays(
    part: Part, index: int, scheme: Scheme, law: Law, resamples: int, seed: int
) -> Iterator[Peak]:
    """The search on each data set simulated from `law`."""
    scheme = pad_scheme(scheme)
    with own_settings():
        key = seed_key(seed)
        rows = row_count(jax.eval_shape(lambda: scheme.simulate(key, law)))
    size = int(np.clip(_ROWS_AT_ONCE // rows, 1, _MOST_RESAMPLES_AT_ONCE))
    for first in range(0, resamples, size):
        with own_settings():
            batch = _search_replays(size, scheme, part.model, law, key, index, first)
        columns, structure = jax.tree.flatten(jax.device_get(batch))
        for i in range(min(size, resamples - first)):
            yield jax.tree.unflatten(structure, [column[i] for column in columns])
