"""Plans of first-failure tests."""

import numpy as np
import pytest

import bsjax
from bsjax.cli import main
from bsjax.planning import best_plan, sample_size

LAW = bsjax.Weibull(2.0, 100.0)


def test_a_plan_of_sets_scores_as_the_progressive_test_of_all_its_units():
    found = best_plan(LAW, 12, 6, set_size=4, max_duration=70)
    best, scheme = found.to_dict()["plans"]["best"], found.scheme
    assert (scheme.kind, scheme.n) == ("first-failure", 48)

    # This information is integrated by another rule, which knows nothing of sets.
    information = bsjax.expected_information(LAW, scheme)
    determinant = np.linalg.det(information.matrix) * (LAW.shape * LAW.scale) ** 2
    assert best["value"] == pytest.approx(determinant**-0.5, rel=1e-6)

    # The first of four such lifetimes is Weibull with half the scale.
    alone = best_plan(bsjax.Weibull(2.0, 50.0), 12, 6, max_duration=70).to_dict()["plans"]["best"]
    assert best["removals"] == alone["removals"]
    assert best["duration"] == pytest.approx(alone["duration"])


def test_sets_of_exponential_units_need_as_many_failures_in_less_time():
    units, sets = (
        sample_size(bsjax.Exponential(100.0), "mean", 0.25, failure_share=0.5, set_size=size)
        for size in (1, 5)
    )
    assert (sets.scheme.n, sets.scheme.failures) == (5 * 156, 78)
    assert sets.to_dict()["duration"] == pytest.approx(units.to_dict()["duration"] / 5)


def test_the_command_takes_the_size_of_the_sets(capsys):
    line = "plan --family weibull --law shape=2 --law scale=100 --n 12 --failures 6 --set-size"
    assert main([*line.split(), "4"]) == 0
    assert "12 sets of 4 units, 6 failures" in capsys.readouterr().out
    assert main([*line.split(), "0"]) == 2
    assert "set_size must be a whole number" in capsys.readouterr().err
