"""`approximate-mle`, against the closed form for a location and a scale."""

import numpy as np
import pytest
from scipy import stats

import bsjax

REMOVALS = np.array([3, 0, 0, 2, 0, 0, 0, 1, 0, 0, 0, 4])
TIMES = np.sort(stats.weibull_min(1.7, scale=30).rvs(len(REMOVALS), random_state=2))


def closed_form(standard):
    """The location and scale of log T, from the linearised likelihood equations."""
    at_risk = np.cumsum((REMOVALS + 1)[::-1])[::-1]
    centre, step = standard.isf(np.cumprod(at_risk / (at_risk + 1))), 1e-4
    low, middle, high = (
        standard.logpdf(z) + REMOVALS * standard.logsf(z)
        for z in (centre - step, centre, centre + step)
    )
    # Each row's score in z is taken to be a − b z.
    b = -(low - 2 * middle + high) / step**2
    a, y = (high - low) / (2 * step) + b * centre, np.log(TIMES)
    mean, shift = (b @ y) / b.sum(), a.sum() / b.sum()
    scale = max(np.roots([len(y), a @ (y - mean), -b @ (y - mean) ** 2]))
    return mean - shift * scale, scale


@pytest.mark.parametrize(
    ("family", "standard"),
    [
        ("weibull", stats.gumbel_l),
        pytest.param("inverse-weibull", stats.gumbel_r, marks=pytest.mark.slow),
        pytest.param("log-logistic", stats.logistic, marks=pytest.mark.slow),
    ],
)
def test_it_is_the_closed_form_under_progressive_censoring(family, standard):
    law = bsjax.fit(bsjax.Lifetimes.from_removals(TIMES, REMOVALS), family, "approximate-mle").law
    np.testing.assert_allclose([np.log(law.scale), 1 / law.shape], closed_form(standard), 1e-5)


@pytest.mark.slow
def test_a_count_of_three_is_three_rows():
    counts, failed = np.array([1, 3, 2, 1, 2, 4]), np.array([1, 1, 0, 1, 1, 0])
    times = np.array([1.0, 2.0, 2.0, 3.5, 5.0, 6.0])
    counted = bsjax.Lifetimes.from_events(times, failed, count=counts)
    repeated = bsjax.Lifetimes.from_events(times.repeat(counts), failed.repeat(counts))
    first, second = (bsjax.fit(x, "weibull", "approximate-mle").law for x in (counted, repeated))
    np.testing.assert_allclose([first.shape, first.scale], [second.shape, second.scale], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme",
    [
        {"kind": "random", "n": 100, "censored_share": 0.3},
        {"kind": "type1", "n": 100, "threshold": 1.2},
    ],
)
def test_its_intervals_hold_their_rate(scheme):
    truth = {"family": "weibull", "shape": 2.0, "scale": 1.0}
    method = {"kind": "approximate-mle"}
    table = bsjax.study.run(
        {"replicates": 3000, "truth": truth, "scheme": scheme, "method": method}
    )
    assert not table.failed.any() and table.coverage.between(0.935, 0.965).all()
