"""Nearly every test here shares one compiled program: the exponential MLE on 20 Type-II rows."""

import pytest

from bsjax.cli import main
from bsjax.study.engine import chunks


@pytest.fixture
def spec():
    return {
        "seed": 3,
        "replicates": 200,
        "truth": {"family": "exponential", "scale": [1.0, 2.0]},
        "scheme": {"kind": "type2", "n": 20, "failures": 10},
        "method": {"kind": "mle"},
    }


@pytest.fixture
def spec_file(tmp_path):
    path = tmp_path / "spec.toml"
    path.write_text(
        """
        seed = 3
        replicates = 200
        truth = {family = "exponential", scale = [1.0, 2.0]}
        scheme = {kind = "type2", n = [10, 20], failure_share = 0.5}
        method = {kind = "mle"}
        """
    )
    return path


@pytest.fixture
def computed(monkeypatch):
    """Chunks are of 64 replicates, and each one computed is listed here."""
    seen, compute = [], chunks.compute

    def listing(batch, workers):
        for chunk in batch:
            methods = [chunk.cell.arms[arm].labels["method"] for arm in chunk.arms]
            seen.append((chunk.cell.factors.get("scale"), *methods, chunk.start, chunk.stop))
        return compute(batch, workers)

    monkeypatch.setattr(chunks, "_CHUNK_LIMITS", (64, 64))
    monkeypatch.setattr(chunks, "_batches_in_flight", lambda _: 1)
    monkeypatch.setattr(chunks, "compute", listing)
    return seen


@pytest.fixture
def command(capsys):
    """Run the command line, and give its exit status, its output and its errors."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
