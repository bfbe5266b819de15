"""Tests in which only the failures of certain ranks are timed, for one sample or two."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bsjax.data import records
from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows, joined
from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced, whole_number
from bsjax.families.law import Law
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.schemes.base import MAX_UNITS, Laws, Scheme, SimulationTraits, is_one_law, one_law
from bsjax.schemes.bench import Bench
from bsjax.schemes.observed import (
    static_times,
)
from bsjax.schemes.simple import TypeII
from bsjax.schemes.simulation import ordered_times


def _checked_ranks(ranks: Sequence[int], n: int) -> tuple[int, ...]:
    checked = tuple(
        whole_number("each of ranks", r, most=n) for r in records.numbers("ranks", ranks)
    )
    if not checked or (np.diff(checked) <= 0).any():
        raise DataError(f"ranks must be increasing and not empty, but is {list(checked)}.")
    return checked


def _blocks(times: Array, failed: Array, missed: Array, ranks: tuple[int, ...]) -> dict[str, Rows]:
    """The blocks of rows of a test, by name.

    `missed` counts the untimed units before each timed failure, and last, those after them all.
    """
    gaps = np.flatnonzero(np.diff(ranks) > 1)
    left_rows = 1 if ranks[0] > 1 else 0
    # Rounding can tie two times, and an interval needs a width.
    upper = jnp.maximum(times[gaps + 1], times[gaps] * (1 + 2 * jnp.finfo(times.dtype).eps))
    return {
        "exact": Rows(times, failed),
        "left": Rows(times[:left_rows], missed[:left_rows]),
        "interval": Rows(times[gaps], missed[gaps + 1], upper),
        "right": Rows(times[-1:], missed[-1:]),
    }


def _observed(times: np.ndarray, failed: np.ndarray, missed: np.ndarray) -> list[np.ndarray]:
    """A real test's rows, as the columns lower, upper and count. `missed` is as in `_blocks`.

    An untimed unit between two tied times is an exact failure at that time.
    """
    edges = np.concatenate([[0], times, [np.inf]])
    count = np.concatenate([failed, missed])
    columns = np.concatenate([times, edges[:-1]]), np.concatenate([times, edges[1:]]), count
    return [column[count > 0] for column in columns]


class MultiplyTypeII(Scheme):
    """Of `n` units, only the failures with these `ranks`, counted from 1, are timed.

    >>> MultiplyTypeII(n=8, ranks=[2, 3, 6]).observe([1.2, 3.4, 4.1])
    Lifetimes(8 units: 3 failures, 2 right-censored, 1 left-censored, 2 interval-censored)
    """

    n: int
    ranks: tuple[int, ...] = static()

    kind = "multiply-type2"
    list_valued_keys = ("ranks",)

    def __init__(self, n: int, ranks: Sequence[int]) -> None:
        n = whole_number("n", n, most=MAX_UNITS)
        self._assign(n=n, ranks=_checked_ranks(ranks, n))

    def observe(self, times: Sequence[float]) -> Lifetimes:
        column = static_times(times, len(self.ranks), ordered=True)
        missed = np.diff([0, *self.ranks, self.n + 1]) - 1
        lower, upper, count = _observed(column, np.ones_like(column), missed)
        return Lifetimes.from_intervals(lower, upper, count=count)

    def _run_on(self, bench: Bench) -> None:
        bench.start(self.n)
        bench.time_ranks(self.ranks)

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        ranks, last = np.array(self.ranks), self.ranks[-1]
        times = ordered_times(key, law, self.n, last, size=last, dtype=dtype)[ranks - 1]
        missed = jnp.append(np.diff(ranks, prepend=0) - 1, self.n - last).astype(dtype)
        return from_blocks(groups=(), **_blocks(times, jnp.ones_like(times), missed, self.ranks))

    def most_censored_units(self) -> int:
        return int(self.n) - len(self.ranks)

    def simplest_equivalent(self) -> Scheme:
        if is_traced(self) or self.ranks[-1] > len(self.ranks):
            return self
        return TypeII(self.n, len(self.ranks)).simplest_equivalent()


def checked_samples(
    sizes: Sequence[int], groups: Sequence[str]
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """The sizes and names of a joint test's two samples, checked."""
    column = records.numbers("sizes", sizes)
    names = tuple(map(str, groups))
    if len(column) != 2 or len(names) != 2 or names[0] == names[1]:
        raise DataError("a joint test needs two sizes, and two different names for groups.")
    return tuple(whole_number("each of sizes", size, most=MAX_UNITS) for size in column), names


def pair_of_laws(law: Laws) -> Sequence[Law]:
    """Each group's law, from a pair of laws or one whose parameters have a value for each."""
    if isinstance(law, Law) and set(map(jnp.shape, jax.tree.leaves(law))) <= {(), (2,)}:
        law = [jax.tree.map(lambda p, i=i: p[i] if jnp.ndim(p) else p, law) for i in range(2)]
    if not (isinstance(law, Sequence) and len(law) == 2 and all(map(is_one_law, law))):
        raise DataError(
            "a joint test needs two laws, or one whose parameters have a value for each "
            "group. For a batch of laws use jax.vmap."
        )
    return law


