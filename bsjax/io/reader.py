"""`read`: a source becomes a table, and the table becomes lifetimes."""

import copy
import datetime
from collections.abc import Mapping, Sequence
from typing import Any
from warnings import catch_warnings

from bsjax.data import time_zero
from bsjax.data.group_order import GroupOrderWarning
from bsjax.data.lifetimes import Lifetimes, require_concrete
from bsjax.errors import DataError, RowError
from bsjax.io.ambiguity import AmbiguousDataError, settle
from bsjax.io.columns.roles import Roles
from bsjax.io.doubts import kept_records
from bsjax.io.interpret import interpret
from bsjax.io.layouts import triangle
from bsjax.io.options import Keywords, Options, as_tuple
from bsjax.io.sources import files, memory
from bsjax.io.table import Notes, Table
from bsjax.models.regression.assembly import column_names


def read(
    source: object,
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
    failure_value: Sequence[str | float] | str | float | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    start: str | int | None = None,
    end: str | int | None = None,
    as_of: str | datetime.date | float | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    censored_time: str | int | None = None,
    at_risk: str | int | None = None,
    states: Mapping[Any, str] | str | None = None,
    ignore: Sequence[str | int] | str = (),
    drop_missing: bool = False,
    weight: str | int | None = None,
    truncated_at: str | int | None = None,
    cause: str | int | None = None,
    id: str | int | None = None,
    regress: Sequence[str] | str = (),
    tested: str | int | None = None,
    shipped: str | int | None = None,
    candidates: str | None = None,
    component: str | int | None = None,
    failures_at_zero: bool = False,
) -> Lifetimes:
    r"""Read lifetimes from a file, a table or a list.

    Columns are recognised by their names and their values. Otherwise give a column's name, its
    number from 1, or `"none"` to leave a role unfilled. A column that is not used must be plainly
    irrelevant, or be named in `ignore`.

    Args:
        source: The path of a CSV, TSV, xlsx, xls, ods, Parquet, Feather or Stata file, or of a list
            such as `10 12+ 15`, which may be compressed; `"-"` for standard input; an open file; a
            pandas, polars or Arrow frame or column; SciPy's `CensoredData`; a dict of columns; or a
            list of failure times. `Lifetimes` are returned as they are.
        time: The column of failure or censoring times.
        event: The column of states or failure modes, in which 1, true or yes is a failure.
        censored: The column in which 1, true or yes is a right-censored unit.
        lower: The column of the intervals' lower ends. A missing one is zero.
        upper: The column of the intervals' upper ends. A missing one is infinite.
        removed: The column of the number of survivors censored at each time.
        count: The column of the number of units that share a row. Beside `removed` or `at_risk`,
            it is the number that failed.
        entry: The column of ages at which units came under observation.
        group: The column of group names.
        covariates: Columns to carry along. A column of text, booleans or categories is a
            factor, whose levels are in the column's own order, or else sorted. A name may have a
            transform, as in `"celsius:arrhenius"`, which is left for `fit` to apply.
        failure_value: The value or values of the event column that are failures. The others are
            right-censored.
        decimal: The decimal mark, `"."` or `","`.
        separator: The character between cells, or `"tab"` or `"space"`.
        encoding: A text file's encoding, such as `"cp1251"`.
        sheet: A workbook's sheet, by name or by number from 1.
        start: The column of dates or time stamps at which the lifetimes began.
        end: The column of those at which they ended.
        as_of: The date at which a unit whose end is blank is right-censored.
        unit: The unit for dates' differences and for durations: `"seconds"`, `"minutes"`,
            `"hours"`, `"days"` (the default), `"weeks"`, `"months"` or `"years"`.
        date_order: How to read a date such as 01/02/03: `"dmy"`, `"mdy"` or `"ymd"`.
        censored_time: The column of right-censored times, beside failure times in `time`; or of
            last dates, beside `end`; or of the times at which the units in `removed` left.
        at_risk: A life table's column of units at risk. Those that leave it without being counted
            are right-censored at the last time at which they were at risk.
        states: What each value of the event column means, as a dict or as text like
            `"0=right,1=exact,2=left,3=interval"`.
        ignore: Columns to leave out, whatever they seem to hold.
        drop_missing: Whether to leave out the rows that lack a value, and not refuse them.
        weight: The column of case weights, which need not be whole.
        truncated_at: The column of ages by which each unit had to fail to be seen at all. A blank
            is no limit. Beside `start` and `end` it may hold dates.
        cause: The column of the failures' causes, in which `unknown`, `masked` or `?` is a failure
            of unknown cause. If another column says which units failed, so is a blank. Otherwise a
            blank, 0 or a word such as `censored` or `none` is a survivor.
        id: The column that names each unit, if a unit has a start-and-stop row for each period
            of its life. Its rows are joined into one, with the history of its covariates.
        regress: Formulas such as `"shape ~ load"`, as in `fit`. Their columns are carried along
            as covariates.
        tested: The column of how many units were inspected once at each `time`, of which `count`
            had failed.
        shipped: A warranty triangle's column of units shipped. The columns after it hold each
            period's returns, and times are counted in periods.
        candidates: A separator such as `"|"`. The cause `a|b` is then one of those two.
        component: The column of the mixture's component that each failed unit was found to belong
            to. It is read as `cause` is.
        failures_at_zero: Whether to keep rows at time zero, for a zero-inflated or discrete law.
            `fit` and the commands decide that by the family.

    Returns:
        The lifetimes. Their `source` says how each column was used, and holds any warnings.

    Raises:
        DataError: If the input is unreadable, invalid or ambiguous. The message names the file,
            the line and the cause. For ambiguous input the error also has `readings`, each with
            its `meaning` and the `keywords` that select it.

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
    keywords = {name: value for name, value in locals().items() if name != "source"}
    require_concrete(source)
    if isinstance(source, Lifetimes):
        return source
    # An iterator would be empty when a second reading is tried.
    keywords |= {
        name: as_tuple(keywords[name]) for name in ("covariates", "ignore", "failure_value")
    }
    keywords["covariates"] += tuple(column_names(regress=keywords.pop("regress")))
    keeps_zeros = keywords.pop("failures_at_zero") or time_zero.is_possible.get()
    Options.from_keywords(keywords)  # Report a bad option before a large file is read.
    name = files.name_of(source) if files.is_file(source) else ""
    try:
        # Results name each group, so their order matters only to the pure functions, which warn.
        with (
            catch_warnings(action="ignore", category=GroupOrderWarning),
            time_zero.expecting(failures=keeps_zeros),
        ):
            data = settle(_Reader(source).attempt, keywords)
    except AmbiguousDataError as error:
        raise (error.prefixed(name) if name else error) from None
    except DataError as error:
        raise DataError(f"{name}: {error}" if name else str(error)) from None
    return data._replace(source=data.source._replace(name=name))


def _interpreted(table: Table, options: Options, notes: Notes) -> Lifetimes:
    """The lifetimes in a table. A fault in a row is raised with that row's place in the source."""
    try:
        return interpret(table, options, copy.deepcopy(notes))
    except RowError as error:
        raise DataError(f"{table.place(error.index)}: {error.cause}") from None
    except AmbiguousDataError as error:
        raise (error if error.row is None else error.prefixed(table.place(error.row))) from None


