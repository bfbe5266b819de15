"""Samplers against quadrature, by calibration, and against the published examples."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import half_censored, hard

import bsjax
from bsjax import BirnbaumSaunders, priors, schemes
from bsjax.methods import make_method
from bsjax.methods.samplers import augmentation
from bsjax.methods.summary import blank_request
from bsjax.models.objectives.censored_units import time_within
from bsjax.models.plain import Plain

MODEL, REQUEST = Plain(BirnbaumSaunders), blank_request(0.95, None, None)
EXACT = ("metropolis", "gibbs", "gibbs-joint", "nuts")
slow = pytest.mark.slow


def assert_agrees(data, family, method, prior="default", **options):
    exact = bsjax.fit(data, family, "quadrature", prior, at=1.0).estimates
    for name, entry in bsjax.fit(data, family, method, prior, at=1.0, **options).estimates.items():
        sd = exact[name]["se"]
        assert entry["mcse"] < 0.05 * sd, name
        assert abs(entry["estimate"] - exact[name]["estimate"]) < 4 * entry["mcse"], name
        assert entry["median"] == pytest.approx(exact[name]["median"], abs=0.1 * sd), name


@pytest.mark.parametrize(
    "method", [*(pytest.param(m, marks=[slow] * (m == "gibbs-joint")) for m in EXACT), "importance"]
)
def test_half_censored_birnbaum_saunders(method):
    assert_agrees(half_censored(), "bs", method)


@pytest.mark.parametrize(
    "method",
    ["metropolis", *(pytest.param(m, marks=slow) for m in ("gibbs", "nuts", "importance"))],
)
def test_where_there_is_no_mle(method):
    assert_agrees(hard("few_failures"), "bs", method)


@slow
@pytest.mark.parametrize(
    ("family", "prior"),
    [
        ("exponential", "gamma(20,5)"),
        *((f, "gamma(4,2,4,2)") for f in ("weibull", "gamma", "bs")),
    ],
)
def test_gibbs_without_conjugacy_and_with_every_kind_of_row(family, prior):
    assert_agrees(hard("left_censored_late_entry"), family, "gibbs", prior, collapse=False)


def calibration_p_value(method_name, **options):
    """Simulation-based calibration (Talts et al. 2018): the truth's rank among draws is uniform."""
    replicates, kept = 400, 19
    rng, scheme = np.random.default_rng(0), schemes.TypeII(12, 6)
    beta = stats.invgamma(5, scale=5).rvs(replicates, random_state=rng)
    alpha = np.sqrt(stats.invgamma(5, scale=beta).rvs(random_state=rng))
    settings = {
        "chains": 1,
        "warmup": 200,
        "draws": 400 if method_name == "nuts" else 1200,
        **options,
    }
    method = make_method(method_name, MODEL, priors.sha_ng(10, 5, 10, 1), REQUEST, settings)
    method = method.for_design(scheme, 6)

    def ranks(key, law):
        first, second, third = jax.random.split(key, 3)
        draws = method.solve(second, method.search(MODEL, scheme.simulate(first, law))).draw(
            third, kept
        )
        return jnp.stack([jnp.sum(draws.alpha < law.alpha), jnp.sum(draws.beta < law.beta)])

    found = jax.jit(jax.vmap(ranks))(
        jax.random.split(jax.random.key(0), replicates), BirnbaumSaunders(alpha, beta)
    )
    return min(
        stats.chisquare(np.bincount(column // 2, minlength=10)).pvalue
        for column in np.asarray(found).T
    )


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("metropolis", {}),
        pytest.param("metropolis", {"leaps": False}, marks=slow),
        pytest.param("gibbs", {"collapse": False}, marks=slow),
        pytest.param("gibbs-joint", {}, marks=slow),
        pytest.param("gibbs", {}, marks=slow),
        pytest.param("nuts", {}, marks=slow),
    ],
)
def test_calibration_passes(method, options):
    assert calibration_p_value(method, **options) > 0.005


@pytest.mark.slow
def test_calibration_fails_when_imputation_ignores_the_censoring(monkeypatch):
    monkeypatch.setattr(
        augmentation, "time_within", lambda law, lower, upper, share: law.quantile(share)
    )
    assert calibration_p_value("gibbs", collapse=False) < 1e-6


@pytest.mark.parametrize(
    ("lower", "upper"),
    [(40.0, np.inf), (300.0, 300.001), (-np.inf, -45.0), (-60.0, -59.99), (-1.0, 0.5)],
)
def test_imputation_is_right_far_in_the_tails(lower, upper):
    shares, sigma = np.array([0.01, 0.3, 0.5, 0.9, 0.999]), 0.1
    times = jax.jit(time_within)(
        bsjax.LogNormal(0.0, sigma), np.exp(sigma * lower), np.exp(sigma * upper), shares
    )
    np.testing.assert_allclose(
        stats.truncnorm(lower, upper).cdf(np.log(times) / sigma), shares, atol=5e-4
    )


def test_a_chain_that_has_not_converged_warns_and_a_study_counts_it():
    result = bsjax.fit([1.0, 2.0, 4.0, 7.0], "exponential", "metropolis", scale=1e-3, draws=300)
    assert result.estimates["scale"]["r_hat"] > 1.5 and "not converged" in result.warnings[0]
    table = bsjax.study.run(
        {
            "replicates": 40,
            "truth": {"family": "exponential", "scale": 2.0},
            "scheme": {"kind": "complete", "n": 20},
            "method": {"kind": "metropolis", "scale": [1e-3, 0.5]},
        }
    )
    assert table[table.interval == "hpd"].warned.tolist() == [40, 0]


