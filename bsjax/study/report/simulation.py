"""The section of a paper that reports the simulation."""

from collections.abc import Sequence

from bsjax.study.report import wording
from bsjax.study.report.charts import Content
from bsjax.study.report.paper_layout import sheets, with_mse
from bsjax.study.report.paper_plots import paper_figures
from bsjax.study.report.paper_rejections import paper_rejection_tables
from bsjax.study.report.paper_tables import paper_table
from bsjax.study.report.plots import figures
from bsjax.study.report.rejections import RATE
from bsjax.study.report.results import Results
from bsjax.text.formats.blocks import Heading


def simulation_section(
    results: Results,
    tests: Results,
    measures: Sequence[str],
    factor: str | None,
    log: Sequence[str],
) -> list[Content]:
    """Tables and figures, or nothing if there are no results.

    With a `factor`, the figures show each measure against it, and otherwise they follow the tables.
    `log` names their axes that are to be logarithmic.
    """
    if not (results.rows or tests.rows):
        return []
    results = with_mse(results)
    laid_out = list(sheets(wording.with_sizes(results), measures)) if results.rows else []
    contents: list[Content] = [Heading("Simulation study")]
    contents += [paper_table(sheet, results.level) for sheet in laid_out]
    contents += paper_rejection_tables(wording.with_sizes(tests))
    if factor is None:
        return [*contents, *paper_figures(laid_out, results.level, log="y" in log)]
    if results.rows:
        shown = dict.fromkeys(measure for sheet in laid_out for measure in sheet.measures)
        contents += figures(results, list(shown), factor, log=log, titled=False)
    if tests.rows:
        contents += figures(tests, [RATE], factor, log=log, titled=False)
    return contents
