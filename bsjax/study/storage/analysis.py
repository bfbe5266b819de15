"""The analysis of real data in a study's folder.

analysis.json holds every result of the latest spec, and is all that a report reads besides the
pictures. analysis.csv and rivals.csv repeat its numbers, and `samples` has each sample's lifetimes.
The folder `analysis` keeps each task's outcome under its key, so that nothing is computed twice.
"""

import contextlib
import json
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.study.engine.real_fits import Outcome
from bsjax.study.storage.analysis_rows import ANALYSIS_COLUMNS, analysis_rows, rival_rows
from bsjax.study.storage.store import replacing
from bsjax.study.storage.summary import Row, csv_lines
from bsjax.text.recorded import Record

FORMAT, VERSION = "bsjax-analysis", 1
_SUFFIXES = (".png", ".pdf")
_KEY = re.compile(r"[0-9a-f]{24}")
_SAMPLE_FILE = re.compile(r"[0-9]+-[0-9]+\.csv")


def _write_csv(path: Path, lines: Iterable[Iterable[object]], digits: int | None = 12) -> None:
    with replacing(path, sync=True) as file:
        file.write("".join(csv_lines(lines, digits)).encode(errors="backslashreplace"))


def _lines(rows: Sequence[Row], columns: Sequence[str]) -> Iterator[Sequence[object]]:
    yield columns
    for row in rows:
        yield ["" if row.get(column) is None else row[column] for column in columns]


def _checksum(record: Record, drawing: dict[str, bytes]) -> int:
    return zlib.crc32(b"".join([json.dumps(record).encode(), *drawing.values()]))


class AnalysisFiles(NamedTuple):
    folder: Path

    @property
    def results(self) -> Path:
        return self.folder / "analysis.json"

    @property
    def table(self) -> Path:
        return self.folder / "analysis.csv"

    @property
    def rivals(self) -> Path:
        return self.folder / "rivals.csv"

    @property
    def samples(self) -> Path:
        return self.folder / "samples"

    @property
    def _outcomes(self) -> Path:
        return self.folder / "analysis"

    @property
    def _marker(self) -> Path:
        """Shows that these files are bsjax's, even after a run that did not finish."""
        return self._outcomes / ".bsjax"

    def foreign(self) -> Path | None:
        """Any file that an analysis would overwrite, and that no analysis wrote."""
        if self._marker.exists():
            return None
        with contextlib.suppress(DataError):
            if self.read():
                return None
        paths = self.results, self.table, self.rivals, self.samples, self._outcomes
        return next((path for path in paths if path.exists() or path.is_symlink()), None)

    def claim(self) -> None:
        self._outcomes.mkdir(exist_ok=True)
        self._marker.touch()

    def drawing(self, key: str) -> dict[str, bytes]:
        """The files of a task's plot, by suffix."""
        paths = [self._outcomes / f"{key}{suffix}" for suffix in _SUFFIXES if _KEY.fullmatch(key)]
        return {path.suffix: path.read_bytes() for path in paths if path.is_file()}

    def outcome(self, key: str) -> Outcome | None:
        """A task's stored outcome. One that is incomplete or altered counts as absent."""
        try:
            stored = json.loads((self._outcomes / f"{key}.json").read_bytes())
            outcome = Outcome(stored["record"], self.drawing(key))
            is_sound = stored["key"] == key and stored["checksum"] == _checksum(*outcome)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        return outcome if is_sound else None

    def save(self, key: str, outcome: Outcome) -> None:
        for suffix, content in outcome.drawing.items():
            with replacing(self._outcomes / f"{key}{suffix}") as file:
                file.write(content)
        checksum = _checksum(outcome.record, self.drawing(key))
        stored = {"key": key, "record": outcome.record, "checksum": checksum}
        with replacing(self._outcomes / f"{key}.json") as file:
            file.write(json.dumps(stored).encode() + b"\n")

    def write(self, data_sets: list[Record], samples: dict[str, Lifetimes]) -> None:
        """Replace the results. `samples` has the lifetimes by the names of their files."""
        self.samples.mkdir(exist_ok=True)
        for name, data in samples.items():
            columns = data.to_dict()
            rows = zip(*(values.tolist() for values in columns.values()), strict=True)
            _write_csv(self.samples / name, [list(columns), *rows], digits=None)
        self._remove_samples(kept=samples)
        _write_csv(self.table, _lines(list(analysis_rows(data_sets)), ANALYSIS_COLUMNS))
        if rivals := list(rival_rows(data_sets)):
            _write_csv(self.rivals, _lines(rivals, list({key: 0 for r in rivals for key in r})))
        elif self._had_rivals():
            self.rivals.unlink(missing_ok=True)
        content = {"format": FORMAT, "version": VERSION, "data": data_sets}
        with replacing(self.results, sync=True) as file:
            file.write(json.dumps(content).encode() + b"\n")

    def _had_rivals(self) -> bool:
        with contextlib.suppress(DataError):
            return any(data_set["rivals"] for data_set in self.read())
        return False

    def _remove_samples(self, kept: Iterable[str]) -> None:
        for name in {path.name for path in self.samples.iterdir()} - set(kept):
            if _SAMPLE_FILE.fullmatch(name):
                (self.samples / name).unlink()

    def read(self) -> list[Record]:
        """The results for each data set, or none if the folder has no analysis."""
        try:
            content = json.loads(self.results.read_bytes())
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return []
        except ValueError:
            content = None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise DataError(f"{self.results} is damaged. Run the study again to write it afresh.")
        if content.get("version") != VERSION:
            raise DataError(
                f"{self.results} is in version {content.get('version')} of its format, and this "
                f"bsjax reads version {VERSION}. Upgrade bsjax."
            )
        return list(content["data"])
