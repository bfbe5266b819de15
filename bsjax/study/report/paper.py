"""A study's folder as a paper: its sections, in order."""

from collections.abc import Sequence

from bsjax.study.design.spec import read_spec
from bsjax.study.report.charts import Content
from bsjax.study.report.data_section import data_section
from bsjax.study.report.document import document
from bsjax.study.report.family_section import family_section
from bsjax.study.report.results import Results
from bsjax.study.report.simulation import simulation_section
from bsjax.study.storage.folder import Folder


def paper(
    folder: Folder,
    results: Results,
    tests: Results,
    *,
    format: str,
    measures: Sequence[str] = (),
    factor: str | None = None,
    log: Sequence[str] = (),
) -> str:
    """The whole document. The last three arguments shape the section on the simulation."""
    contents: list[Content] = family_section(read_spec(folder.manifest()["spec"]))
    contents += simulation_section(results, tests, measures, factor, log)
    contents += data_section(folder.analysis)
    return document(results.title, contents, format, folder.path / "plots")
