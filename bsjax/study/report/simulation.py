"""The section of a paper that reports the simulation."""

from collections.abc import Sequence

from bsjax.study.report.charts import Chart, Content
from bsjax.study.report.paper_layout import sheets, with_mse
from bsjax.study.report.paper_plots import paper_figures
from bsjax.study.report.paper_tables import paper_table
from bsjax.study.report.plots import figures
from bsjax.study.report.rejections import rejection_notes, rejection_tables
from bsjax.study.report.results import Results
from bsjax.text.formats.blocks import Heading


def simulation_section(
    results: Results,
    tests: Results,
    measures: Sequence[str],
    factor: str | None,
    log: Sequence[str],
) -> list[Content]:
    """Tables and figures, or nothing if there are no results."""
    if not (results.rows or tests.rows):
        return []
    if factor is not None:
        results.check_factor(factor)
    results = with_mse(results)
    laid_out = list(sheets(results, measures)) if results.rows else []
    contents: list[Content] = [Heading("Simulation study")]
    contents += [paper_table(sheet, results.level) for sheet in laid_out]
    contents += [table._replace(notes=rejection_notes(tests)) for table in rejection_tables(tests)]
    drawn = paper_figures(laid_out, results.level)
    if factor is not None:
        shown = dict.fromkeys(measure for sheet in laid_out for measure in sheet.measures)
        drawn = figures(results, list(shown), factor)
    return [*contents, *(Chart(name, name, figure) for name, figure in drawn)]
