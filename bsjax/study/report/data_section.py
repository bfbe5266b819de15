"""The section of a paper that analyses real data."""

from collections.abc import Iterator, Sequence

from bsjax.study.report.charts import Chart, Content
from bsjax.study.report.data_rows import fit_rows, sample_name
from bsjax.study.report.data_tables import estimate_tables, rival_tables, sample_paragraphs
from bsjax.study.storage.analysis import AnalysisFiles
from bsjax.text.formats.blocks import Heading, Paragraph
from bsjax.text.formats.table import Table
from bsjax.text.recorded import Record


def _reason(entry: Record) -> str:
    return str(entry["result"].get("reason") or entry["result"].get("no_plot") or "")


def _chart(files: AnalysisFiles, entry: Record, name: str, subject: str, reading: str) -> Content:
    """A task's stored plot of `subject`, or a paragraph on why there is none."""
    drawing = files.drawing(entry["plot"] or "")
    if {".png", ".pdf"} <= drawing.keys():
        return Chart(name, f"{subject}. {reading}", drawing)
    reason = _reason(entry) or "its files are missing. Run the study again to draw it."
    return Paragraph(f"{subject}: there is no figure, because {reason}")


def _plots_of_fits(files: AnalysisFiles, data_set: Record) -> Iterator[Content]:
    label, rows = data_set["label"], fit_rows(data_set)
    level = f"{100 * data_set['level']:g}%"
    for i, sample in enumerate(data_set["samples"]):
        name = sample_name(data_set, i)
        subject = f"{label}, sample {name}" if i else f"{label}, {name.lower()} data"
        yield _chart(
            files,
            sample["profiles"],
            f"profiles-{label}-{name}",
            f"{subject}: profile log-likelihoods",
            f"The {level} profile interval is where the curve lies above the dashed line.",
        )
        for row in rows:
            if row.sample == name and (row.fit["plot"] or "no_plot" in row.result):
                whose = row._replace(loss="").name
                stem, title = f"traces-{label}-{name}", f"{subject}: traces of {whose}"
                yield _chart(files, row.fit, stem, title, "Each colour is a chain.")


def _about(data_set: Record) -> list[str]:
    words = [data_set["origin"]]
    if data_set["scheme"]:
        words.append(f"The test is {data_set['scheme']}.")
    if len(data_set["samples"]) > 1:
        words.append(
            f"The censored samples were drawn from the data with the seed {data_set['seed']}."
        )
    paragraphs = [" ".join(filter(None, words)), *sample_paragraphs(data_set)]
    if (rivals := data_set["rivals"]) and "families" not in rivals["result"]:
        paragraphs.append(f"The rivals cannot be compared, because {_reason(rivals)}")
    return list(filter(None, paragraphs))


def data_section(files: AnalysisFiles) -> Iterator[Content]:
    """For each data set: its samples, its rivals, and every estimate, with their figures."""
    for data_set in files.read():
        label = data_set["label"]
        yield Heading(f"Real data: {label}")
        yield from map(Paragraph, _about(data_set))
        if tables := rival_tables(data_set):
            yield from tables
            reading = (
                "A good fit keeps close to the data in every panel, the total time on test too."
            )
            subject = f"{label}: the fitted families against the data"
            yield _chart(files, data_set["rivals"], f"rivals-{label}", subject, reading)
        yield from estimate_tables(data_set)
        yield from _plots_of_fits(files, data_set)


def data_report(data_sets: Sequence[Record]) -> tuple[list[Table], list[str]]:
    """The same tables without the figures, and paragraphs on the samples."""
    tables = [t for each in data_sets for t in (*rival_tables(each), *estimate_tables(each))]
    notes = []
    for data_set in data_sets:
        first, *others = _about(data_set)
        notes += [f"{data_set['label']}. {first}", *others]
    return tables, notes
