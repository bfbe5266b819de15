"""`bsjax study`."""

import contextlib
import sys
from pathlib import Path
from typing import Literal

import jax

from bsjax.cli import machine
from bsjax.errors import DataError
from bsjax.runtime.batching import worker_count
from bsjax.study import cluster, plan, results, tables, trial
from bsjax.study.design import Design, expand
from bsjax.study.duration_table import duration_report
from bsjax.study.folder import Folder
from bsjax.study.markup import MARKUPS
from bsjax.study.runner import run_design
from bsjax.study.spec import read_spec
from bsjax.study.summary import factors_of
from bsjax.study.temperatures import temperature_warnings, unit_lines
from bsjax.text.digits import rounded
from bsjax.text.tables import printable, text_table, warning_lines

_CELLS_LISTED = 200


def study(
    spec: str,
    /,
    *,
    out: Path | None = None,
    replicates: int | None = None,
    method: tuple[str, ...] = (),
    precision: Literal["float64", "float32"] = "float64",
    keep_replicates: bool = False,
    scheduler: str | None = None,
    dry_run: bool = False,
) -> None:
    """Run a simulation study from a TOML spec. Run it again to resume or extend it.

    Parameters
    ----------
    spec
        A TOML file, or a published study: jayalath, sha-ng-bs, sha-ng-gbs, elshahhat or feroze.
    out
        The folder for the results. Only a dry run can do without one.
    replicates
        Replaces the spec's number for each cell.
    method
        Run only this one of the spec's methods. May be repeated.
    precision
        The type of every number in simulating and estimating.
    keep_replicates
        Also write every replicate's estimates to replicates.parquet.
    scheduler
        The address of a Dask scheduler, whose workers then do the work.
    dry_run
        List the cells and forecast time and memory from a short trial on this machine.
    """
    machine.configure()
    design = expand(read_spec(spec, replicates), precision, method)
    for line in unit_lines(design):
        print(f"{printable(line)}.")
    for line in warning_lines(temperature_warnings(design)):
        print(line, file=sys.stderr)
    folder = None if out is None else Folder(out)
    if folder is not None:
        folder.check(design)
    if dry_run:
        print(_cell_list(design), end="\n\n", flush=True)
        todo = plan.pending(design, folder.store if folder else None, keep_replicates)
        print(_forecast_text(trial.forecast(todo)))
        return
    if folder is None:
        raise DataError("give a folder for the results with --out.")
    with contextlib.nullcontext() if scheduler is None else cluster.connect(scheduler) as client:
        if client is not None and not client.nthreads():
            print("Waiting for a worker to join the scheduler.", file=sys.stderr)
        try:
            run_design(design, folder, keep_replicates=keep_replicates, client=client)
        except (KeyboardInterrupt, OSError):
            print("Finished chunks are kept. Run the same command to resume.", file=sys.stderr)
            raise
    _print_outcome(folder, keep_replicates)


def _print_outcome(folder: Folder, keep_replicates: bool) -> None:
    found = results.load(folder)
    overview = tables.overview(found)
    durations, in_brief = duration_report(found, overview)
    notes = [tables.settings_note(found), f"{tables.trouble_note(found)} {in_brief}".rstrip()]
    print(MARKUPS["text"].document(found.title, [overview, *durations], notes))
    kept = f" and {folder.replicates}" if keep_replicates else ""
    print(printable(f"Wrote {folder.summary}{kept}. For more tables: bsjax report {folder.path}"))


def _cell_list(design: Design) -> str:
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


def _forecast_text(forecast: trial.Forecast) -> str:
    if not forecast.estimates:
        return "Nothing is left to compute."
    devices = jax.local_devices()
    lines = [
        f"To compute: {forecast.estimates:,} fits.",
        f"Time on {worker_count()} x {devices[0].device_kind}: about "
        f"{_duration(forecast.computing)}, and {_duration(forecast.compiling)} to compile "
        f"{forecast.programs:,} program{'s' * (forecast.programs > 1)}.",
    ]
    for place, size in (("Memory", forecast.memory), ("Device memory", forecast.device_memory)):
        if size:
            lines.append(f"{place}: {rounded(size / 2**30, 1)} GiB at the peak of the trial.")
    return "\n".join(lines)
