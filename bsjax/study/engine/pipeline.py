"""Simulating and estimating a batch of replicates.

`chunks` defines cells, arms, chunks and batches. Here a chunk becomes a `Run`, and each of its arms
a `Job`. These hold only what the compiled stages need. Runs with the same `program_key` may differ
in values, such as the true parameters, but have the same shapes, so they can form one batch.

Each function in `stages` handles one replicate, and is mapped over the batch:

- `run_test` simulates the data. It runs once, so every job sees the same data.
- `find_modes` searches for the mode. Jobs with the same model and search share the result.
- `summarise` runs one job's method from that mode, and gives its estimates and intervals.
- If the job asks for bootstrap intervals, a `Resampler` adds them.
- If it makes predictions, `unseen_times` simulates the times that they are judged against.

A method starts in its quickest form. After `summarise`, the replicates whose answer is unsettled
are gathered and run again with a refined form, whose answers replace theirs. That loop is
`fitting.driver.Driver`, which a single fit uses too. A few hard data sets therefore do not make the
whole batch pay for the finer form.

On an accelerator, a batch is filled out with spare replicates, so that batches of different lengths
share a compiled program. The tally ignores the spares.
"""

import functools
import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, Self, cast

import jax
import numpy as np

from bsjax.data.lifetimes import Lifetimes, row_count
from bsjax.data.padding import padding_last, with_repeated_columns
from bsjax.fitting.driver import Attempt, Driver
from bsjax.fitting.resampler import Resampler, bootstrapped
from bsjax.methods.base import Method
from bsjax.methods.resampling import Refit, Resampling
from bsjax.methods.search import Mode
from bsjax.methods.summary import Summary, is_unsettled
from bsjax.models.base import Model
from bsjax.models.parts import part_model, part_suffixes
from bsjax.numerics.tracing.aliases import Tree
from bsjax.numerics.tracing.user_code import types_of
from bsjax.runtime.batching import Load, Workers, power_of_two, taken
from bsjax.runtime.placement import OnDevice, OnHost
from bsjax.schemes.unit_by_unit import at_covariates_of
from bsjax.study.design.arms import Arm
from bsjax.study.design.cells import Cell
from bsjax.study.engine import stages
from bsjax.study.engine.durations import with_tests
from bsjax.study.engine.stages import Answer, Packed, Question, Stream

_ROWS_AT_ONCE = 2**22
"""The most rows of data in one batch. This bounds the memory of the stages' arrays."""
_NODES_OF_AN_INTEGRAL, _STEPS_TO_A_QUANTILE = 176, 4
_HEAVY_WORK = 2**16
"""Above this work for each replicate, sorting the replicates saves more than it costs."""
_MOST_LAWS = 4000
"""Roughly the largest number of laws at which a method evaluates the quantities."""


class Job(NamedTuple):
    """One arm of one cell, as the stages take it."""

    model: Model
    method: Method
    question: Question
    rarity: int = 1
    """About one replicate in this many is expected to need the job. Refined jobs are rarer."""

    @classmethod
    def of(cls, cell: Cell, arm: Arm) -> Self:
        censored = cell.scheme.most_censored_units()
        method = arm.method.for_design(cell.scheme.with_padded_shapes(cell.rows), censored)
        several = len(part_suffixes(arm.model)) > 1
        return cls(
            arm.model,
            method,
            Question(arm.request.with_quantities(arm.quantities, censored), several),
        )

    @property
    def refit(self) -> Refit:
        return Refit(self.method, self.model, self.question.request.quantities)

    def refined(self) -> Self:
        return self._replace(method=cast(Method, self.method.refined()), rarity=8 * self.rarity)


class Run(NamedTuple):
    """A range of one cell's replicates, and the jobs to run on each of them."""

    stream: Stream
    jobs: tuple[Job, ...]
    indices: np.ndarray
    study_size: int
    """The number of replicates in the whole study, over all its cells."""


