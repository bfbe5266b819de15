"""What several test files share."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import bsjax

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
DATA = ROOT / "tests" / "data"
HARD = DATA / "hard"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the reference data")


def _with_public(own, shared):
    """The cases kept here, and those of public data sets if the reference data are at hand."""
    public = json.loads(shared.read_text()) if shared.exists() else []
    return json.loads(own.read_text()) + [case for case in public if "public/" in case["file"]]


def _path(file):
    folder, name = Path(file).parts[-2:]
    folders = {"papers": ROOT / "bsjax" / "datasets" / "data", "public": SHARED / "data" / "public"}
    return folders.get(folder, DATA / folder) / name


def model_cases():
    cases = _with_public(DATA / "models" / "expected.json", SHARED / "data/models/expected.json")
    return [case | {"file": _path(f"models/{case['file']}")} for case in cases]


def reference_cases(*methods):
    """Answers from an independent SciPy computation, as test parameters."""
    cases = _with_public(DATA / "reference.json", SHARED / "reference.json")

    def name(case):
        parts = (case.get(key) for key in ("family", "method", "prior", "file", "group"))
        return "-".join(filter(None, parts))

    chosen = sorted((case for case in cases if case["method"] in methods), key=name)
    return [pytest.param(case, id=name(case)) for case in chosen]


def case_data(case):
    data = bsjax.read(_path(case["file"]))
    return data.select(case["group"]) if "group" in case else data


def hard(name):
    return bsjax.read(HARD / f"{name}.csv")


def half_censored():
    """Thirty Birnbaum-Saunders lifetimes with the longer half censored, so the ridge matters."""
    times = np.sort(stats.fatiguelife(1.0, scale=2.0).rvs(30, random_state=5))
    return bsjax.schemes.TypeII(30, 15).observe(times[:15])


def stacked(trees):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def trap(name, **options):
    return bsjax.read(ROOT / "tests" / "data" / "traps" / f"{name}.csv", **options)


def estimates(result, key="estimate"):
    return {name: entry[key] for name, entry in result.estimates.items()}
