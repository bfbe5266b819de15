"""Families from formulas: their values in the tails, their mistakes, and the grammar."""

import pickle
import random

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaincc

import bsjax
from bsjax import DataError
from bsjax.families import FAMILIES, as_family, from_formula, positive
from bsjax.families.catalogue import built_in_formulas, catalogue
from bsjax.families.formula.family import family_of
from bsjax.formulas import plain, syntax

TIMES = np.array([1e-30, 1e-8, 0.01, 0.5, 1.3, 4.0, 30.0, 900.0])
VALUES = (0.7, 1.6, 2.2)
TWO = {"a": "positive", "b": "positive"}
exp = mp.exp

# Each family's survival function, written apart from the catalogue.
SURVIVAL = {
    "rayleigh": lambda t, s: exp(-((t / s) ** 2) / 2),
    "maxwell": lambda t, s: (
        mp.erfc(t / s / mp.sqrt(2)) + mp.sqrt(2 / mp.pi) * t / s * exp(-((t / s) ** 2) / 2)
    ),
    "lindley": lambda t, h: (1 + h + h * t) / (1 + h) * exp(-h * t),
    "power-lindley": lambda t, a, b: (1 + b + b * t**a) / (1 + b) * exp(-b * t**a),
    "xgamma": lambda t, h: (1 + h + h * t + h**2 * t**2 / 2) / (1 + h) * exp(-h * t),
    "lomax": lambda t, k, s: (s / (s + t)) ** k,
    "burr-xii": lambda t, c, k, s: (1 + (t / s) ** c) ** -k,
    "gompertz": lambda t, a, b: exp(-b * mp.expm1(a * t) / a),
    "chen": lambda t, b, h: exp(-h * mp.expm1(t**b)),
    "nadarajah-haghighi": lambda t, a, r: exp(1 - (1 + r * t) ** a),
    "inverse-weibull": lambda t, k, s: -mp.expm1(-((t / s) ** -k)),
    "generalized-rayleigh": lambda t, a, r: -mp.expm1(a * mp.log1p(-exp(-((r * t) ** 2)))),
    "exponentiated-weibull": lambda t, a, k, s: -mp.expm1(a * mp.log1p(-exp(-((t / s) ** k)))),
    "modified-weibull": lambda t, a, b, h: exp(-a * t**b * exp(h * t)),
    "flexible-weibull": lambda t, a, b: exp(-exp(a * t - b / t)),
    "half-logistic": lambda t, s: 2 / (1 + exp(t / s)),
    "kumaraswamy": lambda t, a, b: (1 - t**a) ** b,
    "generalized-gamma": lambda t, k, p, s: mp.gammainc(k, (t / s) ** p, regularized=True),
    "defective-gompertz": lambda t, a, b: exp(-b * mp.expm1(a * t) / a),
    "prentice-gamma": lambda t, m, s, q: mp.gammainc(
        q**-2, exp(q * (mp.log(t) - m) / s) / q**2, regularized=True
    ),
}


def logs(law, times):
    found = jax.jit(lambda law, t: jnp.stack([law.log_sf(t), law.log_cdf(t), law.log_pdf(t)]))
    return np.asarray(found(law, times))


