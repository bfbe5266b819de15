"""Score every removal plan for 20 units and 10 failures, with bsjax and with SciPy.

Each side computes a plan's D-criterion and expected duration for a Weibull law. The SciPy loops get
the scores by hand, and the intensity of all the failures as one sum of partial fractions. They run
on a sample of plans, and their times are scaled up.
"""

import math
import resource
import sys
import time
from collections.abc import Callable

import numpy as np
from scipy import integrate

import bsjax
from bsjax.planning.criteria import Determinant
from bsjax.planning.integrands import Integrands
from bsjax.planning.laws import as_draws
from bsjax.planning.scoring import Scorer, Scores
from bsjax.planning.search import numbered_plans, plan_count, score_all

N, FAILURES, SHAPE, SCALE = 20, 10, 2.0, 100.0
TOLERANCE = 1e-6
Score = Callable[[np.ndarray], tuple[float, float]]


def with_bsjax() -> Scores:
    """Everything from the law onwards: the moments, the enumeration and the scores."""
    integrands = Integrands.of(as_draws(bsjax.Weibull(SHAPE, SCALE)), Determinant(), N)
    return score_all(Scorer(integrands, N, FAILURES))


def _partial_fractions(removals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The i-th failure's cumulative hazard H has the density Σⱼ terms[i, j] exp(−rates[j] H)."""
    rates = np.cumsum(removals[::-1] + 1.0)[::-1]
    gaps = rates[:, None] - rates[None, :] + np.eye(len(rates))
    return rates, np.tril(np.cumprod(rates[:, None] / gaps, axis=0))


def _mean(function: Callable[[float], float], rates: np.ndarray, terms: np.ndarray) -> float:
    def integrand(log_hazard: float) -> float:
        hazard = math.exp(log_hazard)
        return function(log_hazard) * hazard * (terms @ np.exp(-hazard * rates))

    return integrate.quad(integrand, -30, 4, epsabs=1e-7, epsrel=1e-7)[0]


# In the logs of shape and scale, the log hazard has the gradient (1 + log H, −shape).
_FUNCTIONS = (lambda x: 1 + x, lambda x: (1 + x) ** 2, lambda x: SCALE * math.exp(x / SHAPE))


def _criterion(first: float, second: float) -> float:
    return (SHAPE**2 * (FAILURES * second - first**2)) ** -0.5


def by_quadrature(removals: np.ndarray) -> tuple[float, float]:
    """Three adaptive integrals for each plan."""
    rates, terms = _partial_fractions(removals)
    first, second = (_mean(function, rates, terms.sum(axis=0)) for function in _FUNCTIONS[:2])
    return _criterion(first, second), _mean(_FUNCTIONS[2], rates, terms[-1])


def by_table() -> Score:
    """A harder rival, which integrates once for each rate. It cancels too much for a large n."""
    rates = np.arange(1.0, N + 1)
    table = np.array([[_mean(f, r[None], r[None]) / r for f in _FUNCTIONS] for r in rates])

    def score(removals: np.ndarray) -> tuple[float, float]:
        rates, terms = _partial_fractions(removals)
        means = terms @ table[rates.astype(int) - 1]
        return _criterion(*means[:, :2].sum(axis=0)), means[-1, 2]

    return score


def _peak_mib() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def measure(sample: int = 200) -> dict:
    """Seconds for all the plans, the ratios to bsjax's, and the largest relative differences."""
    seconds = []
    for _ in range(4):
        start = time.perf_counter()
        scores = with_bsjax()
        seconds.append(time.perf_counter() - start)
    count, warm = plan_count(N, FAILURES), float(np.median(seconds[1:]))
    record = {
        "plans": count,
        "sample": sample,
        "seconds": warm,
        "seconds_with_compiling": seconds[0],
        "peak_mib": _peak_mib(),
    }
    numbers = np.random.default_rng(0).choice(count, sample, replace=False)
    plans, ours = numbered_plans(N, FAILURES, numbers), np.array(scores).T[numbers]
    for name, score in {"scipy": by_quadrature, "scipy_table": by_table()}.items():
        start = time.perf_counter()
        theirs = np.array([score(plan) for plan in plans])
        scaled = (time.perf_counter() - start) * count / sample
        difference = float(np.abs(theirs / ours - 1).max())
        record[name] = {"seconds": scaled, "ratio": scaled / warm, "difference": difference}
    if not record["scipy"]["difference"] < TOLERANCE:
        raise AssertionError(f"bsjax and SciPy disagree: {record}")
    return record | {"ratio": record["scipy"]["ratio"]}
