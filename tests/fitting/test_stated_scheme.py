"""A scheme given as text: `--scheme`, and `scheme="..."`."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bsjax
from bsjax.fitting.problem import Settings, model_for
from bsjax.fitting.stated_scheme import stated_test, under_scheme
from bsjax.fitting.strata import replay_of
from bsjax.models.parts import split

TIMES = [1.2, 3.4, 4.1]
PROGRESSIVE = {"time": TIMES, "removed": [2, 0, 1]}


def test_upper_records_match_an_independent_fit():
    path = Path(__file__).parents[1] / "data" / "designs" / "upper_records.csv"
    record = bsjax.fit(path, "weibull", scheme="records").to_dict()
    assert (record["units"], record["scheme"]) == (9, "records")
    assert_allclose(record["log_likelihood"], -13.021042, atol=1e-6)
    shape, scale = (record["estimates"][name] for name in ("shape", "scale"))
    assert_allclose([shape["estimate"], scale["estimate"]], [2.408071, 7.581123], rtol=1e-6)
    assert_allclose([shape["se"], scale["se"]], [0.8027, 2.533], rtol=2e-4)


def test_first_failure_removals_count_sets_and_are_recoded_once(tmp_path):
    text = "first-failure(set_size=3)"
    fit = bsjax.fit(PROGRESSIVE, "exponential", scheme=text)
    assert_allclose(fit.law.scale, 3 * np.dot([3, 1, 2], TIMES) / 3)
    fit.save(tmp_path / "fit.json")
    again = under_scheme(bsjax.load(tmp_path / "fit.json").data, text)
    assert again.units == 18
    assert stated_test(again).removals.tolist() == [8, 2, 5]


def test_each_group_is_its_own_test_and_the_scheme_supplies_the_survivors():
    data = bsjax.read({"time": [*TIMES, 2.0], "lot": list("aaab")}, group="lot")
    data = under_scheme(data, "type2(n=5)")
    assert data.select("a").right.time.tolist() == [4.1]
    assert [stated_test(data.select(name)).failures for name in "ab"] == [3, 1]
    assert data.units == 10


def test_ranks_may_be_read_as_the_groups():
    data = under_scheme(bsjax.read({"time": TIMES, "rank": [2, 1, 3]}, group="rank"), "ranked-set")
    assert (data.groups, data.left.count.tolist()) == ((), [1, 0, 2])


def test_a_joint_test_is_replayed_as_one():
    scheme = bsjax.schemes.JointTypeII([3, 4], 3, groups=["b", "a"])
    settings = Settings("exponential", scheme="joint-type2")
    data, model, _ = model_for(scheme.observe(TIMES, ["b", "a", "b"]), settings)
    (part,) = split(model, data)
    replayed = replay_of(part, None).scheme
    assert (replayed.sizes, replayed.groups, replayed.ranks) == ((3, 4), ("b", "a"), (1, 2, 3))


@pytest.mark.parametrize(
    ("data", "scheme", "cause"),
    [
        (PROGRESSIVE, "type2", "withdrawn at 1.2 would be 0, but is 2"),
        (PROGRESSIVE, "progressive(n=9)", "make 6 units, but n is 9"),
        (PROGRESSIVE, "first-failure", "do not show the key set_size"),
        (PROGRESSIVE, "adaptive-progressive(threshold=2)", "do not show the key removals"),
        (PROGRESSIVE, "records", "some of these are censored"),
        (PROGRESSIVE, "joint-type2", "needs two groups"),
        (PROGRESSIVE, "type2(m=3)", "unknown type2 key 'm'"),
        (PROGRESSIVE, "type2(3)", "cannot read the scheme"),
        ({"time": TIMES}, "type1(threshold=4)", "after the test's end"),
        ({"time": TIMES}, "records(lower=true)", "3.4 follows 1.2"),
        ({"time": TIMES}, "records(records=4)", "4 records, but 3"),
        ({"time": TIMES}, "ranked-set(set_size=2)", "not whole cycles of 2"),
        ({"time": TIMES, "rank": [2, 1, 3]}, "ranked-set(set_size=3)", "--group rank"),
    ],
)
def test_data_that_the_scheme_could_not_give_are_refused(data, scheme, cause):
    with pytest.raises(bsjax.DataError, match=cause):
        bsjax.fit(data, "weibull", scheme=scheme)
