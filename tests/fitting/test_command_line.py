"""`bsjax fit` and its kin, as a user meets them."""

import json
import subprocess
import sys

import numpy as np
import pytest
from support import HARD

import bsjax
from bsjax.cli import main

CANCER = str(bsjax.datasets.path("cancer"))


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_json_is_what_the_library_gives(capsys):
    assert main(["fit", CANCER, "--family", "bs", "--at", "10", "--json"]) == 0
    printed = strict(capsys.readouterr().out)
    assert printed == bsjax.fit(CANCER, "birnbaum-saunders", at=[10]).to_dict()
    assert (printed["units"], printed["failures"], printed["status"]) == (20, 17, "ok")
    assert list(printed["estimates"]) == ["alpha", "beta", "reliability(10)", "hazard(10)"]


def test_the_table_respects_the_range_unless_asked_for_wald(capsys):
    main(["fit", CANCER, "--family", "bs", "--at", "2"])
    default = capsys.readouterr().out
    main(["fit", CANCER, "--family", "bs", "--at", "2", "--intervals", "wald"])
    wald = capsys.readouterr().out
    upper = [
        float(next(r for r in t.splitlines() if r.startswith("reliab")).split()[4])
        for t in (default, wald)
    ]
    assert upper[0] < 1 < upper[1] and "20 units: 17 failures, 3 right-censored" in default


def test_no_estimate_exits_with_3_and_still_prints_the_status(capsys):
    assert main(["fit", str(HARD / "few_failures.csv"), "--family", "bs", "--json"]) == 3
    out, err = capsys.readouterr()
    assert strict(out)["status"] == "no-maximum" and "ridge" in err and "quadrature" in err


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        ("time\n3\n-1\n", "", "line 3: the time is negative"),
        ("time,event\n3,1\nNaN,1\n", "", "line 3"),
        ("time\n3\n0\n", "", "failure time is zero"),
        ("lower,upper\n1,2\n5,4\n", "", "reversed"),
        ("time,removed\n1,2\n2,-1\n", "", "line 3: 'removed' must be a whole number"),
        ("time\n1\n2\n", "--family wiebull", "Did you mean 'weibull'"),
        ("time\n1\n2\n", "--method magic", "unknown method"),
        ("time\n1\n2\n", "--method quadrature --prior vague", "unknown prior"),
        ("time\n1\n2\n", "--method quadrature --prior achcar", "does not suit the family weibull"),
        ("time\n1\n2\n", "--method quadrature --prior gamma(1,1)", "does not suit"),
        ("time\n1\n2\n", "--method quadrature --prior gamma(1,1,-1,1)", "must be a positive"),
        ("time\n1\n2\n", "--method quadrature --prior sha-ng(1)", "sha-ng(a0,a1,b0,b1"),
        ("time\n1\n2\n", "--method lindley --loss absolute", "no median"),
        ("time\n1\n2\n", "--method quadrature --loss linex(0)", "not be zero"),
        ("time\n1\n2\n", "--method gibbs-laplace", "is for birnbaum-saunders"),
        ("time\n1\n2\n", "--loss precautionary", "needs a Bayesian method"),
        ("time\n1\n2\n", "--draws 100", "no option 'draws'"),
        ("time\n1\n2\n", "--level 95", "level must be"),
        ("time\n1\n2\n", "--at=-1", "time of a reliability"),
        ("time\n1\n2\n", "--at soon", "--at"),
        ("time\n1\n2\n", "--intervals hpd", "unknown mle interval"),
        ("time\n1\n2\n", "--contrast", "needs two groups"),
        ("time\n1\n2\n", "--save FILE", "is the input file"),
    ],
)
def test_bad_input_names_its_cause_and_exits_with_2(tmp_path, capsys, content, flags, cause):
    path = tmp_path / "data.csv"
    path.write_text(content)
    family = [] if "--family" in flags else ["--family", "weibull"]
    assert main(["fit", str(path), *family, *flags.replace("FILE", str(path)).split()]) == 2
    out, err = capsys.readouterr()
    assert out == "" and cause in err and "Traceback" not in err


def test_a_saved_fit_stands_in_for_a_file(tmp_path, capsys):
    saved = str(tmp_path / "fit.json")
    main(["fit", CANCER, "--family", "bs", "--at", "10", "--save", saved])
    capsys.readouterr()
    assert main(["fit", saved, "--at", "20", "--json"]) == 0
    assert strict(capsys.readouterr().out) == bsjax.fit(CANCER, "bs", at=20).to_dict()
    assert main(["fit", saved, "--family", "weibull"]) == 2


def test_predict_prints_tables(capsys):
    assert main(["predict", CANCER, "--family", "exponential", "--by", "50"]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("after 45"))
    assert float(row.split()[3]) == pytest.approx(45 + 347 / 16, rel=0.01)


def test_a_group_name_cannot_steer_the_terminal():
    data = bsjax.Lifetimes.from_events(
        [1.0, 2.0, 3.0, 4.0], group=["<b>", "<b>", "\x1b[2J", "\x1b[2J"]
    )
    text = str(bsjax.fit(data, "exponential"))
    assert "scale[<b>]" in text and "scale[\\x1b[2J]" in text and "\x1b" not in text


def test_fits_of_different_sizes_share_a_program():
    import jax

    compiled = []
    bsjax.fit(np.arange(1.0, 5.0), "exponential")
    listener = lambda event, seconds, **_: compiled.append(event)  # noqa: E731
    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        for size in range(5, 30):
            events = np.arange(size) % 4 != size % 5
            found = bsjax.fit(bsjax.Lifetimes.from_events(np.ones(size), events), "exponential")
            assert found.law.scale == pytest.approx(size / events.sum())
        assert not [event for event in compiled if "backend_compile" in event]
        jax.jit(lambda x: x + 1)(1.0)
        assert [event for event in compiled if "backend_compile" in event]
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)


def test_importing_changes_no_setting_and_fit_is_float64_anyway():
    script = f"""
import sys, jax
before = dict(jax.config.values)
import bsjax
alpha = bsjax.fit({CANCER!r}, "bs", at=10).estimates["alpha"]["estimate"]
assert jax.config.values == before and not jax.config.jax_enable_x64
assert not {{"pandas", "matplotlib", "optax", "numpyro", "pydantic"}} & set(sys.modules)
print(repr(alpha))
"""
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert float(printed.stdout) == pytest.approx(
        bsjax.fit(CANCER, "bs", at=10).law.alpha, rel=1e-12
    )
