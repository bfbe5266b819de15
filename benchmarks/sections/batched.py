"""A user's own function of one replicate: `batched`, plain `jit(vmap)`, and BlackJAX."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

import bsjax
from benchmarks import agreement, work
from benchmarks.harness import Bench, Results, peak_memory
from benchmarks.tables import comparison, duration, mebibytes, ratio_table, table
from benchmarks.timing import best_of, timed

_LAW, _SCHEME = bsjax.BirnbaumSaunders(0.5, 1.5), bsjax.schemes.Progressive(removals=[1] * 40)
_QUANTITIES = ["alpha", "beta", f"reliability({work.AT})", f"hazard({work.AT})"]
_CHAINS = {"chains": 4, "warmup": 500, "draws": 1000}
_SD_OF_ALPHA = 0.06
"""About its posterior standard deviation, in which answers are compared."""
_PLAIN, _BLACKJAX = "jit(vmap) of the same function", "BlackJAX under jit(vmap)"


def _by_blackjax(key: Array, data: bsjax.Lifetimes) -> Array:
    from benchmarks.peers import blackjax_chains

    start = np.log([_LAW.alpha, _LAW.beta]) + 0 * data.exact.time[:2]
    return blackjax_chains.mean_of_alpha(key, data.exact.time, data.right.count, start, **_CHAINS)


_METHODS: dict[str, Callable[[Array, bsjax.Lifetimes], Any]] = {
    "mle": lambda _, data: bsjax.mle("bs", data).law.alpha,
    "tierney_kadane": lambda _, data: bsjax.tierney_kadane("bs", data, work.PRIOR).mean(
        lambda law: law.alpha
    ),
    "sample": lambda key, data: bsjax.sample(
        key, "bs", data, work.PRIOR, **_CHAINS
    ).law.alpha.mean(),
    "quadrature": lambda _, data: bsjax.quadrature("bs", data, work.PRIOR).summary(_QUANTITIES),
    "blackjax": _by_blackjax,
}
_COUNTS = {"mle": 50_000, "tierney_kadane": 20_000, "sample": 400, "quadrature": 200}


def _run(method: str, is_batched: bool, count: int, repeats: int) -> Results:
    def replicate(key: Array) -> Any:
        for_data, for_method = jax.random.split(key)
        return _METHODS[method](for_method, _SCHEME.simulate(for_data, _LAW))

    function = bsjax.batched(replicate) if is_batched else jax.jit(jax.vmap(replicate))
    keys, found = jax.random.split(jax.random.key(0), count), []

    def call() -> None:
        found[:] = [jax.block_until_ready(function(keys))]

    first = timed(call)
    seconds = best_of(call, repeats) / count if repeats else None
    alpha = found[0].estimate[:, 0] if method == "quadrature" else found[0]
    return {"first": first, "seconds": seconds, "alpha": np.array(alpha), "bytes": peak_memory()}


def measure(bench: Bench) -> Results:
    def run(method: str, is_batched: bool, count: int, repeats: int = bench.repeats) -> Results:
        count = max(count // 50, 8) if bench.quick else count
        empty_cache = f"{method}-{is_batched}-{count}-{repeats}"
        return bench.isolated(_run, method, is_batched, count, repeats, cache=empty_cache)

    comparisons, firsts = [], []
    for method, count in _COUNTS.items():
        ours, name = run(method, True, count), f"batched {method}"
        peers = {_PLAIN: (run(method, False, count), 1e-5)}
        if method == "sample":
            peers[_BLACKJAX] = run("blackjax", False, count), 0.5
        for peer, (theirs, tolerance) in peers.items():
            agreement.require(name, theirs["alpha"], ours["alpha"], _SD_OF_ALPHA, tolerance)
            comparisons.append(comparison(name, peer, ours["seconds"], theirs["seconds"]))
            firsts.append(
                comparison(f"{name}, {count:,} keys", peer, ours["first"], theirs["first"])
            )
    large = {
        name: run("quadrature", is_batched, 10_000, repeats=0)
        for name, is_batched in (("batched", True), ("jit(vmap)", False))
    }
    memory = {name: [found["first"], found["bytes"]] for name, found in large.items()}
    return {"comparisons": comparisons, "first_calls": firsts, "memory": memory}


def tables(results: Results) -> dict[str, str]:
    rows = (
        [name, duration(seconds), mebibytes(size)]
        for name, (seconds, size) in results["memory"].items()
    )
    return {
        "batched": ratio_table(results["comparisons"]),
        "batched-first": ratio_table(results["first_calls"]),
        "batched-memory": table(["10,000 quadratures by", "Time", "Peak memory"], rows),
    }
