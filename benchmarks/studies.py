"""What a study costs: one more replicate, its compilation, and its memory."""

import contextlib
import functools
import math
import time
from unittest import mock

import numpy as np

import bsjax
from benchmarks.harness import Bench, Results, peak_memory
from benchmarks.timing import timed
from benchmarks.work import Spec
from bsjax.runtime import batching
from bsjax.runtime.cores import worker_count
from bsjax.runtime.programs import own_settings
from bsjax.study.design.cells import expand
from bsjax.study.design.spec import read_spec
from bsjax.study.engine.pipeline import Job, Run, least_replicates
from bsjax.study.engine.stages import Stream

_MOST_ROUNDS = 10


def _full_batch(study: Spec) -> int:
    """The replicates that give every worker one full step."""
    cell = expand(read_spec(study)).cells[0]
    with own_settings(), batching.Workers(worker_count()) as workers:
        run = Run(Stream.of(cell, 0), (Job.of(cell, cell.arms[0]),), np.arange(2**20), 2**20)
        return least_replicates(run, workers) * workers.count


def _as_a_large_study() -> contextlib.AbstractContextManager[object]:
    """XLA does not optimise a small study's programs. Here all get those of a larger one."""
    return mock.patch.multiple(batching, LIGHT_WORK=0, LONG_WORK=math.inf)


class Stopwatch:
    """A study of one method, warmed up, which can be timed again beside each peer."""

    def __init__(self, bench: Bench, study: Spec, precision: str = "float64") -> None:
        self._run = functools.partial(bsjax.study.run, study, precision=precision)
        start = time.perf_counter()
        self._time(small := _full_batch(study))
        self.compilation = time.perf_counter() - start - self._time(small)
        while (seconds := self._time(small)) < bench.seconds / 4:
            small *= 2
        slow = seconds > bench.seconds
        self._sizes = small, small * (2 if slow else 4)
        self._repeats = min(bench.repeats, 2) if slow else bench.repeats

    def _time(self, replicates: int) -> float:
        with _as_a_large_study():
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
    with _as_a_large_study():
        bsjax.study.run(study, replicates=_full_batch(study))
        seconds = timed(lambda: bsjax.study.run(study, replicates=replicates))
    return {"replicates": replicates, "seconds": seconds, "bytes": peak_memory()}


def footprint(bench: Bench, study: Spec, replicates: int) -> Results:
    """A study's time without compilation, and the peak memory of a process that runs only it."""
    return bench.isolated(_footprint, study, replicates)
