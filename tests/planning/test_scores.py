"""A plan's scores against other ways to compute them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import bsjax
from bsjax.families.base import from_unconstrained, to_unconstrained
from bsjax.models.base import log_jacobian
from bsjax.models.plain import Plain
from bsjax.planning import best_plan
from bsjax.planning.criteria import as_criterion
from bsjax.planning.integrands import Integrands
from bsjax.planning.laws import as_draws, prior_draws
from bsjax.planning.scoring import Scorer, score_by_law
from bsjax.schemes import Progressive

WEIBULL, BS = bsjax.Weibull(2.0, 100.0), bsjax.BirnbaumSaunders(0.5, 1.5)
PLAN = np.array([2, 0, 0, 3, 0, 1])


def integrands(law, criterion, n):
    return Integrands.of(as_draws(law), as_criterion(criterion, type(law)), n)


def score(law, criterion, plan):
    n = len(plan) + plan.sum()
    return np.ravel(Scorer(integrands(law, criterion, n), n, len(plan))(plan[None]))


def column(found, key):
    return np.array([plan[key] for plan in found.to_dict()["plans"].values()][1:])


def test_scores_match_scipy():
    """Phase-type densities, SciPy's own law and finite differences: nothing is shared."""
    rates = np.cumsum(PLAN[::-1] + 1.0)[::-1]
    generator = np.diag(-rates) + np.diag(rates[:-1], 1)
    steps = np.log([BS.alpha, BS.beta]) + 1e-5 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    near = {"c": np.exp(steps[:, 0]), "scale": np.exp(steps[:, 1])}
    law = stats.fatiguelife

    def slope(values):
        return (values[:2] - values[2:]) / 2e-5

    def integrand(log_hazard):
        hazard = np.exp(log_hazard)
        time = law.ppf(-np.expm1(-hazard), BS.alpha, scale=BS.beta)
        densities = hazard * rates * linalg.expm(generator * hazard)[0]
        gradient = slope(law.logpdf(time, **near) - law.logsf(time, **near))
        return np.append(np.outer(gradient, gradient) * densities.sum(), time * densities[-1])

    *entries, duration = integrate.quad_vec(integrand, -30, 2.8, epsrel=1e-9)[0]
    information = np.reshape(entries, (2, 2))
    covariance, quantile = np.linalg.inv(information), slope(np.log(law.ppf(0.1, **near)))
    expected = {
        "D": np.linalg.det(covariance) ** 0.5,
        "A": np.trace(covariance),
        "quantile(0.1)": quantile @ covariance @ quantile,
    }
    for criterion, value in expected.items():
        np.testing.assert_allclose(score(BS, criterion, PLAN), [value, duration], rtol=1e-7)


@pytest.mark.parametrize("plan", [PLAN, np.tile([3, 0, 1], 30)], ids=["small", "large"])
def test_scores_match_expected_information(plan):
    matrix = np.asarray(bsjax.expected_information(WEIBULL, Progressive(plan)).matrix)
    expected = 1 / (np.linalg.det(matrix) ** 0.5 * WEIBULL.shape * WEIBULL.scale)
    value, duration = score(WEIBULL, "D", plan)
    assert value == pytest.approx(expected, rel=1e-8)
    alone = score_by_law(integrands(WEIBULL, "D", len(plan) + plan.sum()), plan)
    np.testing.assert_allclose([np.exp(alone.values), alone.durations], [[value], [duration]])


def test_all_plans_tie_for_the_exponential():
    found = best_plan(bsjax.Exponential(3.0), 12, 6, "mean")
    record = found.to_dict()
    assert record["tied"] == record["scored"] == special.comb(11, 5)
    assert "All that were scored tie" in str(found)
    assert found.scheme.removals.tolist() == [0, 0, 0, 0, 0, 6]
    for plan in record["plans"].values():
        at_risk = np.cumsum(np.array(plan["removals"])[::-1] + 1)
        assert plan["tied"]
        assert plan["value"] == pytest.approx(1 / 6, rel=1e-12)
        assert plan["duration"] == pytest.approx(3 * np.sum(1 / at_risk), rel=1e-10)


@pytest.mark.parametrize("law", [WEIBULL, BS], ids=["weibull", "bs"])
def test_predicted_variances_match_a_study(law):
    from bsjax.study import run

    n, failures, patterns = 600, 240, ["first", "last"]
    table = run(
        {
            "seed": 1,
            "replicates": 4000,
            "quantities": ["quantile(0.1)"],
            "truth": {"family": law.name} | {k: getattr(law, k) for k in law.parameter_names},
            "scheme": {"kind": "progressive", "n": n, "failures": failures, "removals": patterns},
            "method": {"kind": "mle"},
        }
    )
    rows = table[table.quantity == "quantile(0.1)"].drop_duplicates("removals")
    terms = integrands(law, "quantile(0.1)", n)
    plans = [Progressive(text, n=n, failures=failures).removals for text in rows.removals]
    predicted = rows.truth * np.sqrt([score_by_law(terms, plan).values[0] for plan in plans])
    assert (rows.failed == 0).all()
    assert (abs(rows.sd - predicted) < 4 * rows.sd_mcse).all()
    assert np.ptp(predicted) > 8 * rows.sd_mcse.max(), "the study must tell the plans apart"


