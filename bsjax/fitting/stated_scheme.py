"""Data whose test the user has named, as in `--scheme "first-failure(set_size=3)"`.

`under_scheme` checks the data against the scheme, and adds whatever its likelihood needs: the
other units of each set, the previous record, or survivors that the file left out. The result
remembers the text, so whatever replays those data later calls `stated_test` and needs no argument.
Unless the test is joint, each group and each level of the covariates is a test of its own.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bsjax.data import labels, time_zero
from bsjax.data.bookkeeping import Sampling
from bsjax.data.lifetimes import (
    Lifetimes,
    factor_levels,
    is_truncated,
    map_blocks,
    positions,
    row_blocks,
    rows_where,
    to_columns,
)
from bsjax.data.sampling import are_ranked_sets, are_records, as_ranked_sets, as_records
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.schemes import RankedSet, Records, Scheme
from bsjax.schemes.record_values import previous_records
from bsjax.schemes.recorded import Record, is_joint, matched, set_size_of
from bsjax.schemes.text import Keys, read_scheme

_RANK_COLUMNS = {("rank", "group"), ("ranks", "group")}


# The lifetimes were checked when they were read, so any rows at time zero are meant.
@time_zero.expecting(failures=True)
def under_scheme(data: Lifetimes, scheme: Scheme | str | None) -> Lifetimes:
    """The data as the record of this test. A `Scheme` that only censors leaves them as they are."""
    is_marked = are_records(data) or are_ranked_sets(data)
    if isinstance(scheme, Records) and not is_marked:
        scheme = f"records(records={scheme.records}, lower={scheme.lower})"
    elif isinstance(scheme, RankedSet) and not is_marked:
        scheme = f"ranked-set(set_size={scheme.set_size}, cycles={scheme.cycles})"
    if not isinstance(scheme, str):
        return data
    kind, given = read_scheme(scheme)
    if data.source.scheme:
        known_kind, known = read_scheme(data.source.scheme)
        if known_kind is not kind or not given.items() <= known.items():
            raise DataError(f"these lifetimes are already those of {data.source.scheme}.")
        return data
    try:
        if is_marked:
            _check_marked(data, kind, given)
        elif is_truncated(data) or data.exact.weight is not None:
            raise DataError("it has no entry ages, limits of truncation or case weights.")
        elif kind is Records:
            data = _as_records(data, given)
        elif kind is RankedSet:
            data = _as_ranked_sets(data, given)
        else:
            data = _with_every_unit(data, kind, given)
    except (DataError, TypeError) as error:
        cause = error if isinstance(error, DataError) else "a key has the wrong kind of value."
        raise DataError(f"the scheme {kind.kind} does not fit these data: {cause}") from None
    return data._replace(source=data.source._replace(scheme=" ".join(scheme.split())))


def is_joint_test(data: Lifetimes) -> bool:
    """Whether the data's groups are known to have been tested together."""
    return bool(data.source.scheme) and is_joint(*read_scheme(data.source.scheme))


