"""The global search against an independent one, on 5,280 awkward samples in several units."""

import json

import awkward
import jax
import numpy as np
import pytest
from support import DATA

from bsjax import Status
from bsjax.data.lifetimes import from_blocks
from bsjax.data.rows import Rows
from bsjax.io.family_files import resolve_family
from bsjax.methods import METHODS
from bsjax.models.base import unconstrained
from bsjax.models.build import build_model
from bsjax.models.composite import Labelling
from bsjax.runtime.batching import Load, Workers

CAUSES = ("a", "b")


def search(shared, columns):
    """The status, and the parameters that the search reached, in the unit of order one."""
    method, model = shared
    time, failed, censored, cause, unit = columns
    cause = cause if model.outline.causes else None
    data = from_blocks(
        Rows(time * unit, 1.0 * failed, cause=cause),
        right=Rows(time * unit, 1.0 * censored, cause=cause),
    )
    target, peak, *_ = method.search(model, data._replace(causes=model.outline.causes))
    law = target.law(peak.x)
    return peak.status, unconstrained(
        model, law.rescaled(1 / unit) if model.hints.rescalable else law
    )


def prepared(name, count):
    case, samples = awkward.CASES[name], [awkward.draw_sample(name, i) for i in range(count)]
    family = resolve_family(str(DATA / case.family) if ".toml" in case.family else case.family)
    shared = METHODS[case.method](), build_model(family, labelling=Labelling(CAUSES))
    return shared, samples, tuple(jax.tree.map(lambda *each: np.stack(each), *samples))


def outcomes(name, count=awkward.SAMPLES):
    """For each sample, the status and the independent objective where the search ended."""
    shared, samples, columns = prepared(name, count)
    with Workers(2) as workers:
        statuses, points = workers.map(search, shared, columns, Load(320, 2**16))
    values = []
    for x, sample in zip(points, map(awkward.without_padding, samples), strict=True):
        if name == "threshold":
            share = np.exp(x[2]) / sample.time[sample.failed].min()
            x = np.array([*x[:2], np.arcsin(np.sqrt(min(share, 1)))])
        values.append(awkward.evaluate(name, x[None], sample)[0])
    return statuses, np.array(values), points


def misses(statuses, values, best):
    """Lower peaks that are called ok, and clear peaks for which no estimate is given."""
    top = np.array([-np.inf if value is None else value for value, _ in best])
    is_peak = np.array([is_peak for _, is_peak in best])
    ok = statuses == Status.OK
    lower = ok & np.isfinite(values) & (values < top - 0.01)
    refused = ~ok & is_peak & ~(values > top + 1e-3)
    return np.flatnonzero(lower), np.flatnonzero(refused)


@pytest.mark.slow
def test_the_global_search_seldom_misses_what_an_independent_one_finds():
    best = json.loads(awkward.BEST.read_text())
    missed = {
        name: np.concatenate(misses(*outcomes(name)[:2], best[name])) for name in awkward.CASES
    }
    assert sum(map(len, missed.values())) <= 12, missed


@pytest.mark.parametrize("name", ["marshall-olkin", "burr"])
def test_no_miss_in_the_first_samples(name):
    best = json.loads(awkward.BEST.read_text())[name][:96]
    assert not np.concatenate(misses(*outcomes(name, 96)[:2], best)).size


def test_the_stored_results_are_those_of_the_independent_search():
    value, is_peak = json.loads(awkward.BEST.read_text())["lomax"][1]
    assert awkward.best_of("lomax", 1) == (pytest.approx(value, abs=1e-4), is_peak)
