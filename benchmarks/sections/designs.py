"""What an MLE replicate costs under each of the other designs, beside a progressive test."""

import functools
import math

import jax
import numpy as np

from benchmarks import studies, work
from benchmarks.harness import Bench, Results
from benchmarks.tables import duration, table, times
from bsjax.data.lifetimes import row_blocks, row_count
from bsjax.study.design.cells import bare_cells
from bsjax.study.design.spec import read_spec

_TIMES = [0.4, 0.8, 1.2, 1.6]
_SCHEMES: dict[str, work.Spec] = {
    "progressive-type1": {"n": 120, "times": _TIMES, "removals": [5, 5, 5]},
    "middle": {"n": 120, "mean_start": 1.0, "mean_length": 0.5},
    "balanced-joint-progressive": {"n": 80, "failures": 40, "removals": "even"},
    "records": {"records": 10},
    "ranked-set": {"set_size": 4, "cycles": 10},
    "one-shot": {"n": 20, "times": _TIMES},
}


def _study(kind: str, settings: work.Spec) -> work.Spec:
    return {
        "seed": 1,
        "truth": {"family": "weibull", "shape": 1.5, "scale": 1.0},
        "scheme": {"kind": kind, **settings},
        "method": {"kind": "mle"},
    }


def _progressive(rows: int) -> work.Spec:
    """A test that withdraws one unit at each failure, and so has two rows for each."""
    return _study("progressive", {"removals": [1] * math.ceil(rows / 2)})


def _rows(study: work.Spec) -> dict[str, int]:
    """The rows that a simulated test has room for, and the mean number that it fills."""
    cell = bare_cells(read_spec(study))[0]
    shapes = jax.eval_shape(cell.scheme.simulate, jax.random.key(0), cell.law)
    filled = [
        sum(np.count_nonzero(rows.count) for rows in row_blocks(data))
        for data in work.data_sets(study, 16)
    ]
    return {"allotted": row_count(shapes), "filled": round(float(np.mean(filled)))}


def _replicates(bench: Bench) -> list[Results]:
    @functools.cache
    def progressive_seconds(rows: int) -> float:
        return studies.replicate_seconds(bench, _progressive(rows))

    results = []
    for kind, settings in _SCHEMES.items():
        study = _study(kind, settings)
        rows, seconds = _rows(study), studies.replicate_seconds(bench, study)
        ratios = {name: seconds / progressive_seconds(count) for name, count in rows.items()}
        results.append({"scheme": kind, "seconds": seconds, "rows": rows, "ratios": ratios})
    return results


def measure(bench: Bench) -> Results:
    return {"replicates": _replicates(bench)}


def tables(results: Results) -> dict[str, str]:
    def row(result: Results) -> list[object]:
        cells = [f"`{result['scheme']}`", duration(result["seconds"])]
        for name in ("allotted", "filled"):
            cells += [result["rows"][name], times(result["ratios"][name])]
        return cells

    header = ["Scheme", "A replicate", "Rows allotted", "Ratio", "Rows filled", "Ratio"]
    return {"designs": table(header, map(row, results["replicates"]))}