class _Reader:
    """Reads one source under several sets of options, and splits it into a table only once."""

    def __init__(self, source: object) -> None:
        self._source = source
        self._content = files.content_of(source) if files.is_file(source) else None
        self._table: tuple[Table, Notes] | None = None
        self._is_split_settled = True
        """False if the source can be split in several ways, so that the table cannot be reused."""

    def attempt(self, keywords: Keywords) -> Lifetimes:
        options = Options.from_keywords(keywords)
        table, notes = self._table or self._split(options)
        if "shipped" in options.columns:
            notes = copy.deepcopy(notes)
            table = triangle.without_totals(table, Roles(table, options), notes)
        doubt = kept_records.find(table, options)
        if doubt is None:
            return _interpreted(table, options, notes)
        try:
            data = _interpreted(table, options, notes)
        except DataError as error:
            raise kept_records.with_advice(doubt, error) from None
        return kept_records.applied(doubt, data)

    def _split(self, options: Options) -> tuple[Table, Notes]:
        notes = Notes()
        try:
            if self._content is None:
                table = memory.table_of_object(self._source, notes)
            else:
                table = files.table_of_content(self._content, options, notes)
        except AmbiguousDataError:
            self._is_split_settled = False
            raise
        if self._is_split_settled:
            self._table, self._content = (table, notes), None
        return table, notes
