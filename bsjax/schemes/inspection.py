"""Tests in which units are seen only at inspections."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data import records
from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.errors.arguments import number_between, whole_number
from bsjax.families.law import Law
from bsjax.numerics import random
from bsjax.numerics.tracing.batching import bucket
from bsjax.numerics.tracing.pytree import float_dtype
from bsjax.numerics.tracing.running_total import running_total
from bsjax.schemes.base import Laws, one_law
from bsjax.schemes.bench import Bench
from bsjax.schemes.progressive import removals_made
from bsjax.schemes.random_removals import RemovalLaw, removal_law
from bsjax.schemes.simple import Sized
from bsjax.schemes.simulation import pad, padded_size, quartiles


def padded_inspections(inspections: int) -> int:
    """The number of inspections rounded up to 4, 8, 12, 16, 24, ..."""
    return bucket(inspections, 4)


def _before_last(name: str, values: Sequence[float] | None, inspections: int) -> np.ndarray:
    """A setting with one value for each inspection but the last. By default they are zeros."""
    column = np.zeros(inspections - 1) if values is None else records.numbers(name, values)
    if len(column) != inspections - 1:
        raise DataError(
            f"{name} has {len(column)} entries, but needs {inspections - 1}: one for each "
            "inspection but the last, at which all survivors leave."
        )
    return column


def _withdrawn(survivors: Array, removal: Array, share: Array, xp: ModuleType) -> Array:
    """The number withdrawn at one inspection, computed by `xp`: NumPy or `jax.numpy`."""
    # 29% of 100 is 29, although the product rounds to just below it.
    by_share = xp.floor(share * survivors * (1 + 2 * xp.finfo(share.dtype).eps))
    return xp.minimum(removal + by_share, survivors)


def inspected(times: Array, failed: Array, removed: Array, law: Law) -> Lifetimes:
    """The lifetimes of the units found `failed` at each inspection, and those `removed` at it.

    Empty rows are moved to the quartiles of `law`, where their likelihood terms cannot overflow.
    """
    early, late = quartiles(law, times.dtype)
    upper = jnp.where(failed > 0, times, late)
    return from_blocks(
        Rows(times[:0], failed[:0]),
        right=Rows(jnp.where(removed > 0, times, late), removed),
        left=Rows(upper[:1], failed[:1]),
        interval=Rows(jnp.where(failed[1:] > 0, times[:-1], early), failed[1:], upper[1:]),
    )


def increasing_times(times: Sequence[float]) -> np.ndarray:
    """The setting `times`, checked."""
    checked = [number_between("each of times", t) for t in records.numbers("times", times)]
    if not checked or (np.diff(checked) <= 0).any():
        raise DataError(f"times must be increasing and not empty, but is {checked}.")
    return np.array(checked)


class _Run(NamedTuple):
    """A simulated test with removals at fixed times."""

    hazards: Array
    """The cumulative hazard at each unit's lifetime."""
    failed: Array
    """One for each unit that failed on test, and zero for the others."""
    failures: Array
    """At each time, the number of failures since the one before."""
    removed: Array
    """At each time, the number withdrawn."""


