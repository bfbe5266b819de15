"""Chains, densities and per-row models inside a user's own JAX program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import PartitionSpec
from scipy import integrate, stats

import bsjax
from bsjax import DataError, Lifetimes, Status, schemes

LAW, SCHEME = bsjax.BirnbaumSaunders(0.5, 1.5), schemes.TypeII(20, 14)
PRIOR = "gamma(8,16,9,6)"
SAMPLERS = ["metropolis", "gibbs", "gibbs-joint", "gibbs-laplace", "nuts"]
TIMES, EVENTS = np.array([3.0, 1.0, 7.0, 2.0, 5.0, 4.0]), np.array([0, 1, 1, 1, 0, 1])


def or_slow(count, values):
    return [*values[:count], *(pytest.param(v, marks=pytest.mark.slow) for v in values[count:])]


def replicate(key, method="metropolis", law=LAW, **options):
    data_key, chain_key = jax.random.split(key)
    data = SCHEME.simulate(data_key, law)
    return bsjax.sample(chain_key, "bs", data, PRIOR, method=method, **options)


@pytest.mark.parametrize("method", or_slow(1, ["metropolis", "gibbs", "gibbs-joint", "nuts"]))
def test_ranks_are_uniform_when_truths_come_from_the_prior(method):
    def ranks(key):
        first, second, rest = jax.random.split(key, 3)
        truth = bsjax.BirnbaumSaunders(
            jax.random.gamma(first, 8.0) / 16, jax.random.gamma(second, 9.0) / 6
        )
        drawn = replicate(rest, method, truth, chains=1, warmup=200, draws=380)
        below = jax.tree.map(lambda d, t: jnp.sum(d[0, ::20] < t), drawn.law, truth)
        return jnp.stack(jax.tree.leaves(below)), drawn.status

    found, status = jax.jit(jax.vmap(ranks))(jax.random.split(jax.random.key(0), 600))
    assert (status == Status.OK).all()
    for column in np.asarray(found).T:
        assert stats.chisquare(np.bincount(column // 2, minlength=10)).pvalue > 0.002


@pytest.mark.slow
def test_a_batch_on_two_devices_agrees_with_quadrature():
    keys = jax.random.split(jax.random.key(1), (2, 3))
    drawn = jax.pmap(jax.vmap(replicate))(keys)
    assert drawn.law.alpha.shape == (2, 3, 4, 2500) and drawn.status.shape == (2, 3)
    assert (drawn.r_hat < 1.01).all() and drawn.ess.shape == (2, 3, 2)
    summary = drawn.summary(["beta"])
    data = SCHEME.simulate(jax.random.split(keys[1, 2])[0], LAW)
    exact = bsjax.quadrature("bs", data, PRIOR).mean(lambda law: law.beta)
    assert abs(summary.estimate[1, 2, 0] - exact) < 4 * summary.details["mcse"][1, 2, 0]


@pytest.mark.parametrize("method", or_slow(0, SAMPLERS))
def test_a_sampler_runs_sharded_in_float32_and_lowers_for_cuda(method):
    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("data",))
    batch = jax.vmap(lambda key: replicate(key, method, chains=2, warmup=100, draws=100))
    split = PartitionSpec("data")
    with jax.enable_x64(False):
        keys = jax.random.split(jax.random.key(2), 4)
        # NumPyro's trajectories mix values that vary between devices with ones that do not.
        layout = {
            "mesh": mesh,
            "in_specs": split,
            "out_specs": split,
            "check_vma": method != "nuts",
        }
        drawn = jax.jit(jax.shard_map(batch, **layout))(keys)
        text = jax.jit(batch).trace(keys).lower(lowering_platforms=("cuda",)).as_text()
    assert drawn.law.beta.dtype == np.float32 and "callback" not in text
    assert np.asarray(drawn.law.beta).mean(axis=(1, 2)) == pytest.approx(1.5, abs=0.5)


def test_gibbs_is_exact_with_more_censored_units_than_it_has_room_for():
    data = schemes.TypeII(200, 8).observe(np.linspace(0.2, 0.9, 8))
    draw = jax.jit(lambda d: bsjax.sample(jax.random.key(0), "exponential", d, method="gibbs"))
    total = data.exact.time.sum() + 192 * 0.9
    assert np.median(draw(data).law.scale) == pytest.approx(
        stats.invgamma(8, scale=total).median(), rel=0.02
    )


def test_each_data_set_has_its_own_status():
    def status(times):
        return bsjax.sample(
            jax.random.key(0), "exponential", Lifetimes.from_events(times), draws=20
        )

    drawn = jax.vmap(status)(jnp.array([[1.0, 2.0], [1.0, -2.0]]))
    assert drawn.status.tolist() == [Status.OK, Status.INVALID_DATA]
    assert np.isnan(drawn.law.scale[1]).all() and np.isfinite(drawn.law.scale[0]).all()


def test_the_density_integrates_to_the_marginal_likelihood():
    data = Lifetimes.from_events(TIMES, EVENTS)
    target = bsjax.posterior_density("exponential", data, "gamma(3,0.5)")
    x = target.start[None] + np.linspace(-6, 6, 601)[:, None]
    found = np.trapezoid(np.exp(jax.vmap(target.log_density)(x)), x[:, 0])
    exact = integrate.quad(
        lambda s: s**-4 * np.exp(-22 / s) * stats.gamma(3, scale=2).pdf(s), 0, 99
    )[0]
    assert found == pytest.approx(exact, rel=1e-6) and target.law(x).scale.shape == (601,)
    assert jax.grad(target.log_density)(target.start) == pytest.approx([0], abs=1e-6)


def test_pointwise_values_keep_the_input_order_and_take_a_law_for_each_row():
    lower, upper = np.array([2, 0, 1, 4, 0, 3.0]), np.array([np.inf, 2, 1, 6, np.inf, 3])
    count, entry, scale = np.array([1, 2, 1, 3, 1, 1]), np.array([1, 0, 0, 2, 0, 0.5]), TIMES
    law, theirs = bsjax.Weibull(1.5, scale), stats.weibull_min(1.5, scale=scale)
    chance = np.where(lower == upper, theirs.pdf(lower), theirs.sf(lower) - theirs.sf(upper))
    expected = count * (np.log(chance) - theirs.logsf(entry))

    def pointwise(lower, upper):
        data = Lifetimes.from_intervals(lower, upper, count=count, entry=entry)
        return bsjax.pointwise_log_likelihood(law, data), bsjax.log_likelihood(law, data)

    for values, total in (pointwise(lower, upper), jax.jit(pointwise)(lower, upper)):
        assert values == pytest.approx(expected) and total == pytest.approx(expected.sum())


@pytest.mark.parametrize(
    "scheme",
    [
        schemes.Complete(3),
        schemes.TypeI(6, 5.0),
        schemes.TypeII(6, 3),
        schemes.HybridTypeI(6, 4, 5.0),
        schemes.HybridTypeII(6, 2, 5.0),
        schemes.Progressive([2, 0, 1]),
        schemes.AdaptiveProgressive([2, 2, 0], 2.0),
        schemes.ProgressiveHybrid([2, 0, 1, 1], 5.0),
    ],
    ids=lambda scheme: scheme.kind,
)
def test_observe_takes_traced_times(scheme):
    def value(times):
        return bsjax.log_likelihood(LAW, scheme.observe(times))

    times = np.array([1.2, 3.4, 4.1])
    assert jax.jit(value)(times) == pytest.approx(value(times))


def test_what_cannot_be_traced_says_so():
    with pytest.raises(DataError, match="must be static"):
        jax.jit(schemes.MultiplyTypeII(8, [2, 3, 6]).observe)(jnp.array([1.2, 3.4, 4.1]))
    invalid = jax.jit(lambda t: bsjax.mle("exponential", schemes.TypeI(4, 2.0).observe(t)).status)
    assert invalid(jnp.array([1.0, 3.0])) == Status.INVALID_DATA


@pytest.mark.parametrize("eager", [bsjax.fit, bsjax.compare, bsjax.goodness_of_fit])
def test_an_eager_function_names_the_pure_one(eager):
    batch = jax.vmap(lambda key: SCHEME.simulate(key, LAW))(jax.random.split(jax.random.key(0), 2))
    for call in (lambda: eager(batch, "bs"), lambda: jax.vmap(lambda d: eager(d, "bs"))(batch)):
        with pytest.raises(DataError, match=r"bsjax\.mle"):
            call()
    with pytest.raises(DataError, match=r"bsjax\.mle"):
        jax.jit(lambda times: eager(times, "bs"))(TIMES)


def test_the_approximations_take_a_family_data_and_prior():
    data = Lifetimes.from_events(TIMES, EVENTS)
    # With 4 failures in a total time of 22, the mean is 22/3, and Lindley's is (22/4) (1 + 1/4).
    assert bsjax.lindley("exponential", data).mean(lambda law: law.scale) == pytest.approx(6.875)
    found = bsjax.tierney_kadane("weibull", data, fix={"shape": 1}).summary(["scale"])
    assert found.estimate == pytest.approx([22 / 3], rel=0.01)


def test_loo_has_a_value_for_each_unit():
    arviz = pytest.importorskip("arviz")
    import numpyro

    data = Lifetimes.from_removals(TIMES, [0, 2, 0, 0, 1, 0])
    exported = bsjax.fit(data, "exponential", "metropolis", draws=500).to_arviz()
    values, scale = (
        np.asarray(exported.log_likelihood["lifetimes"]),
        float(exported.posterior["scale"][0, 0]),
    )
    times, failed = np.repeat(TIMES, [1, 3, 1, 1, 2, 1]), np.array([1, 1, 0, 0, 1, 1, 1, 0, 1])
    assert values[0, 0] == pytest.approx(-times / scale - failed * np.log(scale))
    assert arviz.loo(exported).n_data_points == 9

    def model():
        scale = numpyro.sample("scale", numpyro.distributions.LogNormal(1, 1))
        bsjax.numpyro.observe("lifetimes", bsjax.Exponential(scale), data)

    theirs = numpyro.infer.log_likelihood(model, {"scale": np.array([scale])})["lifetimes"]
    assert theirs[0] == pytest.approx(values[0, 0])


def test_a_users_scheme_runs_in_a_study():
    class Staggered(schemes.Scheme):
        n: int = schemes.static()
        duration: float

        def simulate(self, key, law):
            times, watched = law.sample(key, self.n), jnp.linspace(1, self.duration, self.n)
            return Lifetimes.from_events(jnp.minimum(times, watched), times <= watched)

    spec = {"truth": {"family": "exponential", "scale": 2.0}, "method": {"kind": "mle"}}
    table = bsjax.study.run(
        spec | {"scheme": {"kind": Staggered, "n": 200, "duration": [2.0, 9.0]}}
    )
    for _, row in table.iterrows():
        failures = -np.expm1(-np.linspace(1, row["duration"], 200) / 2).sum()
        assert row["scheme"] == "staggered" and row["sd"] == pytest.approx(
            2 / failures**0.5, rel=0.1
        )
