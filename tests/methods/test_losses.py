"""Losses, against the exponential's posterior, whose scale is inverse gamma."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from support import estimates

import bsjax
from bsjax import DataError

DATA = bsjax.schemes.TypeII(14, 10).observe(np.linspace(0.2, 2.0, 10))
SCALE, MLE = stats.invgamma(10, scale=19.0), 1.9


def linex(estimate, value):
    return jnp.exp(0.7 * (estimate - value)) - 0.7 * (estimate - value) - 1


def entropy(estimate, value):
    return (estimate / value) ** 2 - 2 * jnp.log(estimate / value) - 1


def squared(estimate, value):
    return (estimate - value) ** 2


def pinball(estimate, value):
    return jnp.where(value > estimate, 0.8, -0.2) * (value - estimate)


def balanced(weight, loss):
    return lambda d, value: weight * loss(d, MLE) + (1 - weight) * loss(d, value)


def least_risk(loss):
    """The estimate and the risk from the loss's definition."""
    values = np.geomspace(0.2, 60, 20_001)
    weights = SCALE.pdf(values) * values
    found = optimize.minimize_scalar(
        lambda d: np.average(loss(d, values), weights=weights),
        bounds=(1, 4),
        options={"xatol": 1e-8},
    )
    return found.x, found.fun


def decided(loss, method="quadrature"):
    entry = bsjax.fit(DATA, "exponential", method, loss=loss).estimates["scale"]
    return entry["estimate"], entry["risk"]


DEFINITIONS = {
    "degroot": lambda d, value: (1 - value / d) ** 2,
    "balanced(0.3)": balanced(0.3, squared),
    "balanced(0)": squared,
    "balanced-linex(0.3,0.7)": balanced(0.3, linex),
    "balanced-entropy(0.6,2)": balanced(0.6, entropy),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * ("entropy" in n)) for n in DEFINITIONS]
)
def test_a_named_loss_minimises_its_definition(name):
    assert decided(name) == pytest.approx(least_risk(DEFINITIONS[name]), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lindley", "tierney-kadane", "importance", "metropolis"])
@pytest.mark.parametrize("name", ["degroot", "balanced-linex(0.3,0.7)"])
def test_other_methods_come_close(name, method):
    assert decided(name, method)[0] == pytest.approx(least_risk(DEFINITIONS[name])[0], rel=0.06)


@pytest.mark.parametrize(
    ("loss", "method", "tolerance"),
    [
        (linex, "quadrature", 1e-5),
        pytest.param(pinball, "quadrature", 3e-3, marks=pytest.mark.slow),
        pytest.param(pinball, "importance", 0.02, marks=pytest.mark.slow),
    ],
)
def test_a_users_loss_is_minimised(loss, method, tolerance):
    assert decided(loss, method) == pytest.approx(least_risk(loss), rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("loss", [lambda d, v: linex(v, d), lambda d, v: v - d])
def test_an_infinite_risk_or_one_without_a_minimum_gives_no_estimate(loss):
    assert decided(loss) == (None, None)


@pytest.mark.slow
def test_a_balanced_loss_without_an_mle_says_so():
    survivors = bsjax.Lifetimes.from_events([1.0, 2.0], [0, 0])
    result = bsjax.fit(survivors, "exponential", "quadrature", "gamma(2,1)", loss="balanced(0.3)")
    assert estimates(result, "status") == {"scale": "no-mle"}


@pytest.mark.slow
def test_contrasts_are_balanced_too():
    data, name = bsjax.datasets.load("aircraft"), "scale[7914]-scale[7913]"
    result = bsjax.fit(data, "exponential", "quadrature", loss="balanced(1)", contrast=True)
    assert estimates(result)[name] == pytest.approx(1539 / 24 - 2074 / 27)


def test_a_saved_fit_asks_for_the_users_loss_again(tmp_path):
    result = bsjax.fit(DATA, "exponential", "quadrature", loss=linex)
    result.save(path := tmp_path / "fit.json")
    with pytest.raises(DataError, match="your own loss, linex"):
        bsjax.load(path)
    assert estimates(bsjax.load(path, loss=linex).estimate()) == estimates(result)


def test_a_study_knows_a_users_loss_by_what_it_computes():
    from bsjax.study.design.cells import expand
    from bsjax.study.design.spec import read_spec

    def arm(power):
        spec = {
            "truth": {"family": "exponential", "scale": 2.0},
            "scheme": {"kind": "complete", "n": 9},
            "method": {"kind": "quadrature", "loss": lambda d, v: abs(d - v) ** power},
        }
        return expand(read_spec(spec)).cells[0].arms[0]

    assert arm(1.5).identity == arm(1.5).identity != arm(2.5).identity
    assert arm(1.5).labels["loss"] == "<lambda>" and arm(1.5).has_own_code


@pytest.mark.parametrize(
    ("loss", "method", "message"),
    [
        ("balanced(1.5)", "quadrature", "from 0 to 1"),
        ("balanced-linex(0.5)", "quadrature", r"balanced-linex\(w,a\)"),
        (linex, "lindley", "Use quadrature"),
        (lambda d: d, "quadrature", "the loss <lambda> raised TypeError"),
        (lambda d, v: jnp.stack([d, v]), "quadrature", "one number"),
    ],
)
def test_a_bad_loss_is_refused(loss, method, message):
    with pytest.raises(DataError, match=message):
        bsjax.fit(DATA, "exponential", method, loss=loss)
