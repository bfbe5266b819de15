"""A user's function is known by what it computes now."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import LogNormal
from scipy import stats

import bsjax
from bsjax.numerics.tracing.user_code import program_digest

SOURCE = """
import functools
import jax
import jax.numpy as jnp
import numpy as np

WEIGHTS = np.array([1.0, 2.0])

@jax.jit
def helper(x):
    return jax.lax.cond(x > 0, jnp.log, lambda x: x * WEIGHTS.sum() * 9, x)

@jax.custom_jvp
def rule(x):
    return x

rule.defjvps(lambda dx, _, x: 11 * dx)

def make(shift):
    def estimator(data, power=2, *, gain):
        return gain * helper(WEIGHTS @ data) ** power + shift + 5 + rule(data[0])
    return estimator

thing = functools.partial(make(3), gain=7)
"""


def digest_of(source):
    namespace = {}
    exec(source, namespace)
    return program_digest(namespace["thing"], np.ones(2))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("+ 5", "+ 6"),
        ("+ shift", "- shift"),
        ("power=2", "power=3"),
        ("make(3)", "make(4)"),
        ("gain=7", "gain=8"),
        ("2.0]", "2.000000000001]"),
        ("jnp.log", "jnp.exp"),
        ("* 9", "* 10"),
        ("11 * dx", "12 * dx"),
    ],
)
def test_any_change_of_behaviour_is_noticed(old, new):
    assert digest_of(SOURCE.replace(old, new)) != digest_of(SOURCE)


def test_another_process_and_other_names_change_nothing(tmp_path):
    script = tmp_path / "script.py"
    shown = (
        "from bsjax.numerics.tracing.user_code import program_digest as d\n"
        "print(d(thing, np.ones(2)))"
    )
    script.write_text(f"# A comment.\n{SOURCE.replace('helper', 'other')}\n{shown}")
    environment = os.environ | {"PYTHONHASHSEED": "random", "JAX_ENABLE_X64": "1"}
    printed = subprocess.check_output([sys.executable, script], env=environment, text=True)
    assert printed.strip() == digest_of(SOURCE)


class Slots:
    __slots__ = ("centre",)

    def __init__(self, centre):
        self.centre = centre

    def log_density(self, x):
        return -((x - self.centre) ** 2)


@pytest.mark.parametrize(
    "make",
    [
        lambda c: LogNormal(c, 0.1).log_prob,
        lambda c: lambda x, frozen=stats.norm(c): x - frozen.mean(),
        lambda c: Slots(c).log_density,
        lambda c: lambda x: jax.pure_callback(stats.norm(c).logpdf, x, x),
    ],
)
def test_objects_that_a_function_holds_count(make):
    first, again, other = (program_digest(make(c), np.ones(())) for c in (0.7, 0.7, 3.0))
    assert first == again != other


SETTING = {"centre": 1.0}
TIMES = bsjax.Lifetimes.from_events([2.0, 3.0, 4.0])


def tight(law):
    return -((jnp.log(law.scale) - SETTING["centre"]) ** 2) * 1e6


def multiple(law):
    return SETTING["centre"] * law.scale


class Stretched(bsjax.Family):
    scale: float = bsjax.families.positive(time_power=1)

    def log_sf(self, t):
        return -t * SETTING["centre"] / self.scale

    @classmethod
    def start(cls, median, spread):
        return cls(median)


def test_a_changed_global_changes_the_next_result_but_not_an_earlier_fit(monkeypatch):
    fits = []
    for centre in (1.0, 3.0):
        monkeypatch.setitem(SETTING, "centre", centre)
        fits.append(bsjax.fit(TIMES, "exponential", "tierney-kadane", tight))
        assert fits[-1].law.scale == pytest.approx(np.exp(centre), rel=1e-4)
        found = bsjax.fit(TIMES, "exponential", quantities=multiple).estimates
        assert found["multiple"]["estimate"] == pytest.approx(3 * centre)
    mean = fits[0].estimate("mean").estimates["mean"]["estimate"]
    assert mean == pytest.approx(np.exp(1), rel=1e-4)


@pytest.mark.slow  # It drops every compiled program, which would slow the other tests.
def test_a_family_that_reads_a_changed_global_is_compiled_again(monkeypatch):
    for centre in (1.0, 3.0):
        monkeypatch.setitem(SETTING, "centre", centre)
        assert bsjax.fit(TIMES, Stretched).law.scale == pytest.approx(3 * centre)
        assert bsjax.mle(Stretched, TIMES).law.scale == pytest.approx(3 * centre)


def test_a_folder_refuses_a_prior_that_closes_over_another_distribution(tmp_path):
    def spec(centre):
        prior = LogNormal(centre, 0.1)
        return {
            "replicates": 5,
            "truth": {"family": "exponential", "scale": 2.0},
            "scheme": {"kind": "type2", "n": 20, "failures": 10},
            "method": {"kind": "lindley", "prior": lambda law: prior.log_prob(law.scale)},
        }

    assert bsjax.study.run(spec(0.7), tmp_path).equals(bsjax.study.run(spec(0.7), tmp_path))
    with pytest.raises(bsjax.DataError, match="whose code has changed"):
        bsjax.study.run(spec(3.0), tmp_path)
