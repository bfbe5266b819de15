"""Running a study from its spec to its summary."""

import contextlib
import functools
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from bsjax.errors import DataError
from bsjax.errors.arguments import as_list
from bsjax.models.regression.temperature_doubts import TemperatureWarning
from bsjax.runtime.batching import Workers
from bsjax.runtime.cores import worker_count
from bsjax.runtime.progress import shown
from bsjax.study import cluster
from bsjax.study.analysis import analyse
from bsjax.study.design.arms import Arm
from bsjax.study.design.cells import Cell, Design, expand
from bsjax.study.design.spec import MAX_REPLICATES, SpecLike, read_spec
from bsjax.study.design.temperatures import temperature_warnings
from bsjax.study.design.true_values import true_values
from bsjax.study.engine import chunks, parquet
from bsjax.study.engine.tally import Tally
from bsjax.study.report.wild_replicates import run_notes
from bsjax.study.storage import plan, summary
from bsjax.study.storage.adoption import adopt
from bsjax.study.storage.analysis_rows import ANALYSIS_COLUMNS, analysis_rows
from bsjax.study.storage.folder import Folder, environment
from bsjax.study.storage.store import Span, Store, replacing

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client


def _fits(chunk: chunks.Chunk) -> int:
    """The number of fits in a chunk: one for each arm and replicate."""
    return len(chunk.arms) * (chunk.stop - chunk.start)


def _stored_spans(
    design: Design, store: Store, cell: Cell, arm: Arm, *, with_estimates: bool = False
) -> list[Span]:
    """The spans to summarise. An arm that this run left out shows all that it has stored."""
    stored = store.spans(design.key(cell, arm), with_estimates=with_estimates)
    wanted = design.spec.replicates if design.runs(arm) else MAX_REPLICATES
    spans = plan.leading_spans(stored, wanted)
    if design.runs(arm) and (not spans or spans[-1].stop < wanted):
        raise OSError(f"files in {store.root} changed during the run. Run the study again.")
    return spans


def _summary_rows(design: Design, store: Store) -> Iterator[summary.Row]:
    for number, cell in enumerate(design.cells):
        for arm in cell.arms:
            # Merging in the order of the replicates makes the order of computing irrelevant.
            if spans := _stored_spans(design, store, cell, arm):
                tallies = (store.tally(design.key(cell, arm), span) for span in spans)
                total = functools.reduce(Tally.merged, tallies)
                yield from summary.rows_of(number, cell, arm, total, true_values(cell, arm))


def _kept_estimates(design: Design, store: Store) -> list[parquet.Part]:
    def pieces(cell: Cell, arm: Arm) -> Iterator[bytes]:
        spans = _stored_spans(design, store, cell, arm, with_estimates=True)
        return filter(None, (store.estimates(design.key(cell, arm), span) for span in spans))

    return [
        parquet.Part(
            {"cell": number} | summary.labels_of(cell, arm), functools.partial(pieces, cell, arm)
        )
        for number, cell in enumerate(design.cells)
        for arm in cell.arms
    ]


def run_design(
    design: Design,
    folder: Folder,
    *,
    keep_replicates: bool = False,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> list[summary.Row]:
    """Compute what the folder lacks, then write its summary from what it holds."""
    store = folder.store
    todo = functools.partial(plan.pending, design, store, keep_replicates)
    machines = environment()
    if client is not None:
        machines["workers"] = cluster.workers(client, design)
    workers = Workers(worker_count())
    with folder.claimed(design, machines) as (record, set_aside):
        if design.data:
            analyse(design, folder.analysis, progress)
        if not design.simulates:
            return []
        if set_aside:
            adopt(design, store, set_aside)
        if client is None:
            results = chunks.local_results(todo(), workers)
        else:
            results = cluster.results(client, todo(), workers.usage)
        display = shown("fits", lambda: sum(map(_fits, todo())), progress)
        with display as advance, contextlib.closing(results):
            for chunk, by_arm in results:
                for arm, result in by_arm.items():
                    key = design.key(chunk.cell, chunk.cell.arms[arm])
                    store.save(key, Span(chunk.start, chunk.stop), result)
                advance(_fits(chunk))
        record.update(workers.usage.record())
        rows = list(_summary_rows(design, store))
        with replacing(folder.summary, sync=True) as file:
            file.write(summary.csv_text(rows).encode(errors="backslashreplace"))
        if keep_replicates:
            with replacing(folder.replicates, sync=True) as file:
                parquet.join(_kept_estimates(design, store), file)
    return rows


def run(
    spec: SpecLike,
    out: str | PathLike[str] | None = None,
    *,
    replicates: int | None = None,
    methods: str | Iterable[str] | None = None,
    precision: str = "float64",
    keep_replicates: bool = False,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Run a study, and return its summary.

    Args:
        spec: A TOML file, the name of a published study, or a mapping in the form of a file. A
            mapping may also hold your own families, priors, quantities and estimators.
        out: A folder for the results. What it already holds of this study is not computed again.
        replicates: Replaces the spec's number for each cell.
        methods: Run only these of the spec's methods. The summary also shows others in `out`.
        precision: `float64` or `float32`.
        keep_replicates: Also write every replicate's estimates to replicates.parquet in `out`.
        client: A `distributed.Client` whose workers do the work, in place of the local devices.
        progress: Progress shows on standard error unless this is `False`: as a bar in a terminal
            or a notebook, and otherwise as a line from time to time once ten seconds have passed.

    Returns:
        The rows of summary.csv, as a pandas DataFrame, or those of analysis.csv if the spec has
        real data alone. With both, the data are analysed only if there is a folder to write to.

    Raises:
        DataError: For a mistake in the spec, or a folder that holds a different study.

    >>> table = run({
    ...     "replicates": 2000,
    ...     "truth": {"family": "exponential", "scale": 2.0},
    ...     "scheme": {"kind": "type2", "n": 20, "failures": 16},
    ...     "method": {"kind": "mle"},
    ... })
    >>> round(float(table.rmse[0]), 1)
    0.5
    """
    import pandas as pd

    if keep_replicates and out is None:
        raise DataError("keep_replicates needs a folder: give out.")
    design = expand(read_spec(spec, replicates), precision, as_list(methods))
    if out is None and design.simulates:
        design = design._replace(data=())
    for message in temperature_warnings(design):
        warnings.warn(message, TemperatureWarning, stacklevel=2)
    with contextlib.ExitStack() as stack:
        path = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        folder = Folder(Path(path))
        rows = run_design(
            design, folder, keep_replicates=keep_replicates, client=client, progress=progress
        )
        if not design.simulates:
            return pd.DataFrame(analysis_rows(folder.analysis.read()), columns=ANALYSIS_COLUMNS)
    for message in run_notes(rows):
        warnings.warn(message, stacklevel=2)
    return pd.DataFrame(rows, columns=summary.columns_of(rows))