@time_zero.expecting(failures=True)
def stated_test(data: Lifetimes) -> Scheme | None:
    """The scheme behind the lifetimes of one test, if they are known to have one."""
    failures = int(data.failures)
    if are_records(data):
        return Records(failures, lower=data.bookkeeping.sampling is Sampling.LOWER_RECORDS)
    if are_ranked_sets(data):
        set_size = round(sum(float(np.sum(rows.count)) for rows in row_blocks(data)) / failures)
        return RankedSet(set_size, failures // set_size)
    if not data.source.scheme:
        return None
    kind, given = read_scheme(data.source.scheme)
    if not is_joint(kind, given):
        data = _without_groups(data)
    record = Record.of(data).in_sets(set_size_of(given))
    try:
        return matched(kind, given, record)[0]
    except DataError:
        # Tied times hide the order of events, so a sample that was drawn by this very scheme may
        # not be traced back through it. Its text has every key.
        size = sum(given.get("sizes", [given.get("n", 0)] * max(len(record.groups), 1)))
        if size != record.counts.total() or len({x.lower for x in record.timed}) == len(
            record.timed
        ):
            raise
        return kind(**given)


def _without_groups(data: Lifetimes) -> Lifetimes:
    return map_blocks(data, lambda rows: rows._replace(group=None))._replace(groups=())


def _check_marked(data: Lifetimes, kind: type[Scheme], given: Keys) -> None:
    """Lifetimes from `Records` or `RankedSet` know their scheme, which the text must not deny."""
    for each in [data.select(name) for name in data.groups] or [data]:
        known = stated_test(each)
        if type(known) is not kind or any(getattr(known, k) != v for k, v in given.items()):
            raise DataError("they were made by another scheme.")


def _sequences(data: Lifetimes) -> Iterator[np.ndarray]:
    """For each group, the indices of its failures in the order in which they were given."""
    if data.units > data.failures:
        raise DataError("it times every unit that it records, but some of these are censored.")
    if data.covariate_names:
        raise DataError("it takes no covariates.")
    if (np.asarray(data.exact.count) != 1).any():
        raise DataError("it needs one row for each measurement, with no counts.")
    order = np.argsort(np.asarray(positions(data))[: data.exact.size], kind="stable")
    for index in range(max(len(data.groups), 1)):
        yield order[np.asarray(data.exact.group)[order] == index] if data.groups else order


def _without_empty_rows(data: Lifetimes) -> Lifetimes:
    return rows_where(data, [np.asarray(rows.count) > 0 for rows in row_blocks(data)])


def _as_records(data: Lifetimes, given: Keys) -> Lifetimes:
    data = _without_empty_rows(data)
    times, previous, lower = np.asarray(data.exact.time), np.zeros(data.exact.size), False
    for rows in _sequences(data):
        scheme = Records(**{"records": len(rows), **given})
        scheme.observe(times[rows].tolist())
        lower = scheme.lower
        previous[rows] = previous_records(times[rows], lower=lower)
    return as_records(data, previous, lower=lower)


def _as_ranked_sets(data: Lifetimes, given: Keys) -> Lifetimes:
    """The ranks run 1, 2, … in each cycle, unless a column called rank was read as the groups."""
    data, stated = _without_empty_rows(data), None
    if any(name.lower() in ("rank", "ranks") for name in data.source.ignored):
        raise DataError("the column of ranks was left out. Read it with --group rank.")
    if {(name.lower(), role) for name, role in data.source.columns} & _RANK_COLUMNS:
        if not all(name.isdecimal() for name in data.groups):
            raise DataError(f"ranks are whole numbers from 1, but these are {list(data.groups)}.")
        stated = np.array(list(map(int, data.groups)))[np.asarray(data.exact.group)]
        given, data = {"set_size": int(stated.max()), **given}, _without_groups(data)
    if "set_size" not in given:
        raise DataError("the data do not show the key set_size, so give it.")
    set_size = whole_number("set_size", given["set_size"])
    times, ranks = np.asarray(data.exact.time), np.zeros(data.exact.size, int)
    for rows in _sequences(data):
        if len(rows) % set_size:
            raise DataError(f"{len(rows):,} measurements are not whole cycles of {set_size}.")
        ranks[rows] = np.arange(len(rows)) % set_size + 1 if stated is None else stated[rows]
        scheme = RankedSet(**{"cycles": len(rows) // set_size, **given})
        scheme.observe(times[rows].tolist(), ranks[rows].tolist())
    data = as_ranked_sets(data, ranks, set_size)
    if stated is not None:
        return data
    return _warned(
        data,
        f"The rows are taken to have the ranks 1 to {set_size} in turn, cycle after cycle. For "
        "another order, add a column called rank and read it with --group rank.",
    )


def _warned(data: Lifetimes, warning: str) -> Lifetimes:
    return data._replace(source=data.source._replace(warnings=(*data.source.warnings, warning)))


def _tests(data: Lifetimes, *, joint: bool) -> Iterator[Lifetimes]:
    """The rows of each separate test: a group at one level of the covariates."""
    if joint and (len(data.groups) != 2 or data.covariate_names):
        raise DataError("it needs two groups, read with --group, and no covariates.")
    if joint or not (data.groups or data.covariate_names):
        yield data
        return
    blocks = row_blocks(data)
    strata = np.concatenate(
        [np.column_stack([x for x in (r.group, r.covariates) if x is not None]) for r in blocks]
    )
    present = np.concatenate([rows.count for rows in blocks]) > 0
    for stratum in np.unique(strata[present], axis=0):
        chosen = present & (strata == stratum).all(axis=1)
        yield rows_where(data, np.split(chosen, np.cumsum([rows.size for rows in blocks])[:-1]))


def _with_every_unit(data: Lifetimes, kind: type[Scheme], given: Keys) -> Lifetimes:
    """The data, with any censored units that the scheme implies and the rows do not count."""
    joint, set_size = is_joint(kind, given), set_size_of(given)
    added: list[dict[str, Any]] = []
    counts_units = set_size > 1
    for test in _tests(data, joint=joint):
        first = {name: column[0] for name, column in to_columns(test).items()}
        record = Record.of(test if joint else _without_groups(test))
        try:
            whole = matched(kind, given, record)[1]
        except DataError as error:
            names = ["group"] if data.groups and not joint else []
            where = "".join(f"for {n} {first[n]}, " for n in (*names, *data.covariate_names))
            raise DataError(f"{where}{error}") from None
        for outcome, count in (whole.counts - record.counts).items():
            row = first | {"lower": outcome.lower, "upper": outcome.upper, "count": count}
            row["cause"] = None
            if joint:
                row["group"] = data.groups[outcome.group]
            added.append(row)
        leaving = Record.of(test).counts
        counts_units &= all(
            (leaving[each] + leaving[each._replace(upper=np.inf)]) % set_size == 0
            for each in leaving
            if each.lower == each.upper
        )
    if counts_units:
        data = _warned(
            data,
            "The removals are taken to count sets, but look like counts of units. If they were "
            "recoded to units already, use the scheme progressive.",
        )
    return _with_rows(data, added) if added else data


def _with_rows(data: Lifetimes, added: list[dict[str, Any]]) -> Lifetimes:
    """The data with more rows at their end, each of which has the columns of `to_columns`."""
    present = np.concatenate([rows.count for rows in row_blocks(data)]) > 0
    order = np.argsort(np.asarray(positions(data))[present], kind="stable")
    columns: dict[str, Any] = {
        name: [*column[order], *(row[name] for row in added)]
        for name, column in to_columns(data).items()
    }
    covariates = {name: columns.pop(name) for name in data.covariate_names}
    for name, levels in factor_levels(data).items():
        covariates[name] = labels.ordered(name, covariates[name], len(columns["lower"]), levels)
    whole = Lifetimes.from_intervals(
        covariates=covariates, groups=data.groups or None, causes=data.causes or None, **columns
    )
    return whole._replace(source=data.source)
