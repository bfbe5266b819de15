"""Typed as a formula, a built-in family gives the built-in's answers, or a status."""

import pytest
from support import HARD, estimates, hard

import bsjax
from bsjax import NoEstimateError
from bsjax.families import FAMILIES
from bsjax.families.catalogue import built_in_formulas
from bsjax.families.formula import family_of


def outcome(data, family):
    try:
        found = bsjax.fit(data, family)
    except NoEstimateError as error:
        return error.status
    return estimates(found) | {f"se {k}": v for k, v in estimates(found, "se").items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_the_estimates_are_the_same_on_hard_and_on_real_data(name):
    typed = family_of(built_in_formulas()[name])
    sets = {path.stem: hard(path.stem) for path in sorted(HARD.glob("*.csv"))}
    sets |= {real: bsjax.datasets.load(real) for real in ("cancer", "pbc", "ball_bearings")}
    differing = {}
    for label, data in sets.items():
        ours, built_in = outcome(data, typed), outcome(data, name)
        if isinstance(ours, str) and isinstance(built_in, str):
            continue
        if (
            isinstance(ours, str)
            or isinstance(built_in, str)
            or ours != pytest.approx(built_in, rel=1e-4)
        ):
            differing[label] = ours, built_in
    assert not differing
