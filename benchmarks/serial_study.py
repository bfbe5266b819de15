"""A warm study on one thread, for a profiler to watch. It reads the spec from standard input.

With one thread nothing is ever interrupted while it holds Python's lock, so the share of samples in
which the lock is held is also the share of processor time.
"""

import json
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any
from unittest import mock

import bsjax
from bsjax.runtime.threads import DaemonThreads
from bsjax.study.storage.store import Store

_storing = [0.0]


def _at_once(_: DaemonThreads, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(function(*arguments))
    return future


def _timed_save(*arguments: Any, save: Callable[..., None] = Store.save) -> None:
    start = time.perf_counter()
    save(*arguments)
    _storing[0] += time.perf_counter() - start


def watched(spec: dict[str, Any]) -> None:
    """The profile's samples are counted under this name."""
    bsjax.study.run(spec, progress=False)


def main() -> None:
    spec = json.load(sys.stdin)
    with mock.patch.object(DaemonThreads, "submit", _at_once):
        bsjax.study.run(spec, replicates=spec["replicates"] // 16, progress=False)
        with mock.patch.object(Store, "save", _timed_save):
            start = time.perf_counter()
            watched(spec)
    print(json.dumps({"seconds": time.perf_counter() - start, "storing": _storing[0]}))


if __name__ == "__main__":
    main()
