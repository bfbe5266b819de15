"""Columns that would give a wrong number in silence: each earns a question or a warning."""

import numpy as np
import pandas as pd
import pytest
from reading import load, readings, rows
from support import ROOT

from bsjax import DataError
from bsjax.cli import main

SILENT = ROOT / "tests" / "data" / "silent"


def warnings(source, **options):
    return load(source, **options).source.warnings


# Values below a detection limit

VALUES = np.array([0.067, 0.013, 0.032, 0.009, 0.019, 0.013, 0.014, 0.048, 0.021])
BELOW = np.array([0, 1, 0, 1, 0, 1, 0, 0, 0], bool)
REPORTED = [f"<{x}" if below else str(x) for x, below in zip(VALUES, BELOW, strict=True)]
LEFT_CENSORED = rows({"time": REPORTED})


def marked(yes, no):
    return np.where(BELOW, yes, no)


def test_a_laboratorys_file_is_offered_as_left_censored():
    path = SILENT / "nondetects_flag.csv"
    first, last = readings(path, time="Conc")
    assert rows(path, time="Conc", **first) == rows(path, time="Reported")
    assert last == {"ignore": ["Reported"]}
    # With no flag, the reader's own choice for the times is the week of sampling.
    assert readings(path)[0]["time"] == "Reported"


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"raw": REPORTED}, {}),
        ({"raw": REPORTED, "censored": BELOW}, {"censored": "censored"}),
        ({"raw": REPORTED, "cens": BELOW}, {}),
        ({"raw": REPORTED, "found": marked("nein", "ja")}, {"event": "found"}),
        ({"raw": REPORTED, "censored": marked("yes", "")}, {}),
        ({"raw": REPORTED, "event": BELOW}, {}),
        ({"raw": REPORTED, "nondetect": BELOW}, {}),
        ({"raw": REPORTED, "qualifier": marked("U", "")}, {}),
        ({"raw": [f"{x} mg/L".replace("<", "≤ ") for x in REPORTED], "event": ~BELOW}, {}),
        ({"raw": marked("ND", VALUES.astype(str)), "censored": BELOW}, {}),
        ({"raw": REPORTED, "censored": BELOW, "time": marked(VALUES / 2, VALUES)}, {}),
        ({"sign": marked("<", ""), "censored": BELOW}, {}),
        ({"note": marked("<LOD", ""), "censored": BELOW}, {}),
        ({"note": marked("<LOD", "")}, {}),
        ({"Befund": marked("< BG", "bestimmt")}, {}),
    ],
)
def test_the_first_reading_follows_the_signs(columns, options):
    table = {"time": VALUES} | columns
    assert rows(table, **options | readings(table, **options)[0]) == LEFT_CENSORED


def test_signs_of_right_censoring_count_too():
    lines = "shown,hours / 310,310 / >1000,1000 / 820,820 / 1000+,1000"
    assert rows(lines, **readings(lines)[0]) == rows("310 1000+ 820 1000+")


def test_half_the_limit_is_not_taken_for_the_limit():
    table = {"raw": REPORTED, "x": marked(VALUES / 2, VALUES), "censored": BELOW}
    with pytest.raises(DataError, match=r"row 2: '<0.013' in 'raw'.*use --time raw"):
        load(table, time="x")


@pytest.mark.parametrize(
    "other",
    [
        ["<40", ">60", "40-60", "<40", "<40", ">60"],
        ["0.5", "<0.1", "0.7", "0.2", "<0.1", "3"],
        ["", "", "", "", "<0.3 mm", "<0.3 mm"],
        ["< spec", "< spec", "< spec", "< spec", "", ""],
        ["<1000", "<1000", "<1000", "<1000", ">1000", ">1000"],
        ["120", "340", "560", "910", ">1000", ">1000"],
        ["120", "340", "560", "910", "läuft", "läuft"],
        ["<empty>", "A+", "65+", "B-", "<NA>", "<NA>"],
    ],
)
def test_signs_that_are_about_something_else(other):
    table = {"time": [120, 340, 560, 910, 1000, 1000], "event": [1, 1, 1, 1, 0, 0], "note": other}
    assert not warnings(table)


# Causes

TIMES = [110, 230, 340, 450, 520, 610, 780, 890]
CAUSES = ["usure", "fuite"] * 4


def test_an_unknown_word_for_survivors_is_named_in_a_warning_whose_advice_works():
    path, cause = SILENT / "causes_foreign_survivors.csv", "modo de falha"
    (warning,) = warnings(path, cause=cause)
    assert "'censurado'" in warning and "--states VALUE=right" in warning
    data = load(path, cause=cause, states="censurado=right")
    assert data.causes == ("desgaste", "vazamento") and not data.source.warnings
    assert not warnings(path, cause=cause, event="none")
    with pytest.raises(DataError, match="--states names 'censurada', but"):
        load(path, cause=cause, states="censurada=right")


