"""`Lifetimes`, which hold every data set as weighted intervals in blocks by censoring type."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from bsjax.data import blocks, records
from bsjax.data.bookkeeping import Bookkeeping, Sampling
from bsjax.data.candidates import CandidateSets, CauseCounts, checked_separator, split_causes
from bsjax.data.labels import MISSING, Labels, LabelsLike
from bsjax.data.records import Columns
from bsjax.data.rows import Rows, RowValues
from bsjax.data.source import Source
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import is_traced
from bsjax.numerics.tracing.pytree import Pytree, static, transient


class Lifetimes(Pytree):
    """Censored lifetimes, as a pytree. Build them with a `from_` method, a scheme or `read`.

    Failures and right-, left- and interval-censored rows lie in separate blocks of static size,
    so that no row pays for a branch of the likelihood that it does not use.

    >>> data = Lifetimes.from_events([3, 5, 10, 12], [1, 1, 0, 1])
    >>> int(data.units), int(data.failures)
    (4, 3)
    """

    exact: Rows
    right: Rows
    left: Rows
    interval: Rows
    groups: tuple[str, ...] = static(default=())
    covariate_names: tuple[str, ...] = static(default=())
    source: Source = transient(Source())
    causes: tuple[str, ...] = static(default=())
    bookkeeping: Bookkeeping = Bookkeeping()
    """For bsjax's own use: the order in which the rows were given, and the factors' levels."""

    @classmethod
    def from_intervals(
        cls,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        count: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        group: LabelsLike | None = None,
        covariates: Mapping[str, LabelsLike] | None = None,
        groups: Sequence[object] | None = None,
        weight: ArrayLike | None = None,
        truncated_at: ArrayLike | None = None,
        cause: LabelsLike | None = None,
        causes: Sequence[object] | None = None,
        candidates: str | None = None,
        component: LabelsLike | None = None,
    ) -> "Lifetimes":
        """Rows in which `count` units failed between `lower` and `upper`.

        `lower == upper` is a failure, `upper == inf` is right-censored and `lower == 0` is
        left-censored.

        Args:
            lower: Each interval's lower end.
            upper: Each interval's upper end.
            count: The number of units that share each row. The default is 1.
            entry: The age at which each row's units came under observation.
            group: Each row's group.
            covariates: Columns, by name. A column of text or of categories is a factor.
            groups: The order of the groups, which a law with one value for each group follows.
                By default it is the order in which they first appear.
            weight: Case weights, which need not be whole.
            truncated_at: The age by which each unit had to fail to be seen, or infinity.
            cause: The cause of each failure, or `None` where it is unknown.
            causes: The order of the causes, which may include some with no failure. By default
                they are sorted.
            candidates: A separator such as `"|"`. The cause `"a|b"` is then one of those two.
            component: In place of `cause`, the component of a mixture that each failed unit was
                found to belong to. `causes` and `candidates` then apply to the components.

        Raises:
            DataError: For an invalid row, which the message names.

        Any column of numbers may be traced. No row is then checked, and an invalid one gives the
        status `invalid-data`. A traced `group` or `cause` is an index into `groups` or `causes`.
        """
        columns = Columns(
            counts=count,
            entry=entry,
            group=group,
            covariates=covariates,
            groups=groups,
            weight=weight,
            truncated_at=truncated_at,
            cause=cause if component is None else component,
            causes=causes if candidates is None else None,
        )
        if is_traced(lower, upper, columns):
            data = cls(**blocks.of_traced_intervals(lower, upper, columns))
        else:
            data = cls(**blocks.of_records(records.of_intervals(lower, upper, columns), groups))
        return _with_cause_options(data, cause, component, candidates, causes)

    @classmethod
    def from_events(
        cls,
        time: ArrayLike,
        event: ArrayLike | None = None,
        *,
        count: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        group: LabelsLike | None = None,
        covariates: Mapping[str, LabelsLike] | None = None,
        groups: Sequence[object] | None = None,
        weight: ArrayLike | None = None,
        truncated_at: ArrayLike | None = None,
        cause: LabelsLike | None = None,
        causes: Sequence[object] | None = None,
        candidates: str | None = None,
        component: LabelsLike | None = None,
    ) -> "Lifetimes":
        """Failures and right-censored times.

        Args:
            time: Each row's failure or censoring time.
            event: 1 for a failure, the default, and 0 for a right-censored row.
            count, entry, group, covariates, groups, weight, truncated_at, cause, causes: As in
                `from_intervals`, and like the times they may be traced.
            candidates, component: As in `from_intervals`.

        Raises:
            DataError: For an invalid row, which the message names.
        """
        columns = Columns(
            counts=count,
            entry=entry,
            group=group,
            covariates=covariates,
            groups=groups,
            weight=weight,
            truncated_at=truncated_at,
            cause=cause if component is None else component,
            causes=causes if candidates is None else None,
        )
        if is_traced(time, event, columns):
            data = cls(**blocks.of_traced_events(time, event, columns))
        else:
            data = cls(**blocks.of_records(records.of_events(time, event, columns), groups))
        return _with_cause_options(data, cause, component, candidates, causes)

    @classmethod
    def from_removals(
        cls,
        time: ArrayLike,
        removed: ArrayLike,
        *,
        count: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        group: LabelsLike | None = None,
        covariates: Mapping[str, LabelsLike] | None = None,
        groups: Sequence[object] | None = None,
        weight: ArrayLike | None = None,
        truncated_at: ArrayLike | None = None,
        cause: LabelsLike | None = None,
        causes: Sequence[object] | None = None,
        candidates: str | None = None,
        component: LabelsLike | None = None,
    ) -> "Lifetimes":
        """A progressively censored sample.

        Args:
            time: The failure times.
            removed: The number of survivors that leave the test at each.
            count, entry, group, covariates, groups, weight, truncated_at, cause, causes: As in
                `from_intervals`, and like the times they may be traced.
            candidates, component: As in `from_intervals`.

        Raises:
            DataError: For an invalid row, which the message names.
        """
        columns = Columns(
            counts=count,
            entry=entry,
            group=group,
            covariates=covariates,
            groups=groups,
            weight=weight,
            truncated_at=truncated_at,
            cause=cause if component is None else component,
            causes=causes if candidates is None else None,
        )
        if is_traced(time, removed, columns):
            data = cls(**blocks.of_traced_removals(time, removed, columns))
        else:
            data = cls(**blocks.of_records(records.of_removals(time, removed, columns), groups))
        return _with_cause_options(data, cause, component, candidates, causes)

    @property
    def units(self) -> Any:
        """The number of units, or with case weights the sum of their weights."""
        if self.bookkeeping.sampling is Sampling.RANKED_SETS:
            return _units(self.exact)
        return sum(_units(rows) for rows in row_blocks(self))

    @property
    def failures(self) -> Any:
        """The number of units whose failure time is known exactly."""
        return _units(self.exact)

    def select(self, group: object) -> "Lifetimes":
        """The lifetimes of one group.

        Args:
            group: One of `groups`.

        Raises:
            DataError: If there is no such group.
        """
        if str(group) not in self.groups:
            raise unknown("group", str(group), self.groups or ["(these lifetimes have none)"])
        index = self.groups.index(str(group))
        if is_traced(self) or self.exact.time.ndim > 1:
            return mask_group(self, index)

        chosen = [
            (np.asarray(r.group) == index) & (np.asarray(r.count) > 0) for r in row_blocks(self)
        ]
        selected = rows_where(self, chosen)
        return map_blocks(selected, lambda rows: rows._replace(group=None))._replace(groups=())

    def to_dict(self) -> dict[str, np.ndarray]:
        """Columns `lower`, `upper`, `count` and whichever others the lifetimes have.

        Those are `entry`, `group`, `weight`, `truncated_at`, `cause` and the covariates. Rows
        are in order of time, without padding. Pass the result to `pandas.DataFrame`.
        """
        table = to_columns(self)
        order = np.lexsort((table["upper"], table["lower"]))
        return {name: values[order] for name, values in table.items()}

    def __repr__(self) -> str:
        leaves = jax.tree.leaves(self)
        if is_traced(self) or not all(isinstance(x, np.ndarray | Array) for x in leaves):
            return "Lifetimes(traced)"
        if self.exact.time.ndim != 1:
            return f"Lifetimes(batch of shape {self.exact.time.shape[:-1]})"
        return f"Lifetimes({census(self)})"


def from_blocks(exact: Rows, groups: tuple[str, ...] = (), **others: Rows) -> Lifetimes:
    """Lifetimes from blocks of rows, unchecked. Those not given are empty."""
    empty = jax.tree.map(lambda leaf: leaf[:0], exact)
    absent = {"right": empty, "left": empty, "interval": empty._replace(upper=empty.time)}
    right, left, interval = (absent | others).values()
    return Lifetimes(exact, right, left, interval, groups)


def row_blocks(data: Lifetimes) -> tuple[Rows, Rows, Rows, Rows]:
    return data.exact, data.right, data.left, data.interval


def row_count(data: Lifetimes) -> int:
    """The number of rows, padding included."""
    return sum(rows.size for rows in row_blocks(data))


def map_blocks(data: Lifetimes, function: Callable[[Rows], Rows]) -> Lifetimes:
    exact, right, left, interval = map(function, row_blocks(data))
    return data._replace(exact=exact, right=right, left=left, interval=interval)


def rows_where(data: Lifetimes, chosen: Sequence[np.ndarray]) -> Lifetimes:
    """The rows of concrete lifetimes that a mask for each block selects.

    Their positions are renumbered from zero, in the same order.
    """
    masks = iter(chosen)
    kept = map_blocks(data, lambda rows: jax.tree.map(operator.itemgetter(next(masks)), rows))
    given = np.asarray(positions(data))[np.concatenate(chosen)]
    distinct, numbers = np.unique(given, return_inverse=True)
    size = None if len(distinct) == len(numbers) else len(distinct)
    return _with_bookkeeping(kept, positions=numbers.astype(np.int32), input_rows=size)


def _with_bookkeeping(data: Lifetimes, **changes: object) -> Lifetimes:
    return data._replace(bookkeeping=data.bookkeeping._replace(**changes))


def positions(data: Lifetimes) -> RowValues:
    """The index in the user's input of each row, with the blocks taken one after another."""
    given = data.bookkeeping.positions
    return np.arange(row_count(data), dtype=np.int32) if given is None else given


