"""Scoring every removal plan of a life test."""

from benchmarks import plans
from benchmarks.harness import Bench, Results, cores
from benchmarks.tables import comparison, duration, mebibytes, ratio_table, table

_PEERS = {
    "scipy": "SciPy, integrating each plan",
    "scipy_table": "SciPy, with a table of integrals",
}


def measure(bench: Bench) -> Results:
    found = plans.measure(sample=10) if bench.quick else plans.measure()
    title = f"Score {found['plans']:,} removal plans"
    comparisons = [
        comparison(
            title, name, found["seconds"], found[key]["seconds"] / cores(), headline=key == "scipy"
        )
        for key, name in _PEERS.items()
    ]
    return found | {"comparisons": comparisons}


def tables(results: Results) -> dict[str, str]:
    first, memory = duration(results["seconds_with_compiling"]), results["peak_mib"] * 2**20
    difference = f"{results['scipy']['difference']:.0e}"
    return {
        "plans": ratio_table(results["comparisons"]),
        "plan-costs": table(
            ["First call", "Peak memory", "Largest relative difference"],
            [[first, mebibytes(memory), difference]],
        ),
    }
