"""Each layout under several headers: what is read without asking, and what is asked."""

import re
from math import inf

import pytest
from reading import load, readings, rows

from bsjax import DataError

TWO_AND_ONE = [(5, 5, 1), (7, 7, 1), (9, inf, 1)]
TABLE = [(10, 10, 2), (20, 20, 3), (20, inf, 4), (30, inf, 6)]
FOUR_STATES = [(0, 4, 1), (5, 5, 1), (6, 8, 1), (9, inf, 1)]
ENTRY = [(5, 5, 1, 2), (9, inf, 1, 3)]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("Failed at,Still running at / 5,9 / 7,", TWO_AND_ONE),
        ("id,failure_time,censor_time / a,5, / b,,9 / c,7,", TWO_AND_ONE),
        ("failure_time,censor_time / 5,12 / ,9 / 7,10", TWO_AND_ONE),
        ("Weeks,Failed,Suspended / 10,2,0 / 20,3,4 / 30,0,6", TABLE),
        ("Weeks,Failed,Suspended / 10,2, / 20,3,4 / 30,,6", TABLE),
        ("t,n.risk,n.event,n.censor / 0,15,0,0 / 10,15,2,0 / 20,13,3,4 / 30,6,0,0", TABLE),
        ("t,failures,remaining / 10,2,7 / 20,3,4 / 30,0,4", [*TABLE[:2], (30, inf, 4)]),
        ("hours,state,No. of units / 10,F,2 / 20,F,3 / 20,S,4 / 30,S,6", TABLE),
        ("hours,state,Weight (kg) / 5,F,60 / 7,F,70 / 9,S,80", TWO_AND_ONE),
        ("hours,state,Frequency [Hz] / 5,F,10 / 7,F,10 / 9,S,30", TWO_AND_ONE),
        ("hours,Failure mode / 5,seal / 7,wear / 9,", TWO_AND_ONE),
        ("hours,Failure mode / 5,seal / 7,seal / 9,None", TWO_AND_ONE),
        ("hours,cause / 5,1 / 7,2 / 9,0", TWO_AND_ONE),
        ("hours,mode / 5,seal / 7,wear / 9,still running", TWO_AND_ONE),
        ("hours,verdict / 5,FAIL / 7,Fail / 9,Pass", TWO_AND_ONE),
        ("hours,has_failed / 5,1 / 7,1 / 9,0", TWO_AND_ONE),
        ("Load cycles,status / 5,1 / 7,1 / 9,0", TWO_AND_ONE),
        ("failures / 5 / 7", TWO_AND_ONE[:2]),
        ("y,y2,kind / 4,,left / 5,,none / 6,8,interval / 9,,right", FOUR_STATES),
        ("t1,t2,code / 4,,2 / 5,,1 / 6,8,3 / 9,,0", FOUR_STATES),
        ("time,time2,status / 4,4,2 / 5,5,1 / 6,8,3 / 9,9,0", FOUR_STATES),
        ('hours / < 4 / 5 / "[6, 8]" / ≥9', FOUR_STATES),
        ("4- 5 [6, 8] > 9", FOUR_STATES),
        ("> Surv(a, b) / [1] 4-     5 / [3] [6, 8] 9+ / > ", FOUR_STATES),
        ("From,To / *,4 / 5,5 / 6,8 / 9,*", FOUR_STATES),
        ("lower,upper,status / ,4,1 / 5,5,1 / 6,8,1 / 9,,0", FOUR_STATES),
        ("tstart,tstop,status / 2,5,1 / 3,9,0", ENTRY),
        ("age_in,age_out,dead / 2,5,1 / 3,9,0", ENTRY),
        ("[1] (2,5]  (3,9+]", ENTRY),
    ],
)
def test_a_clear_layout_needs_no_option(lines, expected):
    assert rows(lines) == expected


