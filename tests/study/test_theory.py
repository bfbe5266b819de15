"""Whole studies against results that are known exactly."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import bsjax
from bsjax.study import replicate, run


def within_error(table, measure, expected):
    return (abs(table[measure] - expected) < 4 * table[f"{measure}_mcse"]).all()


def time_on_test(data):
    total = sum((rows.time * rows.count).sum() for rows in (data.exact, data.right))
    return bsjax.Exponential(total / data.exact.count.sum())


@pytest.mark.parametrize(
    "scheme", [{"kind": "progressive"}, {"kind": "adaptive-progressive", "threshold": 0.7}]
)
def test_exponential_mle_is_unbiased_with_known_rmse(spec, scheme):
    scheme = scheme | {"n": 30, "failures": [9, 16], "removals": ["first", "middle", "last"]}
    table = run(spec | {"scheme": scheme}, replicates=10_000)
    assert len(table) == 2 * 6 * 2
    assert (table.failed == 0).all()
    assert within_error(table, "bias", 0)
    assert within_error(table, "rmse", table.scale / np.sqrt(table.failures))


@pytest.mark.slow
def test_weibull_default_intervals_cover_at_the_nominal_rate(spec):
    table = run(
        spec
        | {
            "replicates": 2000,
            "level": 0.9,
            "quantities": ["reliability(1)"],
            "truth": {"family": "weibull", "shape": 1.5, "scale": 2.0},
            "scheme": {"kind": "type2", "n": 12, "failures": [5, 10]},
            "method": {"kind": "quadrature"},
        }
    )
    exact = table[table.interval == "equal-tailed"]
    assert len(exact) == 6
    assert (exact.failed == 0).all()
    assert within_error(exact, "coverage", 0.9)


def test_data_depend_on_seed_own_cell_and_index_alone(spec, tmp_path):
    def estimates(name, **changes):
        run(spec | changes, tmp_path / name, keep_replicates=True)
        table = pd.read_parquet(tmp_path / name / "replicates.parquet")
        return table.query("scale == 2 and n == 20 and replicate < 200").estimate.to_numpy()

    first = estimates("first")
    rearranged = estimates(
        "rearranged",
        replicates=300,
        truth={"scale": [3, 2], "family": "exponential"},
        scheme={"kind": "type2", "failure_share": 0.5, "n": [16, 20]},
    )
    assert len(np.unique(first)) == 200
    np.testing.assert_allclose(rearranged, first, rtol=1e-13)
    assert not np.isin(estimates("reseeded", seed=4), first).any()
    other_cell = pd.read_parquet(tmp_path / "first" / "replicates.parquet").query("scale == 1")
    assert abs(np.corrcoef(other_cell.estimate, first)[0, 1]) < 0.3


def test_methods_see_the_same_data_and_replicate_gives_them_again(spec, tmp_path):
    run(spec | {"method": {"kind": ["mle", time_on_test]}}, tmp_path, keep_replicates=True)
    kept = pd.read_parquet(tmp_path / "replicates.parquet")
    wide = kept.pivot(index=["cell", "replicate"], columns="method", values="estimate")
    np.testing.assert_allclose(wide.mle, wide.time_on_test, rtol=1e-7)
    for source in (tmp_path, spec):
        again = time_on_test(replicate(source, cell=1, index=137))
        assert again.scale == pytest.approx(wide.time_on_test[1, 137], rel=1e-12)


def test_failed_replicates_are_counted_and_can_be_looked_into(spec):
    spec |= {"scheme": {"kind": "type1", "n": 3, "threshold": 0.5}, "replicates": 4000}
    table = run(spec)
    none_fails = np.exp(-1.5 / table.scale)
    assert (abs(table.failed / 4000 - none_fails) < 0.03).all()
    assert (table.replicates == 4000).all()
    assert (table.estimated + table.failed == 4000).all()
    row = table.iloc[0]
    assert row.notes == f"no-maximum {row.failed}"
    failures = [replicate(spec, cell=0, index=i).failures for i in range(int(row.first_failed) + 1)]
    assert failures[-1] == 0
    assert all(failures[:-1])


def test_joint_scheme_has_a_truth_for_each_group(spec):
    table = run(
        spec
        | {
            "replicates": 4000,
            "truth": {"family": "exponential", "scale": {2: 2.0, 1: 1.0}},
            "scheme": {"kind": "joint-type2", "sizes": [4, 9], "failures": 13},
        }
    ).query("interval == 'log'")
    assert dict(zip(table.quantity, table.truth, strict=True)) == {"scale[1]": 1, "scale[2]": 2}
    assert within_error(table, "bias", 0)
    assert within_error(table, "rmse", [1 / 2, 2 / 3])


class Constant(bsjax.Family):
    rate: float = bsjax.families.positive(time_power=-1)

    def log_sf(self, t):
        return -self.rate * t

    def inverse_log_sf(self, value):
        return -value / self.rate


def test_own_family_prior_quantity_and_estimator(spec, tmp_path):
    def inverse_square(law):
        return -2 * jnp.log(law.rate)

    def half_life(law):
        return jnp.log(2) / law.rate

    def unbiased(data):
        return Constant(0.9 / time_on_test(data).scale)

    spec |= {
        "quantities": [half_life],
        "truth": {"family": Constant, "rate": 0.5},
        "method": [{"kind": "quadrature", "prior": inverse_square}, {"kind": unbiased}],
    }
    table = run(spec, tmp_path).drop_duplicates(["method", "quantity"])
    rate = table[table.quantity == "rate"]
    assert list(rate.prior) == ["inverse_square", ""]
    # Under this prior the posterior mean is 9 / (time on test), which is the estimator.
    assert rate["mean"].iloc[0] == pytest.approx(rate["mean"].iloc[1], rel=1e-3)
    assert within_error(rate, "bias", 0)
    np.testing.assert_allclose(table[table.quantity == "half_life"].truth, 2 * np.log(2))
    with pytest.raises(bsjax.DataError, match="your own code"):
        replicate(tmp_path, cell=0, index=0)


def test_float32_differs_by_rounding_alone(spec):
    exact, rounded = run(spec), run(spec, precision="float32")
    np.testing.assert_allclose(rounded.rmse, exact.rmse, rtol=1e-3)
    assert (abs(rounded.rmse / exact.rmse - 1) > 1e-12).all()
