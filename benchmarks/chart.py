"""One chart of the ratios against other software."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.harness import Results
from benchmarks.tables import times


def draw(comparisons: Sequence[Results], path: Path) -> None:
    figure = Figure(figsize=(9, 1.2 + 0.45 * len(comparisons)), layout="constrained")
    axes = figure.subplots()
    places = range(len(comparisons))
    ratios = [row["ratio"] for row in comparisons]

    # On a log scale the natural origin of a ratio is one.
    axes.barh(places, [ratio - 1 for ratio in ratios], 0.6, 1, color="#7fb2dd")
    axes.axvline(1, color="grey", linewidth=0.8)

    axes.set(xscale="log", xlabel="The peer's time divided by bsjax's")
    axes.set_xlim(min(*ratios, 1) / 2, max(ratios) * 2)
    axes.xaxis.set_major_formatter(lambda ratio, _: times(ratio))
    axes.set_yticks(places, [f"{row['work']}\nagainst {row['peer']}" for row in comparisons])
    axes.secondary_yaxis("right").set_yticks(places, list(map(times, ratios)), weight="bold")
    axes.tick_params(labelsize=9)
    axes.invert_yaxis()
    figure.savefig(path, dpi=130)
