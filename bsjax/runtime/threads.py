"""Threads that do not keep an interrupted process alive."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import TypeVar

T = TypeVar("T")

_GRACE_SECONDS = 2.0


class DaemonThreads(Executor):
    """Like `ThreadPoolExecutor`, except that nothing waits long for a task that does not end.

    Python joins that class's threads when it exits. An XLA program cannot be interrupted, so a
    user's endless loop would then outlast Ctrl-C.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._tasks: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._lock, self._closed = threading.Lock(), False

    def submit(
        self, function: Callable[..., T], /, *arguments: object, **named: object
    ) -> Future[T]:
        future: Future[T] = Future()

        def task() -> None:
            if self._closed:
                future.cancel()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function(*arguments, **named))
                except BaseException as error:
                    future.set_exception(error)

        with self._lock:
            if self._closed:
                raise RuntimeError("these threads have been shut down.")
            self._tasks.put(task)
            if len(self._threads) < self._count:
                self._threads.append(threading.Thread(target=self._serve, daemon=True))
                self._threads[-1].start()
        return future

    def _serve(self) -> None:
        while (task := self._tasks.get()) is not None:
            task()
            # A task holds its arguments and its result, which may be large.
            del task

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Cancel the tasks that have not begun, and give the others a moment to end."""
        with self._lock:
            self._closed = True
            for _ in self._threads:
                self._tasks.put(None)
        deadline = time.monotonic() + (_GRACE_SECONDS if wait else 0.0)
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0.0))