def with_positions(data: Lifetimes, places: np.ndarray) -> Lifetimes:
    """The data with these as `positions`."""
    is_every_row = np.array_equal(np.sort(places), np.arange(len(places)))
    size = None if is_every_row else int(np.max(places)) + 1
    return _with_bookkeeping(data, positions=np.asarray(places, np.int32), input_rows=size)


def input_rows(data: Lifetimes) -> int:
    """The number of rows in the user's input."""
    return data.bookkeeping.input_rows or row_count(data)


def numbered(
    data: Lifetimes, *, paired: bool = False, most_censored: int | None = None
) -> Lifetimes:
    """Give simulated rows their positions, in the order of their blocks.

    If `paired`, row i of every block describes the same unit, and so has the same position.
    `most_censored` is the scheme's upper bound on the number of censored units.
    """
    size = data.exact.size if paired else row_count(data)
    return _with_bookkeeping(
        data,
        positions=np.arange(row_count(data), dtype=np.int32) % max(size, 1),
        input_rows=None if size == row_count(data) else size,
        most_censored=most_censored,
    )


def unnumbered(data: Lifetimes) -> Lifetimes:
    """Drop the rows' positions, so that data sets of one shape share a compiled program."""
    return _with_bookkeeping(data, positions=None, input_rows=None)


