"""What `bsjax study` prints."""

import jax

from bsjax.data.lifetimes import census
from bsjax.errors import listed
from bsjax.runtime.cores import worker_count
from bsjax.study.design.cells import Design
from bsjax.study.engine import trial
from bsjax.study.report import tables
from bsjax.study.report.data_section import data_report
from bsjax.study.report.duration_table import duration_report
from bsjax.study.report.rejections import rejection_notes, rejection_tables
from bsjax.study.report.results import load
from bsjax.study.report.wild_replicates import run_notes
from bsjax.study.storage.folder import Folder
from bsjax.study.storage.summary import factors_of
from bsjax.text.digits import rounded
from bsjax.text.escapes import printable
from bsjax.text.formats.registry import FORMATS
from bsjax.text.tables import text_table

_CELLS_LISTED = 200


def print_outcome(folder: Folder, keep_replicates: bool) -> None:
    results, tests = load(folder)
    shown, notes = [], []
    if results.rows:
        overview = tables.overview(results)
        durations, in_brief = duration_report(results, overview)
        trouble = f"{tables.trouble_note(results)} {in_brief}".rstrip()
        shown, notes = [overview, *durations], [tables.settings_note(results), trouble]
        notes += run_notes(results.rows)
    shown += rejection_tables(tests)
    notes += rejection_notes(tests)
    text, written = FORMATS["text"], []
    if shown:
        print(text.report(results.title, shown, notes))
        written += [folder.summary, folder.replicates] if keep_replicates else [folder.summary]
    further = f"For more tables: bsjax report {folder.path}"
    if data_sets := folder.analysis.read():
        title = "Real data" if shown else results.title
        gap = "\n" if shown else ""
        print(f"{gap}{text.report(title, *data_report(data_sets))}\n")
        files = folder.analysis
        written += [path for path in (files.table, files.rivals, files.samples) if path.exists()]
        further = f"For the whole paper: bsjax report {folder.path} --paper --format html"
    print(printable(f"Wrote {listed(list(map(str, written)))}. {further}"))


def data_list(design: Design) -> str:
    """What a dry run says of the real data."""
    lines = []
    for data_set in design.data:
        lines.append(
            f"{data_set.label}: methods, counting each setting: {len(data_set.requests):,}. "
            f"Rivals: {len(data_set.rivals):,}. Samples:"
        )
        lines += [f"  {sample.name}: {census(sample.data)}" for sample in data_set.samples]
    lines.append(
        "The analysis of real data is not in the forecast. It takes seconds for each method."
    )
    return "\n".join(map(printable, lines))


def cell_list(design: Design) -> str:
    cells = [factors_of(cell) for cell in design.cells[:_CELLS_LISTED]]
    names = list(dict.fromkeys(name for cell in cells for name in cell))
    rows = [[str(i), *(str(cell.get(name, "")) for name in names)] for i, cell in enumerate(cells)]
    lines = [text_table(["cell", *names], rows, left=range(len(names) + 1))]
    if len(design.cells) > len(cells):
        lines.append(f"and {len(design.cells) - len(cells):,} more")
    methods = [arm.labels["method"] for arm in design.cells[0].arms if design.runs(arm)]
    lines.append(
        f"\nCells: {len(design.cells):,}. Replicates in each: {design.spec.replicates:,}. "
        f"Methods, counting each setting: {len(methods):,} "
        f"({printable(', '.join(dict.fromkeys(methods)))})."
    )
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def forecast_text(forecast: trial.Forecast) -> str:
    if not forecast.estimates:
        return "Nothing is left to compute."
    devices = jax.local_devices()
    lines = [
        f"To compute: {forecast.estimates:,} fits.",
        f"Time on {worker_count()} x {devices[0].device_kind}: about "
        f"{_duration(forecast.computing)}, and {_duration(forecast.compiling)} to compile "
        f"{forecast.programs:,} {'programs' if forecast.programs > 1 else 'program'}.",
    ]
    for place, size in (("Memory", forecast.memory), ("Device memory", forecast.device_memory)):
        if size:
            lines.append(f"{place}: {rounded(size / 2**30, 1)} GiB at the peak of the trial.")
    return "\n".join(lines)
