"""A paper's tables for one real data set: its samples, estimates, intervals and chains."""

from collections.abc import Callable, Iterator, Sequence

from bsjax.methods.intervals import INTERVALS
from bsjax.methods.intervals.normal import OnLogitScale, OnLogScale
from bsjax.study.report.data_rows import FitRow, fit_rows, said_of, sample_name, settings_note
from bsjax.study.storage.analysis_rows import quantity_names
from bsjax.text import digits, notation
from bsjax.text.fit_text import OPEN, interval_ends, model_lines, open_ends
from bsjax.text.formats.table import Column, Table
from bsjax.text.ranking_tables import ranking_tables
from bsjax.text.recorded import Record
from bsjax.text.sample_text import LEGEND
from bsjax.text.tables import number

_SIDES = ("lower", "upper")


def _scheme_text(settings: Record) -> str:
    """A drawn sample's scheme. A share is left out where the number of failures follows from it."""
    left_out = (
        "scheme",
        "groups",
        *(k for k in settings if "failures" in settings and "_share" in k),
    )
    keys = [
        f"{notation.factor(key)} = {notation.setting(key, value)}"
        for key, value in settings.items()
        if key not in left_out
    ]
    return ", ".join([notation.setting("scheme", settings["scheme"]), *keys])


def sample_paragraphs(data_set: Record) -> Iterator[str]:
    """Each sample's scheme and lifetimes."""
    for i, sample in enumerate(data_set["samples"]):
        name = sample_name(data_set, i)
        title = f"{name}: {_scheme_text(sample['scheme'])}" if i else f"{name} data"
        listed = ". ".join(sample["listing"]) or f"They are in samples/{sample['file']}"
        yield " ".join([f"{title} ({sample['census']}).", f"{listed}.", *sample["warnings"]])
    listings = "".join(text for sample in data_set["samples"] for text in sample["listing"])
    if any(sign in listings for sign in "+×("):
        yield LEGEND


def _table(
    header: Sequence[str], labels: Sequence[Sequence[str]], columns: list[Column], caption: str
) -> Table:
    """A table without the columns of labels that are blank, or that name its only sample."""
    kept = [i for i in range(1, len(header)) if any(row[i] for row in labels)]
    if len({row[0] for row in labels}) > 1:
        kept.insert(0, 0)
    stub, shown = tuple(header[i] for i in kept), [tuple(x[i] for i in kept) for x in labels]
    return Table(stub, shown, columns, ("",) * len(columns[0].headings), caption)


def _decimals(entry: Record, value: float | None) -> int | None:
    """Enough for three digits of the standard error, and for three of the number."""
    return digits.decimals_needed(value, (entry.get("se") or 0) / 100, digits=3)


def _numbers(entries: Sequence[Record], get: Callable[[Record], float | None]) -> list[str]:
    values = list(map(get, entries))
    return digits.column(values, list(map(_decimals, entries, values)))


def _entries(rows: Sequence[FitRow], quantity: str) -> list[Record]:
    return [row.result.get("estimates", {}).get(quantity, {}) for row in rows]


def _heading(data_set: Record, quantity: str) -> str:
    return notation.quantity(quantity, data_set["own_names"])


def _trouble_notes(data_set: Record, rows: Sequence[FitRow]) -> list[str]:
    with_samples = {text for sample in data_set["samples"] for text in sample["warnings"]}
    messages = [
        [text for text in row.result["warnings"] if text not in with_samples]
        if "estimates" in row.result
        else [f"No estimate, because {row.result['reason']}"]
        for row in rows
    ]
    return said_of(rows, messages)


def _model_notes(rows: Sequence[FitRow]) -> list[str]:
    """Any fixed, shared or bounded parameters, regression and initial values."""

    def lines(result: Record) -> list[str]:
        # Without the numbers that describe one fit, the lines after the title describe its model.
        model = {k: x for k, x in result.items() if k != "replayed" and not isinstance(x, float)}
        return [f"{line}." for line in model_lines(model)[1:]]

    fitted = [row for row in rows if "estimates" in row.result]
    return said_of(fitted, [lines(row.result) for row in fitted])


def _estimates_table(data_set: Record, rows: list[FitRow]) -> Table:
    columns = []
    for quantity in quantity_names(data_set):
        entries, heading = _entries(rows, quantity), _heading(data_set, quantity)
        errors = [entry.get("se") for entry in entries]
        needs = [digits.decimals_needed(error, 0, digits=3) for error in errors]
        columns += [
            Column((heading, "Estimate"), _numbers(entries, lambda entry: entry.get("estimate"))),
            Column((heading, "s.e."), digits.column(errors, needs)),
        ]
    caption = (
        f"{data_set['label']}: estimates for the {notation.family(data_set['family'])} family."
    )
    labels = [row[:4] for row in rows]
    notes = [
        notation.abbreviations(
            (row.fit["method"] for row in rows),
            (row.fit["loss"] or "squared-error" for row in rows if row.loss),
        ),
        settings_note(rows),
    ]
    if any(row.fit["prior"] for row in rows):
        notes.append("For a Bayesian method, s.e. is the posterior standard deviation.")
    table = _table(("Sample", "Method", "Prior", "Loss"), labels, columns, caption)
    reading = " ".join(filter(None, [*notes, *_model_notes(rows)]))
    return table._replace(notes=[reading, *_trouble_notes(data_set, rows)])