def with_paired_rows(data: Lifetimes) -> Lifetimes:
    return _with_bookkeeping(data, paired=True)


def has_paired_rows(data: Lifetimes) -> bool:
    """Whether row i of the failures and row i of the survivors are known to be one unit.

    They then have the same time and covariates, and at most one of them has a count. A simulated
    test needs both rows because its shapes are fixed, but a sum can visit each unit once.
    """
    return data.bookkeeping.paired and data.exact.size == data.right.size


def known_most_censored(data: Lifetimes) -> int | None:
    """An upper bound on the number of censored units, or `None` if tracing hides it."""
    counts = [rows.count for rows in row_blocks(data)[1:] if rows.size]
    if is_traced(counts):
        return data.bookkeeping.most_censored
    return int(np.nan_to_num(sum(np.sum(np.asarray(count)) for count in counts)))


def factor_levels(data: Lifetimes) -> dict[str, tuple[str, ...]]:
    """The levels of each covariate that is a factor."""
    return dict(data.bookkeeping.levels)


def with_levels(data: Lifetimes, levels: Mapping[str, tuple[str, ...]]) -> Lifetimes:
    return _with_bookkeeping(data, levels=tuple(levels.items()))


def candidate_sets(data: Lifetimes) -> CandidateSets:
    return data.bookkeeping.candidates


