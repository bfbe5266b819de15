"""Computing chunks on the workers of a Dask cluster. Results come back to be stored here."""

import contextlib
import importlib
import itertools
import pickle
import sys
import threading
from collections.abc import Generator, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import bsjax
from bsjax.errors import DataError
from bsjax.numerics.tracing.user_code import StaleCodeError, is_users
from bsjax.runtime.batching import Workers
from bsjax.runtime.usage import Usage
from bsjax.study.design.arms import family_identity
from bsjax.study.design.cells import Design, scheme_identity
from bsjax.study.engine.chunks import Chunk, Result, compute
from bsjax.study.storage.folder import environment

if TYPE_CHECKING:
    from distributed import Client, Future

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
    classes = {
        k for cell in design.cells for k in (*cell.truth.model.outline.families, type(cell.scheme))
    }
    for cls in classes | {
        family for arm in design.cells[0].arms for family in arm.model.outline.families
    }:
        # Such a class would travel as a copy, which JAX would not know as a pytree.
        if cls.__module__ == "__main__" or "<locals>" in cls.__qualname__:
            raise DataError(f"define {cls.__name__} in a module that the workers can import.")
    try:
        environments: dict[str, Any] = client.run(environment)
    except ImportError as error:
        raise DataError(f"a worker cannot import bsjax: {error}.") from None
    for worker in environments.values():
        _require_version(bsjax.__version__, worker["versions"]["bsjax"])
    return environments


def _require_version(clients: str, workers: str) -> None:
    if clients != workers:
        raise DataError(f"a worker has bsjax {workers}, but the study was started with {clients}.")


def _own_classes(chunk: Chunk) -> dict[type, str]:
    """The digest of each family or scheme of the user's, as this process has it."""
    cell = chunk.cell
    families = {
        *cell.truth.model.outline.families,
        *(f for arm in cell.arms for f in arm.model.outline.families),
    }
    digests: dict[type, str] = {
        family: family_identity(family) for family in families if is_users(family)
    }
    return digests | {type(cell.scheme): scheme_identity(cell.scheme)}


def _verified(content: bytes) -> Chunk:
    """Unpickle a chunk, and check that this worker has the same version of the user's code.

    Pickle sends code by name. Functions are checked as they load, and classes are checked here.
    """
    chunk: Chunk
    chunk, digests = pickle.loads(content)
    for cls, local_digest in _own_classes(chunk).items():
        if local_digest != digests[cls]:
            raise StaleCodeError(cls.__name__, cls.__module__)
    return chunk


_reloading = threading.Lock()


def _compute_on_worker(version: str, content: bytes) -> tuple[dict[int, Result], Usage]:
    # A worker may join after the run has checked the others.
    _require_version(version, bsjax.__version__)
    with _reloading:
        try:
            chunk = _verified(content)
        except StaleCodeError as error:
            if error.module == "__main__" or error.module not in sys.modules:
                raise
            # The user has most likely edited that module since this worker imported it.
            importlib.reload(sys.modules[error.module])
            chunk = _verified(content)
    # Dask already runs a task on each core or accelerator.
    with Workers(1) as one_worker:
        return compute([chunk], one_worker)[0], one_worker.usage


def _submit(client: "Client", chunk: Chunk) -> "Future":
    from distributed.protocol.pickle import dumps

    content = dumps((chunk, _own_classes(chunk)))
    return client.submit(_compute_on_worker, bsjax.__version__, content, pure=False)


def results(
    client: "Client", chunks: Iterable[Chunk], usage: Usage
) -> Generator[tuple[Chunk, dict[int, Result]], None, None]:
    """Each chunk with its results, as they finish. Dask reruns the chunks of a worker that dies.

    How the workers ran them is added to `usage`.
    """
    from distributed import as_completed

    waiting, finished = iter(chunks), as_completed(loop=client.loop)
    under_way: dict[Future, Chunk] = {}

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
            by_arm, used = future.result()
            usage.add(used)
            yield under_way.pop(future), by_arm
            top_up()
    finally:
        for future in under_way:
            future.release()
