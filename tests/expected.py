"""Running the cases of an `expected.json`: arguments of `bsjax fit`, and independent answers."""

import contextlib
import io
import json

import pandas as pd
import pytest
from support import DATA

from bsjax import cli


def cases_in(folder):
    cases = json.loads((DATA / folder / "expected.json").read_text())
    return [pytest.param(DATA / folder, case, id=case["file"]) for case in cases]


def run(folder, *arguments, encoding="utf-8"):
    """The exit status, the output and the errors of a command run in `folder`."""
    output, errors = io.TextIOWrapper(io.BytesIO(), encoding), io.StringIO()
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(errors),
    ):
        status = cli.main([str(argument) for argument in arguments])
    output.seek(0)
    return status, output.read(), errors.getvalue()


def fitted(folder, file, arguments):
    _, output, errors = run(folder, "fit", file, *arguments, "--json")
    return json.loads(output) if output else {"status": "refused", "message": errors}


def _values(found, names, field):
    return {name: found["estimates"][name][field] for name in names}


def _check_numbers(found, case):
    assert found["status"] == "ok", found
    if "log_likelihood" in case:
        assert found["log_likelihood"] == pytest.approx(case["log_likelihood"], abs=1e-4)
    for key, field, tolerance in (
        ("estimates", "estimate", 2e-4),
        ("se", "se", 5e-3),
        ("rough_estimates", "estimate", 0.02),
    ):
        wanted = case.get(key, {})
        assert _values(found, wanted, field) == pytest.approx(wanted, rel=tolerance, abs=1e-7)


def _is_right(found, case):
    try:
        _check_numbers(found, case)
    except AssertionError:
        return False
    return True


def _check_unit(folder, case, found, tmp_path):
    table = pd.read_csv(folder / case["file"])
    table["time"] *= case["same_in_unit"]
    table.to_csv(tmp_path / "rescaled.csv", index=False)
    again = fitted(folder, tmp_path / "rescaled.csv", case["args"])
    assert again["status"] == found["status"]
    for name, entry in found.get("estimates", {}).items():
        ratio = again["estimates"][name]["estimate"] / entry["estimate"]
        assert ratio in (pytest.approx(1, rel=1e-4), pytest.approx(case["same_in_unit"], rel=1e-4))


def check(folder, case, tmp_path):
    if case.get("prints"):
        encoding = case["env"]["PYTHONIOENCODING"]
        status, output, _ = run(folder, "fit", case["file"], *case["args"], encoding=encoding)
        assert status == 0 and "estimate" in output
        return
    found = fitted(folder, case["file"], case["args"])
    warnings = " ".join(found.get("warnings", []))
    if "same_in_unit" in case:
        return _check_unit(folder, case, found, tmp_path)
    if "estimates_below" in case:
        values = _values(found, found.get("estimates", {}), "estimate").values()
        assert found["status"] in ("ok", "no-maximum")
        assert all(value < case["estimates_below"] for value in values)
        return
    if case.get("status", "ok") != "ok":
        assert found["status"] == case["status"]
        assert case.get("message_names", "") in found["message"]
        return
    if found["status"] == "refused":
        assert case["may_refuse_naming"] in found["message"]
        return
    if found["status"] == "ambiguous-data" and case.get("may_offer_readings"):
        readings = (case["args"] + each["args"] for each in found["readings"])
        fits = (fitted(folder, case["file"], arguments) for arguments in readings)
        assert any(_is_right(each, case) for each in fits)
        return
    if "may_warn_about" in case and case["may_warn_about"] in warnings:
        return
    if not ("or_else" in case and _is_right(found, case["or_else"])):
        _check_numbers(found, case)

    assert warnings or not case.get("must_warn")
    assert case.get("must_not_warn_about", "\0") not in warnings
    assert found["units"] == case.get("units", found["units"])
    if "log_likelihood_at_least" in case:
        # The bound is given to five digits.
        assert float(f"{found['log_likelihood']:.5g}") >= case["log_likelihood_at_least"]
    for name in case.get("infinite", []):
        entry = found["estimates"][name]
        assert (entry["estimate"], entry["status"]) == (None, "infinite-value")
    for name, se in case.get("rough_se", {}).items():
        entry = found["estimates"][name]
        assert entry["cautions"] or entry["se"] == pytest.approx(se, rel=0.1)
