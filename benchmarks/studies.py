"""What a study costs: one more replicate, its compilation, and its memory."""

import functools
import math

import jax

import bsjax
from benchmarks import compilation
from benchmarks.harness import Bench, Results, peak_memory
from benchmarks.timing import timed
from benchmarks.work import Spec
from bsjax.runtime.programs import own_settings
from bsjax.schemes.base import most_censored_units
from bsjax.study import batches
from bsjax.study.design import expand
from bsjax.study.spec import read_spec

_MOST_ROUNDS = 10


def _full_batch(study: Spec) -> int:
    """The replicates in one turn. Fewer are padded to this many, and so cost as much."""
    cell = expand(read_spec(study)).cells[0]
    arm, stream = cell.arms[0], batches.Stream.of(cell, 0)
    with own_settings():
        method = arm.method.for_design(stream.scheme, most_censored_units(cell.scheme))
        each, _ = batches.batch_shape(method, arm.family, batches.padded_rows(stream))
    return each * jax.local_device_count()


class Stopwatch:
    """A study of one method, warmed up, which can be timed again beside each peer."""

    def __init__(self, bench: Bench, study: Spec, precision: str = "float64") -> None:
        self._run = functools.partial(bsjax.study.run, study, precision=precision)
        with compilation.logged() as log:
            small = _full_batch(study)
            self._time(small)
        self.compilation = sum(log.seconds().values())
        while (seconds := self._time(small)) < bench.seconds / 4:
            small *= 2
        slow = seconds > bench.seconds
        self._sizes = small, small * (2 if slow else 4)
        self._repeats = min(bench.repeats, 2) if slow else bench.repeats

    def _time(self, replicates: int) -> float:
        return timed(lambda: self._run(replicates=replicates))

    def replicate(self) -> float:
        """The seconds that one more replicate takes, from the best times at two sizes."""
        small, large = self._sizes
        short = long = math.inf
        for rounds in range(1, _MOST_ROUNDS + 1):
            short, long = min(short, self._time(small)), min(long, self._time(large))
            # A difference that is small beside the times is mostly noise.
            if rounds >= self._repeats and long > 1.3 * short:
                return (long - short) / (large - small)
        raise RuntimeError("the timings are too noisy. Run again on an idle machine.")


def replicate_seconds(bench: Bench, study: Spec, precision: str = "float64") -> float:
    return Stopwatch(bench, study, precision).replicate()


def _footprint(study: Spec, replicates: int) -> Results:
    # Costs that are paid once would otherwise flatter the growth with replicates.
    bsjax.study.run(study, replicates=1)
    with compilation.logged() as log:
        seconds = timed(lambda: bsjax.study.run(study, replicates=replicates))
    seconds -= sum(log.seconds().values())
    return {"replicates": replicates, "seconds": seconds, "bytes": peak_memory()}


def footprint(bench: Bench, study: Spec, replicates: int) -> Results:
    """A study's time without compilation, and the peak memory of a process that runs only it."""
    return bench.isolated(_footprint, study, replicates)
