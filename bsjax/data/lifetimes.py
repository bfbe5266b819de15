"""The one form of data: weighted intervals, sorted into blocks by their kind."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data import records
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import is_traced
from bsjax.numerics.batching import bucket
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
    ) -> Self:
        """Rows in which `count` units failed between `lower` and `upper`.

        `lower == upper` is a failure, `upper == inf` is right-censored and `lower == 0` is
        left-censored. `entry` is the age at which the units came under observation.
        """
        return cls._from_records(
            records.of_intervals(lower, upper, count, entry, group, covariates)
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
    ) -> Self:
        """Failures (`event` 1, the default) and right-censored times (`event` 0).

        `time`, `event` and `count` may be traced. They then go unchecked, and bad values give the
        status `invalid-data`.
        """
        if not is_traced(time, event, count):
            return cls._from_records(
                records.of_events(time, event, count, entry, group, covariates)
            )
        if not (entry is None and group is None and covariates is None):
            raise DataError("traced lifetimes take only time, event and count.")
        time = jnp.asarray(time, jnp.result_type(float, jnp.asarray(time)))
        count = jnp.ones_like(time) if count is None else jnp.asarray(count, time.dtype)
        if event is None:
            return cls._of(Rows(time, count))
        event = jnp.asarray(event, time.dtype)
        return cls._of(Rows(time, count * event), right=Rows(time, count * (1 - event)))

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
    ) -> Self:
        """A progressive sample: at each failure `time`, `removed` survivors leave the test."""
        return cls._from_records(
            records.of_removals(time, removed, count, entry, group, covariates)
        )

    @classmethod
    def _of(cls, exact: Rows, groups: tuple[str, ...] = (), **blocks: Rows) -> Self:
        """Lifetimes from blocks, unchecked, with those not given left empty."""
        empty = jax.tree.map(lambda leaf: leaf[:0], exact)
        absent = {"right": empty, "left": empty, "interval": empty._replace(upper=empty.time)}
        right, left, interval = (absent | blocks).values()
        return cls(exact, right, left, interval, groups)

    @classmethod
    def _from_records(cls, table: "Records") -> Self:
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
        return sum(self._total(rows) for rows in self._blocks)

    @property
    def failures(self) -> Any:
        """The number of units whose failure time is known exactly."""
        return self._total(self.exact)

    def select(self, group: Any) -> Self:
        """The lifetimes of one group, by its name."""
        if str(group) not in self.groups:
            raise unknown("group", str(group), self.groups or ["(these lifetimes have none)"])
        index = self.groups.index(str(group))
        if is_traced(self) or self.exact.time.ndim > 1:
            return self._masked(index)

        def keep(rows: Rows) -> Rows:
            chosen = np.flatnonzero(
                (np.asarray(rows.group) == index) & (np.asarray(rows.count) > 0)
            )
            return jax.tree.map(lambda column: column[chosen], rows._replace(group=None))

        return self._map_blocks(keep)._replace(groups=())

    def to_dict(self) -> dict[str, np.ndarray]:
        """Columns `lower`, `upper`, `count` and, if present, `entry`, `group` and the covariates.

        Rows are in order of time, without padding. Pass the result to `pandas.DataFrame`.
        """
        table = self._columns()
        order = np.lexsort((table["upper"], table["lower"]))
        return {name: values[order] for name, values in table.items()}

    def _columns(self) -> dict[str, np.ndarray]:
        if self.exact.time.ndim != 1:
            raise DataError("these lifetimes are a batch. Take one data set out with jax.tree.map.")

        def column(field: str) -> np.ndarray:
            return np.concatenate([getattr(rows, field) for rows in self._blocks])

        exact, right, left, interval = (np.asarray(rows.time, float) for rows in self._blocks)
        table = {
            "lower": np.concatenate([exact, right, np.zeros_like(left), interval]),
            "upper": np.concatenate([exact, right + np.inf, left, self.interval.upper]),
            "count": column("count").astype(np.int64),
        }
        if self.exact.entry is not None:
            table["entry"] = column("entry")
        if self.groups:
            table["group"] = np.array(self.groups, object)[column("group")]
        for i, name in enumerate(self.covariate_names):
            table[name] = column("covariates")[:, i]
        return {name: values[table["count"] > 0] for name, values in table.items()}

    def __repr__(self) -> str:
        leaves = jax.tree.leaves(self)
        if is_traced(self) or not all(isinstance(x, np.ndarray | Array) for x in leaves):
            return "Lifetimes(traced)"
        if self.exact.time.ndim != 1:
            return f"Lifetimes(batch of shape {self.exact.time.shape[:-1]})"
        return f"Lifetimes({self._census()})"

    def _census(self) -> str:
        kinds = ("failures", "right-censored", "left-censored", "interval-censored")
        counts = [int(self._total(rows)) for rows in self._blocks]
        parts = [f"{n:,} {kind}" for n, kind in zip(counts, kinds, strict=True) if n]
        text = f"{sum(counts):,} units: {', '.join(parts)}"
        return text.replace(": 1 failures", ": 1 failure").replace(
            "1 units", "1 unit", sum(counts) == 1
        )

    @staticmethod
    def _total(rows: Rows) -> Any:
        return rows.count.sum(axis=-1).astype(int)

    @property
    def _blocks(self) -> tuple[Rows, Rows, Rows, Rows]:
        return self.exact, self.right, self.left, self.interval

    @property
    def _size(self) -> int:
        return sum(rows.size for rows in self._blocks)

    def _map_blocks(self, function: Callable[[Rows], Rows]) -> Self:
        exact, right, left, interval = map(function, self._blocks)
        return self._replace(exact=exact, right=right, left=left, interval=interval)

    def _masked(self, index: int | Array) -> Self:
        """One group, by giving the others' rows no weight. Shapes stay as they are."""
        masked = self._map_blocks(
            lambda rows: rows._replace(count=rows.count * (rows.group == index), group=None)
        )
        return masked._replace(groups=())

    def _in_unit(self, unit: Array) -> Self:
        def divide(rows: Rows) -> Rows:
            time, upper, entry = jax.tree.map(
                lambda t: t / unit, (rows.time, rows.upper, rows.entry)
            )
            return rows._replace(time=time, upper=upper, entry=entry)

        return self._map_blocks(divide)

    def _padded(self) -> Self:
        """The same data in float64, in one of a few shapes, so that data sets share programs."""
        data = jax.tree.map(lambda x: np.asarray(x, float if x.dtype.kind == "f" else None), self)
        model = next(rows for rows in data._blocks if rows.size)

        def pad(rows: Rows, size: int) -> Rows:
            filler = rows if rows.size else model._replace(upper=None)
            filler = filler._replace(count=np.zeros(1))
            if rows.upper is not None and not rows.size:
                filler = filler._replace(upper=2 * filler.time)
            return jax.tree.map(
                lambda real, fill: np.concatenate([real, fill[:1].repeat(size - len(real), 0)]),
                rows,
                filler,
            )

        def shared(size: int) -> int:
            return next((n for n in (32, 128, 512) if size <= n), None) or bucket(size, 1024)

        # Small blocks share one size, and left and interval rows come as a pair.
        small = shared(min(512, max(rows.size for rows in data._blocks)))
        if not (data.left.size or data.interval.size):
            return data._replace(
                exact=pad(data.exact, max(small, shared(data.exact.size))),
                right=pad(data.right, max(small, shared(data.right.size))),
            )
        return data._map_blocks(lambda rows: pad(rows, max(small, shared(rows.size))))