@pytest.mark.parametrize("name", catalogue())
def test_the_catalogue_matches_mpmath_in_both_tails(name):
    family = as_family(name)
    values = VALUES[: len(family.parameter_names)]
    times = TIMES[2:-1] if "weibull" in name and name[0] in "imf" else TIMES[1:-1]
    times = times[times < family.support[1]]
    law = family(*values)

    def exact(t):
        def sf(t):
            return SURVIVAL[name](t, *map(mp.mpf, values))

        slope = -mp.diff(lambda t: mp.log(sf(t)), t)
        return [float(x) for x in (mp.log(sf(t)), mp.log1p(-sf(t)), mp.log(slope * sf(t)))]

    with mp.workdps(150):
        expected = np.array([exact(mp.mpf(t)) for t in times]).T
    assert logs(law, times) == pytest.approx(expected, rel=1e-7, abs=1e-200)
    shares = np.array([1e-9, 0.3, 0.999])
    assert jax.jit(lambda law: law.cdf(law.quantile(shares)))(law) == pytest.approx(
        shares, rel=1e-6
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_a_built_in_family_typed_as_a_formula_has_its_values(name):
    values = VALUES[: len(FAMILIES[name].parameter_names)]
    typed, built_in = family_of(built_in_formulas()[name])(*values), FAMILIES[name](*values)
    assert typed.parameter_names == built_in.parameter_names
    times = TIMES[1:-1] if name == "inverse-gaussian" else TIMES
    assert logs(typed, times) == pytest.approx(logs(built_in, times), rel=1e-7, abs=1e-200)


@pytest.mark.parametrize(
    ("formula", "theirs"),
    [
        ({"pdf": "b^a * t^(a-1) * exp(-b*t) / gamma(a)"}, bsjax.Gamma),
        ({"hazard": "(a/b) * (t/b)^(a-1) / (1 + (t/b)^a)"}, bsjax.LogLogistic),
        ({"cdf": "t^a / (b^a + t^a)"}, bsjax.LogLogistic),
        ({"cdf": "1 - exp(-(t/b)**a)", "quantile": "b * (-log(1-p))^(1/a)"}, bsjax.Weibull),
        ({"cumulative_hazard": "(t/b)^a", "pdf": "a/b*(t/b)^(a-1)*exp(-(t/b)^a)"}, bsjax.Weibull),
        ({"cdf": "0.5 * (1 + erf((log(t) - a) / (b*sqrt(2))))"}, bsjax.LogNormal),
    ],
)
def test_any_one_function_is_enough(formula, theirs):
    def everything(family):
        def values(x):
            law = family(*x)
            return jnp.stack([law.log_sf(TIMES), law.log_cdf(TIMES), law.log_pdf(TIMES)])

        x = jnp.array([2.5, 1.6])
        return jax.jit(lambda x: (values(x), jax.jacfwd(values)(x), family(*x).quantile(0.3)))(x)

    ours = everything(from_formula("typed", parameters=TWO, **formula))
    for found, expected in zip(ours, everything(theirs), strict=True):
        assert np.asarray(found) == pytest.approx(np.asarray(expected), rel=1e-6, abs=1e-200)


@pytest.mark.parametrize("a", [1e-9, 0.5, 1e9])
def test_a_ratio_of_blends_matches_mpmath_with_its_derivatives(a):
    family = from_formula("typed", parameters=TWO, sf="a*exp(-t^b) / (1 - (1 - a)*exp(-t^b))")

    def exact(t, a, b):
        below = 1 - (1 - a) * exp(-(t**b))
        return mp.log(a / below) - t**b, mp.log(a * b * t ** (b - 1) / below**2) - t**b

    def ours(a):
        return jnp.stack([family(a, 1.5).log_sf(TIMES), family(a, 1.5).log_pdf(TIMES)], axis=1)

    values, slopes = jax.jit(lambda a: jax.jvp(ours, (a,), (a,)))(a)
    with mp.workdps(150):
        for t, value, slope in zip(map(mp.mpf, TIMES), values, slopes, strict=True):
            for k in range(2):
                wanted = mp.taylor(lambda x, t=t, k=k: exact(t, a * exp(x), 1.5)[k], 0, 1)
                assert value[k] == pytest.approx(float(wanted[0]), rel=1e-9, abs=1e-14)
                assert slope[k] == pytest.approx(float(wanted[1]), rel=1e-6, abs=1e-12)


def test_the_incomplete_beta_function_has_third_derivatives():
    family = from_formula("beta", parameters=TWO, support=[0, 1], cdf="betainc(a, b, t)")
    third = jax.jit(jax.jacfwd(jax.jacfwd(jax.jacfwd(lambda a: family(a, 3.0).log_sf(0.4)))))(2.0)
    with mp.workdps(40):
        exact = mp.diff(lambda a: mp.log(mp.betainc(a, 3, 0.4, 1, regularized=True)), 2, 3)
    assert third == pytest.approx(float(exact), rel=1e-6)


def test_python_families_have_the_same_freedoms():
    class Kumaraswamy(bsjax.Family):
        a: float = positive()
        b: float = positive()

        def cdf(self, t):
            return 1 - (1 - t**self.a) ** self.b

    class Bounded(Kumaraswamy):
        support = (0, 1)

    class Erlang(bsjax.Family):
        shape: float = positive()

        def log_sf(self, t):
            return jnp.log(jax.scipy.special.gammaincc(self.shape, t))

    for family in (Kumaraswamy, Bounded):
        assert jax.jit(family.mean)(family(2.0, 3.0)) == pytest.approx(16 / 35)
    assert Bounded(2.0, 3.0).pdf(np.array([0.5, 2.0])) == pytest.approx([6 * 0.5 * 0.75**2, 0])
    curvature = jax.jit(jax.hessian(lambda a: Erlang(a).log_sf(3.0)))(2.0)
    steps = np.log(gammaincc(2 + np.array([-1e-4, 0, 1e-4]), 3.0))
    assert curvature == pytest.approx(np.diff(steps, 2)[0] / 1e-8, rel=1e-5)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"sf": "exp(-(t/bb)^a)"}, "position 9: unknown symbol 'bb'. Did you mean 'b'"),
        ({"sf": "exp(-(x/b)^a)"}, "Did you mean 't'"),
        ({"sf": "exp(-a*ln(1+b*t))"}, "unknown function 'ln'. Did you mean 'log'"),
        ({"sf": "exp(-a t^b)"}, "position 8: an operator is missing"),
        ({"sf": "exp(-(t/b)^a"}, "'\\)' is missing"),
        ({"sf": "exp(-t/b)"}, "the parameter a is unused"),
        ({"sf": "1 - exp(-(t/b)^a)"}, "sf rises near t = .* Is it the cdf"),
        ({"sf": "a * exp(-t/b)"}, "sf must start at 1"),
        ({"sf": "exp(-a * (1 - exp(-b*t)))"}, "never fails"),
        ({"pdf": "t^(a-1) * exp(-b*t) / gamma(a)"}, "pdf does not integrate to 1"),
        ({"cdf": "1 - exp(-b*t^a)", "pdf": "a*b*t^a*exp(-b*t^a)"}, "pdf and cdf disagree"),
        ({"sf": "exp(-b*t^a)", "quantile": "(-log(p)/b)^(1/a)"}, "quantile and sf disagree"),
        ({"cdf": "1 - (1 - t^a)^b"}, r"support = \[0, 1\]"),
        ({"hazard": "a - b*t"}, "hazard is negative"),
        ({"survival": "exp(-b*t^a)"}, "unknown key 'survival'"),
        ({"sf": "__import__('os').system('a b')"}, "unknown function '__import__'"),
        ({"sf": "(" * 60 + "a*b*t" + ")" * 60}, "nested more than 50"),
        ({"sf": "a+" * 1000 + "b"}, "the limit is 2,000"),
    ],
)
def test_a_mistake_is_named(table, message):
    with pytest.raises(DataError, match=message):
        from_formula("typed", parameters=TWO, **table)


