"""`compare`: families ranked by how well they fit one data set."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from bsjax.checks import refits
from bsjax.checks.result import CheckResult
from bsjax.data.lifetimes import Lifetimes, cause_counts
from bsjax.empirical.distances import distances
from bsjax.empirical.nonparametric import doubts, estimate
from bsjax.errors import DataError, NoEstimateError, listed
from bsjax.errors.arguments import as_list
from bsjax.families import FAMILIES, Family, Weibull, WeibullRate
from bsjax.families.catalogue import catalogue
from bsjax.fitting.problem import Settings, lifetimes_of, model_for
from bsjax.io.family_files import resolve_family
from bsjax.models.base import Model
from bsjax.models.build import FamilyLike, may_fail_at_zero
from bsjax.models.initial import parameters_named, search_record, with_initial
from bsjax.models.objectives.residuals import has_one_law
from bsjax.models.parts import split
from bsjax.models.regression.plans import StepsLike
from bsjax.models.values import values_by_name
from bsjax.text.digits import chance, rounded
from bsjax.text.escapes import printable
from bsjax.text.fit_text import model_lines
from bsjax.text.tables import text_table

if TYPE_CHECKING:
    import pandas as pd

Families = FamilyLike | Iterable[FamilyLike] | None
EVERY_FAMILY = "all"

_SAME_MODEL: dict[Any, type[Family]] = {WeibullRate: Weibull}
_MEASURES = {
    "log_likelihood": ("log-likelihood", 3),
    "aic": ("AIC", 2),
    "delta_aic": ("delta", 2),
    "weight": ("weight", 3),
    "bic": ("BIC", 2),
    "ks_distance": ("K-S", 4),
}
"""Each column's heading and decimal places."""


def _entry(row: dict[str, Any], key: str, *, has_rivals: bool) -> str:
    value, (_, decimals) = row[key], _MEASURES[key]
    if key != "weight":
        return rounded(value, decimals)
    if row["status"] == "ok" and has_rivals:
        # Every rival has some weight, although the arithmetic may have rounded it to 0 or 1.
        value = min(max(value, math.nextafter(0, 1)), math.nextafter(1, 0))
    return chance(value, decimals)


class Ranking(CheckResult):
    """What `compare` found. Print it, or use `best`, `to_dict` and `to_frame`."""

    @property
    def best(self) -> str:
        """The name of the family with the least AIC."""
        return str(self._record["families"][0]["family"])

    def to_frame(self) -> "pd.DataFrame":
        """One row for each family, the best first."""
        import pandas as pd

        frame = pd.DataFrame(self._record["families"]).set_index("family")
        return frame.astype(dict.fromkeys(_MEASURES, float))

    def _body(self) -> list[str]:
        families = self._record["families"]
        failed = [row for row in families if row["status"] != "ok"]
        header = ["family", "parameters", *(heading for heading, _ in _MEASURES.values())]
        has_rivals, status = len(families) - len(failed) > 1, ["status"] if failed else []
        rows = [
            [row["family"], str(row["parameters"])]
            + [_entry(row, key, has_rivals=has_rivals) for key in _MEASURES]
            + [row[key] for key in status]
            for row in families
        ]
        reasons = [
            textwrap.fill(
                printable(f"{row['family']}: {row['reason']}"),
                96,
                subsequent_indent="  ",
                break_on_hyphens=False,
            )
            for row in failed
        ]
        table = text_table(header + status, rows, left=(0, len(header)))
        ties = model_lines(self._record | {"family": "", "method": "", "use": {}})[1:]
        if local := [row["family"] for row in families if row["search"] == "local"]:
            ties.append(printable(f"local maxima from the initial values: {listed(local)}"))
        lines = ["Families by mle, the least AIC first", *ties, "", table]
        if failed:
            lines += ["", *reasons]
        return lines


