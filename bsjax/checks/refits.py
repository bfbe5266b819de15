"""The compiled side of the fit checks: maximum likelihood on the data, and on replays of them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, mask_group, row_blocks
from bsjax.data.padding import pad_lifetimes
from bsjax.empirical.distances import LogTails
from bsjax.empirical.nonparametric import Sample
from bsjax.errors import NoEstimateError
from bsjax.errors.status import Status
from bsjax.families.law import Law, for_group
from bsjax.fitting.resampler import Resampler, as_batch
from bsjax.fitting.solving import optimisation_for
from bsjax.methods.base import RUN_COST
from bsjax.methods.classical.likelihood_methods import Mle
from bsjax.methods.classical.maximum_likelihood import LikelihoodPeak
from bsjax.methods.resampling import Resampling, Statistic
from bsjax.methods.search import Mode, Search
from bsjax.methods.search.drift import Drift
from bsjax.models.base import Model
from bsjax.models.initial import starting_at
from bsjax.models.objectives.residuals import residuals
from bsjax.models.parts import Part
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.batching import Workers
from bsjax.runtime.cores import worker_count
from bsjax.runtime.programs import own_settings, program, seed_words
from bsjax.schemes.base import Scheme
from bsjax.text import no_estimate


class Peak(NamedTuple):
    """Where the search for the maximum likelihood ended."""

    status: Any
    law: Law
    log_likelihood: Any
    """The highest value reached, even if it is not a maximum."""
    degenerate: Any
    residuals: list[tuple[Lifetimes, LogTails]]
    """For each population, its rows on a scale on which they have one law, and that law."""
    drift: Drift | None = None
    """For the message if there is no maximum. A replay needs none."""


def _residuals(law: Law, data: Lifetimes) -> tuple[Lifetimes, LogTails]:
    law, data = residuals(law, data)
    columns = [c for rows in row_blocks(data) for c in (rows.time, rows.upper, rows.entry)]
    time = jnp.concatenate([column for column in columns if column is not None])
    return data, LogTails(time, law.log_sf(time), law.log_cdf(time))


@program()
def _search(search: Search, model: Model, data: Lifetimes) -> Peak:
    mode = search(model, data)
    return _peak(mode, data)._replace(drift=Drift.of(mode))


def _peak(mode: Mode, data: Lifetimes) -> Peak:
    target, found = mode.target, LikelihoodPeak(mode.target, mode.peak)
    count = len(target.model.outline.groups)
    groups = [(for_group(found.law, i), mask_group(data, i)) for i in range(count)]
    each = [_residuals(*group) for group in groups or [(found.law, data)]]
    return Peak(
        found.status, found.law, mode.peak.value + target.log_offset, target.degenerate, each
    )


class _Residuals(Statistic):
    model: Model

    def __call__(self, key: Array, law: Law, data: Lifetimes) -> Peak:
        return _peak(Search()(starting_at(self.model, law), data), data)

    def cost(self, data: Lifetimes) -> int:
        return RUN_COST * Search().run_count(self.model, data)


def _arguments(part: Part, rescue: bool) -> tuple[tuple[Any, ...], Optimisation]:
    search, padded = Search(rescue=rescue), pad_lifetimes(part.data)
    evaluations = 30 * search.run_count(part.model, padded)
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
    assert peak.drift is not None
    return NoEstimateError(no_estimate.explain(status, Mle(), part, peak.drift), str(status))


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
    statistic, number = _Residuals(part.model), np.uint32(index)
    resampling = Resampling(scheme.with_padded_shapes(), law, statistic, seed_words(seed), number)
    with Workers(worker_count()) as workers, own_settings():
        for piece in Resampler(resampling, resamples, workers).pieces(as_batch(resampling)):
            columns, structure = jax.tree.flatten(piece)
            for row in zip(*columns, strict=True):
                yield jax.tree.unflatten(structure, row)
