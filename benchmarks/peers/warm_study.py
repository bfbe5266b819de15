"""The time of a study whose programs are compiled. It runs under any version of bsjax."""

import json
import os
import sys
import tempfile
import time

import jax
import pandas as pd

import bsjax

if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", len(os.sched_getaffinity(0)))
    spec = json.load(sys.stdin)
    for _ in range(2):
        with tempfile.TemporaryDirectory() as out:
            start = time.perf_counter()
            bsjax.study.run(spec, out, keep_replicates=True)
            seconds = time.perf_counter() - start
            kept = pd.read_parquet(f"{out}/replicates.parquet")
    kept = kept[kept["method"] == kept["method"].iloc[-1]]
    kept = kept.sort_values(["cell", "replicate"], kind="stable")
    found = {"seconds": seconds, "estimate": list(kept["estimate"]), "se": list(kept["se"])}
    found["replicates"] = kept.groupby(["cell", "replicate"]).ngroups
    if "ess" in kept:
        found["effective"] = kept.groupby(["cell", "replicate"])["ess"].min().sum()
    json.dump(found, sys.stdout)