def _distinct(families: Families) -> tuple[list[Any], list[str]]:
    """The families with each model once, since a repeat would take two shares of the weight."""
    usual = [family for family in FAMILIES.values() if family not in _SAME_MODEL]
    if families is None:
        return usual, []
    several = isinstance(families, Iterable) and not isinstance(families, str)
    asked: list[Any] = list(families) if several else [families]  # type: ignore[arg-type]
    everything = [*usual, *catalogue()]
    asked = [
        each
        for given in asked
        for each in (everything if given in (EVERY_FAMILY, "catalogue") else [given])
    ]
    models: dict[Any, Any] = {}
    warnings = []
    for family in map(resolve_family, asked):
        first = models.setdefault(_SAME_MODEL.get(family, family), family)
        if first != family:
            warnings.append(f"The family {family.name} is left out: it is {first.name} again.")
    if not models:
        raise DataError("families is empty. Name some, or leave it out to compare them all.")
    return list(models.values()), warnings


def _row(model: Model, data: Lifetimes, with_causes: bool) -> tuple[dict[str, Any], list[str]]:
    """A family's row of the table, and any doubts about its distance."""
    size, parts = len(model.parameters), split(model, data)
    row: dict[str, Any] = {"family": model.name, "status": "ok", "parameters": size}
    row |= dict.fromkeys(_MEASURES) | {"reason": None, "search": search_record(model)["search"]}
    try:
        peaks = list(map(refits.maximum, parts))
    except NoEstimateError as error:
        return row | {"status": error.status, "reason": str(error)}, []
    ks_distances, warnings = [], []
    for part, peak in zip(parts, peaks, strict=True):
        for (group, *_), (sample, tails) in zip(
            part.populations(), refits.samples(peak), strict=True
        ):
            steps, placed = estimate(sample), part._replace(group=group).placed
            ks_distances.append(distances(steps, tails, sample.count.sum()).kolmogorov_smirnov)
            warnings += [
                placed(f"{text} This affects K-S alone.") for text in doubts(sample, steps)
            ]
    has_distance = has_one_law(data) or not model.outline.has_ties
    log_likelihood = sum(float(peak.height.log_likelihood) for peak in peaks)
    if with_causes and not model.outline.causes:
        shares = [
            cause_counts(rows).log_likelihood()
            for part in parts
            for _, rows, _ in part.populations()
        ]
        log_likelihood, size = (
            log_likelihood + sum(shares),
            size + len(shares) * (len(data.causes) - 1),
        )
    return row | {
        "parameters": size,
        "log_likelihood": log_likelihood,
        "aic": 2 * size - 2 * log_likelihood,
        "bic": size * math.log(float(data.units)) - 2 * log_likelihood,
        "ks_distance": max(ks_distances) if has_distance else None,
    }, warnings


def _models(
    data: object, families: Sequence[Any], ties: dict[str, Any]
) -> tuple[Lifetimes, list[Model], list[str]]:
    """A family that lacks a fixed or shared parameter is left out, unless all do."""
    widest = next(filter(may_fail_at_zero, families), families[0])
    data = lifetimes_of(data, Settings(widest, **ties))
    ties = ties | {"reading": {}}
    built, refused = [], {}
    for family in families:
        try:
            built.append(model_for(data, Settings(family, **ties)))
        except DataError as error:
            refused[family.name] = error
    if not built:
        raise next(iter(refused.values()))
    left_out = [f"The family {name} is left out: {error}" for name, error in refused.items()]
    noted = next((notes for _, model, notes in built if model.outline.causes), built[0][2])
    return built[0][0], [model for _, model, _ in built], [*noted, *left_out]


def _check_comparable(models: Sequence[Model]) -> None:
    """Refuse to rank a probability against a density, whose size depends on the unit of time."""

    def kind(model: Model) -> str:
        if model.outline.is_discrete:
            return "probabilities"
        return "densities and probabilities" if model.outline.has_ties else "densities"

    if len(names := {kind(model): model.name for model in models}) > 1:
        (first, one), (second, other), *_ = names.items()
        raise DataError(
            f"the likelihood of {one} is made of {first} and that of {other} of {second}, so they "
            "cannot be ranked. Compare families that are all discrete, all zero-inflated or all "
            "continuous, or test each with check."
        )


