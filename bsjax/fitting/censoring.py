"""Censored samples drawn from complete data, as a paper draws them to illustrate its scheme.

The scheme runs its test on a `Bench` of the data's own units. The sample remembers the scheme as
text, just as data do whose test the user has named, so a fit and its bootstrap need no argument.
"""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bsjax.data import labels, time_zero
from bsjax.data.bookkeeping import Sampling
from bsjax.data.lifetimes import (
    Lifetimes,
    candidate_sets,
    census,
    factor_levels,
    has_components,
    is_truncated,
    require_concrete,
    to_columns,
)
from bsjax.data.sampling import sampling_of
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.fitting.stated_scheme import under_scheme
from bsjax.fitting.strata import are_designed_levels
from bsjax.schemes import OneShot, RankedSet, Records, Scheme
from bsjax.schemes.base import MAX_UNITS, run_on, takes_real_units
from bsjax.schemes.bench import Bench, Draws
from bsjax.schemes.keys import keys_of, scheme_text
from bsjax.schemes.progressive import removal_plan
from bsjax.schemes.recorded import is_joint, needs_size, require_keys, set_size_of
from bsjax.schemes.text import Keys, read_scheme

Units = dict[str, np.ndarray]
"""The columns of `to_columns`, with one row for each unit."""

_DEFAULT_GROUPS = ["1", "2"]


def _units_of(data: Lifetimes) -> Units:
    if sampling_of(data) is not Sampling.INDEPENDENT or data.units > data.failures:
        raise DataError(
            f"censored samples are drawn from complete data, but these have {census(data)}."
        )
    if is_truncated(data) or data.exact.weight is not None:
        raise DataError(
            "censored samples are drawn from complete data, but these have entry ages, limits of "
            "truncation or case weights."
        )
    columns = to_columns(data)
    counts = columns.pop("count")
    if counts.sum() > MAX_UNITS:
        raise DataError(f"a scheme can have at most {MAX_UNITS:,} units.")
    return {name: np.repeat(column, counts) for name, column in columns.items()}


def _stresses(data: Lifetimes, *, joint: bool) -> tuple[str, ...]:
    """The covariates, if each of their levels is a test of its own, as in a designed experiment."""
    if joint or not data.covariate_names:
        return ()
    columns = [x for x in (data.exact.group, data.exact.covariates) if x is not None]
    counts = np.asarray(data.exact.count)
    levels, index = np.unique(np.column_stack(columns)[counts > 0], axis=0, return_inverse=True)
    units = np.bincount(index.ravel(), counts[counts > 0])
    group = levels[:, 0] if data.groups else np.zeros(len(levels))
    is_designed = all(are_designed_levels(units[group == each]) for each in np.unique(group))
    return data.covariate_names if is_designed else ()


def _tests(data: Lifetimes, units: Units, *, joint: bool) -> Iterator[tuple[str, np.ndarray]]:
    """Each separate test: words such as `for group a, ` that place it, and its units' indices."""
    names = ["group"] if data.groups and not joint else []
    names += _stresses(data, joint=joint)
    tests: dict[tuple[object, ...], list[int]] = {}
    for unit in range(len(units["lower"])):
        tests.setdefault(tuple(units[name][unit] for name in names), []).append(unit)
    for level, members in tests.items():
        pairs = zip(names, map(labels.label_name, level), strict=True)
        yield "".join(f"for {name} {value}, " for name, value in pairs), np.array(members)


def _joint_groups(keys: Mapping[str, Any], data: Lifetimes) -> list[str]:
    """The data's groups, in the scheme's order. Its default names stand for the data's own."""
    if len(data.groups) != 2:
        raise DataError(f"a joint test needs two groups, but the data have {len(data.groups)}.")
    named = [str(name) for name in keys.get("groups", data.groups)]
    if sorted(named) == sorted(data.groups):
        return named
    if named == _DEFAULT_GROUPS:
        return list(data.groups)
    raise DataError(f"the scheme's groups are {named}, but the data's are {list(data.groups)}.")


