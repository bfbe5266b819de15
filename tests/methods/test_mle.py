"""Maximum likelihood as a pure function, and its intervals."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec
from scipy import optimize, stats
from support import hard, stacked

import bsjax
from bsjax import BirnbaumSaunders, Exponential, Lifetimes, Status, priors, schemes
from bsjax.data.padding import pad_lifetimes
from bsjax.numerics.solvers import newton

LAW = BirnbaumSaunders(alpha=0.5, beta=1.5)
SCHEME = schemes.AdaptiveProgressive(removals=[20] + [0] * 19, threshold=1.0)
AWKWARD = ("few_failures", "identical_times", "last_unit_fails", "all_right_censored")


def simulate(count, law=LAW, scheme=SCHEME):
    keys = jax.random.split(jax.random.key(0), count)
    return jax.jit(jax.vmap(lambda key: scheme.simulate(key, law)))(keys)


def scipy_log_likelihood(alpha, beta, data):
    law = stats.fatiguelife(alpha, scale=beta)
    return data.exact.count @ law.logpdf(data.exact.time) + data.right.count @ law.logsf(
        data.right.time
    )


@pytest.mark.slow
def test_a_batch_tells_missing_maxima_from_good_ones_in_both_precisions():
    good = [bsjax.datasets.load("cancer"), hard("tiny_times"), hard("tight_cluster")]
    negative = good[0]._replace(exact=good[0].exact._replace(time=-good[0].exact.time))
    batch = stacked([pad_lifetimes(data) for data in (*good, *map(hard, AWKWARD), negative)])
    expected = [Status.OK] * 3 + [Status.NO_MAXIMUM] * len(AWKWARD) + [Status.INVALID_DATA]
    fit = jax.jit(jax.vmap(lambda data: bsjax.mle(BirnbaumSaunders, data)))
    double, single = fit(batch), fit(jax.tree.map(np.float32, batch))
    for found, dtype in ((double, np.float64), (single, np.float32)):
        assert found.status.tolist() == expected
        assert found.law.alpha.dtype == found.covariance.dtype == dtype
        assert np.isnan(found.law.beta[3:]).all() and np.isnan(found.covariance[3:]).all()
    np.testing.assert_allclose(double.law.alpha[0], 0.80560112, rtol=1e-6)
    np.testing.assert_allclose(single.law.alpha[:3], double.law.alpha[:3], rtol=1e-3)


@pytest.mark.slow
def test_no_maximum_means_that_the_ridge_is_highest():
    """Under heavy censoring, against SciPy's profile far along the ridge."""
    batch = simulate(60, BirnbaumSaunders(2.0, 1.0), schemes.TypeII(30, 5))
    found = jax.jit(jax.vmap(lambda data: bsjax.mle(BirnbaumSaunders, data)))(batch)
    assert set(found.status.tolist()) == {Status.OK, Status.NO_MAXIMUM}
    for i in range(60):
        data = jax.tree.map(lambda x, i=i: np.asarray(x[i]), batch)

        def profile(beta, data=data):
            return -optimize.minimize_scalar(
                lambda x: -scipy_log_likelihood(np.exp(x), beta, data),
                bounds=(-4, 14),
                method="bounded",
            ).fun

        inner, ridge = max(map(profile, np.geomspace(0.05, 50, 7))), profile(1e7)
        if found.status[i] == Status.OK:
            assert found.log_likelihood[i] >= max(inner, ridge) - 1e-6
        else:
            assert ridge >= inner - 1e-6


def test_a_slow_curved_run_to_infinity_is_a_missing_maximum():
    # Fewer have failed at the later inspection, so the likelihood rises as the law flattens.
    data = Lifetimes.from_intervals([0, 1, 0, 4], [1, np.inf, 4, np.inf], count=[2, 100, 1, 200])
    with pytest.raises(bsjax.NoEstimateError) as raised:
        bsjax.fit(data, "weibull")
    assert raised.value.status == "no-maximum"


def test_pmap_shard_map_and_cuda_lowering():
    scheme = schemes.TypeII(10, 6)
    keys = jax.random.split(jax.random.key(1), jax.local_device_count())

    def errors(key):
        data = scheme.simulate(key, Exponential(2.0))
        total = data.exact.count @ data.exact.time + data.right.count @ data.right.time
        mean = bsjax.quadrature(Exponential, data).mean(lambda law: law.scale)
        lindley = bsjax.lindley(
            lambda law: bsjax.log_likelihood(law, data),
            priors.default(),
            lambda law: law.scale,
            Exponential(1.0),
        )
        estimates = bsjax.mle(Exponential, data).law.scale * 6, mean * 5, lindley.mean * 36 / 7
        return jnp.stack(estimates) / total

    np.testing.assert_allclose(jax.pmap(errors)(keys), 1, rtol=1e-6)
    split = PartitionSpec("x")
    sharded = jax.shard_map(
        jax.vmap(errors), mesh=Mesh(jax.devices(), "x"), in_specs=split, out_specs=split
    )
    np.testing.assert_allclose(jax.jit(sharded)(keys), 1, rtol=1e-6)
    exported = jax.export.export(jax.jit(jax.vmap(errors)), platforms=["cuda"])(keys)
    assert "callback" not in exported.mlir_module()


