"""Each notebook runs at a small size, and gives its key figures."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from pytest import approx

FOLDER = Path(__file__).parents[1] / "notebooks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))
REPLICATES = 64


def code_cells(name):
    cells = json.loads((FOLDER / f"{name}.ipynb").read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def run(name):
    """The notebook's namespace, after a run that starts from JAX's defaults as a reader's does."""
    namespace = {"__name__": "__main__"}
    defaults = {"jax_enable_x64": False, "jax_numpy_rank_promotion": "allow"}
    before = {setting: getattr(jax.config, setting) for setting in defaults}
    try:
        for setting, value in defaults.items():
            jax.config.update(setting, value)
        for number, cell in enumerate(code_cells(name), 1):
            source = "".join(cell["source"])
            if source.startswith("REPLICATES = "):
                source = f"REPLICATES = {REPLICATES}"
            exec(compile(source, f"{name}, code cell {number}", "exec"), namespace)
    finally:
        for setting, value in before.items():
            jax.config.update(setting, value)
    return namespace


def test_quick_start():
    found = run("quick-start")
    assert found["fit"].estimates["reliability(10)"]["estimate"] == approx(0.690775, abs=1e-4)
    assert found["posterior"].estimates["beta"]["estimate"] == approx(15.2869, abs=0.015)
    assert found["ranking"].best == "birnbaum-saunders"


def test_jayalath():
    means = run("jayalath")["means"]
    assert means.loc[("achcar", "quadrature"), "alpha"] == approx(0.87896, abs=0.001)
    for prior in ("jeffreys", "achcar"):
        ours, published = (means.loc[prior, row] for row in ("gibbs-laplace", "published"))
        assert ours.tolist() == approx(published.tolist(), rel=0.05)


@pytest.mark.slow
def test_sha_ng():
    found = run("sha-ng")
    table = found["estimates"].to_dict("list")
    assert table["mle"] == approx(table["published mle"], abs=2e-4)
    assert table["quadrature"] == approx([0.46039, 0.95717, 15.3326], rel=2e-3)
    assert table["gibbs"] == approx(table["published Bayes"], rel=0.03)
    assert found["beta"]["mean"].to_dict() == approx({"random": 1, "mislabelled": 1.25}, abs=0.07)


def test_elshahhat():
    found = run("elshahhat")
    assert found["ours"]["estimate"].tolist() == approx([0.5286, 17.400, 0.8557, 0.0522], rel=1e-3)
    assert found["exact"].estimates["beta"]["se"] == approx(1.72257, rel=0.01)
    assert found["chain"].estimates["beta"]["se"] == approx(1.72257, rel=0.15)


@pytest.mark.slow
def test_feroze():
    ours = run("feroze")["ours"]
    assert ours.loc["quadrature", "shape"] == approx(0.97744, abs=0.001)
    for method in ("quadrature", "gibbs", "importance", "tierney-kadane"):
        assert ours.loc[method, "shape risk"] == approx(0.14977**2, rel=0.1)


@pytest.mark.slow
def test_singh():
    found = run("singh")
    table = found["estimates"].to_dict("list")
    assert table["mle"] == approx(table["published mle"], abs=1e-3)
    assert table["quadrature"] == approx([68.0964, 87.6882, 0.22622, 0.31328], rel=2e-3)
    assert table["gibbs"] == approx(table["published Bayes"], rel=0.02)
    free = found["gap"].query("prediction == 'censored'")
    assert free["mean"].tolist() == approx([38.2, 38.2], abs=0.3)


def test_jax_and_numpyro():
    found = run("jax-and-numpyro")
    assert found["ok"].sum() == REPLICATES
    assert np.asarray(found["influence"]) == approx(1 / 3)
    means = dict(zip(found["planes"].groups, found["scales"].mean(axis=0), strict=True))
    assert 68.1 < means["7914"] < means["7913"] < 87.7


@pytest.mark.slow
def test_chains():
    found = run("chains")
    assert abs(found["scores"].mean()) < 0.5 and 0.7 < found["scores"].std() < 1.3
    assert found["by_blackjax"] == approx(np.asarray(found["exact"])[0, 0], rel=0.02)
    assert found["misfit"] < 0.08 and found["ranking"].index[0] == "weibull"


def test_own_family():
    from scipy import stats

    found = run("own-family")
    rows = found["data"].to_dict()
    times = np.repeat(rows["lower"], rows["count"].astype(int))
    censored = np.repeat(np.isinf(rows["upper"]), rows["count"].astype(int))
    shape, _, scale = stats.invweibull.fit(
        stats.CensoredData.right_censored(times, censored), floc=0
    )
    law = found["fit"].law
    assert [law.shape, law.scale] == approx([shape, scale], rel=1e-3)
    assert not found["study"]["failed"].any()


@pytest.mark.parametrize("name", NAMES)
def test_a_notebook_is_tested_and_stored_with_clean_outputs(name):
    assert f"test_{name.replace('-', '_')}" in globals()
    assert (FOLDER / f"{name}.ipynb").stat().st_size < 150_000
    cells = code_cells(name)
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    for output in (output for cell in cells for output in cell["outputs"]):
        assert output["output_type"] != "error"
        assert output.get("name") != "stderr"