def with_candidate_sets(data: Lifetimes, sets: CandidateSets) -> Lifetimes:
    """The data, whose rows have the codes of these sets already."""
    return _with_bookkeeping(data, candidates=sets)


def with_split_causes(
    data: Lifetimes, separator: str, order: Sequence[object] | None = None
) -> Lifetimes:
    """Take each cause such as `a|b` as a set of candidates."""
    if not data.causes:
        raise DataError("candidates needs causes or components: give cause=, or component=.")
    causes, sets, codes = split_causes(data.causes, checked_separator(separator), order)
    codes = np.append(codes, np.int32(MISSING))
    recoded = map_blocks(data, lambda rows: rows._replace(cause=codes[np.asarray(rows.cause)]))
    return with_candidate_sets(recoded._replace(causes=causes), sets)


def has_components(data: Lifetimes) -> bool:
    """Whether the data's causes are the components of a mixture."""
    return data.bookkeeping.has_components


def with_components(data: Lifetimes) -> Lifetimes:
    return _with_bookkeeping(data, has_components=True)


def _with_cause_options(
    data: Lifetimes,
    cause: LabelsLike | None,
    component: LabelsLike | None,
    separator: str | None,
    order: Sequence[object] | None,
) -> Lifetimes:
    if cause is not None and component is not None:
        raise DataError("give either cause or component, and not both.")
    if separator is not None:
        if is_traced(data):
            raise DataError("with candidates no column may be traced. Build the lifetimes first.")
        data = with_split_causes(data, separator, order)
    return data if component is None else with_components(data)


def cause_counts(data: Lifetimes) -> CauseCounts:
    """How many failures of concrete data have each cause, and each set of candidates."""
    failed = data.exact, data.left, data.interval
    column = np.concatenate([rows.cause for rows in failed])
    count = np.concatenate([rows.count for rows in failed])
    return CauseCounts.of(column, count, len(data.causes), candidate_sets(data))


def is_truncated(data: Lifetimes) -> bool:
    """Whether some units enter late or are seen only if they fail early."""
    return data.exact.entry is not None or data.exact.limit is not None


def mask_group(data: Lifetimes, index: int | Array) -> Lifetimes:
    """Select one group by setting the other rows' counts to zero, which keeps every shape."""
    masked = map_blocks(
        data, lambda rows: rows._replace(count=rows.count * (rows.group == index), group=None)
    )
    return masked._replace(groups=())


