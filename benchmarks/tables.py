"""Results as Markdown tables."""

from collections.abc import Iterable, Sequence

from benchmarks.harness import Results

MISSING = "not installed"


def comparison(
    work: str, peer: str, ours: float | None = None, theirs: float | None = None, **more: object
) -> Results:
    """The seconds that each side took over the same work. A missing peer has none."""
    ratio = theirs / ours if ours and theirs else None
    return {"work": work, "peer": peer, "ours": ours, "theirs": theirs, "ratio": ratio, **more}


def number(value: float | None) -> str:
    """To three significant figures."""
    if value is None:
        return ""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:g}"


def times(ratio: float | None) -> str:
    return "" if ratio is None else f"{number(ratio)}×"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    units = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6))
    name, size = next((unit for unit in units if seconds >= unit[1]), ("ns", 1e-9))
    return f"{number(seconds / size)} {name}"


def mebibytes(size: int) -> str:
    return f"{size / 2**20:,.0f} MiB"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def ratio_table(comparisons: Sequence[Results]) -> str:
    def row(found: Results) -> list[str]:
        theirs = duration(found["theirs"]) or MISSING
        ours, ratio = duration(found["ours"]), times(found["ratio"])
        return [found["work"], found["peer"], theirs, ours, ratio]

    header = ["Work", "Peer", "Peer's time", "bsjax's time", "Ratio"]
    return table(header, map(row, comparisons))
