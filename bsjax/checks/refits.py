"""The compiled side of the fit checks: maximum likelihood on the data, and on replays of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.data.lifetimes import Lifetimes, mask_group, row_blocks
from bsjax.data.padding import pad_lifetimes
from bsjax.empirical.distances import LogTails
from bsjax.empirical.nonparametric import Sample
from bsjax.errors import NoEstimateError
from bsjax.errors.status import Status
from bsjax.families.law import Law, for_group, has_ties
from bsjax.fitting.driver import Attempt, Driver
from bsjax.fitting.resampler import resampled_statistics
from bsjax.fitting.solving import search_optimisation
from bsjax.methods.base import Method
from bsjax.methods.classical.maximum_likelihood import LikelihoodPeak
from bsjax.methods.classical.mle import Mle
from bsjax.methods.resampling import Resampling
from bsjax.methods.search import Mode, Search
from bsjax.methods.search.drift import Drift
from bsjax.methods.tests.base import HypothesisTest
from bsjax.methods.tests.likelihood_ratio import Height
from bsjax.models.base import Model
from bsjax.models.objectives.residuals import has_one_law, residuals
from bsjax.models.parts import Part
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import own_settings, program, seed_words
from bsjax.schemes.base import Scheme
from bsjax.text import no_estimate


class Estimates(NamedTuple):
    """The parameters at a maximum, with what the delta method needs for their standard errors."""

    values: jax.Array
    gradients: jax.Array
    """Of each parameter, in the search's coordinates."""
    covariance: jax.Array
    """Of those coordinates."""
    on_limits: dict[int, jax.Array]
    """By the index of a parameter, a value other than zero if it lies on its boundary."""

    @classmethod
    def at(cls, peak: LikelihoodPeak) -> "Estimates":
        target, x = peak.target, peak.optimum.x

        def twice(x: jax.Array) -> tuple[jax.Array, jax.Array]:
            values = jnp.stack(target.model.values(target.law(x)))
            return values, values

        gradients, values = jax.jacfwd(twice, has_aux=True)(x)
        return cls(values, gradients, peak.optimum.covariance, target.coordinates.on_limits(x))

    @np.errstate(invalid="ignore")
    def standard_errors(self) -> np.ndarray:
        """NaN for a parameter on its boundary, or without an estimate."""
        # The square of a parameter as small as a Weibull's rate can underflow.
        sizes = np.abs(self.gradients).max(axis=1)
        scaled = np.asarray(self.gradients) / sizes[:, None]
        errors = sizes * np.sqrt(np.sum(scaled @ self.covariance * scaled, axis=1))
        errors[[i for i, side in self.on_limits.items() if side != 0]] = np.nan
        return np.where(np.isfinite(self.values), errors, np.nan)


class Peak(NamedTuple):
    """Where the search for the maximum likelihood ended."""

    status: jax.Array
    law: Law
    height: Height
    residuals: list[tuple[Lifetimes, LogTails]]
    """For each population, its residuals, and their fitted log survival and log CDF."""
    drift: Drift | None = None
    """Where the search was heading, for the message if there is no maximum. Resamples omit it."""
    estimates: Estimates | None = None
    """Resamples omit these too."""


def _with_jumps(law: Law, data: Lifetimes) -> tuple[Lifetimes, LogTails]:
    """The data, and the law at and just before each time. Time zero moves to just after zero."""
    columns = [c for rows in row_blocks(data) for c in (rows.time, rows.upper, rows.entry)]
    time = jnp.concatenate([column for column in columns if column is not None])
    limits = jnp.finfo(time.dtype)
    least, factor = float(limits.tiny) ** 0.5, jnp.asarray(1 - 16 * limits.eps, time.dtype)
    log_sf = law.log_sf(jnp.concatenate([time, time * factor]))
    log_sf = jnp.where(jnp.concatenate([time >= 0, time > 0]), log_sf, 0.0)
    exact, right = (r._replace(time=jnp.maximum(r.time, least)) for r in (data.exact, data.right))
    time = jnp.maximum(time, least)
    times = jnp.concatenate([time, time * factor])
    tails = LogTails(times, log_sf, jnp.log(-jnp.expm1(log_sf)), factor)
    return data._replace(exact=exact, right=right), tails