@pytest.mark.parametrize(
    ("lines", "keywords", "expected"),
    [
        ("A,B / 5,9 / 7,", {"time": "A", "censored_time": "B"}, TWO_AND_ONE),
        (
            "hours,failure hours / 5,5 / 7,7 / 9,",
            {"time": "failure hours", "censored_time": "hours"},
            TWO_AND_ONE,
        ),
        ("t,d,c / 10,2,0 / 20,3,4 / 30,0,6", {"count": "d", "removed": "c"}, TABLE),
        (
            "t,n.risk,n.event / 10,9,2 / 20,3,3",
            {"at_risk": "n.risk"},
            [(10, 10, 2), (10, inf, 4), (20, 20, 3)],
        ),
        ("t,state,k / 10,F,2 / 20,F,3 / 20,S,4 / 30,S,6", {"count": "k"}, TABLE),
        ("t,failed on / 5,2024-01-02 / 7,2024-03-04 / 9,", {"event": "failed on"}, TWO_AND_ONE),
        (
            "t,censored,n.events / 10,0,2 / 20,0,3 / 20,1,4 / 30,1,6",
            {"count": "n.events", "censored": "censored"},
            TABLE,
        ),
        ("t,d / 5,1 / 7,1 / 9,0", {"event": "d"}, TWO_AND_ONE),
        ("t,ok / 5,no / 7,no / 9,yes", {"censored": "ok"}, TWO_AND_ONE),
        ("t,status / 5,1 / 7,2 / 9,0", {"failure_value": ["1", "2"]}, TWO_AND_ONE),
        ("t,status / 5,1 / 7,1 / 9,", {"states": "1=exact,=right"}, TWO_AND_ONE),
        ("t,status / 5,left / 7,left / 9,active", {"failure_value": "left"}, TWO_AND_ONE),
        (
            "t,cause / 5,a / 7,b / 9,replaced",
            {"event": "cause", "failure_value": ["a", "b"]},
            TWO_AND_ONE,
        ),
        (
            "t,c / 4,-1 / 5,0 / 9,1",
            {"states": "0=exact,1=right,-1=left"},
            [*FOUR_STATES[:2], (9, inf, 1)],
        ),
        (
            "left,right,status / 4,,2 / 5,,1 / 6,8,3 / 9,,0",
            {"lower": "left", "upper": "right", "event": "status"},
            FOUR_STATES,
        ),
        ("left,right,event / 2,5,1 / 3,9,0", {"entry": "left", "time": "right"}, ENTRY),
        ("start,time,event / 2,5,1 / 3,9,0", {"entry": "start", "time": "time"}, ENTRY),
        (
            "start,stop,event / 2001,2006,1 / 2003,2012,0",
            {"start": "start", "end": "stop"},
            TWO_AND_ONE[::2],
        ),
        (
            "from,to,failed,lost / 0,10,2,0 / 10,20,3,4",
            {
                "lower": "from",
                "upper": "to",
                "count": "failed",
                "removed": "lost",
                "censored_time": "from",
            },
            [(0, 10, 2), (10, 20, 3), (10, inf, 4)],
        ),
    ],
)
def test_an_unclear_layout_is_among_the_readings(lines, keywords, expected):
    assert keywords in readings(lines)
    assert rows(lines, **keywords) == expected


def test_failure_values_pick_modes_and_censor_the_others():
    lines = "t,mode / 5,seal / 7,wear / 8,crack / 9,"
    assert rows(lines, failure_value=["seal", "wear"]) == [
        *TWO_AND_ONE[:2],
        (8, inf, 1),
        (9, inf, 1),
    ]
    assert load(lines, failure_value="crack").failures == 1


def test_states_may_be_a_dict():
    states = {"a": "left", "b,=": "exact", 3: "interval", None: "right"}
    assert (
        rows("t;u2;what / 4;;a / 5;;b,= / 6;8;3 / 9;;", upper="u2", time="t", states=states)
        == FOUR_STATES
    )


def test_a_failure_value_does_not_turn_intervals_into_survivors():
    lines = "time,time2,status / 4,,2 / 5,,1 / 6,8,3 / 9,,0"
    assert rows(lines, failure_value=1, **readings(lines, failure_value=1)[0]) == FOUR_STATES


def test_each_group_has_a_life_table_of_its_own():
    lines = "group,t,at risk,deaths,lost / a,5,4,2,0 / b,6,3,1,0 / a,7,2,0,2"
    assert rows(lines) == [(5, 5, 2, "a"), (6, 6, 1, "b"), (6, inf, 2, "b"), (7, inf, 2, "a")]


