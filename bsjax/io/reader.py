"""The reader's one entry: a source becomes a table, and the table becomes lifetimes."""

from collections.abc import Sequence
from typing import Any
from warnings import catch_warnings

from bsjax.data.group_order import GroupOrderWarning
from bsjax.data.lifetimes import Lifetimes, Source
from bsjax.errors import DataError, RowError
from bsjax.io import files, memory
from bsjax.io.interpret import Interpretation
from bsjax.io.options import Options, column_names, covariate_names, decimal_mark, separator_mark
from bsjax.io.table import Notes


def read(
    source: Any,
    *,
    time: str | int | None = None,
    event: str | int | None = None,
    censored: str | int | None = None,
    lower: str | int | None = None,
    upper: str | int | None = None,
    removed: str | int | None = None,
    count: str | int | None = None,
    entry: str | int | None = None,
    group: str | int | None = None,
    covariates: Sequence[str | int] | str = (),
    failure_value: str | float | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Lifetimes:
    r"""Read lifetimes from a file, a table or a list.

    The columns are `time[,event]`, `time,removed` or `lower,upper`, each with optional `count`,
    `entry` and `group`. Their usual names are recognised. Otherwise give a column's name, its
    number from 1, or `"none"` to leave a recognised column unused. The result's `source` says how
    the input was understood.

    Args:
        source: The path of a CSV, TSV or xlsx file or of a list such as `10 12+ 15`; `"-"` for
            standard input; an open file; a pandas DataFrame or Series; SciPy's `CensoredData`; a
            dict of columns; or a list of failure times. `Lifetimes` are returned as they are.
        time: The column of failure or censoring times.
        event: The column in which 1, true or yes is a failure.
        censored: The column in which 1, true or yes is a right-censored unit.
        lower: The column of the intervals' lower ends. A missing one is zero.
        upper: The column of the intervals' upper ends. A missing one is infinite.
        removed: The column of survivors taken off test at each failure.
        count: The column of the number of units that share a row.
        entry: The column of ages at which units came under observation.
        group: The column of group names.
        covariates: Numeric columns to carry along.
        failure_value: The value of the event column that is a failure. All others are censored.
        decimal: The decimal mark, `"."` or `","`.
        separator: The character between cells, or `"tab"` or `"space"`.
        encoding: A text file's encoding, such as `"cp1251"`.
        sheet: A workbook's sheet, by name or by number from 1.

    Raises:
        DataError: If the input is unreadable, invalid or ambiguous. The message names the file,
            the line and the cause, and the option that settles an ambiguity.

    >>> from io import StringIO
    >>> data = read(StringIO("Unit;Hours;Status\nA;10,5;F\nB;12;S\nC;15;F\n"))
    >>> data
    Lifetimes(3 units: 2 failures, 1 right-censored)
    >>> print(data.source.description)
    Read times from 'Hours' and events from 'Status' (failed: 'F'; censored: 'S'), with a decimal
    comma; ignored 'Unit'.
    >>> read({"days": [5, 8, 9], "code": [2, 1, 2]}, event="code", failure_value=2)
    Lifetimes(3 units: 2 failures, 1 right-censored)
    """
    if isinstance(source, Lifetimes):
        return source
    columns = {"time": time, "event": event, "censored": censored, "lower": lower, "upper": upper}
    columns |= {"removed": removed, "count": count, "entry": entry, "group": group}
    options = Options(
        columns=column_names(columns),
        covariates=covariate_names(covariates),
        failure_value=failure_value,
        decimal=decimal_mark(decimal),
        separator=separator_mark(separator),
        encoding=None if encoding is None else str(encoding),
        sheet=None if sheet is None else str(sheet),
    )
    name = files.name_of(source) if files.is_file(source) else ""
    try:
        # Results name each group, so their order matters only to the pure functions, which warn.
        with catch_warnings(action="ignore", category=GroupOrderWarning):
            return _read(source, name, options)
    except DataError as error:
        raise DataError(f"{name}: {error}" if name else str(error)) from None


def _read(source: Any, name: str, options: Options) -> Lifetimes:
    notes = Notes()
    if files.is_file(source):
        table = files.table_of_file(source, options, notes)
    else:
        table = memory.table_of_object(source, notes)
    try:
        interpretation = Interpretation(table, options, notes)
        data = interpretation.lifetimes()
    except RowError as error:
        raise DataError(f"{table.place(error.index)}: {error.cause}") from None
    warnings = (*notes.warnings, *data.source.warnings)
    return data._replace(source=Source(name, interpretation.description(), warnings))
