"""`bsjax report`."""

import sys
from pathlib import Path
from typing import Literal

from bsjax.cli import machine
from bsjax.study import replicate, results, tables
from bsjax.study.folder import Folder
from bsjax.study.markup import MARKUPS
from bsjax.study.summary import csv_lines
from bsjax.text.tables import printable


def report(
    folder: Path,
    /,
    *,
    format: Literal["text", "markdown", "latex"] = "text",
    quantity: tuple[str, ...] = (),
    measure: tuple[str, ...] = (),
    across: str | None = None,
    plot: str | None = None,
    data: tuple[int, int] | None = None,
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
        mean, bias, sd, rmse, arab, length, coverage, risk or approximation_error. May be repeated.
    across
        A factor, or method, whose levels become the columns of each table.
    plot
        In place of tables, plot each measure against this factor, into FOLDER/plots.
    data
        CELL INDEX. In place of tables, print that replicate's lifetimes for bsjax fit to read.
    """
    if data is not None:
        Folder(folder).manifest()
        machine.configure()
        columns = replicate(folder, cell=data[0], index=data[1]).to_dict()
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        sys.stdout.writelines(csv_lines([list(columns), *rows], digits=17))
        return
    found = results.load(Folder(folder)).of_quantities(quantity)
    if not found.finished:
        print("The last run has not finished. These results are from before it.", file=sys.stderr)
    measures = found.measures(measure, tables.USUAL_MEASURES)
    if plot is not None:
        from bsjax.study.plots import save_plots

        suffix = ".pdf" if format == "latex" else ".png"
        for path in save_plots(found, measures, plot, folder / "plots", suffix):
            print(printable(str(path)))
        return
    notes = [tables.settings_note(found), tables.trouble_note(found)]
    laid_out = list(tables.tables(found, measures, across))
    print(MARKUPS[format].document(found.title, laid_out, notes))
