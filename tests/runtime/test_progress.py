"""Progress lines, where standard error is no terminal."""

import pytest

import bsjax
from bsjax.runtime import progress


@pytest.fixture
def clock(monkeypatch):
    """A list whose one item is the time in seconds."""
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    return now


def test_lines_come_after_ten_seconds_and_leave_compiling_out_of_the_pace(clock, capsys):
    with progress.shown("fits", lambda: 10_000) as advance:
        for clock[0] in range(4, 26):
            advance(100)
    assert capsys.readouterr().err.splitlines() == [
        "700 of 10,000 fits (7%) after 0:00:10, about 0:01:33 left",
        "1,700 of 10,000 fits (17%) after 0:00:20, about 0:01:23 left",
    ]


def test_a_day_fills_a_few_pages(clock, capsys):
    with progress.shown("fits", lambda: 86_400) as advance:
        for clock[0] in range(86_400):
            advance(1)
    assert 140 < len(capsys.readouterr().err.splitlines()) < 180


@pytest.mark.parametrize(("wanted", "shows"), [(None, True), (False, False)])
def test_a_piped_study_reports_its_progress(monkeypatch, capsys, wanted, shows):
    monkeypatch.setattr(progress, "FIRST_LINE_SECONDS", 0.0)
    spec = {
        "replicates": 8,
        "truth": {"family": "exponential", "scale": 1},
        "scheme": {"kind": "complete", "n": [10, 40]},
        "method": {"kind": "mle"},
    }
    bsjax.study.run(spec, progress=wanted)
    assert ("8 of 16 fits (50%)" in capsys.readouterr().err) == shows
