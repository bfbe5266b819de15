"""Likelihoods that level off along a ridge, as the Marshall-Olkin Weibull's does."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import optimize
from support import DATA

import bsjax
from bsjax import Caution, Status
from bsjax.io.family_files import resolve_family

MOW = resolve_family(str(DATA / "silent" / "mow.toml"))
VAGUE = "gamma(0.1,0.1,0.1,0.1,0.1,0.1)"

# From a NumPy grid in log alpha, log beta and the logit of F(0.55), in which the ridge is straight.
LOG_EVIDENCE, LOG_ALPHA = -29.48286, [-18.3068, -0.8086, 2.3904]
BETA_MEAN = 1.30434


@pytest.fixture(scope="module")
def data():
    return bsjax.read(DATA / "silent" / "vague_prior.csv")


def quantiles(entry):
    lower, upper = entry["intervals"]["equal-tailed"]
    return np.log([lower, entry["median"], upper])


@pytest.mark.parametrize(
    "sf",
    [
        "a*exp(-z*t) / (1 - (1 - a)*exp(-z*t))",
        "a*exp(-z*t) / (1 + (a - 1)*exp(-z*t))",
        "a*exp(-z*t) / (a + (1 - a)*(1 - exp(-z*t)))",
        "a / (exp(z*t) - (1 - a))",
        "a / (exp(z*t) + a - 1)",
    ],
)
def test_a_formula_keeps_its_digits_along_the_ridge(sf):
    family = bsjax.families.from_formula("mo", parameters={"a": "positive", "z": "positive"}, sf=sf)
    a, z = np.array([[0.5, 1e-20, 1e-200, 1e20], [1.0, 2e-20, 1e-200, 47.0]])
    with mpmath.workdps(40):
        expected = [float(mpmath.log(x / (mpmath.expm1(y) + x))) for x, y in zip(a, z, strict=True)]
    np.testing.assert_allclose(jax.jit(lambda law: law.log_sf(1.0))(family(a, z)), expected, 1e-12)


def test_quadrature_follows_the_plateau_and_says_so(data):
    found = bsjax.fit(data, MOW, "quadrature", VAGUE)
    assert found.to_dict()["log_marginal_likelihood"] == pytest.approx(LOG_EVIDENCE, abs=1e-4)
    np.testing.assert_allclose(quantiles(found.estimates["alpha"]), LOG_ALPHA, atol=0.02)
    assert found.estimates["alpha"]["cautions"] == ["plateau"]

    vaguer = bsjax.fit(data, MOW, "quadrature", VAGUE.replace("0.1", "0.001")).estimates["beta"]
    assert {"plateau", "out-of-reach"} <= set(vaguer["cautions"])
    assert vaguer["estimate"] == pytest.approx(1.571, rel=0.05)
    firm = bsjax.fit(data, MOW, "quadrature", "gamma(2,1,2,1,2,1)")
    assert firm.warnings == []


def test_a_chain_agrees_with_quadrature_under_a_vague_prior(data):
    found = bsjax.fit(data, MOW, "metropolis", VAGUE).estimates
    assert abs(found["beta"]["estimate"] - BETA_MEAN) < 4 * found["beta"]["mcse"]
    np.testing.assert_allclose(quantiles(found["alpha"])[1:], LOG_ALPHA[1:], atol=0.3)
    assert "plateau" in found["alpha"]["cautions"]


def test_a_study_under_a_vague_prior_loses_no_replicate():
    table = bsjax.study.run(
        {
            "replicates": 64,
            "truth": {"family": MOW, "alpha": 0.5, "beta": 1.5, "lambda": 1.0},
            "scheme": {"kind": "type2", "n": 40, "failures": 32},
            "method": {"kind": "metropolis", "prior": [VAGUE, VAGUE.replace("0.1", "0.001")]},
        }
    )
    assert (table.failed == 0).all() and table.notes.str.contains("plateau").all()


@pytest.mark.slow
def test_a_users_vague_prior_is_proper_and_the_default_is_not(data):
    def vague(law):
        values = jnp.stack([law.alpha, law.beta, getattr(law, "lambda")])
        return jnp.sum(-0.999 * jnp.log(values) - 0.001 * values)

    found = bsjax.sample(jax.random.key(0), MOW, data, vague, draws=500)
    assert found.status == Status.OK
    assert Caution.PLATEAU in Caution(int(found.summary("beta").cautions[0]))
    with pytest.raises(bsjax.NoEstimateError, match="improper"):
        bsjax.fit(data, MOW, "metropolis")


def profile_of_lambda(rate, times):
    def loss(x):
        z = (rate * times) ** np.exp(x[1])
        log_density = x.sum() + np.log(z / times) + z - 2 * np.logaddexp(np.log(np.expm1(z)), x[0])
        return -log_density.sum()

    return -optimize.minimize(loss, [6.0, 0.5], method="Nelder-Mead", tol=1e-9).fun


def test_a_profile_that_runs_into_overflow_is_open():
    coupons = bsjax.datasets.load("aluminium_31k")
    fit = bsjax.fit(coupons, MOW, intervals="profile")
    found = fit.estimates
    open_ends = {name: entry["open_ends"] for name, entry in found.items()}
    assert open_ends == {"alpha": ["upper"], "beta": ["lower"], "lambda": ["upper"]}
    assert [name for name in found if "poorly-determined" in found[name]["cautions"]] == [
        "alpha",
        "lambda",
    ]
    table = coupons.to_dict()
    lowest = found["lambda"]["intervals"]["profile"][0]
    fall = fit.log_likelihood - profile_of_lambda(
        lowest, np.repeat(table["lower"], table["count"].astype(int))
    )
    assert fall == pytest.approx(1.92073, abs=1e-3)

    rates, heights = fit.plot("profiles").axes[2].lines[0].get_data()
    rising = slice(np.nanargmax(heights))
    assert np.nanmin(heights[rising]) < -fall
    assert np.interp(np.log(lowest), np.log(rates[rising]), heights[rising]) == pytest.approx(
        -fall, abs=0.05
    )


def test_a_sd_that_a_rare_tail_sets_is_marked_at_every_seed():
    sample = bsjax.read(DATA / "silent" / "long_tail_sd.csv")
    prior = "scale ~ gamma(1,0.5); sigma ~ gamma(1,0.5)"

    def cautions(key):
        found = bsjax.sample(key, "mixture(exponential,rayleigh)", sample, prior)
        return found.summary(["sigma[2]", "share[1]"]).cautions

    flags = np.asarray(bsjax.batched(cautions)(jax.random.split(jax.random.key(0), 6)))
    marked = flags & int(Caution.UNSTEADY_SD | Caution.TAIL_SETS_SD | Caution.UNMIXED) != 0
    assert marked[:, 0].all()
    assert not (flags[:, 1] & int(Caution.UNSTEADY_SD | Caution.TAIL_SETS_SD)).any()