class FixedTimeRemovals(Sized):
    """The base of the schemes that withdraw survivors at fixed `times`, and all at the last."""

    times: np.ndarray
    removals: np.ndarray
    removal_shares: np.ndarray
    random_removals: RemovalLaw | None

    list_valued_keys = ("times", "removals", "removal_shares")

    def __init__(
        self,
        n: int,
        times: Sequence[float],
        removals: Sequence[int] | str | None = None,
        *,
        removal_shares: Sequence[float] | None = None,
    ) -> None:
        super().__init__(n)
        checked = increasing_times(times)
        if removals is not None and removal_shares is not None:
            raise DataError("give either removals or removal_shares, not both.")
        random_removals = removal_law(removals)
        if isinstance(removals, str):
            if random_removals is None:
                raise DataError(
                    "removals at fixed times must be a list, binomial(p) or "
                    f"beta-binomial(a, b), but is {removals!r}."
                )
            removals = None
        counts = [
            whole_number("each of removals", removal, least=0)
            for removal in _before_last("removals", removals, len(checked))
        ]
        if sum(counts) > self.n:
            raise DataError(f"the removals add up to {sum(counts)} units, but n is {self.n}.")
        shares = _before_last("removal_shares", removal_shares, len(checked))
        if not ((shares >= 0) & (shares < 1)).all():
            raise DataError(
                f"removal_shares must be at least 0 and below 1, but is {shares.tolist()}."
            )
        self._assign(
            times=checked,
            removals=np.array([*counts, 0]),
            removal_shares=np.append(shares, 1.0),
            random_removals=random_removals,
        )

    def _recorded_removals(self, counts: np.ndarray, removals: Sequence[int] | None) -> np.ndarray:
        """The number withdrawn at each time, in a real test with these `counts` of failures."""
        made = removals_made(removals, len(counts) - 1, are_random=self.random_removals is not None)
        plan = self.removals if made is None else np.append(made, 0)
        running, removed = self.n, np.zeros_like(counts)
        for i, failed in enumerate(counts):
            if failed > running:
                raise DataError(
                    f"{failed:g} failures were found at time {self.times[i]:g}, but only "
                    f"{running:g} units were on test."
                )
            if made is not None and plan[i] > running - failed:
                raise DataError(
                    f"{plan[i]} units were withdrawn at time {self.times[i]:g}, but only "
                    f"{running - failed:g} had survived."
                )
            removed[i] = _withdrawn(running - failed, plan[i], self.removal_shares[i], np)
            running -= failed + removed[i]
        return removed

    def _visit(self, bench: Bench, *, timing: bool) -> None:
        """Run the test on real units. With `timing`, their failures are timed."""
        bench.start(self.n)
        for time, removal, share in zip(
            self.times, self.removals, self.removal_shares, strict=True
        ):
            bench.wait_until(float(time), timing=timing)
            survivors: Any = len(bench.running)
            if self.random_removals is not None:
                removal = self.random_removals.withdrawn(survivors, bench.draws)
            bench.withdraw(int(_withdrawn(survivors, removal, share, np)))

    def _run(self, key: Array, law: Law) -> _Run:
        """Simulate the units, from one of the times to the next."""
        dtype = float_dtype(law)
        times, removals, shares = (
            jnp.asarray(x, dtype) for x in (self.times, self.removals, self.removal_shares)
        )
        removal_stages = None
        if self.random_removals is not None:
            key, for_removals = jax.random.split(key)
            removal_stages = self.random_removals.stages(for_removals, self.size, len(times), dtype)
        hazards = random.exponential(key, (self.size,), dtype)

        def inspect(
            units: tuple[Array, Array], stage: tuple[Array, Array, Array, Array]
        ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            (running, failed), (hazard_reached, removal, share, index) = units, stage
            alive = running * (hazards > hazard_reached)
            removed = _withdrawn(alive.sum(), removal, share, jnp)
            # Units are exchangeable, so the first survivors are as good as a random choice.
            staying = alive * (running_total(alive) > removed)
            if removal_stages is not None:
                staying = staying * (removal_stages > index)
                removed = alive.sum() - staying.sum()
            return (staying, failed + running - alive), (running.sum() - alive.sum(), removed)

        stages = -law.log_sf(times), removals, shares, jnp.arange(len(times))
        start = self._first_rows(self.n, dtype), jnp.zeros(self.size, dtype)
        (_, failed), (failures, removed) = jax.lax.scan(inspect, start, stages)
        return _Run(hazards, failed, failures, removed)

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        size = padded_inspections(len(self.times))
        return self._replace(
            size=max(padded_size(self.size), failure_rows),
            times=pad(self.times, size, fill=self.times[-1]),
            removals=pad(self.removals, size),
            removal_shares=pad(self.removal_shares, size),
        )


class Inspection(FixedTimeRemovals):
    """`n` units are inspected at `times`, and a failure is known only to lie between two of them.

    At each inspection but the last, `removals[i]` survivors leave, or all if there are fewer. Give
    `removal_shares` instead to withdraw a share of the survivors, rounded down. All survivors leave
    at the last. This is progressive Type-I interval censoring (Aggarwala 2001).

    With `removals="binomial(p)"`, each survivor leaves with the chance p at each inspection.
    `beta-binomial(a, b)` draws a new p from Beta(a, b) at each.

    >>> Inspection(n=10, times=[1, 2, 4], removals=[2, 0]).observe([1, 3, 2])
    Lifetimes(10 units: 4 right-censored, 1 left-censored, 5 interval-censored)
    """

    kind = "inspection"
    allows_ties = True

    # Without this, type checkers assume the constructor of a dataclass.
    __init__ = FixedTimeRemovals.__init__

    def observe(self, failures: Sequence[int], removals: Sequence[int] | None = None) -> Lifetimes:
        """`failures` counts the units newly found failed at each inspection.

        If the removals are random, `removals` counts those made at each inspection but the last.
        """
        counts = records.counts("failures", failures)
        if len(counts) != len(self.times):
            raise DataError(
                f"the scheme has {len(self.times)} inspections, but {len(counts)} counts "
                "were given."
            )
        removed = self._recorded_removals(counts, removals)
        lower = np.concatenate([[0], self.times[:-1], self.times])
        upper = np.concatenate([self.times, self.times + np.inf])
        count = np.concatenate([counts, removed])
        return Lifetimes.from_intervals(lower[count > 0], upper[count > 0], count=count[count > 0])

    def _run_on(self, bench: Bench) -> None:
        self._visit(bench, timing=False)

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law = one_law(self, law)
        run, times = self._run(key, law), jnp.asarray(self.times, float_dtype(law))
        return inspected(times, run.failures, run.removed, law)
