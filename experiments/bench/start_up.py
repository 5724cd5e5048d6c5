"""Whole processes, from their start to their end, with an empty cache and with a warm one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
OURS = """
import rpjax
data = rpjax.datasets.simulate(contamination="y")
assert len(rpjax.RPRegressor().fit(data.X, data.y).summary()) == 6
"""
PEER = """
import rpjax
from sklearn.linear_model import LassoCV
data = rpjax.datasets.simulate()
LassoCV(cv=5, alphas=50, eps=0.05).fit(data.X, data.y)
"""
TOUR = """
import rpjax
from experiments.panel import TALL
for entry in TALL:
    rpjax.RPRegressor().fit(*entry.load())
"""
COMMAND = ["-m", "rpjax", "fit", "examples/crops.csv", "--target", "harvest"]


def rows(device, repeats=3):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("XLA_", "JAX_"))}

    def seconds(cache, *arguments):
        own = environment | {"JAX_PLATFORMS": device, "RPJAX_CACHE_DIR": cache}
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], env=own, cwd=ROOT, check=True, capture_output=True
        )
        return time.perf_counter() - began

    times = {}
    for repeat in range(repeats):
        with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as other:
            report = [*COMMAND, "--out", f"{other}/out"]
            runs = {
                ("first-run", 5): ["-c", OURS],
                ("second-run", 2.5): ["-c", OURS],
                None: report,
                ("command, second run", 2.5): COMMAND,
                ("the same with --out", 3.5): report,
            }
            for name, arguments in runs.items():
                pair = (seconds(cache, *arguments), seconds(cache, "-c", PEER))
                times.setdefault(name, []).append(pair)
            if repeat == 0:
                tour = seconds(other, "-c", TOUR)
    del times[None]
    times["tour", 4] = [(tour, first) for first, _ in times["first-run", 5]]
    return [
        {
            "Workload": name,
            "rpjax (s)": f"{np.median(pairs, axis=0)[0]:.1f}",
            "Peer (s)": f"{np.median(pairs, axis=0)[1]:.1f}",
            "Ratio": f"{np.median([ours / peer for ours, peer in pairs]):.1f}",
            "Target": target,
        }
        for (name, target), pairs in times.items()
    ]
