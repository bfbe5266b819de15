"""A fit's record, laid out for reading."""

import math
from collections.abc import Sequence
from typing import Any

from bsjax.data.lifetimes import Lifetimes
from bsjax.text.tables import number, printable

_RANGE_RESPECTING = ("logit", "log", "wald", "equal-tailed")
_DETAIL_DIGITS = {"median": 5, "risk": 4, "bias": 3, "mcse": 2, "ess": 0, "r_hat": 4}
_NOTES = (
    ("log_likelihood", "log-likelihood", 7),
    ("log_marginal_likelihood", "log marginal likelihood", 7),
    ("acceptance_rate", "acceptance rate", 2),
    ("effective_sample_size", "effective sample size", 0),
    ("pareto_k", "Pareto k", 2),
)


def data_lines(data: Lifetimes) -> list[str]:
    """How the data were understood."""
    name, description = data.source.name, data.source.description
    lines = [f"{name}: {data._census()}" if name else data._census(), description]
    if data.groups:
        lines[0] += f", in {len(data.groups):,} group{'s' * (len(data.groups) > 1)}"
    return [printable(line) for line in lines if line]


def model_lines(record: dict[str, Any]) -> list[str]:
    title = f"{record['family']} by {record['method']}"
    title += "".join(f", {key} {record[key]}" for key in ("prior", "loss") if key in record)
    lines = [title]
    if "covariates" in record:
        terms = [n if how == "linear" else f"{how}({n})" for n, how in record["covariates"].items()]
        lines.append(f"log time scale linear in {', '.join(terms)}")
        use = ", ".join(f"{name} = {value:g}" for name, value in record["use"].items())
        lines[-1] += f"; quantities at {use}" if use else ""
    lines += [
        f"{name} restricted to [{low:g}, {high:g}]"
        for name, (low, high) in record.get("bounds", {}).items()
    ]
    lines += [f"{name} replayed as: {text}" for name, text in record.get("replayed", {}).items()]
    notes = [
        f"{label} {number(record[k], n)}" for k, label, n in _NOTES if record.get(k) is not None
    ]
    return [printable(line) for line in (*lines, "; ".join(notes)) if line]


def shown_interval(entry: dict[str, Any], asked: Sequence[str]) -> tuple[str, list[float]]:
    """The interval asked for, or else one that respects the quantity's range."""
    kind = next((k for k in (*asked, *_RANGE_RESPECTING) if k in entry["intervals"]), "")
    open_ends = entry.get("open_ends", ()) if kind == "profile" else ()
    ends = zip(entry["intervals"].get(kind, (None, None)), ("lower", "upper"), (-1, 1), strict=True)
    return kind, [
        end if end is not None else sign * math.inf if side in open_ends else math.nan
        for end, side, sign in ends
    ]


def estimate_table(
    record: dict[str, Any], asked: Sequence[str]
) -> tuple[list[str], list[list[str]]]:
    """The header and the rows, as text."""
    estimates, bayesian = record["estimates"], "prior" in record
    details = [key for key in _DETAIL_DIGITS if any(key in entry for entry in estimates.values())]
    with_intervals = any(entry["intervals"] for entry in estimates.values())
    header = ["quantity", "mean" if bayesian and "loss" not in record else "estimate"]
    header += ["sd" if bayesian else "se", *details]
    header += [f"{100 * record['level']:g}% lower", "upper", "interval"] * with_intervals
    rows = []
    for name, entry in estimates.items():
        kind, ends = shown_interval(entry, asked)
        # An estimate needs enough digits to be told from the ends of its interval.
        ratio = abs(entry["estimate"] or 0) / entry["se"] if entry["se"] else 0
        digits = min(max(5, 3 + int(math.log10(1 + ratio))), 12)
        texts = [number(end, digits) for end in ends]
        for side in entry.get("open_ends", ()) if kind == "profile" else ():
            texts[side == "upper"] = "open"
        row = [name, number(entry["estimate"], digits), number(entry["se"], 4)]
        row += [number(entry.get(key), _DETAIL_DIGITS[key]) for key in details]
        rows.append(row + [*texts, kind] * with_intervals)
    return header, rows