def test_an_estimate_is_differentiable_in_the_data():
    times, events = np.array([1.0, 2.0, 2.5, 4.0, 6.0]), np.array([1, 1, 1, 1, 0])

    def estimates(times):
        found = bsjax.mle(bsjax.Weibull, Lifetimes.from_events(times, events))
        return found.law.scale + found.covariance[0, 0]

    both = jax.jit(jax.value_and_grad(estimates))
    steps = 1e-4 * np.eye(5)
    differences = [(both(times + step)[0] - both(times - step)[0]) / 2e-4 for step in steps]
    np.testing.assert_allclose(both(times)[1], differences, rtol=1e-5)


def test_groups_are_fitted_apart():
    data = bsjax.datasets.load("aircraft")
    table = data.to_dict()
    means = [table["lower"][table["group"] == group].mean() for group in data.groups]
    np.testing.assert_allclose(bsjax.mle(Exponential, data).law.scale, means)


def test_lbfgs_rescues_a_search_that_newton_cannot_finish():
    def far_away(x):
        return -jnp.sum((x - 500.0) ** 2)

    assert (
        jax.jit(lambda x: newton.maximise(far_away, x))(jnp.zeros(2)).status == Status.NOT_CONVERGED
    )
    rescue = jax.jit(jax.vmap(lambda x: newton.rescue(far_away, newton.maximise(far_away, x))))
    found = rescue(jnp.array([[0.0, 0.0], [499.0, 499.0]]))
    assert found.status.tolist() == [Status.OK] * 2
    np.testing.assert_allclose(found.x, 500.0)


@pytest.mark.parametrize("family", ["bs", "gbs", "weibull-rate"])
def test_the_time_unit_changes_nothing(family):
    table = bsjax.datasets.load("cancer").to_dict()
    found = []
    for unit in (1.0, 1e-9, 1e12):
        data = Lifetimes.from_intervals(table["lower"] * unit, table["upper"] * unit)
        result = bsjax.fit(data, family, at=10 * unit)
        reliability = result.estimates[f"reliability({10 * unit:g})"]
        found.append(
            [reliability["estimate"], reliability["se"], result.log_likelihood + 17 * np.log(unit)]
        )
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-9)


def test_wald_log_and_logit_intervals_follow_their_formulas():
    entry = bsjax.fit([2.0, 4.0, 6.0, 8.0], "exponential", at=5, level=0.9).estimates[
        "reliability(5)"
    ]
    value, sides = np.exp(-1), stats.norm.ppf([0.05, 0.95])
    se = value / 2
    np.testing.assert_allclose([entry["estimate"], entry["se"]], [value, se], rtol=1e-5)
    logit = np.log(value / (1 - value)) + sides * se / (value * (1 - value))
    expected = {
        "wald": value + sides * se,
        "log": value * np.exp(sides / 2),
        "logit": 1 / (1 + np.exp(-logit)),
    }
    for kind, ends in expected.items():
        np.testing.assert_allclose(entry["intervals"][kind], ends, rtol=1e-4)


def test_a_profile_that_never_falls_is_reported_open():
    data = schemes.TypeII(20, 6).observe([0.21, 0.33, 0.42, 0.58, 0.71, 0.9])
    result = bsjax.fit(data, "bs", intervals="profile")
    entry = result.estimates["beta"]
    assert entry["open_ends"] == ["upper"] and entry["intervals"]["profile"][1] is None
    assert "open" in str(result) and result.to_frame().loc["beta", "upper"] == np.inf

    def deviance(beta):
        best = optimize.minimize_scalar(
            lambda x: -scipy_log_likelihood(np.exp(x), beta, data),
            bounds=(-4, 14),
            method="bounded",
        )
        return 2 * (result.log_likelihood + best.fun)

    assert deviance(1e8) < stats.chi2(1).ppf(0.95)
    assert deviance(entry["intervals"]["profile"][0]) == pytest.approx(
        stats.chi2(1).ppf(0.95), abs=1e-4
    )


def test_bootstrap_intervals_match_the_exponential_pivot():
    data = schemes.Progressive([3, 0, 2, 0, 0, 4]).observe([0.2, 0.5, 0.9, 1.4, 2.0, 2.2])
    result = bsjax.fit(
        data, "exponential", intervals=["bootstrap", "bootstrap-t"], resamples=20_000
    )
    entry = result.estimates["scale"]
    pivot = stats.gamma(6, scale=1 / 6).ppf([0.025, 0.975])
    np.testing.assert_allclose(
        entry["intervals"]["bootstrap"], entry["estimate"] * pivot, rtol=0.03
    )
    np.testing.assert_allclose(
        entry["intervals"]["bootstrap-t"], entry["estimate"] / pivot[::-1], rtol=0.03
    )
    assert "progressive" in result.to_dict()["replayed"]["scheme"].lower()
    with pytest.raises(bsjax.DataError, match="scheme has 20 units, but the data have 15"):
        bsjax.fit(data, "exponential", intervals="bootstrap", scheme=schemes.TypeII(20, 6))


def test_profile_and_bootstrap_intervals_cover_in_a_study():
    table = bsjax.study.run(
        {
            "replicates": 1000,
            "truth": {"family": "exponential", "scale": 2.0},
            "scheme": {"kind": "type2", "n": 20, "failures": 10},
            "method": {"kind": "mle", "intervals": ["profile", "bootstrap-t"], "resamples": 400},
        }
    ).set_index("interval")
    for kind in ("profile", "bootstrap-t"):
        assert abs(table.coverage[kind] - 0.95) < 0.025 and table.failed[kind] == 0
