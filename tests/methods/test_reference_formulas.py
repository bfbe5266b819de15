"""Typed as a formula, a built-in family gives the built-in's answers, or a status."""

import pytest
from support import HARD, estimates, hard

import bsjax
from bsjax import NoEstimateError
from bsjax.families import FAMILIES
from bsjax.families.catalogue import built_in_formulas
from bsjax.families.formula.family import family_of

# Its printed form cancels there, and the fit says that it has not converged.
WITH_A_STATUS = {("inverse-gaussian", "far_tail")}


def outcome(data, family):
    try:
        return bsjax.fit(data, family)
    except NoEstimateError:
        return None


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_the_estimates_are_the_same_on_hard_and_on_real_data(name):
    typed = family_of(built_in_formulas()[name])
    sets = {path.stem: hard(path.stem) for path in sorted(HARD.glob("*.csv"))}
    sets |= {real: bsjax.datasets.load(real) for real in ("cancer", "pbc", "ball_bearings")}
    for label, data in sets.items():
        ours, built_in = outcome(data, typed), outcome(data, name)
        assert (ours is None) == (built_in is None or (name, label) in WITH_A_STATUS), label
        if ours is not None:
            assert estimates(ours) == pytest.approx(estimates(built_in), rel=1e-4), label
            # A standard error is from the last pass of the search, one small step from the peak.
            assert estimates(ours, "se") == pytest.approx(estimates(built_in, "se"), rel=1e-3)
