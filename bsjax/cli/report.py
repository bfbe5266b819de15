"""`bsjax report`."""

import sys
from pathlib import Path
from typing import Literal

from bsjax.cli import machine, streams
from bsjax.errors import DataError
from bsjax.text.escapes import printable


def report(
    folder: Path,
    /,
    *,
    format: Literal["text", "markdown", "latex", "html"] = "text",
    quantity: tuple[str, ...] = (),
    measure: tuple[str, ...] = (),
    across: str | None = None,
    plot: str | None = None,
    data: tuple[int, int] | None = None,
    paper: bool = False,
    log: tuple[Literal["x", "y"], ...] = (),
) -> None:
    """Show a study's results as tables or plots.

    Parameters
    ----------
    folder
        The folder that bsjax study wrote.
    format
        The markup of the tables. With latex, plots are PDF and not PNG.
    quantity
        Show only this quantity. May be repeated.
    measure
        mean, bias, sd, rmse, arab, length, coverage, median_bias, median_absolute_error,
        median_length, risk, approximation_error or rejection_rate. May be repeated.
    across
        A factor, or method, whose levels become the columns of each table.
    plot
        In place of tables, plot each measure against this factor, into FOLDER/plots.
    data
        CELL INDEX. In place of tables, print that replicate's lifetimes for bsjax fit to read.
    paper
        Print one document with a paper's tables and figures, and write the figures into
        FOLDER/plots. They show bias and mse, and length and coverage, unless --measure names
        others.
    log
        Make an axis of the plots logarithmic: y for the measure, or x for the factor of --plot.
        May be repeated.
    """
    if log and plot is None and ("x" in log or not paper):
        raise DataError("--log x needs --plot FACTOR, and --log y needs --plot or --paper.")
    if paper and (data is not None or across is not None):
        raise DataError(f"--paper cannot be used with {'--across' if data is None else '--data'}.")
    machine.configure()
    from bsjax.study import replicate
    from bsjax.study.report import tables
    from bsjax.study.report.data_section import data_report
    from bsjax.study.report.rejections import RATE, chosen_rows, rejection_notes, rejection_tables
    from bsjax.study.report.results import load
    from bsjax.study.report.wild_replicates import wild_notes
    from bsjax.study.storage.folder import Folder
    from bsjax.study.storage.summary import csv_lines
    from bsjax.text.formats.registry import FORMATS

    if data is not None or format != "text":
        streams.print_as_file()
    if data is not None:
        Folder(folder).manifest()
        columns = replicate(folder, cell=data[0], index=data[1]).to_dict()
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        sys.stdout.writelines(csv_lines([list(columns), *rows], digits=17))
        return
    results, tests = load(Folder(folder))
    shapes_simulation = bool(quantity or measure or across or plot)
    if results.rows or tests.rows:
        results, tests = chosen_rows(results, tests, quantity, measure)
    elif shapes_simulation:
        raise DataError(
            f"{folder} has real data alone, and --quantity, --measure, --across and --plot are for "
            "a simulation."
        )
    measure = tuple(name for name in measure if name != RATE)
    if not results.finished:
        print("The last run has not finished. These results are from before it.", file=sys.stderr)
    suffix = FORMATS[format].picture_suffix
    if paper:
        from bsjax.study.report.paper import paper as whole_paper

        for note in () if measure else wild_notes(results.rows):
            print(printable(note), file=sys.stderr)
        print(
            whole_paper(
                Folder(folder),
                results,
                tests,
                format=format,
                measures=measure,
                factor=plot,
                log=log,
            )
        )
        return
    data_tables, data_notes = data_report(
        [] if shapes_simulation else Folder(folder).analysis.read()
    )
    if not results.rows:
        # Only tests remain, and the layouts of a measure serve their rows too.
        if plot is None and across is None:
            laid_out, notes = rejection_tables(tests), rejection_notes(tests)
            print(FORMATS[format].report(tests.title, laid_out + data_tables, notes + data_notes))
            return
        results, measure = tests, (RATE,)
    measures = results.measures(measure, tables.USUAL_MEASURES)
    if plot is not None:
        from bsjax.plots.files import save_all
        from bsjax.study.report.plots import figures

        charts = figures(results, measures, plot, log=log)
        for path in save_all(((c.name, c.drawing) for c in charts), folder / "plots", suffix):
            print(printable(str(path)))
        return
    laid_out, notes = list(tables.tables(results, measures, across)), rejection_notes(tests)
    if results is not tests:
        laid_out += rejection_tables(tests)
        notes = [tables.settings_note(results), tables.trouble_note(results), *notes]
        notes += wild_notes(results.rows)
    print(FORMATS[format].report(results.title, laid_out + data_tables, notes + data_notes))