def _size_keys(kind: type[Scheme], keys: Mapping[str, Any], units: int) -> Keys:
    """The key that sizes one test of at most so many units, unless `keys` settle it."""
    takes = inspect.signature(kind).parameters
    sets = units // set_size_of(dict(keys))
    if kind is RankedSet and "cycles" not in keys:
        return {"cycles": max(sets // set_size_of(dict(keys)), 1)}
    if "n" in keys or "n" not in takes:
        return {}
    if kind is OneShot:
        return {"n": max(units // max(np.size(keys.get("times", ())), 1), 1)}
    removals = keys.get("removals")
    if removals is not None and not needs_size(removals) and "times" not in takes:
        return {"n": int(np.sum(removal_plan(removals, None, None) + 1))}
    return {"n": max(sets, 1)}


def sizes_from_data(kind: type[Scheme], keys: Mapping[str, Any], data: Lifetimes) -> Keys:
    """The keys `n`, `sizes`, `cycles` and `groups` that a scheme takes and `keys` leave out.

    They make the largest test that the data allow, unless a list of removals implies a smaller.
    Where groups or levels of a stress differ in size, it is the test that the smallest allows.
    """
    units = _units_of(data)
    if not is_joint(kind, dict(keys)):
        return _size_keys(kind, keys, min(len(x) for _, x in _tests(data, units, joint=False)))
    groups = _joint_groups(keys, data)
    counts = [int(np.sum(units["group"] == name)) for name in groups]
    found: Keys = {"groups": groups}
    if "sizes" in inspect.signature(kind).parameters:
        found["sizes"] = [max(count // set_size_of(dict(keys)), 1) for count in counts]
    else:
        found |= _size_keys(kind, keys, min(counts))
    return {name: value for name, value in found.items() if name not in keys}


def _kind_and_keys(scheme: Scheme | str, data: Lifetimes) -> tuple[type[Scheme], Keys]:
    """The scheme's keys. A joint test's are complete, and have its samples in the data's order."""
    if isinstance(scheme, str):
        kind, keys = read_scheme(scheme)
    elif not isinstance(scheme, Scheme):
        raise DataError(f"scheme must come from bsjax.schemes or be text, but is {scheme!r}.")
    elif not takes_real_units(type(scheme)):
        raise DataError(
            f"the scheme {scheme.kind} can only simulate from a law. To censor real data, use one "
            "of the built-in schemes, such as a StoppingRule."
        )
    else:
        kind, keys = keys_of(scheme)
    if is_joint(kind, keys):
        keys |= sizes_from_data(kind, keys, data)
        if _joint_groups(keys, data) != list(data.groups) and "sizes" in keys:
            keys["sizes"] = keys["sizes"][::-1]
        keys["groups"] = data.groups
    return kind, keys


def _as_lifetimes(data: Lifetimes, units: Units, seen: np.ndarray) -> Lifetimes:
    """The sample whose rows are `seen`: each a unit's index, and the limits of its lifetime."""
    chosen = seen[:, 0].astype(int)
    columns: dict[str, Any] = {name: column[chosen] for name, column in units.items()}
    columns |= {"lower": seen[:, 1], "upper": seen[:, 2]}
    if data.causes:
        # Only a failure shows its cause, or its component.
        causes = np.where(np.isinf(columns["upper"]), np.array(None), columns.pop("cause"))
        columns["component" if has_components(data) else "cause"] = causes
        columns |= {"causes": data.causes, "candidates": candidate_sets(data).separator or None}
    covariates = {name: columns.pop(name) for name in data.covariate_names}
    for name, levels in factor_levels(data).items():
        covariates[name] = labels.ordered(name, covariates[name], len(chosen), levels)
    return Lifetimes.from_intervals(covariates=covariates, groups=data.groups or None, **columns)


# The lifetimes were checked when they were read, so any rows at time zero are meant.
@time_zero.expecting(failures=True)
def censored(data: Lifetimes, scheme: Scheme | str, seed: int = 0) -> Lifetimes:
    """What a test under `scheme` would have recorded of these complete data. See `bsjax.censor`."""
    require_concrete(data, scheme)
    draws = Draws(divmod(whole_number("seed", seed, 0, 2**63 - 1), 2**32))
    units = _units_of(data)
    kind, keys = _kind_and_keys(scheme, data)
    joint, is_marked = is_joint(kind, keys), kind in (Records, RankedSet)
    if is_marked and data.covariate_names:
        raise DataError(f"the scheme {kind.kind} takes no covariates.")
    seen, warnings, sizes = [], [], []
    for place, members in _tests(data, units, joint=joint):
        samples = units["group"] == data.groups[1] if joint else np.zeros(len(members))
        bench = Bench(units["lower"][members], samples.astype(int), draws)
        try:
            sizes.append({} if joint else _size_keys(kind, keys, len(members)))
            require_keys(kind, sizes[-1] | keys)
            run_on(bench, kind(**sizes[-1], **keys))
        except (DataError, TypeError) as error:
            cause = error if isinstance(error, DataError) else "a key has the wrong kind of value."
            raise DataError(
                f"{place}the scheme {kind.kind} cannot be run on {len(members):,} units: {cause}"
            ) from None
        seen += [(members[unit], lower, upper) for unit, lower, upper in bench.seen]
        warnings += [place + warning for warning in bench.warnings]

    # Tests of unequal sizes leave the size out of the text, and a replay reads it from each.
    text = scheme_text(kind, sizes[0] | keys if all(x == sizes[0] for x in sizes) else keys)
    sample = _as_lifetimes(data, units, np.array(seen))
    if is_marked:
        sample = under_scheme(sample, text)
    if data.covariate_names and not _stresses(data, joint=joint):
        text = ""
        warnings.append(
            "the units were tested together, whatever their covariates. A bootstrap will infer "
            "the censoring from the sample, and not replay the scheme."
        )
    warnings = [warning[0].upper() + warning[1:] for warning in warnings]
    source = data.source._replace(scheme=text, warnings=(*data.source.warnings, *warnings))
    if source.description:
        source = source._replace(
            description=f"{source.description} Then censored, with seed {seed}."
        )
    return sample._replace(source=source)
