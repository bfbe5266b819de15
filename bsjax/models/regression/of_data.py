"""Matching a user's covariates and formulas with the columns of the data."""

from collections.abc import Collection
from typing import Any

import jax.numpy as jnp
import numpy as np

from bsjax.data.histories import History
from bsjax.data.lifetimes import Lifetimes, factor_levels, map_blocks
from bsjax.data.rows import Rows
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import as_list, is_traced
from bsjax.models.covariate_names import own_name
from bsjax.models.covariates import FACTOR, Covariate, as_factor, with_covariates
from bsjax.models.regression.assembly import Effects, as_covariates, as_formulas
from bsjax.models.regression.links import HAZARD, TIME
from bsjax.models.regression.plans import STRESS, GroupSteps, parse_steps


def covariates_in(data: Lifetimes) -> dict[str, str]:
    """For each covariate of the data, its column. One that changes has more, after that one."""
    history = History.of(data.covariate_names)
    if history is None:
        return {name: name for name in data.covariate_names}
    return history.covariates_in(data.covariate_names)


def with_group_steps(data: Lifetimes, plan: GroupSteps) -> Lifetimes:
    """The data with each row's steps as its history of the stress."""
    columns = plan.columns(data.groups)
    data = with_covariates(data, [Covariate(n) for n in data.covariate_names if n not in columns])
    table = np.stack(list(columns.values()), axis=1)

    def extended(rows: Rows) -> Rows:
        arrays = jnp if is_traced(rows) else np
        added = arrays.asarray(table, rows.time.dtype)[rows.group]
        if rows.covariates is None:
            return rows._replace(covariates=added)
        return rows._replace(covariates=arrays.concatenate([rows.covariates, added], axis=1))

    return map_blocks(data, extended)._replace(covariate_names=(*data.covariate_names, *columns))


def effects_on(
    data: Lifetimes,
    covariates: Any,
    regress: Any,
    steps: Any,
    may_have_one_level: Collection[str] = (),
) -> tuple[Effects, Lifetimes]:
    """The effects under the data's own names, and the data with any columns made factors."""
    plan, history = parse_steps(steps), History.of(data.covariate_names)
    columns = covariates_in(data)
    names = [*columns, STRESS] if plan is not None else list(columns)

    def name_in_data(given: str) -> str:
        name = own_name(given, names, data.source.covariate_aliases)
        if name not in names:
            raise unknown("covariate", name, names or ["(the data have none)"])
        return name

    def known(name: str, *, as_levels: bool) -> Covariate:
        """The covariate with its levels, if it is a factor or is to be made one."""
        nonlocal data
        if plan is not None and name == STRESS:
            return Covariate(name, FACTOR) if as_levels else Covariate(name)
        if as_levels and columns[name] not in factor_levels(data):
            if columns[name] != name:
                raise DataError(
                    f"{name} changes during a unit's life. For a factor, give it as text."
                )
            data = as_factor(data, name)
        if not (levels := factor_levels(data).get(columns[name])):
            return Covariate(name)
        if len(levels) < 2 and name not in may_have_one_level:
            raise DataError(f"the factor {name} has one level, so it has no effect. Leave it out.")
        return Covariate(name, FACTOR, levels)

    terms = []
    texts = [covariates] if isinstance(covariates, Covariate) else as_list(covariates)
    for text, given in zip(texts, as_covariates(texts), strict=True):
        covariate = known(name_in_data(given.name), as_levels=given.transform == FACTOR)
        if covariate.transform != FACTOR:
            covariate = covariate._replace(transform=given.transform)
        elif str(text) != given.name and given.transform != FACTOR:
            raise DataError(f"{covariate.name} is a factor, so it cannot be {given.transform}.")
        terms.append(covariate)

    time_column = next((name for name, role in data.source.columns if role == TIME), None)
    formulas = [formula.renamed(name_in_data) for formula in as_formulas(regress)]
    for i, formula in enumerate(formulas):
        if formula.left == time_column and formula.left not in (TIME, HAZARD):
            formulas[i] = formula._replace(
                left=TIME, text=f"{TIME} ~{formula.text.partition('~')[2]}"
            )
    factors = {v.column for f in formulas for v in f.variables if v.kind == FACTOR}
    used = dict.fromkeys([*(t.name for t in terms), *(n for f in formulas for n in f.columns)])
    conditions = [known(name, as_levels=name in factors) for name in used]
    if misread := [t.name for t in terms if t.name in factors and t.transform != FACTOR]:
        raise DataError(f"{misread[0]} is a factor in a formula, so give its other term there too.")
    effects = Effects.of(terms, formulas, steps, known=conditions, history=history)
    return effects, with_group_steps(data, plan) if isinstance(plan, GroupSteps) else data
