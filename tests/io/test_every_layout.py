"""One data set, written in every layout with irrelevant columns added, has one likelihood."""

import datetime
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from reading import load, weibull_log_likelihood

from bsjax import DataError

SHAPE, SCALE = 1.4, 260.0
TIMES = ["time", "Hours", "Time to failure (h)", "cycles run", "Test duration", "y"]
STATES = ["status", "State", "result", "type", "what"]
COUNTS = ["count", "Qty", "No. of units", "number of events", "k", "Stück", "#", "size"]
WORDS = [("F", "S"), ("Fail", "Pass"), ("none", "right"), ("Ausfall", "intakt"), (2, 1), (1, 0)]
TODAY = datetime.date(2024, 6, 30)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def events(time, failed, rng):
    yes, no = pick(rng, WORDS)
    return {pick(rng, TIMES): time, pick(rng, STATES): [yes if f else no for f in failed]}, {}


def counts(time, failed, rng):
    tally = Counter(zip(time, np.where(failed, "F", "S"), strict=True))
    time, state = zip(*tally, strict=True)
    names = pick(rng, TIMES), pick(rng, STATES), pick(rng, COUNTS)
    return dict(zip(names, (time, state, list(tally.values())), strict=True)), {}


def two_columns(time, failed, rng):
    names = pick(
        rng,
        [
            ("Failure times", "Suspension times"),
            ("failures", "right censored"),
            ("F", "S"),
            ("Broke at", "Still running at"),
            ("ttf", "runouts"),
            ("Ausfälle", "Überlebende"),
        ],
    )
    if rng.random() < 0.5:
        return {names[0]: np.where(failed, time, None), names[1]: np.where(failed, None, time)}, {}
    return {names[0]: pd.Series(time[failed]), names[1]: pd.Series(time[~failed])}, {}


def life_table(time, failed, rng):
    names = pick(
        rng,
        [
            ("n.risk", "n.event", "n.censor"),
            ("At risk", "Deaths", "Withdrawn"),
            ("r", "d", "w"),
            ("On test", "No. failed", "No. suspended"),
            ("nj", "dj", "cj"),
        ],
    )
    at = np.unique(time)
    columns = [[np.sum(time >= t) for t in at]]
    columns += [[np.sum((time == t) & kind) for t in at] for kind in (failed, ~failed)]
    return {
        pick(rng, TIMES): at,
        **dict(list(zip(names, columns, strict=True))[rng.integers(2) :]),
    }, {}


def modes(time, failed, rng):
    survivor = pick(rng, ["", "censored", "none", "No failure", "unharmed"])
    mode = np.where(failed, rng.choice(["seal", "wear", "crack"], len(time)), survivor)
    return {pick(rng, TIMES): time, pick(rng, ["Failure mode", "cause", "why", "status"]): mode}, {}


def marks(time, failed, rng):
    form = pick(rng, ["{}+", ">{}", "> {}", "≥{}"])
    return {
        pick(rng, TIMES): [t if f else form.format(t) for t, f in zip(time, failed, strict=True)]
    }, {}


def signs(time, failed, rng):
    name = pick(rng, ["remark", "qualifier", "sign"])
    return {name: np.where(failed, pick(rng, ["", "="]), ">"), pick(rng, TIMES): time}, {}


def intervals(time, failed, rng):
    lower, upper = pick(rng, [("lower", "upper"), ("Start", "End"), ("from", "to"), ("a", "b")])
    return {lower: time, upper: np.where(failed, time.astype(str), pick(rng, ["", "*", "NA"]))}, {}


def dates(time, failed, rng):
    day, form = datetime.timedelta(1), pick(rng, ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d %b %Y"])
    ends = [TODAY - int(rng.integers(99)) * day * int(f) for f in failed]
    start, end = pick(rng, [("installed", "failed"), ("Date in", "Date out"), ("d1", "d2")])
    columns = {
        start: [(e - int(t) * day).strftime(form) for e, t in zip(ends, time, strict=True)],
        end: [e.strftime(form) if f else "" for e, f in zip(ends, failed, strict=True)],
    }
    return columns, {"as_of": TODAY}


def durations(time, failed, rng):
    return {pick(rng, TIMES): pd.to_timedelta(time, "h"), "observed": failed}, {"unit": "hours"}


def late_entry(time, failed, rng):
    """Each unit as two rows, of which the second enters at the age at which the first leaves."""
    cut = np.floor(time * rng.uniform(0.2, 0.8, len(time)))
    names = pick(
        rng,
        [
            ("start", "stop", "event"),
            ("t0", "t1", "died"),
            ("age_in", "age_out", "status"),
            ("begin", "end", "failed"),
            ("u1", "u2", "event"),
        ],
    )
    columns = np.append(0 * cut, cut), np.append(cut, time), np.append(0 * failed, failed)
    return dict(zip(names, columns, strict=True)), {}


def with_irrelevant_columns(frame, rng):
    rows = len(frame)
    extras = {
        "id": np.arange(1, rows + 1),
        "Serial no.": [f"SN{n}" for n in rng.integers(1000, 9999, rows)],
        "age": rng.integers(20, 80, rows),
        "Weight (kg)": rng.integers(50, 99, rows),
        "site": rng.integers(1, 4, rows),
        "operator": rng.choice(["Ann", "Bo", "Cy"], rows),
        "notes": rng.choice(["", "", "rig 2", "checked twice"], rows),
    }
    for name in rng.choice(list(extras), rng.integers(4), replace=False):
        frame.insert(int(rng.integers(frame.shape[1] + 1)), str(name), extras[name])
    return frame


LAYOUTS = [events, counts, two_columns, life_table, modes, marks, signs, intervals, dates]
LAYOUTS += [durations, late_entry]


def check(layout, seed):
    rng = np.random.default_rng(seed)
    life, end = SCALE * rng.weibull(SHAPE, 50), rng.choice([120, 200, 400], 50)
    time, failed = np.minimum(20 * np.ceil(life / 20), end).astype(int), life <= end
    truth = {"lower": time, "upper": np.where(failed, time, np.inf), "count": np.ones(50)}
    columns, options = layout(time, failed, rng)
    frame = with_irrelevant_columns(pd.DataFrame(columns), rng)
    source = frame if seed % 2 else frame.to_csv(index=False, sep=pick(rng, ",;\t"))
    try:
        found = [load(source, **options)]
    except DataError as error:
        found = [load(source, **options, **reading.keywords) for reading in error.readings]
    with np.errstate(divide="ignore"):
        values = [weibull_log_likelihood(data.to_dict(), SHAPE, SCALE) for data in found]
    assert pytest.approx(weibull_log_likelihood(truth, SHAPE, SCALE)) in values, (
        frame.head(),
        found[0].source,
    )


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.__name__)
def test_the_likelihood_is_the_same_or_a_reading_gives_it(layout):
    for seed in range(24):
        check(layout, seed)