def test_columns_that_agree_raise_no_question():
    assert rows("time,event,censored / 5,1,0 / 7,1,0 / 9,0,1") == TWO_AND_ONE


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ("time,rtrunc / 5,13 / 7,9", {}, "'rtrunc'.*right truncation"),
        ("time,event,truncation / 5,1,13 / 7,0,9", {}, "'truncation'.*right truncation"),
        ("t,v / 5,9 / 21,27 / 16,17 / 9,10 / 11,19 / 2,4.5", {}, "'v'.*right-truncated"),
        ("time,event,iptw / 5,1,2.5 / 7,0,0.6", {}, "'iptw'.*case weights"),
        ("time,unit / 5,h / 7,days", {}, "several units"),
        ("time,event,left_censored / 5,1,1 / 7,0,0", {}, "'left_censored'.*left-"),
        ("t,at risk,deaths,lost / 5,4,2,0 / 7,9,1,8", {}, "line 2.*joined late"),
        ("time,status / 5,exact / 7,interval", {}, "line 3.*--upper"),
        ("time,status / 5,a / 7,b", {"states": "a=exact"}, "no state for 'b'"),
        ("time,status / 5,a", {"states": "a=dead"}, "--states gives each value"),
        ("failed,suspended,qty / 5,9,2 / 7,,1", {"time": 1, "censored_time": 2}, "line 2.*either"),
        ("time,R,s / 5,1,F / 7,0,S", {"removed": "R", "failure_value": "F"}, "cannot be used with"),
        ("a,b / 5,7", {"start": "a", "end": "none"}, "--start needs --end"),
        ("[1] 5 7 / [4] 9", {}, r"line 2.*\[4\].*2 values"),
        ("time / (1,2] / (2,3]", {}, "interval, or ages at entry and exit"),
        ("lower,upper / 5,>7", {}, "line 2: '>7'.*censoring mark"),
        ("time,event / 5,1", {"time": 1, "ignore": 1}, "--ignore and --time both name"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(lines, options, message):
    with pytest.raises(DataError, match=message):
        load(lines, **options)


@pytest.mark.parametrize(
    ("lines", "units", "warning"),
    [
        ("time,weight / 5,60 / 7,70", 130, "'weight' was read as the number of units"),
        ("time,event,w / 5,1,0.5 / 7,0,1.5", 2, "'w' was ignored.*case weights"),
        ("time,event,k / 5,1,60 / 7,0,70", 2, "'k' was ignored.*--count k"),
        ("time,a,b,f,g,h / 5,0,1,0,1,0 / 7,1,0,1,0,1", 2, "If one of 'a', 'b'.* and 1 more says"),
        ("time,cause / 5,seal / 7,wear", 2, "Every time was read as a failure.*'cause'"),
    ],
)
def test_a_lesser_doubt_is_a_warning(lines, units, warning):
    data = load(lines)
    assert data.units == units
    assert re.search(warning, *data.source.warnings)


def test_irrelevant_columns_raise_no_doubt():
    lines = "id,age,sex,time,status,batch,note / 1,60,1,5,1,4,x / 2,45,2,7,1,1, / 3,7,1,9,0,9,y"
    source = load(lines).source
    assert (source.ignored, source.warnings) == (("id", "age", "sex", "batch", "note"), ())


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ("time,event / 5,1 / ,1 / 7,1 / 9,0", {}),
        ("time,event / 5,1 / 6,NA / 7,1 / 9,0", {}),
        ("lower,upper / 5,5 / *,* / 7,7 / 9,", {}),
        ("time,event,count / 5,1,1 / 6,1, / 7,1,1 / 9,0,1", {}),
        ("time,event,group / 5,1,a / 6,1, / 7,1,a / 9,0,a", {}),
        ("time,event,entry / 5,1,1 / 6,1, / 7,1,1 / 9,0,1", {}),
        ("time,event,x / 5,1,1 / 6,1,NA / 7,1,1 / 9,0,1", {"covariates": "x"}),
        ("time,removed / 5,0 / ,3 / 7,0", {}),
    ],
)
def test_a_missing_value_is_refused_or_dropped_aloud(lines, options):
    with pytest.raises(DataError, match=r"line 3: .*--drop-missing"):
        load(lines, **options)
    data = load(lines, drop_missing=True, **options)
    assert [row[:3] for row in rows(data)] == TWO_AND_ONE[: 2 if "removed" in lines else 3]
    assert data.source.dropped_rows == 1
    assert data.source.warnings == ("Left out 1 row with a missing value, from line 3.",)


def test_a_gap_in_one_of_two_lists_costs_only_its_own_unit():
    lines = "failures,suspensions / 5,9 / NA,11 / 7,"
    with pytest.raises(DataError, match=r"line 3: .*'failures'.*--drop-missing"):
        load(lines)
    assert rows(lines, drop_missing=True) == [*TWO_AND_ONE, (11, inf, 1)]


def test_a_fault_below_a_dropped_row_names_its_own_line():
    with pytest.raises(DataError, match="line 4: the interval is reversed"):
        load("lower,upper / 1,2 / NA,NA / 4,3", drop_missing=True)