def _without_losses(rows: Sequence[FitRow]) -> list[FitRow]:
    """One row for each posterior, since a loss picks the estimate and changes nothing else."""
    first: dict[object, FitRow] = {}
    for row in rows:
        if "estimates" in row.result:
            first.setdefault((*row[:3], *row.fit["intervals"]), row)
    return list(first.values())


def _interval_kinds(row: FitRow) -> list[tuple[str, ...]]:
    """The kinds of interval in each line. No quantity has both a log and a logit interval."""
    entries = row.result["estimates"].values()
    kinds = [kind for kind in INTERVALS if any(kind in entry["intervals"] for entry in entries)]
    transformed = tuple(kind for kind in (OnLogScale.name, OnLogitScale.name) if kind in kinds)
    return list(dict.fromkeys(transformed if kind in transformed else (kind,) for kind in kinds))


def _interval_name(kinds: tuple[str, ...]) -> str:
    """Such as `HPD`, or `log/logit-Wald`."""
    return "/".join([*kinds[:-1], notation.interval(kinds[-1])])


def _end(row: FitRow, kinds: tuple[str, ...], quantity: str, side: str) -> Record:
    """One end of an interval, with the standard error that decides its digits."""
    entry, bound = row.result["estimates"].get(quantity), row.result.get("bound")
    kind = next((kind for kind in kinds if entry and kind in entry["intervals"]), None)
    if kind is None:
        return {}
    if side in open_ends(entry, kind, bound):
        return {"is_open": True}
    end = interval_ends(entry, kind, bound)[_SIDES.index(side)]
    # A skewed interval may end so far out that the standard error is no guide there.
    return {"end": end, "se": max(entry["se"] or 0, abs(end - (entry["estimate"] or end)) / 10)}


def _intervals_table(data_set: Record, rows: list[FitRow]) -> Table | None:
    lines = [(row, kinds) for row in _without_losses(rows) for kinds in _interval_kinds(row)]
    if not lines:
        return None
    columns = []
    for quantity in quantity_names(data_set):
        for side in _SIDES:
            ends = [_end(row, kinds, quantity, side) for row, kinds in lines]
            texts = _numbers(ends, lambda end: end.get("end"))
            shown = [OPEN if "is_open" in end else x for end, x in zip(ends, texts, strict=True)]
            columns.append(Column((_heading(data_set, quantity), side.capitalize()), shown))
    labels = [(*row[:3], _interval_name(kinds)) for row, kinds in lines]
    caption = f"{data_set['label']}: {100 * data_set['level']:g}% intervals."
    notes = [notation.abbreviations(intervals=(kind for _, kinds in lines for kind in kinds))]
    if any(OPEN in column.entries for column in columns):
        notes.append(f"An end that is {OPEN} has no limit.")
    table = _table(("Sample", "Method", "Prior", "Interval"), labels, columns, caption)
    return table._replace(notes=list(filter(None, [" ".join(notes).strip()])))


def _chains_table(data_set: Record, rows: list[FitRow]) -> Table | None:
    def has_chains(row: FitRow) -> bool:
        return any("r_hat" in entry for entry in row.result["estimates"].values())

    rows = list(filter(has_chains, _without_losses(rows)))
    if not rows:
        return None

    def acceptance(row: FitRow) -> str:
        parts = [row.result, *row.result.get("groups", {}).values()]
        rates = [
            part["acceptance_rate"] for part in parts if part.get("acceptance_rate") is not None
        ]
        return digits.rounded(min(rates, default=None), 2)

    columns = [Column(("", "Acceptance"), list(map(acceptance, rows)))]
    for quantity in quantity_names(data_set):
        entries, heading = _entries(rows, quantity), _heading(data_set, quantity)
        columns += [
            Column((heading, "R-hat"), [digits.rounded(x.get("r_hat"), 3) for x in entries]),
            Column((heading, "ESS"), [number(x.get("ess"), 0) for x in entries]),
        ]
    caption = f"{data_set['label']}: diagnostics of the chains."
    table = _table(("Sample", "Method", "Prior"), [row[:3] for row in rows], columns, caption)
    note = "R-hat should be close to 1. ESS is the effective sample size of all chains together."
    return table._replace(notes=[note])


def rival_tables(data_set: Record) -> list[Table]:
    result = (data_set["rivals"] or {}).get("result", {})
    tables = ranking_tables(result) if "families" in result else []
    return [
        table._replace(
            caption=f"{data_set['label']}: {table.caption[0].lower()}{table.caption[1:]}"
        )
        for table in tables
    ]


def estimate_tables(data_set: Record) -> list[Table]:
    """The estimates, the intervals and the chains' diagnostics, as far as there are any."""
    if not (rows := fit_rows(data_set)):
        return []
    builders = (_estimates_table, _intervals_table, _chains_table)
    return [table for build in builders if (table := build(data_set, rows)) is not None]
