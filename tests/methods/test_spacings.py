"""The product of spacings, against SciPy and against the papers' formulas written out."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import estimates

import bsjax
from bsjax import DataError, Lifetimes, NoEstimateError

TIMES = np.sort(stats.weibull_min(1.6, scale=3.0).rvs(12, random_state=3))
REMOVALS = np.array([2, 0, 0, 3, 0, 0, 0, 1, 0, 0, 0, 4])


def log_spacings(law, times, start=0.0):
    return np.log(-np.diff([law.sf(start), *law.sf(times), 0.0]) / law.sf(start)).sum()


def weibull(logs):
    return stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1]))


def maximum(function, start=(0.4, 1.0)):
    options = {"xatol": 1e-8, "fatol": 1e-12}
    found = optimize.minimize(lambda x: -function(x), start, method="Nelder-Mead", options=options)
    return np.exp(found.x)


def fitted(data, **settings):
    return list(estimates(bsjax.fit(data, "weibull", "spacings", **settings)).values())


def test_two_exponential_failures():
    result = bsjax.fit(Lifetimes.from_events([2.0, 4.0]), "exponential", "spacings")
    assert estimates(result)["scale"] == pytest.approx(2 / np.log(5 / 3))
    assert result.log_likelihood is None and "log-likelihood" not in str(result)


@pytest.mark.parametrize("times", [TIMES, np.ceil(2 * TIMES) / 2], ids=["distinct", "tied"])
def test_a_complete_sample_agrees_with_scipy(times):
    def optimizer(function, **settings):
        return optimize.differential_evolution(function, seed=1, tol=1e-9, **settings)

    bounds = {"c": (0.5, 5), "scale": (1, 8)}
    found = stats.fit(stats.weibull_min, times, bounds, method="mse", optimizer=optimizer).params
    assert fitted(Lifetimes.from_events(times[::-1])) == pytest.approx(
        [found.c, found.scale], rel=1e-4
    )
    distinct, count = np.unique(times, return_counts=True)
    assert fitted(Lifetimes.from_events(distinct, count=count)) == pytest.approx(
        fitted(Lifetimes.from_events(times))
    )


def test_progressive_censoring_has_the_form_of_ng_and_its_curvature(tmp_path):
    def objective(x):
        return log_spacings(weibull(x), TIMES) + REMOVALS @ weibull(x).logsf(TIMES)

    result = bsjax.fit(Lifetimes.from_removals(TIMES, REMOVALS), "weibull", "spacings")
    best = maximum(objective)
    assert list(estimates(result).values()) == pytest.approx(best, rel=1e-6)
    steps, x = 1e-3 * np.eye(2), np.log(best)
    hessian = [
        [sum(s * t * objective(x + s * a + t * b) for s in (1, -1) for t in (1, -1)) for b in steps]
        for a in steps
    ]
    errors = best * np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / 4e-6)))
    assert list(estimates(result, "se").values()) == pytest.approx(errors, rel=1e-3)
    result.save(tmp_path / "fit.json")
    assert estimates(bsjax.load(tmp_path / "fit.json").estimate()) == pytest.approx(
        estimates(result)
    )


def test_late_entry_and_intervals():
    def objective(x):
        law = weibull(x)
        censored = np.log(law.cdf(3.0) - law.cdf(1.0)) + law.logsf(2.0) - 2 * law.logsf(0.1)
        return log_spacings(law, TIMES, start=0.1) + censored + law.logcdf(1.5)

    data = Lifetimes.from_intervals(
        [*TIMES, 1.0, 2.0, 0.0], [*TIMES, 3.0, np.inf, 1.5], entry=[0.1] * 14 + [0.0]
    )
    assert fitted(data) == pytest.approx(maximum(objective), rel=1e-6)


@pytest.mark.parametrize("tie", ["share", pytest.param("covariate", marks=pytest.mark.slow)])
def test_each_population_has_its_own_spacings(tie):
    a, b, label = TIMES[::2], 2 * TIMES[1::2], np.repeat([0, 1], 6)
    shape, first, second = maximum(
        lambda x: log_spacings(weibull(x[:2]), a) + log_spacings(weibull(x[::2]), b), (0.4, 1, 2)
    )
    if tie == "share":
        found = fitted(Lifetimes.from_events([*a, *b], group=label), share="shape")
        assert found == pytest.approx([shape, first, second], rel=1e-6)
    else:
        found = fitted(Lifetimes.from_events([*a, *b], covariates={"x": label}), covariates="x")
        assert sorted(found) == pytest.approx(
            sorted([shape, np.log(first), np.log(second / first)]), rel=1e-6
        )


@pytest.mark.slow
def test_a_threshold_is_found_where_the_likelihood_is_unbounded():
    times = np.sort(stats.weibull_min(0.8, loc=5, scale=3).rvs(40, random_state=1))

    def objective(x):
        law = stats.weibull_min(np.exp(x[0]), times[0] - np.exp(x[2]), np.exp(x[1]))
        return log_spacings(law, times)

    shape, scale, gap = maximum(objective, (0, 1, -3))
    result = bsjax.fit(Lifetimes.from_events(times), "shifted(weibull)", "spacings")
    assert list(estimates(result).values()) == pytest.approx([shape, scale, times[0] - gap], 1e-5)


@pytest.mark.slow
def test_competing_causes_share_the_spacings_of_all_failures():
    # With constant hazards the causes' shares and the total rate are estimated apart.
    (scale,) = maximum(lambda x: log_spacings(stats.expon(scale=np.exp(x[0])), TIMES), [1.0])
    data = Lifetimes.from_events(TIMES, cause=["a", "b", "b"] * 4)
    found = estimates(bsjax.fit(data, "competing(exponential)", "spacings"))
    assert [found["scale[a]"], found["scale[b]"]] == pytest.approx([3 * scale, 1.5 * scale], 1e-5)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        ("quadrature", 1e-5),
        *(
            pytest.param(name, 0.02, marks=pytest.mark.slow)
            for name in ("lindley", "tierney-kadane", "importance", "metropolis", "nuts")
        ),
    ],
)
def test_spacings_stand_in_for_the_likelihood_of_a_posterior(method, tolerance):
    def density(scale):
        law = stats.expon(scale=scale)
        return np.exp(log_spacings(law, TIMES) + REMOVALS @ law.logsf(TIMES) + 40) / scale

    moments = [integrate.quad(lambda s, k=k: s**k * density(s), 0.5, 80)[0] for k in (0, 1)]
    data = Lifetimes.from_removals(TIMES, REMOVALS)
    result = bsjax.fit(data, "exponential", method, objective="spacings")
    assert estimates(result)["scale"] == pytest.approx(moments[1] / moments[0], rel=tolerance)
    assert "objective spacings" in str(result)
    assert "log_marginal_likelihood" not in result.to_dict()


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({"weight": TIMES}, {}, "case weights"),
        ({"truncated_at": 2 * TIMES}, {}, "right truncation"),
        ({"weight": TIMES}, {"method": "quadrature", "objective": "spacings"}, "case weights"),
        ({"covariates": {"x": TIMES}}, {"covariates": "x"}, "12 failures at 12 settings"),
        ({}, {"method": "gibbs", "objective": "spacings"}, "Use metropolis"),
        ({}, {"method": "mle", "objective": "spacings"}, "The method spacings"),
        ({}, {"method": "lindley", "objective": "spacing"}, "spacings"),
    ],
)
def test_what_cannot_be_ranked_is_refused(columns, settings, message):
    with pytest.raises(DataError, match=message):
        bsjax.fit(
            Lifetimes.from_events(TIMES, **columns), "weibull", **{"method": "spacings"} | settings
        )


def test_heavy_ties_are_warned_of_and_one_time_gives_no_estimate():
    rounded = Lifetimes.from_events([1.0, 2.0, 3.0, 4.0], count=[20, 40, 30, 10])
    assert "only 4 times" in bsjax.fit(rounded, "weibull", "spacings").warnings[0]
    with pytest.raises(NoEstimateError, match="single lifetime"):
        bsjax.fit(Lifetimes.from_events([2.0, 2.0]), "weibull", "spacings")
