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
from bsjax.runtime.batching import Load, Workers, worker_count
from bsjax.runtime.programs import key_of, own_settings, program, seed_key, seed_words
from bsjax.schemes.base import Scheme, pad_scheme
from bsjax.text import messages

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


def _replay(test: tuple[Scheme, Model, Law, Array, int], index: Array) -> Peak:
    scheme, model, law, key_words, part = test
    key = jax.random.fold_in(jax.random.fold_in(key_of(key_words), part), index)
    return _peak(Search(), model, scheme.simulate(key, law))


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
        data = jax.eval_shape(lambda: scheme.simulate(seed_key(seed), law))
    test, rows = (scheme, part.model, law, seed_words(seed), index), row_count(data)
    load = Load(8 * rows, 30 * rows * Search().run_count(part.model, data), resamples)
    size = max(_ROWS_AT_ONCE // rows, 1)
    with Workers(worker_count()) as workers:
        for first in range(0, resamples, size):
            indices = np.arange(first, min(first + size, resamples), dtype=np.uint32)
            with own_settings():
                columns, structure = jax.tree.flatten(workers.map(_replay, test, indices, load))
            for i in range(len(indices)):
                yield jax.tree.unflatten(structure, [column[i] for column in columns])
