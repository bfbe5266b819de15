"""The test to replay for one part of a fit, with its groups, covariates and causes.

Each group is replayed as a separate test. So is each level of the covariates, if there are few
levels and each has several units, as in a designed experiment. Otherwise a group's units are
replayed together by the conditional bootstrap, each with its own covariates. If some failures have
an unknown cause or a set of candidates, the replay masks causes at the same rates.
"""

from typing import Any

import jax
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, cause_counts, map_blocks, with_levels
from bsjax.data.rows import Rows
from bsjax.data.sampling import are_records, measured
from bsjax.empirical.nonparametric import Sample
from bsjax.errors import DataError
from bsjax.families.builtin.weibull import Exponential
from bsjax.families.law import may_never_fail
from bsjax.fitting.replay import Replay, infer_scheme, unit_by_unit
from bsjax.fitting.stated_scheme import is_joint_test, stated_test
from bsjax.models.covariates import with_covariates
from bsjax.models.parts import Part
from bsjax.runtime.programs import own_settings, program, seed_key
from bsjax.schemes.base import Scheme
from bsjax.schemes.incomplete import RightTruncated, masked_like
from bsjax.schemes.replayed import Conditional
from bsjax.schemes.stratified import Stratified
from bsjax.text.digits import chance

_MOST_LEVELS = 8
_LEAST_UNITS = 3


def are_designed_levels(units: np.ndarray) -> bool:
    """Whether levels of the covariates with these numbers of units look like separate tests."""
    return len(units) <= _MOST_LEVELS and bool(units.min() >= _LEAST_UNITS)


@program()
def _units(scheme: Scheme, key: Array) -> Any:
    return scheme.simulate(key, Exponential(1.0)).units


def _given(scheme: Scheme, data: Lifetimes) -> Replay:
    """The user's scheme, after checking that it has as many units as the data."""
    with own_settings():
        units = int(_units(scheme, seed_key(0)))
    if units != int(data.units):
        raise DataError(f"the scheme has {units:,} units, but the data have {int(data.units):,}.")
    return Replay(scheme, f"the given {scheme.kind} scheme")


def _stated(data: Lifetimes) -> Replay | None:
    scheme = stated_test(data)
    return None if scheme is None else Replay(scheme, f"the given {scheme.kind} scheme")


def _at_level(data: Lifetimes, level: np.ndarray) -> Lifetimes:
    def keep(rows: Rows) -> Rows:
        chosen = (rows.covariates == level).all(axis=1)
        return jax.tree.map(lambda column: column[chosen], rows)

    return with_covariates(map_blocks(data, keep), ())


def _levels(
    data: Lifetimes, scheme: Scheme | None, *, ties: bool
) -> list[tuple[Replay, np.ndarray | None]]:
    """For one group, each level of the covariates with its replay.

    The level is `None` where one replay covers all the units.
    """

    def replay(data: Lifetimes) -> Replay:
        if scheme is not None:
            return _given(scheme, data)
        return _stated(data) or infer_scheme(data, ties=ties)

    if not data.covariate_names:
        return [(replay(data), None)]
    table = with_levels(data, {}).to_dict()
    values = np.stack([table[name] for name in data.covariate_names], axis=1)
    levels, index = np.unique(values, axis=0, return_inverse=True)
    designed = are_designed_levels(np.bincount(index.ravel(), table["count"]))
    is_inferred = scheme is None and not data.source.scheme
    if len(levels) > _MOST_LEVELS or (is_inferred and not designed):
        if is_inferred and (conditional := unit_by_unit(Sample.of(data), values)):
            return [(conditional, None)]
        if len(levels) > _MOST_LEVELS:
            raise DataError(
                f"with over {_MOST_LEVELS} levels of the covariates, the bootstrap can only replay "
                "right censoring that it infers from the data. Use profile intervals or a "
                "Bayesian method."
            )
    return [(replay(_at_level(data, level)), level) for level in levels]