@pytest.mark.slow
def test_leaps_keep_the_posterior_and_outrun_the_walk():
    times = [1.0, 2.0, 4.0, 7.0, 8.0, 9.0]
    exact = stats.invgamma(len(times), scale=sum(times))
    walk, mixed = (
        bsjax.fit(times, "exponential", "metropolis", leaps=leaps, draws=20_000).estimates["scale"]
        for leaps in (False, True)
    )
    for entry in (walk, mixed):
        assert entry["estimate"] == pytest.approx(exact.mean(), abs=4 * entry["mcse"])
        assert entry["intervals"]["equal-tailed"] == pytest.approx(exact.interval(0.95), rel=0.03)
    assert mixed["ess"] > 1.5 * walk["ess"]


def test_poor_importance_weights_warn():
    result = bsjax.fit([1.0, 2.0, 4.0, 7.0], "exponential", "importance", draws=200)
    assert "cannot be trusted" in result.warnings[0]


@slow
@pytest.mark.parametrize(
    ("prior", "alpha", "beta", "remaining"),
    [
        ("jeffreys", (0.849, 0.603, 1.211), (15.335, 10.481, 22.127), (18.560, 3.113, 53.284)),
        ("achcar", (0.874, 0.614, 1.284), (15.393, 10.376, 22.648), (19.393, 3.076, 59.307)),
    ],
)
def test_jayalath_table_5(prior, alpha, beta, remaining):
    data = bsjax.datasets.load("cancer")
    found = bsjax.fit(data, "bs", "gibbs-laplace", prior, quantities="remaining-life")
    assert found.to_dict()["approximate"] and "approximate" in found.warnings[0]
    for entry, (mean, lower, upper) in zip(
        found.estimates.values(), (alpha, beta, remaining), strict=True
    ):
        # Both sides have about 10,000 draws: errors of 0.01 sd in a mean, and up to 0.08 in a tail.
        # Under `achcar` the ridge sets the remaining life's sd, so that is taken from the interval.
        sd = entry["se"] or (upper - lower) / 4
        assert entry["estimate"] == pytest.approx(mean, abs=0.045 * sd)
        assert entry["intervals"]["equal-tailed"] == pytest.approx([lower, upper], abs=0.25 * sd)


@slow
def test_sha_and_ng_table_7():
    found = bsjax.fit(
        bsjax.datasets.load("cancer"), "gbs", "gibbs", "sha-ng(10,19,10,0.083)"
    ).estimates
    published = {
        "kappa": (0.4558, 0.2472, 0.6736),
        "alpha": (0.9619, 0.6035, 1.5103),
        "beta": (15.4105, 10.4887, 21.696),
    }
    for name, (mean, *ends) in published.items():
        assert found[name]["estimate"] == pytest.approx(mean, abs=0.1 * found[name]["se"])
        assert found[name]["intervals"]["equal-tailed"] == pytest.approx(
            ends, abs=0.2 * found[name]["se"]
        )


@slow
def test_sha_and_ng_table_6():
    data, prior = bsjax.datasets.load("aluminium_21k"), "sha-ng(10,55,10,0.00088)"
    found = bsjax.fit(data, "gbs", "gibbs", prior, draws=5000)
    assert found.warnings == []
    # The paper keeps 3,000 correlated draws of a sampler that updates one parameter at a time.
    for name, published in {"kappa": 0.1005, "alpha": 5.2754, "beta": 1387.7813}.items():
        entry = found.estimates[name]
        assert entry["estimate"] == pytest.approx(published, abs=0.15 * entry["se"])


@slow
@pytest.mark.parametrize(
    ("name", "means", "last"),
    [("k15", (67.786, 87.867), 263.01), ("k22", (68.179, 81.693), 276.22)],
)
def test_singh_tables_5_to_7(name, means, last):
    result = bsjax.fit(
        bsjax.datasets.load(f"aircraft_joint_{name}"), "exponential", "gibbs", at=100
    )
    for group, mean in zip(("7914", "7913"), means, strict=True):
        entry = result.estimates[f"scale[{group}]"]
        assert entry["estimate"] == pytest.approx(mean, abs=3 * entry["se"] / np.sqrt(1000))
    survivor = next(e for e in result.predict().to_dict()["censored"] if e["upper"] is None)
    assert survivor["mean"] == pytest.approx(last, abs=3 * survivor["sd"] / np.sqrt(1000))


@pytest.mark.parametrize(
    "method", ["lindley", "tierney-kadane", "importance", *EXACT, "gibbs-laplace"]
)
def test_every_method_keeps_float32_and_lowers_for_cuda(method):
    scheme, law = schemes.TypeII(12, 6), BirnbaumSaunders(np.float32(0.5), np.float32(1.5))
    made = make_method(method, MODEL, "default", REQUEST, {}).for_design(scheme, 6)
    request = REQUEST.with_quantities([bsjax.quantities.hazard(1.0)])

    def estimate(key):
        solution = made.solve(key, made.search(MODEL, scheme.simulate(key, law)))
        return solution.answer(key, request).estimate

    with jax.enable_x64(False):
        exported = jax.export.export(jax.jit(estimate), platforms=["cuda"])(jax.random.key(0))
    assert exported.out_avals[0].dtype == np.float32 and "callback" not in exported.mlir_module()
