"""A formula keeps its meaning when it is set as mathematics."""

import random

import pytest

from bsjax.formulas.syntax import parse
from bsjax.text.formats.blocks import Equation
from bsjax.text.formats.mathematics import Markup, typeset
from bsjax.text.formats.registry import FORMATS
from bsjax.text.symbols import upright


def random_formula(rng, depth):
    if not depth:
        return rng.choice(["a", "b", "t", "2"])
    form = rng.choice(["({})+({})", "({})-({})", "({})*({})", "({})/({})", "({})^({})", "-({})"])
    return form.format(*(random_formula(rng, rng.randrange(depth)) for _ in range(2)))


def value(text):
    names = {"a": 1.3 + 0.1j, "b": 0.7 + 0.2j, "t": 1.1 + 0.3j}
    return eval(text.replace("^", "**"), {}, names)


def test_the_brackets_that_are_left_out_were_not_needed():
    rng, compared = random.Random(1), 0
    for _ in range(500):
        text = random_formula(rng, 4)
        printed = upright(typeset(parse("f", text, ["a", "b", "t"]), Markup(str)))
        try:
            expected = value(text)
        except (ZeroDivisionError, OverflowError):
            continue
        assert value(printed.translate(str.maketrans("−·⋅", "-**"))) == pytest.approx(expected)
        compared += 1
    assert compared > 450


def test_latex_and_html_raise_exponents_and_escape_names():
    tree = parse("sf", "exp(-t^beta) / (1 + my_rate)", ["t", "beta", "my_rate"])
    latex, html = (FORMATS[name].equation(Equation("R", tree)) for name in ("latex", "html"))
    assert r"^{\ensuremath{\beta}}" in latex and r"\frac{" in latex and r"my\_rate" in latex
    assert "exp(−<i>t</i><sup>β</sup>)/(1 + my_rate)" in html
