"""Results on disk: for each arm of each cell, a folder with one file for each chunk."""

import contextlib
import json
import math
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from bsjax.study.engine.chunks import Result
from bsjax.study.engine.moments import Moments
from bsjax.study.engine.tally import Tally
from bsjax.study.storage.packing import packed, unpacked

_KEY = re.compile(r"[0-9a-f]{16}-[0-9a-f]{16}")
_PIECE = re.compile(r"([0-9]+)-([0-9]+)\.json")
_CHECKSUM = b', "checksum": '


@contextlib.contextmanager
def replacing(path: Path, *, sync: bool = False) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` atomically when the block ends.

    `sync` makes that hold through a power cut too. A file with a checksum does not need it, since
    damage is detected when the file is read.
    """
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            if sync:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


class Span(NamedTuple):
    """The replicates from `start` up to but not including `stop`."""

    start: int
    stop: int


def _numbers(values: np.ndarray) -> list[float | str]:
    """Strict JSON has no infinity or NaN, so they go as text."""
    return [x if math.isfinite(x) else str(x) for x in values.tolist()]


def _tally_record(tally: Tally) -> dict[str, Any]:
    return {
        "series": {
            name: {field: _numbers(values) for field, values in moments._asdict().items()}
            for name, moments in tally.series.items()
        },
        "events": {name: _numbers(count) for name, count in tally.events.items()},
        "first_failed": _numbers(tally.first_failed),
        "histograms": {name: packed(each) for name, each in tally.histograms.items()},
    }


def _tally(record: dict[str, Any]) -> Tally:
    series = {
        name: Moments(**{field: np.array(values, float) for field, values in moments.items()})
        for name, moments in record["series"].items()
    }
    events = {name: np.array(count) for name, count in record["events"].items()}
    replicates = record["stop"] - record["start"]
    histograms = {name: unpacked(each) for name, each in record.get("histograms", {}).items()}
    return Tally(replicates, series, events, np.array(record["first_failed"], float), histograms)


def _with_checksum(record: dict[str, Any]) -> bytes:
    """The record as JSON, with a last entry that is the checksum of the JSON without it."""
    content = json.dumps(record).encode()
    return b"%s%s%d}\n" % (content[:-1], _CHECKSUM, zlib.crc32(content))


def _is_intact(record: dict[str, Any], checksum: object, content: bytes) -> bool:
    # The file's own bytes are quicker to check, and serve unless it has been laid out afresh.
    if checksum == zlib.crc32(content.rpartition(_CHECKSUM)[0] + b"}"):
        return True
    return checksum == zlib.crc32(json.dumps(record).encode())


class Store(NamedTuple):
    """The stored results. A file that is incomplete, altered or misplaced counts as absent."""

    root: Path

    def stored_keys(self) -> set[str]:
        """The arms that have any result."""
        names = (path.name for path in self.root.glob("*"))
        return {name for name in names if _KEY.fullmatch(name) and any(self._listed(name))}

    def spans(self, key: str, *, with_estimates: bool = False) -> list[Span]:
        """An arm's sound pieces, in order. They overlap if a run asked for fewer replicates."""
        read = self.estimates if with_estimates else self._record
        return sorted(span for span in self._listed(key) if read(key, span) is not None)

    def tally(self, key: str, span: Span) -> Tally:
        record = self._record(key, span)
        if record is None:
            raise OSError(f"{self._path(key, span)} changed during the run. Run the study again.")
        return _tally(record)

    def estimates(self, key: str, span: Span) -> bytes | None:
        record = self._record(key, span) or {}
        with contextlib.suppress(FileNotFoundError):
            content = self._path(key, span).with_suffix(".parquet").read_bytes()
            if zlib.crc32(content) == record.get("estimates_checksum"):
                return content
        return None

    def save(self, key: str, span: Span, result: Result) -> None:
        path = self._path(key, span)
        path.parent.mkdir(parents=True, exist_ok=True)
        record = {"key": key, **span._asdict(), **_tally_record(result.tally)}
        if result.estimates is not None:
            record["estimates_checksum"] = zlib.crc32(result.estimates)
            with replacing(path.with_suffix(".parquet")) as file:
                file.write(result.estimates)
        with replacing(path) as file:
            file.write(_with_checksum(record))

    def _path(self, key: str, span: Span) -> Path:
        return self.root / key / f"{span.start}-{span.stop}.json"

    def _listed(self, key: str) -> Iterator[Span]:
        for path in (self.root / key).glob("*.json"):
            if match := _PIECE.fullmatch(path.name):
                yield Span(int(match[1]), int(match[2]))

    def _record(self, key: str, span: Span) -> dict[str, Any] | None:
        try:
            content = self._path(key, span).read_bytes()
            record = json.loads(content)
        except (FileNotFoundError, ValueError):
            return None
        if not isinstance(record, dict):
            return None
        if not _is_intact(record, record.pop("checksum", None), content):
            return None
        return record if (record["key"], record["start"], record["stop"]) == (key, *span) else None
