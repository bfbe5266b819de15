"""A life test that is carried out on units whose lifetimes are known, one event at a time.

`bsjax.censor` hands each scheme a `Bench` of real units. The scheme's `_run_on` puts some of
them on test and says when to inspect, withdraw and stop, and the bench notes what is seen of each.
All of it is NumPy in float64, so a recorded failure time is exactly the unit's own.
"""

from collections import deque
from collections.abc import Collection, Sequence

import numpy as np

from bsjax.errors import DataError
from bsjax.schemes.stopping_times import Stop, evaluate

Draws = np.random.RandomState
"""NumPy's only generator whose draws are promised to be the same in all its versions."""


class Bench:
    """The units that are available for one test, and what is seen of each.

    Units are tested in sets, each of which leaves at its first failure. In most tests a set is one
    unit. Tied lifetimes end one at a time, in a random order.
    """

    def __init__(self, lifetimes: np.ndarray, samples: np.ndarray, draws: Draws) -> None:
        """`samples` is zero for every unit, except one for a joint test's second sample."""
        self.lifetimes, self.samples, self.draws = lifetimes, samples, draws
        self.seen: list[tuple[int, float, float]] = []
        """Each unit of the result, with the lower and upper limits of its lifetime."""
        self.warnings: list[str] = []
        self.now = 0.0
        self.running: dict[int, np.ndarray] = {}
        """The units of each set that is on test, under the first of them to fail."""

    def choose(self, units: int, sample: int = 0) -> np.ndarray:
        """So many units of a sample, drawn without replacement and in a random order."""
        available = np.flatnonzero(self.samples == sample)
        place = f" in its {('first', 'second')[sample]} group" if self.samples.any() else ""
        if units > len(available):
            raise DataError(
                f"it needs {units:,} units{place}, but the data have only {len(available):,}."
            )
        if units < len(available):
            self.warnings.append(
                f"the test takes {units:,} of the {len(available):,} units{place}, at random."
            )
        return self.draws.permutation(available)[:units]

    def record(self, units: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """Note what is seen of units that are each watched on their own."""
        self.seen += zip(units.tolist(), lower.tolist(), upper.tolist(), strict=True)

    def start(self, *sizes: int, set_size: int = 1) -> None:
        """Put this many sets of each sample on test."""
        chosen = [self.choose(int(size) * set_size, i) for i, size in enumerate(sizes)]
        sets = self.draws.permutation(np.concatenate(chosen).reshape(-1, set_size))
        weakest = sets[np.arange(len(sets)), self.lifetimes[sets].argmin(axis=1)]
        self.running = dict(zip(weakest.tolist(), sets, strict=True))
        self._by_lifetime = deque(
            weakest[np.argsort(self.lifetimes[weakest], kind="stable")].tolist()
        )
        # Taking survivors from the front of a random queue is a random choice at every removal.
        queue = self.draws.permutation(weakest)
        self._queues = {i: deque(queue[self.samples[queue] == i].tolist()) for i in (0, 1)}
        self._common_queue = deque(queue.tolist())

    def next_lifetime(self) -> float:
        """The time of the next failure, or infinity if no unit is on test."""
        if not self.running:
            return np.inf
        return float(self.lifetimes[self._first_running(self._by_lifetime)])

    def _first_running(self, queue: deque[int]) -> int:
        while queue[0] not in self.running:
            queue.popleft()
        return queue[0]

    def fail(self) -> int:
        """Wait for the next failure and time it. Returns the sample in which it happened."""
        failed = self._first_running(self._by_lifetime)
        self.now = float(self.lifetimes[failed])
        for unit in self.running.pop(failed).tolist():
            self.seen.append((unit, self.now, self.now if unit == failed else np.inf))
        return int(self.samples[failed])

    def _fail_unseen(self) -> int:
        failed = self._first_running(self._by_lifetime)
        del self.running[failed]
        return failed

    def wait_until(self, time: float, *, timing: bool) -> None:
        """Go on to `time`. Without `timing`, the failures on the way are only found then."""
        while self.next_lifetime() <= time:
            if timing:
                self.fail()
            else:
                self.seen.append((self._fail_unseen(), self.now, time))
        self.now = time

    def withdraw(self, sets: int, sample: int | None = None) -> None:
        """Take so many surviving sets off the test, at random from one sample or from all."""
        queue = self._common_queue if sample is None else self._queues[sample]
        for _ in range(int(sets)):
            units = self.running.pop(self._first_running(queue))
            self.seen += [(unit, self.now, np.inf) for unit in units.tolist()]

    def run(
        self, stop: Stop, removals: Sequence[int] | np.ndarray = (), adapt_at: float | None = None
    ) -> None:
        """Time the failures until `stop`, and then withdraw all survivors.

        `removals[i]` sets leave at the i-th failure, unless it comes at `adapt_at` or later.
        """
        times: list[float] = []
        while self.running and _is_seen(stop, len(times) + 1, self.next_lifetime()):
            self.fail()
            if len(times) < len(removals) and (adapt_at is None or self.now < adapt_at):
                self.withdraw(removals[len(times)])
            times.append(self.now)
        self.now = float(
            evaluate(stop, lambda rank: times[rank - 1] if rank <= len(times) else np.inf, float)
        )
        self.withdraw(len(self.running))

    def time_ranks(self, ranks: Collection[int]) -> None:
        """Time only the failures with these ranks, and stop at the last of them."""
        for missed in np.diff([0, *ranks]) - 1:
            untimed = [self._fail_unseen() for _ in range(missed)]
            self.seen += [(unit, self.now, self.next_lifetime()) for unit in untimed]
            self.fail()
        self.withdraw(len(self.running))


def _is_seen(stop: Stop, rank: int, time: float) -> bool:
    """Whether the test lasts until the failure with this rank and time.

    Ranks are compared with ranks, so a test stops at its planned failure even if others tie.
    """
    return bool(evaluate(stop, lambda last: rank <= last, lambda end: time <= end))
