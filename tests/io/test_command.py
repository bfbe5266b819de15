"""Readings on the command line, and the record of how a file was read."""

import json
import pickle
import shlex

import pytest
from reading import load, rows
from support import ROOT

import bsjax
from bsjax import cli
from bsjax.checks import ranking
from bsjax.cli import machine
from bsjax.data.source import Source


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Run `bsjax compare` as far as reading. Returns the lifetimes, or what a refusal printed."""

    class Read(BaseException):
        pass

    def stop(data, *args, **kwargs):
        raise Read(data)

    monkeypatch.setattr(ranking, "rank", stop)
    monkeypatch.setattr(machine, "configure", lambda: None)

    def run(lines, *args):
        (path := tmp_path / "data.csv").write_text(lines.replace(" / ", "\n"), encoding="utf-8")
        try:
            assert cli.main(["compare", str(path), *args]) == 2
        except Read as read:
            return read.args[0]
        return capsys.readouterr()

    return run


@pytest.mark.parametrize(
    "lines",
    [
        "t,state,it's $(k) / 5,F,2 / 6,S,40",
        "t,state,-k / 5,F,2 / 6,S,40",
        "t,state,none / 5,F,2 / 6,S,40",
        't,state,"a\nb" / 5,F,2 / 6,S,40',
        "t,state,[1] / 5,F,2 / 6,S,40",
        "hours,hours,2 / 5,7.5,x / 6,8.5,y",
        "t,c / 4,-1 / 5,0 / 9,1",
        "t;status / 4;a=b, c / 5;--json / 9;",
        "t,status / 4,1 / 5,",
        "time;event / 1.250;1",
        "10 1 / 12 0",
    ],
)
def test_the_flags_and_keywords_of_a_reading_work_as_typed(run, lines):
    printed = run(lines, "--json")
    record = json.loads(printed.out)
    with pytest.raises(bsjax.DataError) as caught:
        load(lines)
    assert record["status"] == "ambiguous-data" and len(record["readings"]) > 1
    for shown, reading in zip(record["readings"], caught.value.readings, strict=True):
        assert shlex.join(shown["args"]) in printed.err
        assert rows(run(lines, *shown["args"])) == rows(lines, **reading.keywords)


def test_without_json_a_refusal_prints_only_to_standard_error(run):
    printed = run("t,cens / 5,1 / 6,0")
    assert not printed.out and "--censored cens" in printed.err


def test_the_error_keeps_its_readings_between_processes():
    with pytest.raises(bsjax.DataError) as caught:
        load("t,cens / 5,1 / 6,0")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_the_record_accounts_for_every_column():
    lines = ",in,out,x,x / 0,2024-01-01,2024-01-03,a,b / 1,,2024-01-05,c,d"
    record = bsjax.nonparametric(load(lines, drop_missing=True)).to_dict()["read"]
    assert record.pop("description").startswith("Read times from 'in' to 'out'")
    assert record == {
        "columns": {"in": "start", "out": "end"},
        "ignored": ["column 1", "x (column 4)", "x (column 5)"],
        "unit": "days",
        "dropped_rows": 1,
    }


def test_a_source_survives_saving():
    source = bsjax.read(ROOT / "tests" / "data" / "files" / "timedelta.parquet").source
    assert Source.from_saved(json.loads(json.dumps(source._asdict()))) == source
