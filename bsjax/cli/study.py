"""`bsjax study`."""

import contextlib
import sys
from pathlib import Path
from typing import Literal

from bsjax.cli import machine
from bsjax.errors import DataError
from bsjax.text.escapes import printable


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
    """Run a TOML spec's simulation and analyse its data. Run it again to resume or extend it.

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
    from bsjax.cli.study_text import cell_list, data_list, forecast_text, print_outcome
    from bsjax.study import cluster
    from bsjax.study.design.cells import expand
    from bsjax.study.design.spec import read_spec
    from bsjax.study.design.temperatures import temperature_warnings, unit_lines
    from bsjax.study.engine import trial
    from bsjax.study.runner import run_design
    from bsjax.study.storage import plan
    from bsjax.study.storage.folder import Folder
    from bsjax.text.tables import warning_lines

    design = expand(read_spec(spec, replicates), precision, method)
    for line in unit_lines(design):
        print(f"{printable(line)}.")
    for line in warning_lines(temperature_warnings(design)):
        print(line, file=sys.stderr)
    folder = None if out is None else Folder(out)
    if folder is not None:
        folder.check(design)
    if dry_run:
        if design.data:
            print(data_list(design), end="\n\n" if design.simulates else "\n")
        if not design.simulates:
            return
        print(cell_list(design), end="\n\n", flush=True)
        todo = plan.pending(design, folder.store if folder else None, keep_replicates)
        print(forecast_text(trial.forecast(todo)))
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
    print_outcome(folder, keep_replicates)