def _types(tree: object) -> Hashable:
    """A key for a pytree's structure, shapes and dtypes, which decide what is compiled."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)


def _values(tree: object) -> Hashable:
    """A key that is equal for two pytrees only if their values are equal too."""
    return _types(tree), *(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(tree))


def _first_with_same_search(jobs: Sequence[Job]) -> tuple[int, ...]:
    """For each job, the position of the first job that has the same model and search."""
    searches = [_values((job.model, job.method.search)) for job in jobs]
    return tuple(map(searches.index, searches))


def program_key(run: Run) -> Hashable:
    """A key that is equal for runs that need the same programs, and so can share a batch."""
    jobs = [(_types((job.model, job.method)), _values(job.question)) for job in run.jobs]
    return _types(run.stream), *jobs, _first_with_same_search(run.jobs)


@functools.lru_cache(maxsize=256)
def _rows(structure: jax.tree_util.PyTreeDef, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> int:
    stream = jax.tree.unflatten(structure, shapes)
    return row_count(jax.eval_shape(stages.simulate, stream, np.uint32(0))[0])


def padded_rows(stream: Stream) -> int:
    """The number of rows in each of the stream's data sets, padding included."""
    leaves, structure = jax.tree.flatten(types_of(stream))
    return _rows(structure, tuple(leaves))


def _row_cost(model: Model) -> int:
    """Roughly how many times dearer a row's likelihood is than the Birnbaum-Saunders one."""
    if model.hints.fast_path:
        return model.hints.fast_path.row_cost
    return 8 * len(model.outline.families)


class _Replicates(NamedTuple):
    """Some of a batch's replicates."""

    data: Lifetimes
    keys: np.ndarray
    positions: np.ndarray | slice
    """Their positions in the batch."""
    useful: int
    """How many of them are real, and not spares that fill out a shape."""


