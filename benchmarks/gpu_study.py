"""Compile a study for an H100 on a machine that has no GPU. It computes nothing and times nothing.

It needs `jax[cuda12]`. It reads a spec of one method from standard input, takes it through the
study's own pipeline with shapes in place of arrays, and prints what the programs need.
"""

import contextlib
import functools
import json
import sys
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

from bsjax.numerics.tracing.user_code import types_of
from bsjax.runtime import batching, placement
from bsjax.study.design.cells import expand
from bsjax.study.design.spec import read_spec
from bsjax.study.engine import chunks
from bsjax.study.storage import plan

_H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "device_memory_size": 84_978_434_048,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 * 2**20,
}


def _h100() -> Any:
    figures = " ".join(f"{name}: {value}" for name, value in _H100.items())
    description = (
        f"gpu_device_info {{ cuda_compute_capability {{ major: 9 }} {figures} }} "
        'platform_name: "CUDA" device_description_str: "NVIDIA H100" '
        "dnn_version_info { major: 9 minor: 8 }"
    )
    found = topologies.get_topology_desc(
        platform="cuda", target_config=description, topology="1x1x1"
    )
    return jax.sharding.SingleDeviceSharding(found.devices[0])


def _size(tree: Any) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


class _Compiling(placement.OnDevice):
    """Each step is compiled for the H100, and gives the shapes of its results."""

    def __init__(self, workers: batching.Workers) -> None:
        super().__init__(workers)
        self.device, self.programs = _h100(), dict[Any, Any]()
        self.stages = self.memory = self.fetched = self.results = 0

    def _compiled(self, function: Callable[..., Any], name: Any, *trees: Any) -> Any:
        types = types_of(trees)
        key = name, jax.tree.structure(types), *jax.tree.leaves(types)
        if key not in self.programs:
            placed = jax.tree.map(lambda kind: kind.update(sharding=self.device), types)
            compiled = jax.jit(function).lower(*placed).compile()
            needs = compiled.memory_analysis()
            arrays = needs.argument_size_in_bytes + needs.output_size_in_bytes
            self.memory = max(self.memory, arrays + needs.temp_size_in_bytes)
            self.programs[key] = types_of(compiled.out_info)
        return self.programs[key]

    def prepare(self, function: Callable[..., Any], shared: Any, each: Any, *_: Any) -> Any:
        return jax.eval_shape(function, shared, types_of(each))

    def map(self, function: Callable[..., Any], shared: Any, inputs: Any, load: Any, _: int) -> Any:
        lanes = self.lanes(load, jax.tree.leaves(inputs)[0].shape[0])
        stage = functools.partial(placement.in_steps, function, lanes)
        before = len(self.programs)
        results = self._compiled(stage, (function, lanes), shared, inputs)
        self.stages += len(self.programs) - before
        self.results += _size(results)
        return results

    def apply(self, function: Callable[..., Any], *trees: Any) -> Any:
        return self._compiled(function, function, *trees)

    def fetch(self, tree: Any) -> Any:
        """The first replicate always reads as unsettled, so that every refinement compiles."""
        self.fetched += _size(tree)

        def stand_in(kind: Any) -> np.ndarray:
            return (np.arange(kind.size) == 0).reshape(kind.shape).astype(kind.dtype)

        return jax.tree.map(stand_in, tree)


def main() -> None:
    design = expand(read_spec(json.load(sys.stdin)))
    with (
        mock.patch.object(batching, "device_width", lambda: batching.ACCELERATOR_WIDTH),
        batching.Workers(1) as workers,
    ):
        place = _Compiling(workers)
        with mock.patch.object(chunks, "for_one_batch", lambda _: contextlib.nullcontext(place)):
            chunks.compute(list(plan.pending(design, None)), workers)
    names = "stages", "memory", "results", "fetched"
    print(json.dumps({name: getattr(place, name) for name in names}))


if __name__ == "__main__":
    main()