def membership(names: tuple[str, ...], groups: Sequence[object], length: int) -> np.ndarray:
    """Indicators of each failure's group, of shape (2, failures)."""
    labels = np.array([str(label) for label in groups], object)
    if len(labels) != length:
        raise DataError(f"there are {length} times, but {len(labels)} groups.")
    member = np.array([labels == name for name in names])
    records.refuse(
        member.sum(0) == 0, lambda i: f"the group {labels[i]!r} is not one of {list(names)}."
    )
    return member.astype(float)


class TwoSample(Scheme):
    """The base of the schemes that test two samples together, with `sizes` and names `groups`."""

    sizes: tuple[int, ...] = static()
    groups: tuple[str, ...] = static()

    def __init__(self, sizes: Sequence[int], groups: Sequence[str]) -> None:
        checked, names = checked_samples(sizes, groups)
        self._assign(sizes=checked, groups=names)

    def simulation_traits(self) -> SimulationTraits:
        return SimulationTraits(groups=self.groups)

    def _from_group_columns(self, columns: Sequence[Sequence[np.ndarray]]) -> Lifetimes:
        """Lifetimes from each group's columns lower, upper and count."""
        lower, upper, count = map(np.concatenate, zip(*columns, strict=True))
        group = np.repeat(self.groups, [len(of_group[0]) for of_group in columns])
        return Lifetimes.from_intervals(lower, upper, count=count, group=group, groups=self.groups)


class JointTypeII(TwoSample):
    """Two samples tested together until the number `failures` have failed.

    Give `ranks` instead to time only those failures of the pooled sample: joint multiply Type-II
    censoring, as in Singh, Gupta and Upadhyay.

    >>> JointTypeII(sizes=[3, 4], failures=3).observe([1.2, 3.4, 4.1], ["1", "2", "1"])
    Lifetimes(7 units: 3 failures, 4 right-censored)
    """

    ranks: tuple[int, ...] = static()

    kind = "joint-type2"
    list_valued_keys = ("sizes", "ranks", "groups")

    def __init__(
        self,
        sizes: Sequence[int],
        failures: int | None = None,
        *,
        ranks: Sequence[int] | None = None,
        groups: Sequence[str] = ("1", "2"),
    ) -> None:
        super().__init__(sizes, groups)
        if (failures is None) == (ranks is None):
            raise DataError("give either failures or ranks.")
        if ranks is None:
            ranks = range(1, whole_number("failures", failures, most=sum(self.sizes)) + 1)
        self._assign(ranks=_checked_ranks(ranks, sum(self.sizes)))

    def observe(
        self, times: Sequence[float], groups: Sequence[object], missed: Sequence[int] | None = None
    ) -> Lifetimes:
        """`groups` names each timed failure's group.

        `missed` counts the first group's untimed failures just before each timed one. The rest
        of each gap is the second group's.
        """
        column = static_times(times, len(self.ranks), ordered=True)
        failed = membership(self.groups, groups, len(column))
        gaps = np.diff(self.ranks, prepend=0) - 1
        if missed is None and gaps.any():
            raise DataError("the ranks have gaps, so give missed: the first group's share of each.")
        first = records.counts("missed", 0 if missed is None else missed, len(column))
        records.refuse(first > gaps, lambda i: f"missed is {first[i]:g}, but the gap is {gaps[i]}.")
        columns = []
        for name, size, timed, untimed in zip(
            self.groups, self.sizes, failed, (first, gaps - first), strict=True
        ):
            survivors = size - timed.sum() - untimed.sum()
            if survivors < 0:
                raise DataError(
                    f"group {name} has {size} units, but {size - survivors:g} failures."
                )
            columns.append(_observed(column, timed, np.append(untimed, survivors)))
        return self._from_group_columns(columns)

    def _run_on(self, bench: Bench) -> None:
        bench.start(*self.sizes)
        bench.time_ranks(self.ranks)

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        """`law` is a pair of laws, or one law whose parameters have a value for each group."""
        law = pair_of_laws(law)
        dtype = float_dtype(law)
        times, second = self._pooled(key, law, dtype)
        timed = np.array(self.ranks) - 1

        def blocks(member: Array) -> dict[str, Rows]:
            """One group's rows. `member` marks its units in the pooled, ordered sample."""
            so_far = jnp.cumsum(member.astype(dtype))
            failed = member[timed].astype(dtype)
            in_gap = jnp.diff(jnp.concatenate([jnp.zeros(1, dtype), so_far[timed], so_far[-1:]]))
            return _blocks(times[timed], failed, in_gap.at[:-1].subtract(failed), self.ranks)

        return self._joined(blocks(~second), blocks(second))

    def most_censored_units(self) -> int:
        return max(self.sizes)

    def _pooled(self, key: Array, laws: Sequence[Law], dtype: DTypeLike) -> tuple[Array, Array]:
        """All lifetimes in order, and whether each is from the second group."""
        noise = jnp.split(random.exponential(key, (sum(self.sizes),), dtype), self.sizes[:1])
        times = jnp.concatenate(
            [law.inverse_log_sf(-e) for law, e in zip(laws, noise, strict=True)]
        )
        second = jnp.arange(len(times)) >= self.sizes[0]
        return jax.lax.sort_key_val(times, second)

    def _joined(self, first: dict[str, Rows], second: dict[str, Rows]) -> Lifetimes:
        def join(*pair: Rows) -> Rows:
            labelled = [
                r._replace(group=jnp.full(r.size, i, jnp.int32)) for i, r in enumerate(pair)
            ]
            return joined(*labelled)

        return from_blocks(groups=self.groups, **{k: join(first[k], second[k]) for k in first})