class _Batch:
    """The replicates of one or more runs, whose data are all in memory at once.

    `owners` gives the position in `runs` of each replicate's run. A `Load` is a rough estimate of a
    stage's memory and work for one replicate, which guides how the stage is mapped.
    """

    def __init__(self, runs: Sequence[Run], place: OnHost) -> None:
        self.runs, self.place, self.rows = runs, place, padded_rows(runs[0].stream)
        sizes = [len(run.indices) for run in runs]
        self.count, self.size = sum(sizes), runs[0].study_size
        self.owners = place.filled(np.repeat(np.arange(len(runs)), sizes))
        self.simulation = Load(8 * self.rows, 12 * self.rows, self.size, name="simulation")

    def _load(self, job: Job, name: str, width: int, work: int) -> Load:
        return Load(width, work, self.size // job.rarity, rare=job.rarity > 1, name=name)

    def search_load(self, job: Job, data: Lifetimes) -> Load:
        model, parts = part_model(job.model), len(part_suffixes(job.model))
        rows = self.rows * parts * max(9, (1 + len(model.parameters)) ** 2) // 9
        work = 30 * rows * _row_cost(model) * job.method.search.run_count(model, data)
        return self._load(
            job, f"search for {job.method.name}", 8 * rows * min(_row_cost(model), 2), work
        )

    def method_load(self, job: Job) -> Load:
        model, parts = part_model(job.model), len(part_suffixes(job.model))
        width, cost = job.method.width(model, self.rows), job.method.cost(model)
        nodes = _NODES_OF_AN_INTEGRAL * job.question.request.quantities.integral_count
        laws = min(cost, _MOST_LAWS)
        work = (self.rows * cost + _STEPS_TO_A_QUANTILE * nodes * laws) * _row_cost(model)
        return self._load(
            job, job.method.name, parts * (width + nodes * min(laws, 64)), parts * work
        )

    def prepare(self) -> None:
        """Trace every stage, the heaviest method first, while those already traced compile."""
        first, count, prepare = self.runs[0], len(self.owners), self.place.prepare
        one = first.stream, np.uint32(0)
        data, key, _ = prepare(stages.run_test, None, one, self.simulation, count)
        data = with_repeated_columns(data)
        for job in sorted(first.jobs, key=lambda job: -self.method_load(job).work):
            inputs = job.method.search, job.model, data
            modes = prepare(stages.find_modes, None, inputs, self.search_load(job, data), count)
            arguments, load = (job.method, key, modes, data), self.method_load(job)
            packed: Packed = prepare(stages.summarise, job.question, arguments, load, count)
            if job.method.resample_count:
                blank = packed._replace(numbers=np.zeros((1, *packed.numbers.shape))).unpack()
                self._resampler(job, blank)

    def each(self, trees: Sequence[Tree], chosen: np.ndarray | slice = slice(None)) -> Tree:
        """For each chosen replicate, its run's entry of `trees`, stacked along a first axis.

        A leaf that is the same in every run is broadcast, and not copied.
        """
        owners = self.owners[chosen]

        def spread(*leaves: np.ndarray) -> np.ndarray:
            if all(np.array_equal(leaf, leaves[0]) for leaf in leaves[1:]):
                return np.broadcast_to(leaves[0], (len(owners), *np.shape(leaves[0])))
            return np.stack(leaves)[owners]

        return jax.tree.map(spread, *trees)

    def _resampler(self, job: Job, answer: Answer) -> Resampler:
        assert answer.estimate is not None
        stream, law = self.runs[0].stream, taken(answer.estimate.law, 0)
        example = Resampling(
            at_covariates_of(stream.scheme, None), law, job.refit, stream.key_words
        )
        return Resampler(example, job.method.resample_count, self.place.workers, self.size)

    def _bootstrapped(
        self, jobs: Sequence[Job], data: Lifetimes, keys: np.ndarray, answer: Answer
    ) -> Summary:
        (summary, estimate), first = answer, jobs[0]
        assert estimate is not None and estimate.law is not None
        schemes = at_covariates_of(self.each([run.stream.scheme for run in self.runs]), data)
        refits = self.each([job.refit for job in jobs])
        resamplings = Resampling(schemes, estimate.law, refits, keys)
        resampler = self._resampler(first, answer)
        with_intervals = bootstrapped(
            summary, estimate, resamplings, resampler, first.method, first.question.request
        )
        return with_intervals._replace(diagnostics={})

    def _with_unseen_times(self, job: Job, every: _Replicates, summary: Summary) -> Summary:
        inputs = self.each([run.stream.law for run in self.runs]), every.keys, every.data
        times = self.place.map(
            stages.unseen_times, job.question, inputs, self.simulation, self.count
        )
        with_truths: Summary = self.place.apply(_with_truths, summary, times)
        return with_truths

    def summaries(self) -> list[Summary]:
        """Run every stage, and return one summary of the whole batch for each job."""
        place = self.place
        indices = place.filled(np.concatenate([run.indices for run in self.runs]))
        inputs = self.each([run.stream for run in self.runs]), indices
        data, keys, tests = place.map(stages.run_test, None, inputs, self.simulation, self.count)
        data = with_repeated_columns(data)
        if isinstance(place, OnDevice):
            by_job = self._of_each_job(data, keys)
        else:
            by_job = self._sparing_empty_rows(padding_last(data), keys)
        return [place.apply(_by_estimate, summary, tests) for summary in by_job]

    def _sparing_empty_rows(self, data: Lifetimes, keys: np.ndarray) -> list[Summary]:
        """Run the jobs with the replicates sorted by their number of right-censored rows.

        On a CPU, replicates in neighbouring vector lanes all compute as far as the last real row in
        any of them. Sorting puts similar lengths together, so more padding is skipped. The
        summaries are returned in the original order.
        """
        if max(self.method_load(job).work for job in self.runs[0].jobs) < _HEAVY_WORK:
            return self._of_each_job(data, keys)
        order = np.argsort(np.count_nonzero(data.right.count, axis=1), kind="stable")
        self.owners = self.owners[order]
        by_job = self._of_each_job(*self.place.take((data, keys), order))
        in_order: list[Summary] = self.place.take(by_job, np.argsort(order))
        return in_order

    def _of_each_job(self, data: Lifetimes, keys: np.ndarray) -> list[Summary]:
        by_job, modes, every = [], {}, _Replicates(data, keys, slice(None), self.count)
        for i, first in enumerate(_first_with_same_search(self.runs[0].jobs)):
            jobs = [run.jobs[i] for run in self.runs]
            driver = _OneJob(self, jobs, every)
            if first not in modes:
                modes[first] = driver.search(Attempt(jobs[0].method))
            answer = driver.run(jobs[0].method, modes[first])
            summary = answer.summary
            if jobs[0].method.resample_count:
                summary = self._bootstrapped(jobs, data, *self.place.fetch((keys, answer)))
            if jobs[0].question.request.predictions:
                summary = self._with_unseen_times(jobs[0], every, summary)
            by_job.append(summary)
        return by_job


class _OneJob(Driver[Mode, Answer]):
    """The driver for one job of each run in a batch. The runs' methods differ only in values."""

    def __init__(self, batch: _Batch, jobs: Sequence[Job], every: _Replicates) -> None:
        self.batch, self.place, self.every = batch, batch.place, every
        self._first_jobs = jobs

    def _jobs(self, attempt: Attempt) -> Sequence[Job]:
        jobs = self._first_jobs
        for _ in range(attempt.refinements):
            jobs = [job.refined() for job in jobs]
        return jobs

    def _replicates(self, attempt: Attempt) -> _Replicates:
        if attempt.chosen is None:
            return self.every
        data, keys = self.place.take((self.every.data, self.every.keys), attempt.chosen)
        return _Replicates(data, keys, attempt.chosen, len(np.unique(attempt.chosen)))

    def search(self, attempt: Attempt) -> Mode:
        jobs, some = self._jobs(attempt), self._replicates(attempt)
        searches = [(job.method.search, job.model) for job in jobs]
        inputs = *self.batch.each(searches, some.positions), some.data
        load = self.batch.search_load(jobs[0], some.data)
        modes: Mode = self.place.map(stages.find_modes, None, inputs, load, some.useful)
        return modes

    def answer(self, attempt: Attempt, modes: Mode) -> Answer:
        jobs, some = self._jobs(attempt), self._replicates(attempt)
        methods = self.batch.each([job.method for job in jobs], some.positions)
        inputs, load = (methods, some.keys, modes, some.data), self.batch.method_load(jobs[0])
        packed = self.place.map(stages.summarise, jobs[0].question, inputs, load, some.useful)
        answer: Answer = self.place.apply(Packed.unpack, packed)
        return answer

    def unsettled(self, answers: Answer) -> np.ndarray:
        unsettled: np.ndarray = self.place.fetch(self.place.apply(_any_unsettled, answers.summary))
        return unsettled[: self.batch.count]

    def pieces(self, attempt: Attempt) -> Iterable[Attempt]:
        assert attempt.chosen is not None
        job = self._jobs(attempt)[0]
        expected = len(self.batch.owners) // job.rarity
        pieces = self.place.pieces(attempt.chosen, self.batch.method_load(job), expected)
        return (attempt._replace(chosen=chosen) for chosen in pieces)

    def chosen_modes(self, attempt: Attempt, modes: Mode) -> Mode:
        assert attempt.chosen is not None
        chosen: Mode = self.place.take(modes, attempt.chosen)
        return chosen

    def merged(self, attempt: Attempt, answers: Answer, better: Answer) -> Answer:
        assert attempt.chosen is not None
        merged: Answer = self.place.replaced(answers, attempt.chosen, better)
        return merged


def _any_unsettled(summary: Summary) -> Any:
    """For each replicate, whether the answer for any of its parts is unsettled."""
    return is_unsettled(summary).reshape(len(summary.status), -1).any(axis=1)


def _with_truths(summary: Summary, times: np.ndarray) -> Summary:
    """Add each replicate's true `times` for the predictions, which are the last quantities."""
    arrays, (*others, quantities) = times.__array_namespace__(), summary.estimate.shape
    times = times.reshape(*others, -1)
    blank = arrays.full((*others, quantities - times.shape[-1]), np.nan)
    truth = arrays.concatenate([blank, times], axis=-1)
    return summary._replace(details=summary.details | {"truth": truth})


def _by_estimate(summary: Summary, tests: dict[str, np.ndarray]) -> Summary:
    """Merge the axes of parts and quantities, and give each estimate a status and `tests`."""

    def flat(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), -1, *values.shape[summary.estimate.ndim :])

    arrays = summary.estimate.__array_namespace__()
    status = arrays.broadcast_to(summary.status[..., None], summary.estimate.shape)
    return with_tests(jax.tree.map(flat, summary._replace(status=status)), tests)


