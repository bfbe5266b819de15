"""The one form of data: weighted intervals, sorted into blocks by their kind."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data import group_order, records
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import is_traced
from bsjax.numerics.pytree import Pytree, static, transient

if TYPE_CHECKING:
    from bsjax.data.records import Records


class Rows(NamedTuple):
    """A block of rows of one kind. Padding has a count of zero and a harmless time."""

    time: Any
    """The failure time, the censoring time, or an interval's lower end."""
    count: Any
    upper: Any = None
    """An interval's upper end."""
    entry: Any = None
    group: Any = None
    """An index into `Lifetimes.groups`."""
    covariates: Any = None
    """Of shape (rows, covariates)."""

    @property
    def size(self) -> int:
        return int(self.time.shape[-1])


def joined(*blocks: Rows) -> Rows:
    """The rows of all `blocks`, which must have the same columns, as one."""
    rows: Rows = jax.tree.map(lambda *columns: jnp.concatenate(columns), *blocks)
    return rows


class Source(NamedTuple):
    """Where lifetimes came from and how they were understood."""

    name: str = ""
    description: str = ""
    warnings: tuple[str, ...] = ()
    columns: tuple[tuple[str, str], ...] = ()
    """The name of each column that was used, and its role, such as `time` or `covariate`."""
    ignored: tuple[str, ...] = ()
    unit: str | None = None
    """The unit of times that were computed from dates or durations."""
    dropped_rows: int = 0
    """How many rows were left out for a missing value."""

    def summary(self) -> dict[str, Any] | None:
        """The entry `read` of a result's JSON: `None` for lifetimes that no table gave."""
        if not self.description:
            return None
        return {
            "description": self.description,
            "columns": dict(self.columns),
            "ignored": list(self.ignored),
            "unit": self.unit,
            "dropped_rows": self.dropped_rows,
        }

    @classmethod
    def from_saved(cls, record: Mapping[str, Any]) -> "Source":
        """The inverse of `_asdict` after JSON. Older saved fits have only three fields."""
        return cls(
            record["name"],
            record["description"],
            tuple(record["warnings"]),
            tuple((name, role) for name, role in record.get("columns", ())),
            tuple(record.get("ignored", ())),
            record.get("unit"),
            record.get("dropped_rows", 0),
        )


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

    @classmethod
    def from_intervals(
        cls,
        lower: Any,
        upper: Any,
        *,
        count: Any = None,
        entry: Any = None,
        group: Any = None,
        covariates: Mapping[str, Any] | None = None,
        groups: Sequence[Any] | None = None,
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
            covariates: Numeric columns, by name.
            groups: The order of the groups, which a law with one value for each group follows.
                By default it is the order in which they first appear.

        Raises:
            DataError: For an invalid row, which the message names.
        """
        return cls._from_records(
            records.of_intervals(lower, upper, count, entry, group, covariates), groups
        )

    @classmethod
    def from_events(
        cls,
        time: Any,
        event: Any = None,
        *,
        count: Any = None,
        entry: Any = None,
        group: Any = None,
        covariates: Mapping[str, Any] | None = None,
        groups: Sequence[Any] | None = None,
    ) -> "Lifetimes":
        """Failures and right-censored times.

        Args:
            time: Each row's failure or censoring time.
            event: 1 for a failure, the default, and 0 for a right-censored row.
            count, entry, group, covariates, groups: As in `from_intervals`.

        Raises:
            DataError: For an invalid row, which the message names.

        `time`, `event` and `count` may be traced. They then go unchecked, and bad values give the
        status `invalid-data`.
        """
        if not is_traced(time, event, count):
            return cls._from_records(
                records.of_events(time, event, count, entry, group, covariates), groups
            )
        if not (entry is None and group is None and covariates is None and groups is None):
            raise DataError("traced lifetimes take only time, event and count.")
        time = jnp.asarray(time, jnp.result_type(float, jnp.asarray(time)))
        count = jnp.ones_like(time) if count is None else jnp.asarray(count, time.dtype)
        if event is None:
            return from_blocks(Rows(time, count))
        event = jnp.asarray(event, time.dtype)
        return from_blocks(Rows(time, count * event), right=Rows(time, count * (1 - event)))

    @classmethod
    def from_removals(
        cls,
        time: Any,
        removed: Any,
        *,
        count: Any = None,
        entry: Any = None,
        group: Any = None,
        covariates: Mapping[str, Any] | None = None,
        groups: Sequence[Any] | None = None,
    ) -> "Lifetimes":
        """A progressively censored sample.

        Args:
            time: The failure times.
            removed: The number of survivors that leave the test at each.
            count, entry, group, covariates, groups: As in `from_intervals`.

        Raises:
            DataError: For an invalid row, which the message names.
        """
        return cls._from_records(
            records.of_removals(time, removed, count, entry, group, covariates), groups
        )

    @classmethod
    def _from_records(cls, table: "Records", order: Sequence[Any] | None) -> Self:
        table = group_order.with_order(table, order)
        exact, right = table.lower == table.upper, np.isinf(table.upper)
        left = table.lower == 0
        late = bool(table.entry.any())

        def block(chosen: np.ndarray, time: np.ndarray, upper: np.ndarray | None = None) -> Rows:
            group = table.group if table.groups else None
            covariates = table.covariates if table.covariate_names else None
            rows = Rows(time, table.count, upper, table.entry if late else None, group, covariates)
            index = np.flatnonzero(chosen)
            return jax.tree.map(lambda column: column[index], rows)

        return cls(
            block(exact, table.lower),
            block(right, table.lower),
            block(left, table.upper),
            block(~(exact | right | left), table.lower, table.upper),
            table.groups,
            table.covariate_names,
            Source(warnings=table.warnings),
        )

    @property
    def units(self) -> Any:
        """The number of units."""
        return sum(_units(rows) for rows in row_blocks(self))

    @property
    def failures(self) -> Any:
        """The number of units whose failure time is known exactly."""
        return _units(self.exact)

    def select(self, group: Any) -> "Lifetimes":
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

        def keep(rows: Rows) -> Rows:
            chosen = np.flatnonzero(
                (np.asarray(rows.group) == index) & (np.asarray(rows.count) > 0)
            )
            return jax.tree.map(lambda column: column[chosen], rows._replace(group=None))

        return map_blocks(self, keep)._replace(groups=())

    def to_dict(self) -> dict[str, np.ndarray]:
        """Columns `lower`, `upper`, `count` and, if present, `entry`, `group` and the covariates.

        Rows are in order of time, without padding. Pass the result to `pandas.DataFrame`.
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


def from_blocks(exact: Rows, groups: tuple[str, ...] = (), **blocks: Rows) -> Lifetimes:
    """Lifetimes from blocks of rows, unchecked. Those not given are empty."""
    empty = jax.tree.map(lambda leaf: leaf[:0], exact)
    absent = {"right": empty, "left": empty, "interval": empty._replace(upper=empty.time)}
    right, left, interval = (absent | blocks).values()
    return Lifetimes(exact, right, left, interval, groups)


def row_blocks(data: Lifetimes) -> tuple[Rows, Rows, Rows, Rows]:
    return data.exact, data.right, data.left, data.interval


def row_count(data: Lifetimes) -> int:
    """The number of rows, padding included."""
    return sum(rows.size for rows in row_blocks(data))


def map_blocks(data: Lifetimes, function: Callable[[Rows], Rows]) -> Lifetimes:
    exact, right, left, interval = map(function, row_blocks(data))
    return data._replace(exact=exact, right=right, left=left, interval=interval)


def mask_group(data: Lifetimes, index: int | Array) -> Lifetimes:
    """One group, by giving the others' rows no weight. Shapes stay as they are."""
    masked = map_blocks(
        data, lambda rows: rows._replace(count=rows.count * (rows.group == index), group=None)
    )
    return masked._replace(groups=())


def map_times(data: Lifetimes, function: Callable[[Any, Rows], Any]) -> Lifetimes:
    """Apply `function(times, rows)` to every column of times."""

    def change(rows: Rows) -> Rows:
        columns = rows.time, rows.upper, rows.entry
        time, upper, entry = jax.tree.map(lambda times: function(times, rows), columns)
        return rows._replace(time=time, upper=upper, entry=entry)

    return map_blocks(data, change)


def require_single(data: Lifetimes) -> None:
    if not isinstance(data, Lifetimes):
        raise DataError(f"data must be bsjax.Lifetimes, not {type(data).__name__}.")
    if data.exact.time.ndim != 1:
        raise DataError("these lifetimes are a batch of data sets. Map over it with jax.vmap.")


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
        "count": column("count").astype(np.int64),
    }
    if data.exact.entry is not None:
        table["entry"] = column("entry")
    if data.groups:
        table["group"] = np.array(data.groups, object)[column("group")]
    for i, name in enumerate(data.covariate_names):
        table[name] = column("covariates")[:, i]
    return {name: values[table["count"] > 0] for name, values in table.items()}


def census(data: Lifetimes) -> str:
    """The number of units of each kind, in words."""
    kinds = ("failures", "right-censored", "left-censored", "interval-censored")
    counts = [int(_units(rows)) for rows in row_blocks(data)]
    parts = [f"{n:,} {kind}" for n, kind in zip(counts, kinds, strict=True) if n]
    text = f"{sum(counts):,} units: {', '.join(parts)}"
    return text.replace(": 1 failures", ": 1 failure").replace(
        "1 units", "1 unit", sum(counts) == 1
    )


def _units(rows: Rows) -> Any:
    return rows.count.sum(axis=-1).astype(int)