def _right_truncated(data: Lifetimes) -> Replay:
    if data.units > data.failures:
        raise DataError(
            "under right truncation the test can be replayed only if every failure is timed. Use "
            "profile intervals or a Bayesian method."
        )
    row_of_unit = np.repeat(np.arange(data.exact.size), np.asarray(data.exact.count, int))
    units = jax.tree.map(
        lambda column: np.asarray(column)[row_of_unit], data.exact._replace(cause=None)
    )
    scheme = RightTruncated(
        units._replace(count=np.ones(len(row_of_unit))), data.groups, data.covariate_names
    )
    return Replay(scheme, "right truncation, with each unit's own limit")


def _with_an_end(replay: Replay, part: Part) -> Replay:
    """If units may never fail, the conditional bootstrap stops at the last time in the data.

    Where that time is a failure's, some units would otherwise be watched for ever.
    """
    with own_settings():
        endless = may_never_fail(part.model.law([0.5] * len(part.model.parameters)))
    if not (endless and part.data.right.count.any()):
        return replay
    last = max(np.max(rows.time, initial=0) for rows in (part.data.exact, part.data.right))

    def ended(node: object) -> object:
        if not isinstance(node, Conditional):
            return node
        return node._replace(censoring_times=np.minimum(node.censoring_times, last))

    scheme = jax.tree.map(ended, replay.scheme, is_leaf=lambda node: isinstance(node, Conditional))
    return replay._replace(scheme=scheme)


def replay_of(part: Part, scheme: Scheme | str | None) -> Replay:
    """The test to simulate so as to get data like the part's. Text is known to the data already."""
    data, scheme = measured(part.data), None if isinstance(scheme, str) else scheme
    if data.exact.weight is not None:
        raise DataError(
            "this needs the test to be simulated, and case weights describe no test. Use mle, "
            "whose sandwich errors allow for them."
        )
    if data.exact.limit is None or are_records(data):
        replay = _censoring(part, scheme)
    else:
        replay = _right_truncated(data)
    replay = _with_an_end(replay, part)
    if not part.model.outline.causes:
        return replay
    return _with_masking(replay, data)


def _with_masking(replay: Replay, data: Lifetimes) -> Replay:
    counts = cause_counts(data)
    failures = counts.named.sum() + counts.unknown
    masked = {"unknown": counts.unknown, "in sets": counts.named[len(data.causes) :].sum()}
    clauses = [
        f"{chance(count / failures, 0, percent=True)} of causes {how}"
        for how, count in masked.items()
        if count
    ]
    if not clauses:
        return replay
    return Replay(
        masked_like(replay.scheme, data), f"{replay.description}, with {' and '.join(clauses)}"
    )


def _censoring(part: Part, scheme: Scheme | None) -> Replay:
    """The given scheme, or else the one that the data suggest, in each group and at each level."""
    if not isinstance(scheme, Scheme | None):
        raise DataError(f"scheme must come from bsjax.schemes, but is {scheme!r}.")
    if scheme is None and is_joint_test(part.data):
        if not part.model.outline.groups:
            raise DataError("this method fits each group apart, and cannot replay a joint test.")
        scheme = stated_test(part.data)
    if scheme is not None and scheme.simulation_traits().groups:
        if (
            scheme.simulation_traits().groups != part.model.outline.groups
            or part.model.outline.covariates
        ):
            raise DataError(
                "a joint test can be replayed only if its groups, in the data's order, share a "
                "parameter and have no covariates. Otherwise give the test of one sample."
            )
        return _given(scheme, part.data)
    strata = []
    for group, data, view in part.populations():
        index = None if view.group is None else np.int32(view.group)
        try:
            levels = _levels(data, scheme, ties=part.model.outline.has_ties)
        except DataError as error:
            raise DataError(part._replace(group=group).placed(str(error))) from None
        strata += [(replay, Rows(None, None, group=index, covariates=x)) for replay, x in levels]
    replays = [replay for replay, _ in strata]
    rows = tuple(row for _, row in strata)
    if not (part.model.outline.groups or part.model.outline.covariates):
        return replays[0]
    schemes = tuple(replay.scheme for replay in replays)
    joined = Stratified(schemes, rows, part.model.outline.groups, part.data.covariate_names)
    return Replay(joined, "; ".join(dict.fromkeys(replay.description for replay in replays)))