def most_replicates(stream: Stream) -> int:
    """How many replicates can be in memory at once."""
    # On an accelerator, a batch of such a size needs no spare replicates.
    return max(power_of_two(_ROWS_AT_ONCE / padded_rows(stream)), 8)


def least_replicates(run: Run, workers: Workers) -> int:
    """How many replicates fill one step of the costliest method."""
    batch = _Batch([run], OnHost(workers))
    load = max(map(batch.method_load, run.jobs), key=lambda load: load.work)
    return workers.shape(load, len(run.indices))[1]


def summaries(runs: Sequence[Run], place: OnHost) -> list[list[Summary]]:
    """For each run and job, arrays of shape (replicates, estimates, ...).

    On an accelerator they are still there, and spare replicates follow the run's own.
    """
    size = most_replicates(runs[0].stream)
    if len(runs) == 1 and len(indices := runs[0].indices) > size:
        pieces = [
            [runs[0]._replace(indices=indices[i : i + size])] for i in range(0, len(indices), size)
        ]
        batches = [_Batch(piece, place) for piece in pieces]
        batches[0].prepare()
        return [place.joined([batch.summaries() for batch in batches])]
    batch = _Batch(runs, place)
    batch.prepare()
    by_job, edges = batch.summaries(), np.cumsum([0, *(len(run.indices) for run in runs)])
    return [place.span(by_job, *ends) for ends in itertools.pairwise(edges)]
