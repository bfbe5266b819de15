"""Flags that several commands share."""

import contextlib
import dataclasses
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from bsjax.cli.names import FAMILIES
from bsjax.errors import DataError, NoEstimateError

if TYPE_CHECKING:
    from bsjax.data.lifetimes import Lifetimes
    from bsjax.models.base import Model
    from bsjax.models.composite import Recipe
    from bsjax.text.recorded import Recorded

_FAMILY_NAMES = f"bs, gbs, {', '.join(FAMILIES)}"

FamilyName = Annotated[
    str | None,
    Parameter(
        help=f"One of {_FAMILY_NAMES}, or another that bsjax families lists; "
        "a TOML file of a formula; or shifted(F), cure(F), mixture(F,G), competing(F) or "
        "zero-inflated(F)."
    ),
]
File = Annotated[
    str, Parameter(allow_leading_hyphen=True, help="A data file, or - for standard input.")
]
Json = Annotated[bool, Parameter(name="--json", help="Print strict JSON and nothing else.")]


@Parameter(name="*", group="Reading the file")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Reading:
    time: str | None = None
    """The column of times."""
    event: str | None = None
    """The column of states or failure modes, or one that is true for a failure."""
    censored: str | None = None
    """The column that is true for a censored unit."""
    lower: str | None = None
    """The column of intervals' lower ends."""
    upper: str | None = None
    """The column of intervals' upper ends."""
    removed: str | None = None
    """The column of how many survivors are censored at each time."""
    count: str | None = None
    """The column of how many units share each row. In a life table, how many failed."""
    at_risk: str | None = None
    """The column of a life table's numbers at risk."""
    tested: str | None = None
    """The column of how many units were inspected once at --time, of which --count had failed."""
    shipped: str | None = None
    """A warranty triangle's column of units shipped. Each later column is a period's returns."""
    censored_time: str | None = None
    """The column of right-censored times or dates, beside one of failures."""
    entry: str | None = None
    """The column of ages at entry."""
    group: str | None = None
    """The column of groups, each of which has its own law."""
    weight: str | None = None
    """The column of case weights, which need not be whole."""
    truncated_at: str | None = None
    """The column of ages by which each unit had to fail to be seen at all. A blank is no limit."""
    cause: str | None = None
    """The column of the failures' causes, which may also mark the survivors."""
    component: str | None = None
    """The column of a mixture's components, where each is seen when a unit fails."""
    candidates: str | None = None
    """A separator such as "|". The cause a|b is then one of those two."""
    id: str | None = None
    """The column of units, whose start-and-stop rows are joined into one history each."""
    start: str | None = None
    """The column of dates or time stamps at which lifetimes began."""
    end: str | None = None
    """The column of dates or time stamps at which they ended."""
    as_of: str | None = None
    """The date at which a unit with a blank end is right-censored."""
    unit: str | None = None
    """For dates and durations: seconds, minutes, hours, days (default), weeks, months or years."""
    date_order: str | None = None
    """The order in a date such as 01/02/03: dmy, mdy or ymd."""
    failure_value: tuple[str, ...] | None = None
    """A value in the event column that means a failure. May be repeated."""
    states: str | None = None
    """What each value in the event column means, as in 0=right,1=exact,2=left,3=interval."""
    ignore: tuple[str, ...] | None = None
    """A column to leave out, whatever it seems to hold. May be repeated."""
    drop_missing: bool | None = None
    """Leave out the rows that lack a value, and say how many."""
    decimal: str | None = None
    """The decimal mark: . or ,"""
    separator: str | None = None
    """The character between columns."""
    encoding: str | None = None
    """The file's text encoding."""
    sheet: str | None = None
    """The sheet of a workbook."""

    def read(self, file: str, **more: Any) -> "Lifetimes":
        from bsjax.io import read

        return read(file, **given(self), **more)


def given(flags: object) -> dict[str, Any]:
    """The fields of a group of flags that were set."""
    return {name: value for name, value in vars(flags).items() if value is not None}


def required_family(name: str | None) -> "Recipe | Model":
    from bsjax.io.family_files import resolve_family

    if name is None:
        raise DataError(f"--family is missing. Choose from: {_FAMILY_NAMES}.")
    return resolve_family(name)


def refuse_overwriting(file: str, *outputs: Path | None) -> None:
    for output in outputs:
        if output is not None and output.exists() and Path(file).exists() and output.samefile(file):
            raise DataError(f"{output} is the input file. Choose another name for the output.")


def print_result(result: "Recorded", as_json: bool) -> None:
    print(json.dumps(result.to_dict(), indent=2, allow_nan=False) if as_json else result)


@contextlib.contextmanager
def status_as_json(as_json: bool, data: "Lifetimes", **known: str) -> Iterator[None]:
    """For data that give no estimate, print the status with `--json`, or else any warnings."""
    from bsjax.text.tables import warning_lines

    try:
        yield
    except NoEstimateError as error:
        if as_json:
            record = known | {
                "status": error.status,
                "message": str(error),
                "warnings": list(data.source.warnings),
                "read": data.source.summary(),
                "units": int(data.units),
                "failures": int(data.failures),
                "log_likelihood": None,
                "estimates": {},
            }
            print(json.dumps(record, indent=2))
        else:
            # A misread column or a stray cell may be the very reason that there is no estimate.
            for line in warning_lines(data.source.warnings):
                print(line, file=sys.stderr)
        raise
