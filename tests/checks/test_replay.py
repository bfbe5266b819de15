"""Which scheme data are taken to come from, and what its replays look like."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bsjax import DataError, Exponential, Lifetimes, schemes
from bsjax.data.lifetimes import row_count
from bsjax.fitting.replay import infer_scheme
from bsjax.fitting.strata import replay_of
from bsjax.models.build import build_model
from bsjax.models.parts import split

INF = np.inf
DRAWS = 4000
TIMES = [1.0, 2.0, 2.0, 3.5]


@pytest.mark.parametrize(
    "scheme",
    [
        schemes.Complete(4),
        schemes.TypeI(9, 4.0),
        schemes.TypeII(9, 4),
        schemes.Progressive([2, 0, 1, 0]),
        schemes.MultiplyTypeII(12, [3, 5, 6, 9]),
    ],
    ids=lambda scheme: scheme.kind,
)
def test_a_built_in_scheme_is_recovered(scheme):
    found = infer_scheme(scheme.observe(TIMES)).scheme
    assert type(found) is type(scheme)
    jax.tree.map(assert_array_equal, found, scheme)


@pytest.mark.parametrize(
    ("lower", "upper", "entry"),
    [
        ([1, 2, 0], [3, 4, 5], None),
        ([1, 0, 0, 4], [1, 2, 3, 4], None),
        ([1, 2], [2, 3], [0.5, 0]),
    ],
    ids=["overlapping", "two-limits", "late-entry"],
)
def test_other_data_need_a_scheme(lower, upper, entry):
    with pytest.raises(DataError, match="scheme="):
        infer_scheme(Lifetimes.from_intervals(lower, upper, entry=entry))


@jax.jit
def _simulate(scheme, scale):
    keys = jax.random.split(jax.random.key(0), DRAWS)
    return jax.vmap(scheme.simulate, (0, None))(keys, Exponential(scale))


def replayed(data, scale=1.0):
    batch = jax.device_get(_simulate(infer_scheme(data).scheme.with_padded_shapes(), scale))
    assert (batch.units == data.units).all()
    return batch


def assert_mean(draws, expected):
    error = np.abs(draws.mean(axis=0) - expected)
    assert (error <= 4 * draws.std(axis=0) / np.sqrt(DRAWS) + 1e-12).all()


def at(rows, times, field="time"):
    return np.stack([(rows.count * (getattr(rows, field) == t)).sum(axis=1) for t in times], 1)


def test_failed_units_draw_a_later_censoring_time():
    # At 2, two of the three units still there are left after the censoring, since the failure at
    # 2 comes first. At 4 it is one of two. A law that never fails shows the times drawn.
    data = Lifetimes.from_events([1, 2, 2, 4, 5], [1, 1, 0, 0, 1], entry=[0, 0, 0, 0, 0.5])
    batch = replayed(data, scale=1e12)
    assert_mean(at(batch.right, [2, 4]), [1 + 2 / 3, 1 + 2 / 3])


def test_lifetimes_are_drawn_beyond_entry():
    batch = replayed(Lifetimes.from_events([3, 3.5, 4], [1, 1, 0], entry=[0, 1, 3]))
    assert_mean(batch.exact.count[:, :3], 1 - np.exp([-4.0, -3, -1]))
    assert (batch.exact.time > batch.exact.entry).all()
    assert (batch.exact.entry[:, :3] == [[0, 1, 3]]).all()


def test_many_survivors_stay_in_their_rows():
    count = [1, 2, 3 * 10**9, 10**9]
    data = Lifetimes.from_events([1, 2, 3, 5], [1, 1, 0, 0], count=count, entry=[0, 0, 0, 1])
    batch = replayed(data, scale=1e9)
    assert row_count(batch) < 300
    # With so low a hazard, failures are uniform over each row's time on test.
    assert_mean((batch.exact.count * (batch.exact.time < 1)).sum(axis=1), 3)
    assert_mean((batch.exact.count * (batch.exact.time > 3)).sum(axis=1), 2)
    assert_mean(batch.failures, 13)
    overfull = _simulate(infer_scheme(data).scheme.with_padded_shapes(), 1e6)
    assert np.isnan(overfull.exact.count).any(axis=1).all()


def test_a_shared_schedule_keeps_its_inspections_and_withdrawals():
    count = np.array([40, 20, 10, 15, 15]) * 10**7
    data = Lifetimes.from_intervals([0, 1, 2, 1, 3], [1, 2, 3, INF, INF], count=count)
    batch, sf, n = replayed(data), np.exp([-1.0, -2, -3]), 1e9
    assert_mean(at(batch.left, [1]), n * (1 - sf[0]))
    assert_mean(at(batch.interval, [2, 3], "upper"), -0.75 * n * np.diff(sf))
    assert_mean(at(batch.right, [1, 2, 3]), n * sf * [0.25, 0, 0.75])


def test_each_unit_keeps_its_one_inspection():
    batch = replayed(Lifetimes.from_intervals([0, 1, 0, 3], [1, INF, 2, INF], count=[2, 3, 1, 4]))
    assert_allclose(at(batch.left, [1, 2, 3]) + at(batch.right, [1, 2, 3]), [[5, 1, 4]] * DRAWS)
    assert_mean(at(batch.right, [1, 2, 3]), np.exp([-1.0, -2, -3]) * [5, 1, 4])


def test_a_detection_limit_and_an_end_are_kept():
    data = Lifetimes.from_intervals([0, 1, 1.5, 2], [0.5, 1, 1.5, INF], count=[5, 1, 1, 3])
    batch = replayed(data)
    assert_mean(at(batch.left, [0.5]), 10 * (1 - np.exp(-0.5)))
    assert_mean(at(batch.right, [2]), 10 * np.exp(-2))
    timed = batch.exact.time[batch.exact.count > 0]
    assert 0.5 <= timed.min() < timed.max() <= 2


def test_cured_units_are_not_watched_for_ever():
    # The last time is a failure's, so no censoring time lies beyond it.
    data = Lifetimes.from_events([1, 2, 3, 4, 6], [1, 0, 1, 0, 1])
    model = build_model("cure(exponential)")
    scheme = replay_of(split(model, data)[0], None).scheme
    again = scheme.simulate(jax.random.key(0), model(scale=1.0, cured=1 - 1e-9)).to_dict()
    assert np.isinf(again["upper"]).all() and again["lower"].max() == 6
