"""Text files as people save them give the same lifetimes as a clean one."""

import io
from math import inf

import pytest

from bsjax import DataError
from bsjax.io import read

CLEAN = "time,event\n10.5,1\n12,0\n1500,1\n"
ROWS = [(10.5, 10.5, 1), (12, inf, 1), (1500, 1500, 1)]


def load(content, **options):
    return read(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)


def rows(content, **options):
    return list(zip(*load(content, **options).to_dict().values(), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", "   ", ", ", " ; ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n", "\n,\n", "\n  \n")),
        CLEAN.rstrip(),
        CLEAN.upper(),
        CLEAN + "\x1a",
        "Bearing life, rig 3\n\n" + CLEAN,
        "Time,10:00\nSamples,3\n" + CLEAN,
        "# Exported: 2022-03-05\n" + CLEAN + "# end\n",
        "```csv\n" + CLEAN + "```\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN.replace(",", " "),
        CLEAN.replace("event\n", "event\n(h),\n"),
        CLEAN.replace("event\n", "event\n-,-\n"),
        CLEAN.replace("time,event", "Time (hours),Status"),
        CLEAN.replace("time,event", "survival_days,eventObserved"),
        CLEAN.replace("12", "１２").replace("1500", "1.5E+03"),
        "time;event\n10,5;1,0\n12;0,0\n1.500;1,0\n",
        "time;event\n10,5;1\n12;0\n1\xa0500;1\n",
        'time,event\n10.5,1\n12,0\n"1,500",1\n',
        '"time","event"\n"10,5","1"\n"12","0"\n"1500","1"\n',
        ",event,time\n0,1,10.5\n1,0,12\n2,1,1500\n",
        "| time | event |\n|---|---|\n| 10.5 | 1 |\n| 12 | 0 |\n| 1500 | 1 |\n",
        'time,event,note\n10.5,1,"two\nlines"\n12,0\n1500,1,"a ""b"""\n',
        "time\n10,5\n12+\n1500\n",
        '"","x"\n"1",10.5\n"2",12+\n"3",1500\n',
        "10.5 12+ 1500",
        "10.5\n12+\n1500\n",
        "10.5,12+,1500",
        "[10.5, 12 +, 1500]",
        "10,5; 12+; 1500",
        "10.5 12+\n1500",
        "Failure times\n10.5, 12+, 1500",
        "# my data\n10.5 12+ 1500",
    ],
    ids=ascii,
)
def test_every_form_gives_the_same_lifetimes(content):
    assert rows(content) == ROWS


@pytest.mark.parametrize(
    ("content", "message", "options", "times"),
    [
        ('time\n"1,250"\n980\n', "line 2: '1,250' could be", {"decimal": "."}, [980, 1250]),
        ("time\n1,250\n980\n", "--decimal", {"decimal": ","}, [1.25, 980]),
        ("time;event\n1.250;1\n", "--decimal", {"decimal": ","}, [1250]),
        ("time\tevent\n980\t1\n1.250\t1\n", "(?s)line 3.*--decimal", {"decimal": ","}, [980, 1250]),
        ("time\n10,1\n12,0\n", "--decimal", {"decimal": ","}, [10.1, 12]),
        ("1,5\n2,5\n", "--decimal", {"decimal": ","}, [1.5, 2.5]),
        ("10,12", "--separator", {"separator": ","}, [10, 12]),
        ("1,250, 2,300", "--decimal", {"decimal": "."}, [1250, 2300]),
        ("10 1\n12 1\n", "--time 1 --event 2", {"time": 1, "event": 2}, [10, 12]),
        ("10 1\n12 3\n", "--time all", {"time": "all"}, [1, 3, 10, 12]),
        ("5:1\n6:1\n", "line 1", {"separator": ":", "time": 1}, [5, 6]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(content, message, options, times):
    with pytest.raises(DataError, match=message):
        load(content)
    assert [row[0] for row in rows(content, **options)] == times


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,event\n", "no rows"),
        ("Title\n\ntime,event\n5,1\n\n-6,1\n", "line 6: the time is negative"),
        ('time,note\n5,"a\nb"\nsix,c\n', "line 4: 'six' in 'time' is not a number"),
        ("time,event\n5,1\nNA,1\n", "line 3: a value is missing in 'time'"),
        ("time;event\n1,5;1\n2.5;1\n", "line 3: '2.5'.*decimal mark ','"),
        ("time,event\n1,5,1\n", "line 2: there are 3 cells for 2 columns"),
        ("time,event\n5+,1\n", r"line 2: the mark on '5\+' in 'time' contradicts 'event'"),
        ("time\n2024-01-02\n", "line 2.*date"),
        ("time\n10³\n", "not a number"),
        ("time\n1_000\n", "not a number"),
        ('time,event\n5,1\n"6,1\n7,0\n', "line 3.*quotes"),
        ('time,event,note\n5,1,"\n6,1,"\n', "line 2: a quote opens"),
        ("id,time\n1,5\n2,6\nTotal,11\n", "line 4.*'Total' is not a unit"),
        ("5,F\n6,S\ntime,event\n7,S\n", "no header"),
        ("1O\n12\n", "line 1: '1O'"),
        ("NA\n12\n", "line 1: a value is missing"),
        ("10 12\n14 15+ x", "line 2: 'x'"),
        ("10,,12", "line 1: a value is missing"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"\x7fELF\x02\x01", "not a text file"),
        ("time,group\n1,Köln\n2,Zürich\n3,Genève\n".encode() + b"4,K\xf6ln", "line 5.*--encoding"),
    ],
    ids=ascii,
)
def test_a_fault_names_its_line_and_cause(content, message):
    with pytest.raises(DataError, match=message):
        load(content)


def test_a_sorted_table_of_times_is_a_list():
    assert [row[0] for row in rows("70 90 96\n97 99 100\n")] == [70, 90, 96, 97, 99, 100]


def test_the_description_accounts_for_every_column_and_row():
    data = load("Rig 3\nid;Hours;State;Qty\n1;10,5;F;2\n\n2;12;S;1\n")
    assert data.source.description == (
        "Read times from 'Hours', events from 'State' (failed: 'F'; censored: 'S') and counts "
        "from 'Qty', with a decimal comma; ignored 'id'; skipped 1 row above the header; "
        "skipped 1 empty row from line 4."
    )
    assert data.source.warnings == ()


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("time\n1.250\n2.375\n", "read as a decimal mark"),
        ("lower,upper\n5\n6,7\n", "too few cells, from line 2"),
        ("time,smoker\n5,1\n6,0\n", "If 'smoker' says which units failed"),
        ("time,group\n5,north\n6,North\n", "differ only in letter case"),
        ("time,count\n5,0\n6,2\n", "count of zero"),
        ("time\n5\n# 6\n7\n", "Skipped 1 line"),
    ],
)
def test_a_doubt_is_a_warning(content, warning):
    (found,) = load(content).source.warnings
    assert warning in found


@pytest.mark.parametrize(("name", "encoding"), [("Köln", "cp1252"), ("Новосибирск", "cp1251")])
def test_a_code_page_is_guessed_aloud_or_given(name, encoding):
    content = f"time,group\n5,{name}\n".encode(encoding)
    guessed, given = load(content), load(content, encoding=encoding)
    assert guessed.groups == given.groups == (name,)
    assert "--encoding" in guessed.source.warnings[0]
    assert not given.source.warnings


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"decimal": ";"},
        {"separator": "ab"},
        {"sheet": 1},
    ],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(DataError, match=f"--{next(iter(options))}"):
        load(CLEAN, **options)
