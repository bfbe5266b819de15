"""Files in layouts that people keep, against fits by an independent likelihood."""

import json

import numpy as np
import pytest
from reading import weibull_log_likelihood
from support import ROOT

import bsjax

FILES = ROOT / "tests" / "data" / "files"
CASES = json.loads((FILES / "expected.json").read_text())


def keywords(args):
    """The arguments of `read` for those of `bsjax fit`."""
    found, pending = {}, list(args)
    while pending:
        name = pending.pop(0).removeprefix("--").replace("-", "_")
        found[name] = True if name == "drop_missing" else pending.pop(0)
    found.pop("family")
    found["covariates"] = found.pop("covariate", ())
    return found


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_the_likelihood_at_the_right_estimates(case):
    data = bsjax.read(FILES / case["file"], **keywords(case["args"]))
    table, estimates = data.to_dict(), case["estimates"]
    scale = estimates.get("scale") or np.exp(
        estimates["intercept"] + estimates["age"] * table["age"]
    )
    found = weibull_log_likelihood(table, estimates["shape"], scale)
    assert found == pytest.approx(case["log_likelihood"], abs=1e-5)
