"""Cells share compiled programs."""

from collections import defaultdict

import jax
import numpy as np
import pandas as pd
import pytest

from bsjax.data.lifetimes import row_blocks
from bsjax.methods import METHODS
from bsjax.runtime.backends import uses_own_compiler
from bsjax.runtime.batching import Load, Workers
from bsjax.runtime.programs import own_settings
from bsjax.schemes import SCHEMES, StoppingRule
from bsjax.study import run
from bsjax.study.design.cells import expand
from bsjax.study.design.spec import read_spec
from bsjax.study.engine import pipeline, stages
from bsjax.study.engine.pipeline import Job
from bsjax.study.engine.sharing import with_shared_programs
from bsjax.study.engine.stages import Stream


def test_jayalaths_80_cells_need_at_most_8_programs_for_each_method():
    """A program is compiled for each structure and shape of its arguments."""
    programs = defaultdict(set)
    with own_settings():
        for cell in expand(read_spec("jayalath")).cells:
            stream = Stream.of(cell, 0)
            for arm in cell.arms:
                _, method, request, _ = Job.of(cell, arm)
                for form in filter(None, (method, method.refined())):
                    leaves, structure = jax.tree.flatten((stream, form, request))
                    programs[method.name].add((structure, *map(jax.typeof, leaves)))
    assert set(programs) == {"mle", "quadrature", "gibbs-laplace"}
    assert max(map(len, programs.values())) <= 8


def test_small_cells_share_a_program_unless_padding_costs_more(spec):
    spec["scheme"] = {"kind": "complete", "n": [10, 40, 1000]}

    def sizes(replicates):
        design = with_shared_programs(expand(read_spec(spec, replicates)))
        return sorted({cell.rows for cell in design.cells})

    assert (len(sizes(100)), len(sizes(10**6)), len(sizes(10**8))) == (1, 2, 3)


SETTINGS = {
    "complete": {"n": 9},
    "type1": {"n": 9, "threshold": 1},
    "type2": {"n": 9, "failures": 5},
    "hybrid-type1": {"n": 9, "failure_share": 0.5, "threshold": 1},
    "hybrid-type2": {"n": 9, "failures": 5, "threshold": 1},
    "random": {"n": 9, "censored_share": 0.4},
    "mislabelled": {"n": 9, "censored_share": 0.4},
    "progressive": {"removals": "1*3, 0*3"},
    "adaptive-progressive": {"n": 9, "failures": 6, "removals": "middle", "threshold": 1},
    "progressive-hybrid": {"removals": [2, 0, 0, 1, 1], "threshold": 1},
    "first-failure": {"removals": [1, 0], "set_size": 3},
    "binomial-removals": {"n": 9, "failures": 5, "probability": 0.3},
    "inspection": {"n": 9, "times": [0.5, 1, 2], "removals": [1, 1]},
    "progressive-type1": {"n": 9, "times": [0.5, 1, 2], "removals": [1, 1]},
    "one-shot": {"n": 3, "times": [0.5, 1, 2]},
    "middle": {"n": 9, "mean_start": 0.5, "mean_length": 1},
    "balanced-joint-progressive": {"n": 9, "removals": [2, 0, 0, 1, 1]},
    "records": {"records": 9},
    "ranked-set": {"set_size": 3, "cycles": 1},
    "multiply-type2": {"n": 9, "ranks": [2, 5]},
    "joint-type2": {"sizes": [4, 5], "failures": 5},
    "joint-progressive": {"sizes": [4, 5], "removals": [2, 0, 0, 1, 1]},
    "stopping-rule": {"n": 9, "stop": "min(x[r], 1)", "r": 5, "removals": "beta-binomial(2, 5)"},
    "generalized-hybrid-type1": {"n": 9, "k": 3, "r": 5, "T": 1},
    "generalized-hybrid-type2": {"n": 9, "r": 5, "T1": 0.5, "T2": 1},
    "unified-hybrid": {"n": 9, "k": 3, "r": 5, "T1": 0.5, "T2": 1},
    "generalized-progressive-hybrid": {"removals": [2, 0, 0, 1, 1], "k": 3, "T": 1},
    "improved-adaptive-progressive": {"n": 9, "r": 5, "removals": "even", "T1": 0.5, "T2": 1},
}
NAMED_RULES = [kind for kind, scheme in SCHEMES.items() if StoppingRule in scheme.__mro__[1:]]
KINDS = [
    pytest.param(kind, marks=pytest.mark.slow if kind in NAMED_RULES else ()) for kind in SCHEMES
]


