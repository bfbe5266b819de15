"""Columns get their roles by name or by option, and are never guessed when unclear."""

from math import inf

import pytest
from reading import load, rows

from bsjax import DataError

FAILED_THEN_CENSORED = [(5, 5, 1), (6, inf, 1)]
PROGRESSIVE = [(1, 1, 1), (1, inf, 2), (2, 2, 1), (2, inf, 1)]


@pytest.mark.parametrize(
    ("name", "failed", "censored"),
    [
        ("event", "1", "0"),
        ("event", "1.0", "0.0"),
        ("status", "TRUE", "false"),
        ("failed", "Yes", "no"),
        ("event", "T", "F"),
        ("state", "F", "S"),
        ("status", "dead", "alive"),
        ("censored", "0", "1"),
        ("Is Censored?", "no", "yes"),
        ("censored", "F", "T"),
        ("censored", "F", "S"),
        ("cens", "failed", "censored"),
    ],
)
def test_events(name, failed, censored):
    assert rows(f"time,{name} / 5,{failed} / 6,{censored}") == FAILED_THEN_CENSORED


@pytest.mark.parametrize("end", ["", "NA", "nan", "inf", "Infinity", "∞"])
def test_an_open_upper_end(end):
    assert rows(f"left,right / 5,5 / 6,{end}") == FAILED_THEN_CENSORED


@pytest.mark.parametrize("end", ["", "NA", "-inf", "0"])
def test_an_open_lower_end(end):
    assert rows(f"L,R,weight / {end},5,3") == [(0, 5, 3)]


@pytest.mark.parametrize(
    "lines",
    [
        "time,removed / 1,2 / 2,1",
        "time,R / 1,2 / 2,1",
        "time,removed,n / 1,2,5 / 2,1,5",
        "time,removed,n / 1,2,5 / 2,1,2",
        "time,removed,n / 1,2,1 / 2,1,1",
        "time,failures,removed / 1,1,2 / 2,1,1",
    ],
)
def test_progressive_samples(lines):
    assert rows(lines) == PROGRESSIVE


@pytest.mark.parametrize(
    ("lines", "message", "options", "expected"),
    [
        ("time,event / 5,2 / 6,1", "--failure-value", {"failure_value": 2}, FAILED_THEN_CENSORED),
        ("time,state / 5,F", "failed or false", {"failure_value": "f"}, [(5, 5, 1)]),
        ("time,cens / 5,0 / 6,1", "--censored", {"censored": "cens"}, FAILED_THEN_CENSORED),
        ("time,cens / 5,1 / 6,0", "--event", {"event": "CENS"}, FAILED_THEN_CENSORED),
        ("a,b,event / 5,.5,1 / 6,9,0", "--time a", {"time": "a"}, FAILED_THEN_CENSORED),
        ("hours,cycles / 5,70", "--time", {"time": "cycles"}, [(70, 70, 1)]),
        ("time,time / 5,70", "--time", {"time": 2}, [(70, 70, 1)]),
        ("time,event,censored / 5,1,1", "--event", {"event": "event"}, [(5, 5, 1)]),
        ("time,lower,upper / 5,4,6", "--time", {"lower": "lower"}, [(4, 6, 1)]),
        ("lower,upper,event / 4,6,0", "--entry lower", {"lower": 1, "upper": 2}, [(4, 6, 1)]),
        ("time,removed,n / 1,2,9 / 2,1,9", "--count none", {"count": "none"}, PROGRESSIVE),
        ("time,removed,n / 1,2,3", "--count n ", {"count": "n"}, [(1, 1, 3), (1, inf, 2)]),
        ("time,weight / 5,70.5", "(?s)line 2.*--count none", {"count": "none"}, [(5, 5, 1)]),
        (
            "n,time / 1,5 / 2,6 / 3,7",
            "row's number",
            {"count": "n"},
            [(5, 5, 1), (6, 6, 2), (7, 7, 3)],
        ),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(lines, message, options, expected):
    with pytest.raises(DataError, match=message):
        load(lines)
    assert rows(lines, **options) == expected


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ("time,event / 5,1 / 6,", {}, "line 3: 'event' does not say"),
        ("time,event / 5,2 / 6,NA", {"failure_value": 2}, "line 3: 'event' does not say"),
        ("time,event / 5,1", {"failure_value": 2}, "has only '1'"),
        ("time / 5", {"failure_value": 2}, "needs an event column"),
        ("time / 5", {"group": "plant"}, "no column 'plant' for --group"),
        ("a,b / 5,1", {"time": "a", "event": 1}, "--time and --event both name 'a'"),
        ("event / 1", {}, "no column of times"),
        ("lower,count / 1,2", {}, "--upper"),
        ("lower,upper / 1,2 / NA,NA", {}, "line 3: both ends"),
        ("lower,upper / 1,2 / 4,3", {}, "line 3: the interval is reversed"),
        ("lower,upper / 1,#N/A", {}, "line 2: '#N/A'"),
        ("time,removed / 1,2 / 2,-1", {}, "line 3: 'removed' must be a whole number"),
        ("time,group / 1,a / 2,", {}, "line 3: the group is missing"),
        ("time,volts / 1,5 / 2,", {"covariates": ["volts"]}, "line 3: .*missing in 'volts'"),
        ("time / 5", {"event": [1]}, "Lifetimes.from_events"),
    ],
)
def test_faults(lines, options, message):
    with pytest.raises(DataError, match=message):
        load(lines, **options)


def test_the_proper_name_wins_over_a_synonym():
    data = load("days,time,status,event / 1,5,old,1 / 2,6,new,0")
    assert list(data.to_dict()["lower"]) == [5, 6]
    assert data.source.description.endswith("ignored 'days', 'status'.")


def test_group_names_stay_text():
    names = ("007", "7", "7.0", "=1+1", "<b>", "NA", "nan", "None", "1,250")
    data = load("time;group / " + " / ".join(f"5;{name}" for name in names))
    assert data.groups == names


def test_an_accent_is_one_name_however_it_is_stored():
    assert load("time,group / 1,caf\xe9 / 2,cafe\u0301").groups == ("caf\xe9",)


def test_a_covariate_takes_no_other_role():
    data = load("time;entry;Weight / 5;1;70,5", covariates="weight")
    assert data.covariate_names == ("Weight",)
    assert list(zip(*data.to_dict().values(), strict=True)) == [(5, 5, 1, 1, 70.5)]