def test_a_does_not_depend_on_the_time_unit():
    """The rate's logarithm alone would: a change of unit adds a multiple of the shape to it."""
    hours, seconds = (bsjax.WeibullRate(2.0, 0.01 / unit**2) for unit in (1, 3600))
    np.testing.assert_allclose(score(seconds, "A", PLAN), score(hours, "A", PLAN) * [1, 3600])


def test_a_users_family_matches_the_built_in_one():
    class Own(bsjax.Family):
        shape: float = bsjax.families.positive()
        scale: float = bsjax.families.positive()

        def log_sf(self, t):
            return -((t / self.scale) ** self.shape)

    np.testing.assert_allclose(score(Own(2.0, 100.0), "A", PLAN), score(WEIBULL, "A", PLAN))


@pytest.mark.parametrize(("criterion", "pool"), [("D", stats.gmean), ("quantile(0.1)", np.mean)])
def test_a_prior_averages_its_laws(criterion, pool):
    shapes = [0.8, 2.0, 3.0]
    each = [best_plan(bsjax.Weibull(shape, 100.0), 12, 6, criterion) for shape in shapes]
    prior = best_plan(bsjax.Weibull(shapes, 100.0), 12, 6, criterion)
    for key, mean in {"value": pool, "duration": np.mean}.items():
        expected = mean([column(found, key) for found in each], axis=0)
        np.testing.assert_allclose(column(prior, key), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "family"),
    [
        ("gamma(8,4,5,0.1)", bsjax.Weibull),
        ("sha-ng(12,5,9,0.5,3,5)", bsjax.GeneralizedBirnbaumSaunders),
    ],
)
def test_draws_follow_the_priors_density(text, family):
    """Stein's identity: E ∇log p = 0 and E x ∇log p = −1."""
    prior = bsjax.priors.as_prior(text, Plain(family))

    def log_density(x):
        law = from_unconstrained(family, x)
        return prior(law) + log_jacobian(Plain(family), law)

    @jax.jit
    def terms(laws):
        x = to_unconstrained(laws)
        slopes = jax.vmap(jax.grad(log_density))(x)
        return jnp.hstack([slopes, x * slopes + 1])

    values = np.asarray(terms(prior_draws(text, family, 20_000)))
    assert (abs(values.mean(axis=0)) < 4 * stats.sem(values)).all()


def test_an_infinite_duration_is_reported_and_avoided():
    """The last of k log-logistic units at risk has a finite mean only if k · shape > 1."""
    law = bsjax.LogLogistic(0.8, 1.0)
    durations = best_plan(law, 12, 6).to_frame()["duration"]
    assert np.isinf(durations[["first", "middle"]]).all()
    # The sixth of twelve has the mean B(6 + 1/shape, 7 − 1/shape) / B(6, 7).
    assert durations["last"] == pytest.approx(special.beta(7.25, 5.75) / special.beta(6, 7))
    assert best_plan(law, 12, 6, max_duration=1e9).scheme.removals[-1] > 0
    assert "duration is infinite" in " ".join(best_plan(law, 12, 12).warnings)


def test_a_draw_that_dominates_is_reported():
    def warnings(largest):
        law = bsjax.Exponential(np.append(np.ones(49), largest))
        return " ".join(best_plan(law, 12, 6).warnings)

    assert "one draw supplies 95% of the expected duration" in warnings(1000.0)
    assert not warnings(2.0)


def test_a_jump_in_the_hazard_is_reported():
    class Stepped(bsjax.Family):
        early: float = bsjax.families.positive()
        late: float = bsjax.families.positive()

        def log_sf(self, t):
            return -jnp.where(t < 1, self.early * t, self.early + self.late * (t - 1))

    assert "bends sharply" in " ".join(integrands(Stepped(1.0, 2.0), "D", 12).warnings())
    assert not integrands(BS, "D", 12).warnings()


def test_parameters_that_cannot_be_told_apart_are_refused():
    class Product(bsjax.Family):
        a: float = bsjax.families.positive()
        b: float = bsjax.families.positive()

        def log_sf(self, t):
            return -self.a * self.b * t

    with pytest.raises(bsjax.DataError, match="tell the parameters apart"):
        best_plan(Product(1.0, 2.0), 12, 6)
