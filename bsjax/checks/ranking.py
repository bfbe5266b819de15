"""Families ranked by how well they fit one data set."""

import math
from collections.abc import Sequence
from typing import Any

from bsjax.checks import refits, rival_models
from bsjax.checks.result import CheckResult
from bsjax.checks.rival import Rival, fit_rival, ks_p_value, why_no_a_star
from bsjax.checks.rival_models import Families
from bsjax.data.lifetimes import Lifetimes
from bsjax.data.sampling import are_records
from bsjax.defaults import DEFAULT_SEED
from bsjax.errors.arguments import whole_number
from bsjax.models.objectives.residuals import has_one_law
from bsjax.models.parts import split
from bsjax.models.values import values_by_name
from bsjax.text.ranking_tables import ranking_lines
from bsjax.text.recorded import Record


class RankedFamilies(CheckResult):
    """The record of a comparison, with the fits that its figure needs."""

    def __init__(
        self, data: Lifetimes, record: Record, warnings: list[str], rivals: Sequence[Rival] = ()
    ) -> None:
        super().__init__(data, record, warnings)
        self.data, self.rivals = data, rivals

    def _body(self) -> list[str]:
        return ranking_lines(self._record)


def _add_weights(rows: Sequence[Record]) -> None:
    """Fill in each row's distance from the least AIC, which is the first, and its Akaike weight."""
    fitted = [row for row in rows if row["status"] == "ok"]
    for row in fitted:
        row["delta_aic"] = row["aic"] - fitted[0]["aic"]
    total = sum(math.exp(-row["delta_aic"] / 2) for row in fitted)
    for row in fitted:
        row["weight"] = math.exp(-row["delta_aic"] / 2) / total


def rank(
    data: object,
    families: Families,
    *,
    initial: object = None,
    resamples: int | None = None,
    seed: int = DEFAULT_SEED,
    **ties: Any,
) -> RankedFamilies:
    """What `compare` does, but with a result even if every family fails.

    `ties` are the fields of `Settings` that say how to read the data and to tie the parameters.
    """
    resamples = None if resamples in (None, 0) else whole_number("resamples", resamples, 19, 10**6)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    chosen, warnings = rival_models.distinct(families)
    lifetimes, models, noted = rival_models.models_of(data, chosen, ties)
    rival_models.check_comparable(models)
    models = rival_models.with_own_initial_values(models, values_by_name("initial", initial))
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
    no_a_star = why_no_a_star(models[0], lifetimes)
    rivals = [
        fit_rival(model, lifetimes, with_causes=with_causes, has_a_star=no_a_star is None)
        for model in models
    ]
    warnings += noted + max((rival.doubts for rival in rivals), key=len)
    rivals.sort(key=lambda rival: rival.row["aic"] if rival.fits else math.inf)
    rows = [rival.row for rival in rivals]
    _add_weights(rows)
    if resamples is not None:
        for rival in rivals:
            rival.row["ks_p_value"], doubts = ks_p_value(
                rival, ties.get("scheme"), resamples=resamples, seed=seed
            )
            warnings += [doubt for doubt in doubts if doubt not in warnings]
    record = {"status": rows[0]["status"], **models[0].describe(), "families": rows}
    record |= {"resamples": resamples, "seed": seed, "why_no_a_star": no_a_star}
    record["largest_of_groups"] = len(lifetimes.groups) > 1
    record["of_residuals"] = are_records(lifetimes) or not has_one_law(lifetimes)
    return RankedFamilies(lifetimes, record, warnings, rivals)
