"""Running the analysis of a spec's real data, and writing its results."""

from collections.abc import Iterator

from bsjax.data.lifetimes import Lifetimes, census
from bsjax.methods import METHODS
from bsjax.methods.samplers.base import Sampler
from bsjax.models.composite import as_recipe
from bsjax.runtime.progress import Advance, shown
from bsjax.study.design.cells import Design
from bsjax.study.design.real_data import DataSet, Sample
from bsjax.study.engine.real_fits import Task, fit_task, profile_task, rivals_task
from bsjax.study.storage.analysis import AnalysisFiles
from bsjax.text import notation
from bsjax.text.recorded import Record
from bsjax.text.sample_text import sample_listing


def _plots(data_set: DataSet) -> Iterator[str]:
    """The kind of plot for each request. Those that differ only in the loss share their chains."""
    traced = []
    for request in data_set.requests:
        chains = request.method, request.prior, request.options
        is_sampler = issubclass(METHODS.get(request.method, object), Sampler)
        yield "traces" if is_sampler and chains not in traced else ""
        traced.append(chains)


class _Analysis:
    """One run, which takes from the folder whatever it already holds."""

    def __init__(self, design: Design, files: AnalysisFiles, advance: Advance) -> None:
        self._design, self._files, self._advance = design, files, advance

    def _entry(self, task: Task, *, may_compute: bool = True) -> Record | None:
        """The task's result, and the key of its plot if it has one."""
        outcome = self._files.outcome(task.key)
        if outcome is None and may_compute:
            outcome = task.compute()
            self._files.save(task.key, outcome)
        self._advance(1)
        if outcome is None:
            return None
        return {"result": outcome.record, "plot": task.key if outcome.drawing else None}

    def _sample(self, data_set: DataSet, sample: Sample, file: str) -> Record:
        fits = []
        for request, plot in zip(data_set.requests, _plots(data_set), strict=True):
            task = fit_task(data_set, sample, request, plot)
            if entry := self._entry(task, may_compute=self._design.runs_method(request.method)):
                fits.append(request.names | {"intervals": request.settings.intervals} | entry)
        return {
            "name": sample.name,
            "file": file,
            "scheme": sample.scheme,
            "census": census(sample.data),
            "listing": sample_listing(sample.data),
            "warnings": sample.data.source.warnings,
            "fits": fits,
            "profiles": self._entry(profile_task(data_set, sample)),
        }

    def of(self, data_set: DataSet, files: list[str]) -> Record:
        source = data_set.samples[0].data.source
        return {
            "label": data_set.label,
            "origin": data_set.origin,
            "read": source.description,
            "scheme": source.scheme,
            "family": as_recipe(data_set.settings.family).name,
            "parameters": data_set.parameters,
            "own_names": sorted(notation.own_names(data_set.quantities)),
            "level": data_set.settings.level,
            "seed": data_set.settings.seed,
            "rivals": self._entry(rivals_task(data_set)) if data_set.rivals else None,
            "samples": [
                self._sample(data_set, sample, file)
                for sample, file in zip(data_set.samples, files, strict=True)
            ],
        }


def analyse(design: Design, files: AnalysisFiles, progress: bool | None) -> None:
    """Compute what the folder lacks of the analysis, then write its results."""

    def task_count() -> int:
        return sum(len(d.samples) * (len(d.requests) + 1) + bool(d.rivals) for d in design.data)

    files.claim()
    records = []
    samples: dict[str, Lifetimes] = {}
    with shown("fits of real data", task_count, progress) as advance:
        analysis = _Analysis(design, files, advance)
        for number, data_set in enumerate(design.data, start=1):
            own = {f"{number}-{i}.csv": sample.data for i, sample in enumerate(data_set.samples)}
            records.append(analysis.of(data_set, list(own)))
            samples |= own
    files.write(records, samples)