def _residuals(law: Law, data: Lifetimes) -> tuple[Lifetimes, LogTails]:
    if has_ties(law) and has_one_law(data):
        return _with_jumps(law, data)
    law, data = residuals(law, data)
    columns = [c for rows in row_blocks(data) for c in (rows.time, rows.upper, rows.entry)]
    time = jnp.concatenate([column for column in columns if column is not None])
    return data, LogTails(time, law.log_sf(time), law.log_cdf(time))


@program()
def _search(search: Search, model: Model, data: Lifetimes) -> Peak:
    mode = search(model, data)
    estimate = LikelihoodPeak(mode.target, mode.peak)
    peak = _peak(mode, estimate, data)
    return peak._replace(drift=search.drift(mode), estimates=Estimates.at(estimate))


def peak_at(mode: Mode, data: Lifetimes) -> Peak:
    return _peak(mode, LikelihoodPeak(mode.target, mode.peak), data)


def _peak(mode: Mode, estimate: LikelihoodPeak, data: Lifetimes) -> Peak:
    count = len(mode.target.model.outline.groups)
    groups = [(for_group(estimate.law, i), mask_group(data, i)) for i in range(count)]
    by_population = [_residuals(*group) for group in groups or [(estimate.law, data)]]
    return Peak(
        estimate.status,
        estimate.law,
        Height.of(mode)._replace(status=estimate.status),
        by_population,
    )


class _Refit(Driver[Peak, Peak]):
    """The driver for a fit check.

    One program both searches and takes the residuals, since a comparison compiles for each family.
    """

    def __init__(self, part: Part) -> None:
        self.part = part

    def _arguments(self, method: Method) -> tuple[tuple[Search, Model, Lifetimes], Optimisation]:
        model, data, _ = self.part
        optimisation = search_optimisation(method.search, model, data)
        return (method.search, model, pad_lifetimes(data)), optimisation

    def prepare(self, method: Method) -> None:
        arguments, optimisation = self._arguments(method)
        with own_settings():
            _search.prepare(*arguments, optimisation=optimisation)

    def search(self, attempt: Attempt) -> Peak:
        arguments, optimisation = self._arguments(attempt.method)
        with own_settings():
            peak: Peak = jax.device_get(_search(*arguments, optimisation=optimisation))
        return peak

    def answer(self, attempt: Attempt, modes: Peak) -> Peak:
        return modes

    def unsettled(self, answers: Peak) -> np.ndarray:
        return np.array([answers.status == Status.NOT_CONVERGED])


def prepare(part: Part) -> None:
    """Start compiling the search, so that several can compile at once."""
    _Refit(part).prepare(Mle())


def search(part: Part) -> Peak:
    """The search that `fit` makes for `mle`."""
    return _Refit(part).run(Mle())


def failure(part: Part, peak: Peak) -> NoEstimateError:
    status = Status(int(peak.status))
    return NoEstimateError(no_estimate.explain(status, Mle(), part, peak.drift), str(status))


def maximum(part: Part) -> Peak:
    """The result of `search`. Raises `NoEstimateError` unless it is a maximum."""
    peak = search(part)
    if peak.status != Status.OK:
        raise failure(part, peak)
    return peak


def samples(peak: Peak) -> list[tuple[Sample, LogTails]]:
    return [(Sample.of(data), tails) for data, tails in peak.residuals]


def under_null(
    test: HypothesisTest, scheme: Scheme, law: Law, *, resamples: int, seed: int, part: int
) -> np.ndarray:
    """The test's statistics in data simulated from `law`. Each part has its own random numbers."""
    padded = scheme.with_padded_shapes()
    resampling = Resampling(padded, law, test, seed_words(seed), np.uint32(part))
    return resampled_statistics(resampling, resamples)


def lost_resamples(lost: int, resamples: int) -> list[str]:
    """A warning if more than 1% of the resamples gave no statistic."""
    if lost <= 0.01 * resamples:
        return []
    return [
        f"{lost:,} of {resamples:,} resamples gave no estimate. The p-values compare the data with "
        "the others alone."
    ]
