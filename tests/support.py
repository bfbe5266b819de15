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
HARD = ROOT / "tests" / "data" / "hard"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the reference data")


def reference_cases(*methods):
    """The reference cases of these methods as test parameters, or none without the file."""
    path = SHARED / "reference.json"
    cases = json.loads(path.read_text()) if path.exists() else []

    def name(case):
        parts = (case.get(key) for key in ("family", "method", "prior", "file", "group"))
        return "-".join(filter(None, parts))

    chosen = sorted((case for case in cases if case["method"] in methods), key=name)
    return [pytest.param(case, id=name(case)) for case in chosen]


def case_data(case):
    data = bsjax.read(SHARED / "data" / case["file"])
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