def map_times(data: Lifetimes, function: Callable[[RowValues, Rows], RowValues]) -> Lifetimes:
    """Apply `function(times, rows)` to every column of times."""

    def change(rows: Rows) -> Rows:
        columns = rows.time, rows.upper, rows.entry, rows.limit
        time, upper, entry, limit = jax.tree.map(lambda times: function(times, rows), columns)
        return rows._replace(time=time, upper=upper, entry=entry, limit=limit)

    return map_blocks(data, change)


def require_single(data: Lifetimes) -> None:
    if not isinstance(data, Lifetimes):
        raise DataError(f"data must be bsjax.Lifetimes, not {type(data).__name__}.")
    if data.exact.time.ndim != 1:
        raise DataError("these lifetimes are a batch of data sets. Map over it with jax.vmap.")


def require_concrete(data: object, *settings: object) -> None:
    """Refuse traced arguments and batches, in a function that runs outside JAX transformations."""
    pure = "bsjax.mle, bsjax.quadrature or bsjax.sample"
    if is_traced(data, settings):
        raise DataError(
            f"this function cannot run under jit, vmap or grad. Use a pure function: {pure}, with "
            "data from a scheme or from Lifetimes.from_events."
        )
    if isinstance(data, Lifetimes) and data.exact.time.ndim != 1:
        raise DataError(
            "these lifetimes are a batch of data sets, and this function takes one. Map a pure "
            f"function over them with jax.vmap: {pure}."
        )


def to_columns(data: Lifetimes) -> dict[str, np.ndarray]:
    """The columns of `Lifetimes.to_dict`, with the rows in the order of their blocks."""
    if data.exact.time.ndim != 1:
        raise DataError("these lifetimes are a batch. Take one data set out with jax.tree.map.")

    def column(field: str) -> np.ndarray:
        return np.concatenate([getattr(rows, field) for rows in row_blocks(data)])

    exact, right, left, interval = (np.asarray(rows.time, float) for rows in row_blocks(data))
    table = {
        "lower": np.concatenate([exact, right, np.zeros_like(left), interval]),
        "upper": np.concatenate([exact, right + np.inf, left, data.interval.upper]),
        "count": column("count"),
    }
    if data.exact.weight is not None:
        table["weight"] = column("weight")
        table["count"] = table["count"] / np.where(table["weight"] > 0, table["weight"], 1)
    table["count"] = np.round(table["count"]).astype(np.int64)
    if data.exact.limit is not None:
        table["truncated_at"] = column("limit")
    if data.causes:
        table["cause"] = candidate_sets(data).texts(column("cause"), data.causes)
    if data.exact.entry is not None:
        table["entry"] = column("entry")
    if data.groups:
        table["group"] = np.array(data.groups, object)[column("group")]
    for i, name in enumerate(data.covariate_names):
        values, levels = column("covariates")[:, i], factor_levels(data).get(name)
        table[name] = values if levels is None else Labels(values.astype(int), levels).texts()
    return {name: values[table["count"] > 0] for name, values in table.items()}


def census(data: Lifetimes) -> str:
    """The number of units of each kind, in words."""
    kinds = ("failures", "right-censored", "left-censored", "interval-censored")
    counts = [
        round(float(np.sum(rows.count if rows.weight is None else rows.count / rows.weight)))
        for rows in row_blocks(data)
    ]
    if (sampling := data.bookkeeping.sampling) is not Sampling.INDEPENDENT and counts[0] > 1:
        return f"{counts[0]:,} units: {counts[0]:,} {sampling.value}"
    parts = [f"{n:,} {kind}" for n, kind in zip(counts, kinds, strict=True) if n]
    if counts[0] == 1:
        parts[0] = "1 failure"
    total = "1 unit" if sum(counts) == 1 else f"{sum(counts):,} units"
    return f"{total}: {', '.join(parts)}"


def _units(rows: Rows) -> Any:
    total = rows.count.sum(axis=-1)
    return total.astype(int) if rows.weight is None else total
