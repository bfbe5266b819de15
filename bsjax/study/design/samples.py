"""The keys of a [[scheme]] table that describe the test's design, and not its censoring."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from bsjax.data import labels
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.errors.arguments import number_between
from bsjax.models.covariates import FACTOR, Covariate
from bsjax.models.regression.plans import GroupSteps, Steps
from bsjax.schemes import Complete, Scheme
from bsjax.schemes.incomplete import RightTruncated
from bsjax.schemes.stratified import Stratified

DESIGN_KEYS = ("samples", "steps", "truncated_at")
_MOST_SAMPLES = 50


class Conditions(NamedTuple):
    """The covariates and stress steps of a test, which its model must include."""

    covariates: tuple[Covariate, ...] = ()
    steps: str | None = None
    records_causes: bool = True
    """It is false if every failure's cause is masked."""


def _covariate(name: str, values: list[Any]) -> tuple[Covariate, np.ndarray]:
    if None in values:
        raise DataError(
            f"every sample needs a value of {name}. Is it a misspelt key of the scheme?"
        )
    if any(isinstance(value, str | bool) for value in values):
        factor = labels.as_they_appear(name, values, len(values))
        return Covariate(name, FACTOR, factor.names), factor.codes.astype(float)
    return Covariate(name), np.array([number_between(name, v, -np.inf) for v in values])


def _checked(samples: Any) -> list[dict[str, Any]]:
    tables = isinstance(samples, list) and all(isinstance(each, dict) for each in samples)
    if not tables or not 2 <= len(samples) <= _MOST_SAMPLES:
        raise DataError(
            f"samples must be from 2 to {_MOST_SAMPLES} tables, such as "
            "[{celsius = 150, n = 20}, {celsius = 200, n = 10}]."
        )
    return list(samples)


def of_samples(
    samples: Any, scheme_keys: Collection[str], make: Callable[[dict[str, Any]], Scheme]
) -> tuple[Scheme, tuple[Covariate, ...]]:
    """A scheme that runs a separate test for each sample, and the samples' covariates.

    A key of a sample is a setting of the scheme, or `group`, or else a covariate.
    """
    tables = _checked(samples)
    schemes = tuple(make({k: v for k, v in each.items() if k in scheme_keys}) for each in tables)
    if any(scheme.simulation_traits().groups for scheme in schemes):
        raise DataError("a joint test has its own groups, so it takes no samples.")
    names = dict.fromkeys(k for each in tables for k in each if k not in (*scheme_keys, "group"))
    columns = [_covariate(name, [each.get(name) for each in tables]) for name in names]
    groups = labels.as_they_appear("group", [each.get("group") for each in tables], len(tables))
    if groups.names and (groups.codes == labels.MISSING).any():
        raise DataError("if one sample has a group, every sample needs one.")
    strata = tuple(
        Rows(
            None,
            None,
            group=groups.codes[i] if groups.names else None,
            covariates=np.array([values[i] for _, values in columns]) if columns else None,
        )
        for i in range(len(tables))
    )
    return Stratified(schemes, strata, groups.names, tuple(names)), tuple(c for c, _ in columns)


def with_group_steps(scheme: Scheme, plan: GroupSteps) -> Scheme:
    """The scheme with each sample's steps as its history of the stress, after its covariates."""
    if not isinstance(scheme, Stratified) or not scheme.groups:
        raise DataError(
            'steps by group need samples with groups, such as [{group = "slow", n = 20}, '
            '{group = "fast", n = 20}].'
        )
    columns = plan.columns(scheme.groups)
    table = np.stack(list(columns.values()), axis=1)

    def extended(stratum: Rows) -> Rows:
        own = [] if stratum.covariates is None else stratum.covariates
        return stratum._replace(covariates=np.concatenate([own, table[stratum.group]]))

    return scheme._replace(
        strata=tuple(map(extended, scheme.strata)),
        covariate_names=(*scheme.covariate_names, *columns),
    )


def steps_text(plan: Steps | GroupSteps) -> str:
    if isinstance(plan, Steps):
        return str(plan)
    return "; ".join(f"{group}={steps}" for group, steps in plan.by_group.items())


def samples_text(samples: list[Mapping[str, Any]]) -> str:
    return "; ".join(", ".join(f"{key} {value}" for key, value in each.items()) for each in samples)


def truncated(scheme: Scheme, limit: object) -> Scheme:
    scheme = scheme.simplest_equivalent()
    if not isinstance(scheme, Complete):
        raise DataError(
            "truncated_at goes with the kind complete, since every unit seen has failed."
        )
    limits = np.full(scheme.n, number_between("truncated_at", limit))
    return RightTruncated(Rows(limits, np.ones(scheme.n), limit=limits))
