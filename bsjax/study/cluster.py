"""Computing chunks on the workers of a Dask cluster. Results come back to be stored here."""

import contextlib
import functools
import itertools
import pickle
from collections.abc import Generator, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import bsjax
from bsjax.errors import DataError
from bsjax.study.chunks import Chunk, Result, compute
from bsjax.study.design import Design
from bsjax.study.folder import environment

if TYPE_CHECKING:
    from distributed import Client

_CHUNKS_PER_THREAD = 3
_CONNECT_SECONDS = 10


@contextlib.contextmanager
def connect(address: str) -> Iterator["Client"]:
    try:
        from distributed import Client
    except ImportError:
        raise DataError("a scheduler needs Dask: install bsjax's extra `dask`.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client


def workers(client: "Client", design: Design) -> dict[str, Any]:
    """Each worker's versions and devices. Raises `DataError` if they cannot run the design."""
    classes = {type(part) for cell in design.cells for part in (cell.law, cell.scheme)}
    for kind in classes | {arm.family for arm in design.cells[0].arms}:
        # Such a class would travel as a copy, which JAX would not know as a pytree.
        if kind.__module__ == "__main__" or "<locals>" in kind.__qualname__:
            raise DataError(f"define {kind.__name__} in a module that the workers can import.")
    try:
        found: dict[str, Any] = client.run(environment)
    except ImportError as error:
        raise DataError(f"a worker cannot import bsjax: {error}.") from None
    for worker in found.values():
        _require_version(bsjax.__version__, worker["versions"]["bsjax"])
    return found


def _require_version(clients: str, workers: str) -> None:
    if clients != workers:
        raise DataError(f"a worker has bsjax {workers}, but the study was started with {clients}.")


# A user's function unpickled afresh for each chunk would be compiled afresh too.
_load_arm = functools.lru_cache(maxsize=1024)(pickle.loads)


def _compute_on_worker(version: str, bare_chunk: bytes, *arms: bytes) -> dict[int, Result]:
    # A worker may join after the run has checked the others.
    _require_version(version, bsjax.__version__)
    chunk = pickle.loads(bare_chunk)
    return compute(chunk._replace(cell=chunk.cell._replace(arms=tuple(map(_load_arm, arms)))))


def _submit(client: "Client", chunk: Chunk) -> Any:
    from distributed.protocol.pickle import dumps

    bare = chunk._replace(cell=chunk.cell._replace(arms=()))
    parts = map(dumps, (bare, *chunk.cell.arms))
    return client.submit(_compute_on_worker, bsjax.__version__, *parts, pure=False)


def results(
    client: "Client", chunks: Iterable[Chunk]
) -> Generator[tuple[Chunk, dict[int, Result]], None, None]:
    """Each chunk with its results, as they finish. Dask reruns the chunks of a worker that dies."""
    from distributed import as_completed

    waiting, finished = iter(chunks), as_completed(loop=client.loop)
    under_way: dict[Any, Chunk] = {}

    def top_up() -> None:
        # Only a few chunks are out at once, which bounds the memory here and in the scheduler.
        room = _CHUNKS_PER_THREAD * max(1, sum(client.nthreads().values())) - len(under_way)
        for chunk in itertools.islice(waiting, max(0, room)):
            future = _submit(client, chunk)
            under_way[future] = chunk
            finished.add(future)

    try:
        top_up()
        for future in finished:
            yield under_way.pop(future), future.result()
            top_up()
    finally:
        for future in under_way:
            future.release()
