"""One family among those that `compare` ranks: its estimates, criteria and statistics of fit."""

import math
from typing import NamedTuple

import numpy as np

from bsjax.checks import refits
from bsjax.checks.goodness import limits_of_data, resampled_distances, watched_units
from bsjax.data.lifetimes import Lifetimes, cause_counts
from bsjax.data.sampling import are_records
from bsjax.empirical.distances import distances
from bsjax.empirical.nonparametric import Sample, doubts, estimate
from bsjax.empirical.normal_scores import Starred, chen_balakrishnan
from bsjax.errors import DataError, NoEstimateError
from bsjax.fitting.strata import replay_of
from bsjax.methods.tests.base import by_bootstrap
from bsjax.models.base import Model
from bsjax.models.initial import search_record
from bsjax.models.objectives.residuals import has_one_law
from bsjax.models.parts import Part, split
from bsjax.schemes import Scheme
from bsjax.text.recorded import Record

FIRST_MEASURES = ("log_likelihood", "aic", "delta_aic", "weight", "bic", "ks_distance")
FURTHER_MEASURES = ("aicc", "hqic", "a_star", "w_star", "ad_distance", "cvm_distance", "ks_p_value")


class Rival(NamedTuple):
    row: Record
    """Its entry in the record."""
    fits: list[tuple[Part, refits.Peak]]
    """Each part with its maximum, or nothing if the family gives no estimate."""
    doubts: list[str]
    """Reasons to distrust its distances."""


def why_no_a_star(model: Model, data: Lifetimes) -> str | None:
    """Why A* and W* do not exist for these data, or `None` if they do."""
    if model.outline.has_ties:
        return "these laws have jumps"
    if data.exact.weight is not None:
        return "the data have case weights"
    if are_records(data):
        return None
    samples = [Sample.of(rows) for rows in map(data.select, data.groups)] or [Sample.of(data)]
    if not all(sample.exact.all() for sample in samples):
        return "the data are censored"
    if any(sample.entry.any() for sample in samples):
        return "some units entered late"
    return None


def _estimates(model: Model, fits: list[tuple[Part, refits.Peak]]) -> dict[str, Record]:
    entries = {}
    for part, peak in fits:
        assert peak.estimates is not None
        numbers = peak.estimates.values, peak.estimates.standard_errors()
        for name, value, se in zip(part.model.parameter_names, *numbers, strict=True):
            entries[part.label(name)] = {"estimate": value, "se": se}
    return {name: entries[name] for name in model.parameter_names}


def _criteria(log_likelihood: float, k: int, n: float) -> Record:
    """The information criteria of a model with `k` parameters, from `n` units."""
    deviance = -2 * log_likelihood
    criteria = {"aic": deviance + 2 * k, "bic": deviance + k * math.log(n)}
    if n > k + 1:
        criteria["aicc"] = criteria["aic"] + 2 * k * (k + 1) / (n - k - 1)
    # With fewer units, HQIC would reward each further parameter.
    if n > math.e:
        criteria["hqic"] = deviance + 2 * k * math.log(math.log(n))
    return {"parameters": k, "log_likelihood": log_likelihood} | criteria


def _starts_at_a_failure(part: Part, peak: refits.Peak) -> bool:
    """Whether a threshold lies on the first failure, which then has a fitted CDF of zero."""
    assert peak.estimates is not None
    sides = peak.estimates.on_limits.items()
    is_highest = any(side > 0 and part.model.parameters[i].time_power for i, side in sides)
    return is_highest and bool(np.any(part.data.exact.count))


def _statistics(
    fits: list[tuple[Part, refits.Peak]], *, has_a_star: bool
) -> tuple[Record, list[str]]:
    """The largest value of each statistic in any group, and any doubts about them."""
    by_group, warnings = [], []
    for part, peak in fits:
        for (group, *_), (sample, tails) in zip(
            part.populations(), refits.samples(peak), strict=True
        ):
            steps, placed = estimate(sample), part._replace(group=group).placed
            ks, ad, cvm = distances(steps, tails, watched_units(sample))
            starred = chen_balakrishnan(sample, tails) if has_a_star else Starred(np.nan, np.nan)
            statistics = {"ks_distance": ks, "ad_distance": ad, "cvm_distance": cvm}
            statistics |= starred._asdict()
            if _starts_at_a_failure(part, peak):
                # These would measure only how near to that failure the search stopped.
                statistics |= dict.fromkeys(("a_star", "w_star", "ad_distance"), np.nan)
            by_group.append(statistics)
            warnings += [
                placed(f"{text} This affects K-S and the other distances alone.")
                for text in doubts(sample, steps)
            ]
    return {key: np.max([group[key] for group in by_group]) for key in by_group[0]}, warnings


def fit_rival(model: Model, data: Lifetimes, *, with_causes: bool, has_a_star: bool) -> Rival:
    """Fit one family by maximum likelihood, and measure the fit.

    With `with_causes`, a model without causes gives each a constant share of the failures.
    """
    size, parts = len(model.parameters), split(model, data)
    row: Record = {"family": model.name, "status": "ok", "parameters": size}
    row |= dict.fromkeys(FIRST_MEASURES) | {
        "reason": None,
        "search": search_record(model)["search"],
    }
    row |= dict.fromkeys(FURTHER_MEASURES) | {"estimates": {}}
    try:
        fits = [(part, refits.maximum(part)) for part in parts]
    except NoEstimateError as error:
        return Rival(row | {"status": error.status, "reason": str(error)}, [], [])
    log_likelihood = sum(float(peak.height.log_likelihood) for _, peak in fits)
    if with_causes and not model.outline.causes:
        for _, rows, _ in (population for part in parts for population in part.populations()):
            log_likelihood += cause_counts(rows).log_likelihood()
            size += len(data.causes) - 1
    row |= _criteria(log_likelihood, size, float(data.units))
    row["estimates"] = _estimates(model, fits)
    # The residuals of a law with jumps have no one law from which to measure a distance.
    if model.outline.has_ties and not has_one_law(data):
        return Rival(row, fits, [])
    statistics, warnings = _statistics(fits, has_a_star=has_a_star)
    return Rival(row | statistics, fits, warnings)


def ks_p_value(
    rival: Rival, scheme: Scheme | str | None, *, resamples: int, seed: int
) -> tuple[float | None, list[str]]:
    """The bootstrap p-value of the rival's K-S distance, and warnings.

    The resamples are those of `goodness_of_fit`. With groups, each resample's statistic is the
    largest of any group, as the data's is.
    """
    if rival.row["ks_distance"] is None:
        return None, []
    try:
        replays = [replay_of(part, scheme) for part, _ in rival.fits]
    except DataError as error:
        return None, [f"K-S has no p-value: {error}"]
    columns = []
    warnings: list[str] = []
    for index, ((part, peak), replay) in enumerate(zip(rival.fits, replays, strict=True)):
        resampled = resampled_distances(
            part, index, replay, peak.law, resamples=resamples, seed=seed
        )
        columns.append(np.where(np.isnan(resampled).any(axis=2), np.nan, resampled[:, :, 0]))
        for group, rows, _ in part.populations():
            placed = part._replace(group=group).placed
            warnings += map(placed, limits_of_data(Sample.of(rows), part.model))
    largest = np.concatenate(columns, axis=1).max(axis=1)
    usable = largest[~np.isnan(largest)]
    lost = refits.lost_resamples(resamples - len(usable), resamples)
    warnings += [f"For {rival.row['family']}, {text}" for text in lost]
    return by_bootstrap(rival.row["ks_distance"], usable).p_value, warnings
