"""The stored results, and the page of the docs that shows them."""

import json
import re
from collections import defaultdict
from pathlib import Path

from benchmarks import chart, sections
from benchmarks.harness import ROOT, Results
from benchmarks.tables import table

VERSION = 1
RESULTS = Path("benchmarks/results.json")
PAGE = Path("docs/speed.md")
METHODS_PAGE = Path("docs/methods.md")
CHART = Path("docs/images/speed.png")


def stored(root: Path) -> Results:
    """By section."""
    path = root / RESULTS
    return json.loads(path.read_text("utf-8"))["sections"] if path.exists() else {}


def store(root: Path, name: str, results: Results) -> None:
    """Replace one section's results, and keep the others."""
    merged = stored(root) | {name: results}
    ordered = {name: merged[name] for name in sections.NAMES if name in merged}
    text = json.dumps({"version": VERSION, "sections": ordered}, indent=1, allow_nan=False)
    (root / RESULTS).parent.mkdir(parents=True, exist_ok=True)
    (root / RESULTS).write_text(text + "\n", "utf-8")


def _machines(results: Results) -> str:
    alike = defaultdict(list)
    for name, section in results.items():
        machine = section["machine"]
        versions = ", ".join(" ".join(item) for item in machine["versions"].items())
        hardware = machine["processor"], machine["cores"], machine["device"]
        alike[machine["date"], *hardware, versions].append(name)
    rows = ([", ".join(names), *machine] for machine, names in alike.items())
    return table(["Sections", "Date", "Processor", "Cores", "Device", "Versions"], rows)


def _filled(page: str, name: str, content: str) -> str:
    marked = re.compile(rf"(<!-- table:{re.escape(name)} -->).*?(<!-- /table -->)", re.DOTALL)
    page, count = marked.subn(lambda match: f"{match[1]}\n\n{content}\n\n{match[2]}", page)
    if not count:
        raise LookupError(f"the docs have no marker for the table {name}.")
    return page


def publish(root: Path) -> None:
    """Write the page and the chart under `root`, from the results stored there."""
    results = stored(root)
    comparisons = [row for section in results.values() for row in section.get("comparisons", ())]
    headline = [row for row in comparisons if row.get("headline")]
    tables = {"machine": _machines(results)}
    for name, section in results.items():
        tables |= sections.load(name).tables(section)
    pages = {path: (ROOT / path).read_text("utf-8") for path in (PAGE, METHODS_PAGE)}
    for name, content in tables.items():
        path = METHODS_PAGE if name == "methods" else PAGE
        pages[path] = _filled(pages[path], name, content)
    (root / CHART).parent.mkdir(parents=True, exist_ok=True)
    for path, page in pages.items():
        (root / path).write_text(page, "utf-8")
    if measured := [row for row in headline if row["ratio"]]:
        chart.draw(measured, root / CHART)
