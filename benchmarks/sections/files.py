"""Reading and fitting one large file."""

from pathlib import Path

import numpy as np
import pandas as pd

import bsjax
from benchmarks import agreement, work
from benchmarks.harness import Bench, Peer, Results
from benchmarks.tables import comparison, duration, ratio_table, table, times
from benchmarks.timing import best_of, timed

_PEERS = [Peer(name, "files.py", name, name, divided=False) for name in ("lifelines", "surpyval")]
_TRUTH = np.array([work.TRUTHS["weibull"][name] for name in bsjax.Weibull.parameter_names])
_TOLERANCE = 0.1
"""In standard errors, which for so many rows are near the peers' stopping rules."""


def _write(folder: Path, rows: int) -> Path:
    """Lifetimes of which half are censored at random."""
    shape, scale = _TRUTH
    life, end = scale * np.random.default_rng(1).weibull(shape, (2, rows))
    path = folder / f"{rows}.csv"
    columns = {"time": np.minimum(life, end), "event": (life <= end).astype(int)}
    pd.DataFrame(columns).to_csv(path, index=False, float_format="%.8g")
    return path


def _fit(path: Path) -> bsjax.Fit:
    return bsjax.fit(bsjax.read(path), "weibull")


def _against(bench: Bench, peer: Peer, path: Path, rows: int) -> Results:
    title = f"Read and fit {rows:,} rows"
    if not bench.has(peer):
        return comparison(title, peer.name)
    answer = bench.ask(peer, {"path": str(path), "start": _TRUTH})
    seconds = best_of(lambda: _fit(path), bench.repeats)
    found = _fit(path).estimates
    estimate, se = ([found[name][key] for name in ("shape", "scale")] for key in ("estimate", "se"))
    agreement.require(peer.name, answer["estimate"], estimate, se, _TOLERANCE)
    return comparison(title, peer.name, seconds, answer["seconds"])


def measure(bench: Bench) -> Results:
    most = 20_000 if bench.quick else 1_000_000
    paths = {rows: _write(bench.scratch, rows) for rows in (most // 10, most)}
    first = {rows: timed(lambda path=path: _fit(path)) for rows, path in paths.items()}
    later = {rows: best_of(lambda p=path: _fit(p), bench.repeats) for rows, path in paths.items()}
    comparisons = [_against(bench, peer, paths[most], most) for peer in _PEERS]
    return {
        "comparisons": [row | {"headline": True} for row in comparisons],
        "sizes": [{"rows": rows, "first": first[rows], "seconds": later[rows]} for rows in paths],
    }


def tables(results: Results) -> dict[str, str]:
    small, large = results["sizes"]
    rows = [
        [f"{s['rows']:,}", duration(s["first"]), duration(s["seconds"])] for s in (small, large)
    ]
    rows.append(["Ratio", "", times(large["seconds"] / small["seconds"])])
    return {
        "files": ratio_table(results["comparisons"]),
        "rows": table(["Rows", "First call", "Later calls"], rows),
    }
