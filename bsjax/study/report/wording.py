"""A study's methods, quantities and settings in a paper's words."""

import re
from collections.abc import Iterable, Mapping, Sequence

from bsjax.errors import listed
from bsjax.study.report.results import PLANNED_FAILURES, Results, Row, varying
from bsjax.text import notation

_SHARES = ("failure_share", "censored_share")
_SPEAK_FOR_THEMSELVES = ("method", "interval", "prior", "loss")
_SIZED_BY_REMOVALS = ("progressive", "adaptive-progressive", "progressive-hybrid", "first-failure")
_PATTERNS = {
    "first": "all at the first failure",
    "middle": "all at the middle failure",
    "last": "all at the last failure",
    "even": "spread evenly over the failures",
}


def _sizes(row: Row) -> dict[str, str]:
    """The numbers of units and failures, where a share or a list of removals implies them."""
    if row.get(PLANNED_FAILURES):
        return {"failures": row[PLANNED_FAILURES]} | {s: "" for s in _SHARES if s in row}
    runs = [
        re.fullmatch(r" *(\d+) *(?:\* *(\d+) *)?", x) for x in row.get("removals", "").split(",")
    ]
    if row.get("scheme") not in _SIZED_BY_REMOVALS or not all(runs):
        return {}
    counts = [(int(run[1]), int(run[2] or 1)) for run in runs if run]
    failures = sum(times for _, times in counts)
    units = failures + sum(removed * times for removed, times in counts)
    return {"n": str(units), "failures": str(failures)}


def with_sizes(results: Results) -> Results:
    """The results with n and m among the settings, in place of any share that gave m."""
    sizes = [_sizes(row) for row in results.rows]
    if not any(sizes):
        return results
    columns = list(results.rows[0])
    settings = [c for c in columns[: columns.index("method")] if c not in ("n", "failures")]
    after_scheme = settings.index("scheme") + 1 if "scheme" in settings else 0
    settings[after_scheme:after_scheme] = ["n", "failures"]
    rows = [dict.fromkeys(settings, "") | a | b for a, b in zip(results.rows, sizes, strict=True)]
    of_cells = {"n", "failures", *_SHARES, *results.factors, *results.fixed}
    settings = [c for c in dict.fromkeys([*settings, *results.fixed]) if c in of_cells]
    factors = varying(rows, settings)
    fixed = {c: rows[0][c] for c in settings if c not in factors and rows[0][c]}
    return results._replace(rows=rows, factors=factors, fixed=fixed)


def quantity(results: Results, name: str) -> str:
    return notation.quantity(name, results.own_names)


def heading(results: Results, column: str, text: str) -> str:
    """The value in a column that tells methods apart. A user's label stays as it was typed."""
    if column == "method" and text in results.labels:
        return text
    return notation.setting(column, text)


def series_name(results: Results, columns: Sequence[str], texts: Sequence[str]) -> str:
    """A method with the settings that tell it from the others, as in `T-K, LINEX(1)`."""
    return ", ".join(
        heading(results, column, text) if column in _SPEAK_FOR_THEMSELVES else stated(column, text)
        for column, text in zip(columns, texts, strict=True)
        if text
    )


def stated(name: str, text: str) -> str:
    """A setting with its value, as in `α = 2` or `removals first`."""
    link = " = " if re.fullmatch(r"[-+.\de]+", text) else " "
    return notation.factor(name) + link + notation.setting(name, text)


def design_sentences(fixed: Mapping[str, str]) -> str:
    """The settings that all cells share."""
    clauses = [
        f"the {noun} is {notation.setting(name, fixed[name])}"
        for name, noun in (("family", "law"), ("scheme", "scheme"))
        if name in fixed
    ]
    if fixed.get("scheme") == "stopping-rule":
        clauses[-1] = "each test ends by a stopping rule"
    left_out = ("family", "scheme", "prior", "loss", "replicates")
    settings = listed([stated(k, x) for k, x in fixed.items() if k not in left_out] or [""])
    if not clauses:
        return f"All cells have {settings}." if settings else ""
    sentence = "T" + " and ".join(clauses)[1:]
    return f"{sentence}, with {settings}." if settings else f"{sentence}."


def removals_note(rows: Iterable[Row]) -> str:
    """What the patterns of removals in these rows mean."""
    texts = dict.fromkeys(row.get("removals", "") for row in rows)
    meanings = [f"{text}, {_PATTERNS[text]}" for text in texts if text in _PATTERNS]
    if any("*" in notation.setting("removals", text) for text in texts):
        meanings.append("0*3 stands for 0, 0, 0")
    return f"Removals: {'; '.join(meanings)}." if meanings else ""


def methods_note(results: Results, rows: Sequence[Row], *, of_intervals: bool = False) -> str:
    """What the labels and the short names in these rows stand for."""
    labels = [name for name in dict.fromkeys(r["method"] for r in rows) if name in results.labels]
    sentences = []
    for label in labels:
        settings = results.labels[label]
        parts = [stated(name, text) for name, text in settings.items() if name != "method"]
        sentences.append(f"{label}: {', '.join([notation.method(settings['method']), *parts])}.")
    described = [r for r in rows if r["method"] not in labels] + [results.labels[x] for x in labels]
    losses = [row.get("loss", "") for row in (*described, *(() if of_intervals else rows))]
    spelled = notation.abbreviations(
        methods=[row["method"] for row in described],
        losses=losses if labels or not of_intervals else (),
        intervals=[row["interval"] for row in rows] if of_intervals else (),
    )
    return " ".join(filter(None, [*sentences, spelled]))
