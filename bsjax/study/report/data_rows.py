"""The fits of one real data set, each with the words that label its row in a paper's tables."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from bsjax.study.storage.analysis_rows import options_text
from bsjax.text import notation
from bsjax.text.recorded import Record


class FitRow(NamedTuple):
    sample: str
    method: str
    prior: str
    loss: str
    fit: Record
    """Its entry in analysis.json."""

    @property
    def result(self) -> Record:
        result: Record = self.fit["result"]
        return result

    @property
    def name(self) -> str:
        """The method, prior and loss in words."""
        return ", ".join(filter(None, [self.method, self.prior, self.loss]))


def sample_name(data_set: Record, number: int) -> str:
    """`Complete` or `Observed` for the data as read, and then `S1`, `S2` and so on."""
    return f"S{number}" if number else str(data_set["samples"][0]["name"]).capitalize()


def _heading(fit: Record) -> str:
    return str(fit["label"] or notation.method(fit["method"]))


def _method_and_prior(fit: Record, others: Sequence[Record]) -> tuple[str, str]:
    """A method's heading, with any options that tell it from others that have the same one."""
    namesakes = [other for other in others if _heading(other) == _heading(fit)]
    words = [_heading(fit)]
    if fit["label"] and len({other["method"] for other in namesakes}) > 1:
        words.append(notation.method(fit["method"]))
    alike = [x for x in namesakes if (x["method"], x["prior"]) == (fit["method"], fit["prior"])]
    words += [
        f"{option} {notation.setting(option, value)}"
        for option, value in fit["options"].items()
        if any(other["options"].get(option) != value for other in alike)
    ]
    # A prior goes into the note if it is the only one in the table, or under this label.
    priors = {other["prior"] for other in (namesakes if fit["label"] else others)}
    hides_prior = len(priors if fit["label"] else priors - {""}) == 1
    return ", ".join(words), "" if hides_prior else notation.prior(fit["prior"])


def fit_rows(data_set: Record) -> list[FitRow]:
    rows = []
    for number, sample in enumerate(data_set["samples"]):
        has_losses = any(fit["loss"] for fit in sample["fits"])
        for fit in sample["fits"]:
            # A Bayesian method without a loss gives the posterior mean.
            loss = fit["loss"] or ("squared-error" if has_losses and fit["prior"] else "")
            method, prior = _method_and_prior(fit, sample["fits"])
            name = sample_name(data_set, number)
            rows.append(FitRow(name, method, prior, notation.loss(loss), fit))
    return rows


def settings_note(rows: Iterable[FitRow]) -> str:
    """What each label stands for, and the options that no row shows."""
    clauses = []
    for row in rows:
        fit = row.fit
        words = [notation.method(fit["method"])] if fit["label"] else []
        if fit["prior"] and not row.prior:
            prior = notation.prior(fit["prior"])
            words.append("the default prior" if prior == "default" else f"prior {prior}")
        if words := [*words, *filter(None, [options_text(fit)])]:
            clauses.append(f"{row.method}: {', '.join(words)}.")
    return " ".join(dict.fromkeys(clauses))


def said_of(rows: Sequence[FitRow], messages: Sequence[Sequence[str]]) -> list[str]:
    """Each message once, after the fits that it concerns. `messages` has those of each row."""
    concerned: dict[str, list[FitRow]] = {}
    for row, own in zip(rows, messages, strict=True):
        for message in own:
            concerned.setdefault(message, []).append(row)
    return [f"{_whose(some, rows)}: {message}" for message, some in concerned.items()]


def _whose(some: Sequence[FitRow], rows: Sequence[FitRow]) -> str:
    """The shortest description of some of the rows, such as `MH on S1, S2`."""
    if len(some) == len(rows):
        return "All fits"
    samples_of: dict[str, dict[str, None]] = {}
    for row in some:
        same_sample = [other for other in rows if other.sample == row.sample]
        names = (
            ("every method", same_sample),
            (row.method, [x for x in same_sample if x.method == row.method]),
            (row._replace(loss="").name, [x for x in same_sample if x[:3] == row[:3]]),
        )
        whole = (name for name, members in names if all(member in some for member in members))
        samples_of.setdefault(next(whole, row.name), {})[row.sample] = None
    sample_count = len({row.sample for row in rows})
    text = "; ".join(
        name if len(samples) == sample_count else f"{name} on {', '.join(samples)}"
        for name, samples in samples_of.items()
    )
    return f"E{text[1:]}" if text.startswith("every method") else text