def _with_own_initial_values(models: Sequence[Model], initial: dict[str, Any]) -> list[Model]:
    for name in initial:
        if not any(parameters_named(model, name) for model in models):
            raise DataError(f"none of the families has a parameter {name} to start from.")
    return [
        with_initial(
            model, {n: value for n, value in initial.items() if parameters_named(model, n)}
        )
        for model in models
    ]


def rank(data: object, families: Families, *, initial: object = None, **ties: Any) -> Ranking:
    """`compare`, but with a result even if every family fails."""
    chosen, warnings = _distinct(families)
    lifetimes, models, noted = _models(data, chosen, ties)
    _check_comparable(models)
    models = _with_own_initial_values(models, values_by_name("initial", initial))
    for model in models:
        refits.prepare(split(model, lifetimes)[0])
    with_causes = {bool(model.outline.causes) for model in models} == {True, False}
    if with_causes:
        warnings.append(
            "So that the likelihoods compare, a family without causes gives each cause a constant "
            "share of the failures, and those shares count as parameters."
        )
    if lifetimes.exact.weight is not None:
        warnings.append(
            "AIC and BIC take a weight of w as w units, so they depend on the weights' scale."
        )
    results = (_row(model, lifetimes, with_causes) for model in models)
    rows, doubted = map(list, zip(*results, strict=True))
    warnings += noted + max(doubted, key=len)
    rows.sort(key=lambda row: math.inf if row["aic"] is None else row["aic"])
    fitted = [row for row in rows if row["status"] == "ok"]
    for row in fitted:
        row["delta_aic"] = row["aic"] - fitted[0]["aic"]
    total = sum(math.exp(-row["delta_aic"] / 2) for row in fitted)
    for row in fitted:
        row["weight"] = math.exp(-row["delta_aic"] / 2) / total
    return Ranking(
        lifetimes, {"status": rows[0]["status"], **models[0].describe(), "families": rows}, warnings
    )


def compare(
    data: Any,
    families: Families = None,
    *,
    covariates: str | Iterable[str] = (),
    fix: Mapping[str, float] | None = None,
    share: str | Iterable[str] = (),
    steps: StepsLike | None = None,
    initial: Mapping[str, float] | None = None,
    regress: str | Iterable[str] = (),
    scheme: str | None = None,
    **reading: Any,
) -> Ranking:
    """Fit several families by maximum likelihood, and rank them by AIC.

    With k parameters, n units and maximum log-likelihood L, AIC is 2k − 2L (Akaike 1974) and BIC
    is k log n − 2L (Schwarz 1978). The weights are proportional to exp(−AIC / 2). A family that
    gives no estimate keeps its row, with its status and the reason. Each group has its own law,
    and the Kolmogorov-Smirnov distance is then the largest of any group.

    Args:
        data: `Lifetimes`, or anything that `read` takes.
        families: Each as in `fit`. By default, the nine distinct families that have code of
            their own. `"all"` adds the catalogue to those.
        covariates, fix, share, steps: As in `fit`. A family that cannot take them is left out.
        initial: As in `fit`. Each value serves the families that have that parameter, and the
            search is global for a family that has none of them.
        regress, scheme: As in `fit`.
        **reading: Any argument of `read`.

    Returns:
        A result to print, with `best`, `warnings`, `to_dict()` and `to_frame()`.

    Raises:
        DataError: For bad input.
        NoEstimateError: When no family gives an estimate.

    >>> import bsjax
    >>> compare(bsjax.datasets.load("cancer"), ["exponential", "weibull", "lognormal"]).best
    'lognormal'
    """
    ties: dict[str, Any] = {"covariates": covariates, "fix": fix, "share": share, "steps": steps}
    ties |= {"regress": as_list(regress), "scheme": scheme, "reading": reading}
    ranking = rank(data, families, initial=initial, **ties)
    first = ranking.to_dict()["families"][0]
    if first["status"] != "ok":
        raise NoEstimateError(
            f"no family gives an estimate. First, {first['reason']}", first["status"]
        )
    return ranking
