"""A fit's record, laid out for reading."""

import math
from collections.abc import Mapping, Sequence

from bsjax.data.lifetimes import Lifetimes, census
from bsjax.methods.intervals import INTERVALS, PREFERRED
from bsjax.methods.intervals.base import Exact
from bsjax.methods.summary import BOUNDS
from bsjax.models.temperatures import temperature_units, transforms_in
from bsjax.text.escapes import printable
from bsjax.text.formats.table import Table
from bsjax.text.recorded import Record
from bsjax.text.tables import number, probability, text_table

OPEN = "open"
"""What a table shows for an interval's open end. A missing end is a dash."""
_DETAIL_DIGITS = {"median": 5, "risk": 4, "bias": 3, "mcse": 2, "ess": 0, "r_hat": 4}
"""The optional columns of the table, and the significant digits of each."""
_OF_SLOPES = {"z": "z", "p_value": "p-value", "ratio": "ratio"}
_IN_TITLE = ("prior", "hyperprior", "objective", "loss")
_NOTES = (
    ("log_likelihood", "log-likelihood", 7),
    ("log_marginal_likelihood", "log marginal likelihood", 7),
    ("acceptance_rate", "acceptance rate", 2),
    ("effective_sample_size", "effective sample size", 0),
    ("pareto_k", "Pareto k", 2),
)
"""The numbers that follow the model: each one's key, label and significant digits."""


def data_lines(data: Lifetimes) -> list[str]:
    """How the data were understood."""
    name, description = data.source.name, data.source.description
    lines = [f"{name}: {census(data)}" if name else census(data), description]
    if data.groups:
        noun = "group" if len(data.groups) == 1 else "groups"
        lines[0] += f", in {len(data.groups):,} {noun}"
    if data.source.scheme:
        lines.append(f"The test is {data.source.scheme}")
    return [printable(line) for line in lines if line]


def temperature_lines(record: Record) -> list[str]:
    """The unit of each covariate that has an Arrhenius transform."""
    lines = []
    for name, unit in temperature_units(transforms_in(record)).items():
        line = f"{name} is taken to be in {unit.words}"
        if name in record.get("covariates", {}):
            line += ", and its slope is an activation energy in eV"
        lines.append(line)
    return lines


def _regression_lines(record: Record) -> list[str]:
    lines = []
    if "covariates" in record:
        terms = [
            name if transform in ("linear", "factor") else f"{transform}({name})"
            for name, transform in record["covariates"].items()
        ]
        lines.append(f"log time scale linear in {', '.join(terms)}")
    if "regress" in record:
        lines.append(f"regression: {'; '.join(record['regress'])}")
    if lines and (use := record.get("use")):
        values = (
            f"{name} = {v if isinstance(v, str) else format(v, 'g')}" for name, v in use.items()
        )
        lines[-1] += f"; quantities at {', '.join(values)}"
    if "changing" in record:
        lines.append(f"changing with age, by cumulative exposure: {', '.join(record['changing'])}")
    lines += temperature_lines(record)
    if isinstance(steps := record.get("steps"), Mapping):
        lines += [f"steps (time:stress) of {group}: {text}" for group, text in steps.items()]
    elif steps:
        lines.append(f"steps (time:stress): {steps}")
    return lines


def slope_lines(record: Record) -> list[str]:
    """How to read the slopes, and a test of each term if any has several."""
    lines = []
    if ratios := {left: of for left, of in record.get("ratios", {}).items() if of}:
        multiplied = " or ".join(ratios.values())
        whose = ", as its formula says" if len(ratios) > 1 else ""
        lines.append(
            f"ratio is exp(slope), by which a rise of 1 in the term multiplies {multiplied}{whose}."
        )
    if baselines := record.get("baselines"):
        levels = ", ".join(f"{name} = {level}" for name, level in baselines.items())
        lines.append(
            f"Levels are compared with the baseline{'s' if len(baselines) > 1 else ''} {levels}."
        )
    lines = [printable(line) for line in lines]
    terms = record.get("terms", {})
    if all(test["degrees_of_freedom"] == 1 for test in terms.values()):
        return lines
    rows = [
        [name, number(t["statistic"], 4), str(t["degrees_of_freedom"]), probability(t["p_value"])]
        for name, t in terms.items()
    ]
    return [*lines, "", text_table(["term to drop", "Wald chi-squared", "df", "p-value"], rows)]


def _shared_lines(record: Record) -> list[str]:
    names: dict[str, list[str]] = {}
    for name in record.get("shared", ()):
        names.setdefault(record.get("shared_by", {}).get(name, "groups"), []).append(name)
    return [f"shared by all {sharers}: {', '.join(each)}" for sharers, each in names.items()]


def model_lines(record: Record) -> list[str]:
    """A title that names the family and the method, then the model's settings and diagnostics."""
    title = f"{record['family']} by {record['method']}"
    title += "".join(f", {key} {record[key]}" for key in _IN_TITLE if key in record)
    lines = [title]
    lines += _regression_lines(record)
    if "fixed" in record:
        lines.append("fixed: " + ", ".join(f"{k} = {v:g}" for k, v in record["fixed"].items()))
    if "initial" in record:
        peak = "mode" if "prior" in record else "maximum"
        values = ", ".join(f"{name} = {value:g}" for name, value in record["initial"].items())
        lines.append(f"local {peak}, by one search from {values}")
    lines += _shared_lines(record)
    lines += [
        f"{name} restricted to [{low:g}, {high:g}]"
        for name, (low, high) in record.get("bounds", {}).items()
    ]
    lines += [f"{name} replayed as: {text}" for name, text in record.get("replayed", {}).items()]
    notes = [
        f"{label} {number(record[k], n)}" for k, label, n in _NOTES if record.get(k) is not None
    ]
    return [printable(line) for line in (*lines, "; ".join(notes)) if line]