@pytest.mark.parametrize(
    ("table", "survivors"),
    [
        ({"time": [*TIMES, 1000, 1000], "k": [*CAUSES, "正常", "正常"]}, 2),
        ({"time": [*TIMES, 890, 890, 890], "k": [*CAUSES, *["intakt"] * 3]}, 3),
        ({"time": [*TIMES, 950, 950, 950], "k": [1, 2] * 4 + [3] * 3}, 3),
        ({"time": [*TIMES, 1000], "k": [*CAUSES, "vivo"], "qty": [1] * 8 + [30]}, 30),
        ({"time": [*TIMES, 50, 999, 999], "k": [*CAUSES, "", "vivo", "vivo"]}, 3),
    ],
)
def test_a_cause_that_shares_the_longest_time_is_a_question(table, survivors):
    first, *_, last = readings(table, cause="k")
    data = load(table, cause="k", **first)
    assert (len(data.causes), data.units - data.failures) == (2, survivors)
    assert len(load(table, cause="k", **last).causes) == 3


@pytest.mark.parametrize(
    "columns",
    [
        {"k": [1, 2] * 4},
        {"k": ["A", "B"] * 4},
        {"k": ["mode 1", "mode 2"] * 4, "time": [1, 1, 1, 2, 2, 2, 2, 3]},
        {"k": [1, 2, 1, 2, 1, 2, 1, 1], "time": [1, 1, 2, 2, 2, 2, 3, 3]},
        {"k": [*CAUSES[:7], ""]},
        {"k": [*CAUSES[:7], "en marche"], "event": [1] * 7 + [0]},
        {"k": CAUSES, "removed": [1] * 8},
    ],
)
def test_plain_causes_earn_no_remark(columns):
    assert not warnings({"time": TIMES} | columns, cause="k")


@pytest.mark.parametrize("layout", [{"event": [1] * 8}, {"removed": [2] * 8}])
@pytest.mark.parametrize(("stray", "advice"), [("usuer", "to be 'usure'"), ("12", "stray")])
def test_a_cause_with_one_failure_is_pointed_out(stray, advice, layout):
    table = {"time": TIMES, "k": [*CAUSES[:4], stray, *CAUSES[5:]]} | layout
    (warning,) = warnings(table, cause="k")
    assert f"'{stray}' in 'k' has only one failure, in row 5" in warning and advice in warning


def test_a_row_of_many_failures_is_no_stray():
    table = {"time": TIMES, "k": [*CAUSES[:7], "choc"], "event": [1] * 8, "qty": [1] * 7 + [5]}
    assert not warnings(table, cause="k")


def test_the_readers_warnings_are_shown_when_there_is_no_estimate(tmp_path, capsys):
    (tmp_path / "data.csv").write_text("time,k\n5,usure\n5,fuite\n5,choc\n")
    assert main(["fit", str(tmp_path / "data.csv"), "--family", "weibull", "--cause", "k"]) == 3
    assert "Warning: No unit is censored" in capsys.readouterr().err


# Start-and-stop rows

HISTORY = pd.read_csv(SILENT / "stress_history.csv")


def as_dates(frame):
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame["id"], "D")
    dated = {end: day + pd.to_timedelta(frame[end].round(), "D") for end in ("start", "stop")}
    return frame.assign(**dated)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (HISTORY, {"covariates": "load"}),
        (HISTORY.sample(frac=1, random_state=0), {}),
        (HISTORY.rename(columns={"id": "Gerät"}), {"ignore": "Gerät"}),
        (HISTORY.assign(pièce="P" + HISTORY["id"].astype(str)).drop(columns="id"), {}),
        (HISTORY.assign(start=HISTORY["start"] * 1.001), {}),
        (pd.concat([HISTORY.assign(group=name) for name in "ab"]), {}),
        (as_dates(HISTORY), {"start": "start", "end": "stop"}),
    ],
    ids=["plain", "shuffled", "foreign", "text", "gaps", "groups", "dates"],
)
def test_periods_of_one_unit_earn_a_warning(frame, options):
    (warning,) = warnings(frame, **options)
    assert "count as separate units" in warning
    assert "To join them, use --id " in warning


def test_units_that_only_share_a_value_earn_none():
    generator = np.random.default_rng(0)
    entry = generator.integers(60, 85, 80)
    late = {"entry": entry, "time": entry + generator.integers(1, 12, 80), "sex": ["M", "F"] * 40}
    assert not warnings(late | {"family id": np.arange(80) // 2, "batch": np.arange(80) % 9})
    assert not warnings(HISTORY.assign(id=range(len(HISTORY))))
    # A new part takes the place of each that fails.
    assert not warnings(as_dates(HISTORY).assign(event=1), start="start", end="stop")