@pytest.mark.parametrize("kind", KINDS)
def test_every_scheme_runs_from_a_spec_and_padding_leaves_its_data(spec, kind):
    cell = expand(read_spec(spec | {"scheme": {"kind": kind, **SETTINGS[kind]}})).cells[0]

    @jax.jit
    def simulate(*streams):
        return [
            jax.vmap(stages.simulate, (None, 0))(stream, np.arange(20, dtype=np.uint32))[0]
            for stream in streams
        ]

    def real_rows(data):
        blocks = ((rows, rows.count > 0) for rows in row_blocks(jax.device_get(data)))
        return np.concatenate([[rows.time[real], rows.count[real]] for rows, real in blocks], 1)

    own, padded = map(real_rows, simulate(Stream.of(cell, 1), Stream.of(cell._replace(rows=60), 1)))
    assert own[1].sum() == 20 * (18 if kind == "balanced-joint-progressive" else 9)
    np.testing.assert_allclose(padded, own, rtol=1e-12)
    with Workers(1) as workers:
        indices = np.arange(20, dtype=np.uint32)
        in_study, _ = workers.map(stages.simulate, Stream.of(cell, 1), indices, Load(160, 240))
    np.testing.assert_allclose(real_rows(in_study), own, rtol=1e-12)
    assert workers.usage.compilers == {"bsjax" if uses_own_compiler() else "xla"}


@pytest.mark.parametrize(
    "method",
    [
        pytest.param(name, marks=() if name == "nuts" else pytest.mark.slow)
        for name in METHODS
        if name != "mle"
    ],
)
def test_every_method_runs_on_several_devices(spec, method, monkeypatch):
    """XLA compiles some operations for one device that it cannot compile for two."""
    monkeypatch.setenv("BSJAX_COMPILER", "xla")
    assert jax.local_device_count() > 1
    spec["replicates"] = 4
    spec["truth"] = {"family": "bs", "alpha": 0.3, "beta": 2.0}
    if method == "nuts":
        spec["truth"] = {"family": "exponential", "scale": 2.0}
    # With 64 units, the product of spacings makes alpha over 5% larger than the likelihood does.
    n = 128 if method == "spacings" else 64
    spec["scheme"] = {"kind": "type2", "n": n, "failures": n - 4}
    prior = {"prior": "beta ~ gamma(1, 1)"} if method == "e-bayes" else {}
    spec["method"] = [{"kind": "mle"}, {"kind": method, **prior}]
    means = run(spec).pivot_table(index="quantity", columns="method", values="mean")
    np.testing.assert_allclose(means[method], means["mle"], rtol=0.05)


def test_sorting_replicates_by_their_censoring_leaves_each_its_own_estimates(monkeypatch, tmp_path):
    spec = {
        "replicates": 30,
        "truth": {"family": "exponential", "scale": [1.0, 5.0]},
        "scheme": {"kind": "random", "n": 20, "censored_share": 0.4},
        "method": {"kind": "quadrature", "prior": ["scale ~ gamma(1, 1)", "scale ~ gamma(9, 2)"]},
    }
    kept = []
    for work in (0, np.inf):
        monkeypatch.setattr(pipeline, "_HEAVY_WORK", work)
        run(spec, tmp_path / str(work), keep_replicates=True)
        kept.append(pd.read_parquet(tmp_path / str(work) / "replicates.parquet"))
    pd.testing.assert_frame_equal(*kept, rtol=1e-12)
