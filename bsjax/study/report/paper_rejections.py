"""The size and power of a study's tests, as a paper's tables."""

from bsjax.study.design.hypotheses import SIZE_COLUMN
from bsjax.study.report import wording
from bsjax.study.report.paper_tables import replicates
from bsjax.study.report.rejections import rejection_notes, rejection_tables
from bsjax.study.report.results import Results, grouped, varying
from bsjax.text import notation
from bsjax.text.formats.table import Table


def paper_rejection_tables(tests: Results) -> list[Table]:
    """The tables of `rejection_tables` in a paper's notation. A null stays as it was typed."""
    design = wording.design_sentences({k: x for k, x in tests.fixed.items() if k != SIZE_COLUMN})
    tables = []
    for (null,), rows in grouped(tests.rows, ["quantity"]).items():
        of_null = tests._replace(rows=rows)
        (table,) = rejection_tables(of_null)
        size = (
            "" if varying(rows, [SIZE_COLUMN]) else f" at the nominal size {rows[0][SIZE_COLUMN]}"
        )
        caption = f"Rejection rates{size} for the null “{null}”, from {replicates(rows)}. {design}"
        keys = f"{wording.methods_note(tests, rows)} {wording.removals_note(rows)}".strip()
        columns = [
            column._replace(headings=(wording.heading(tests, "method", *column.headings),))
            for column in table.columns
        ]
        tables.append(
            Table(
                stub=tuple(map(notation.factor, table.stub)),
                labels=[tuple(map(notation.setting, table.stub, row)) for row in table.labels],
                columns=columns,
                caption=caption.rstrip(),
                notes=list(filter(None, [keys, *rejection_notes(of_null._replace(fixed={}))])),
            )
        )
    return tables