def test_any_text_is_a_family_or_a_clear_error():
    rng = random.Random(0)
    pieces = [
        *"tab+-*/^(),.[]'\" \n\\é1",
        "**",
        "exp(",
        "log(",
        "min(",
        "1e9",
        "1e999",
        "pi",
        "gamma",
    ]
    for _ in range(3000):
        text = list("exp(-(t/b)^a)")
        for _ in range(rng.randint(1, 4)):
            place = rng.randrange(len(text))
            text[place : place + rng.randint(0, 1)] = [rng.choice(pieces)]
        try:
            family = from_formula("typed", parameters=TWO, sf="".join(text))
        except DataError:
            continue
        assert jax.eval_shape(family(1.5, 2.0).log_pdf, 1.0).shape == ()


def test_precedence_is_pythons():
    rng = random.Random(1)

    def text(depth):
        if not depth:
            return rng.choice(["2.0", "1.5", "0.5"])
        parts = (
            text(depth - 1),
            rng.choice(["+", "-", "*", "/", "**", "*-", "**-"]),
            text(depth - 1),
        )
        return rng.choice(["{}", "({})", "-{}"]).format("".join(parts))

    compared = 0
    for formula in (text(3) for _ in range(500)):
        with np.errstate(all="ignore"):
            ours = plain.evaluate(syntax.parse("it", formula, []), {})
            numbers = (
                formula.replace("2.0", "n(2)").replace("1.5", "n(3/2)").replace("0.5", "n(1/2)")
            )
            theirs = eval(numbers, {"n": np.float64})
        if np.isfinite(theirs):
            compared += 1
            assert ours == pytest.approx(theirs, rel=1e-9), formula
    assert compared > 200


def test_the_time_unit_is_found_with_no_declaration():
    for name in ("modified-weibull", "gompertz", "generalized-gamma"):
        law = as_family(name)(*VALUES[: len(as_family(name).parameter_names)])
        assert law.rescaled(50.0).log_sf(50 * 0.8) == pytest.approx(law.log_sf(0.8))
    with pytest.raises(DataError, match="no law of lindley"):
        as_family("lindley")(1.0).rescaled(2.0)


def test_a_family_travels_as_its_definition():
    chen = as_family("chen")
    assert pickle.loads(pickle.dumps(chen)) is chen
    assert repr(chen(**{"beta": 0.5, "lambda": 2})) == "chen(beta=0.5, lambda=2.0)"


@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_fits_reach_the_highest_peak_in_any_unit(unit):
    times = stats.weibull_min(1.7).rvs(30, random_state=1) * unit
    typed = from_formula("typed", parameters=TWO, sf="exp(-b * t^a)")
    shape, _, scale = stats.weibull_min.fit(times / unit, floc=0)
    law = bsjax.fit(times, typed).law
    assert [law.a, law.b ** (-1 / law.a)] == pytest.approx([shape, scale * unit], rel=1e-4)
    mean = times.mean()
    theta = (1 - mean + np.sqrt((mean - 1) ** 2 + 8 * mean)) / (2 * mean)
    assert bsjax.fit(times, "lindley").law.theta == pytest.approx(theta, rel=1e-6)