def _ends_without_limit(entry: Record, kind: str, bound: str | None) -> list[str]:
    """The free end of a one-sided interval, and any end that a profile leaves unbounded."""
    ends = dict(zip(BOUNDS, entry["intervals"].get(kind, (None, None)), strict=True))
    if kind == Exact.name:
        return [side for side, end in ends.items() if end is None]
    unbounded = entry.get("open_ends", []) if kind and INTERVALS[kind].may_be_open else []
    return [side for side in BOUNDS if side in unbounded or (bound not in (None, side))]


def open_ends(entry: Record, kind: str, bound: str | None) -> list[str]:
    """The ends of an interval, of `lower` and `upper`, that a table shows as open."""
    lower, upper = entry["intervals"].get(kind, (None, None))
    sides = _ends_without_limit(entry, kind, bound)
    # A record has None both for a missing end and for an infinite one. A posterior interval with
    # a lower end is not missing, so with this caution it reaches to infinity.
    may_be_infinite = kind and INTERVALS[kind].is_credible and "infinite-value" in entry["cautions"]
    if may_be_infinite and lower is not None and upper is None and "upper" not in sides:
        sides.append("upper")
    return sides


def shown_kinds(entry: Record, asked: Sequence[str]) -> list[str]:
    """The kinds of interval asked for that suit a quantity, or else one that respects its range."""
    if kinds := [kind for kind in dict.fromkeys(asked) if kind in entry["intervals"]]:
        return kinds
    return [next((kind for kind in PREFERRED if kind in entry["intervals"]), "")]


def interval_ends(entry: Record, kind: str, bound: str | None) -> list[float]:
    """One kind of interval, in which an open end is infinite and a missing one is NaN."""
    lower, upper = entry["intervals"].get(kind, (None, None))
    open_sides = _ends_without_limit(entry, kind, bound)
    if lower is None:
        lower = -math.inf if "lower" in open_sides else math.nan
    if upper is None:
        upper = math.inf if "upper" in open_sides else math.nan
    return [lower, upper]


def shown_interval(
    entry: Record, asked: Sequence[str], bound: str | None
) -> tuple[str, list[float]]:
    """The first of `shown_kinds`, and its ends."""
    kind = shown_kinds(entry, asked)[0]
    return kind, interval_ends(entry, kind, bound)


def _interval_cells(entry: Record, kind: str, bound: str | None, digits: int) -> list[str]:
    cells = [number(end, digits) for end in interval_ends(entry, kind, bound)]
    for side in open_ends(entry, kind, bound):
        cells[BOUNDS.index(side)] = OPEN
    return [*cells, kind]


def _slope_cell(entry: Record, key: str) -> str:
    if key not in entry:
        return ""
    return (
        probability(entry[key]) if key == "p_value" else number(entry[key], 3 if key == "z" else 4)
    )


def estimate_table(record: Record, asked: Sequence[str]) -> Table:
    """A row for each quantity, and a further row for each further kind of interval."""
    estimates, bayesian = record["estimates"], "prior" in record
    details = [key for key in _DETAIL_DIGITS if any(key in entry for entry in estimates.values())]
    with_intervals = any(entry["intervals"] for entry in estimates.values())
    with_reasons = any(entry["status"] != "ok" for entry in estimates.values())
    header = ["quantity", "mean" if bayesian and "loss" not in record else "estimate"]
    header += ["sd" if bayesian else "se", *details]
    blanks = [""] * (len(header) - 1)
    if with_intervals:
        header += [f"{100 * record['level']:g}% lower", "upper", "interval"]
    of_slopes = [key for key in _OF_SLOPES if any(key in entry for entry in estimates.values())]
    header += [_OF_SLOPES[key] for key in of_slopes]
    if with_reasons:
        header.append("missing because")
    rows = []
    for name, entry in estimates.items():
        # An estimate needs enough digits to be told from the ends of its interval.
        ratio = abs(entry["estimate"] or 0) / entry["se"] if entry["se"] else 0
        digits = min(max(5, 3 + int(math.log10(1 + ratio))), 12)
        first, *further = (
            _interval_cells(entry, kind, record.get("bound"), digits)
            for kind in shown_kinds(entry, asked)
        )
        row = [name, number(entry["estimate"], digits), number(entry["se"], 4)]
        row += [number(entry.get(key), _DETAIL_DIGITS[key]) for key in details]
        if with_intervals:
            row += first
        row += [_slope_cell(entry, key) for key in of_slopes]
        if entry["status"] != "ok":
            row.append(entry["status"])
        rows += [row, *([name, *blanks, *cells] for cells in further)]
    rows = [row + [""] * (len(header) - len(row)) for row in rows]
    words = [i for i, name in enumerate(header) if name in ("interval", "missing because")]
    return Table.of_rows(header, rows, label_count=1, words=words)
