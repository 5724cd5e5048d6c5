"""Time rpjax beside its peers, and measure how it scales. Run nothing else meanwhile."""

import argparse
import json
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import psutil

from experiments.bench import glmnet, start_up
from experiments.output import markdown, write_text

TARGETS = {
    "tuned-small": 0.9,
    "tuned-large": 0.2,
    "tuned-tall": 3,
    "cv-small": 3,
    "cv-large": 2,
    "cv-tall": 10,
    "classes": 1,
    "digits": 1,
    "digits-cv": 1,
    "grid": 0.5,
    "batch": 0.5,
    "panel": 1,
}
PARTS = [*TARGETS, "start-up", "scaling", "inference", "reading"]
GLMNET_SHAPES = {"tuned-small": (100, 500), "tuned-large": (1000, 10_000)}
SHAPES = [(1000, 10_000), (1000, 100_000), (20_000, 100), (200_000, 100)]


def child(device, *arguments):
    """With no XLA flag and no cache. Its workloads are those that come back, so it compiles."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("XLA_", "JAX_"))}
    command = [sys.executable, "-m", "experiments.bench.child", *map(str, arguments)]
    result = subprocess.run(
        command,
        env=environment
        | {"JAX_PLATFORMS": device, "RPJAX_CACHE_DIR": "", "RPJAX_COMPILE": "always"},
        capture_output=True,
        text=True,
    )
    if result.returncode:
        sys.exit(f"{' '.join(command[3:])} failed on device {device!r}:\n{result.stderr}")
    return json.loads(result.stdout.splitlines()[-1])


def speed_row(name, device):
    result = child(device, "compare", name)
    times = np.array(result["times"])
    ours, peer = np.median(times, axis=0)
    low, ratio, high = np.quantile(times[:, 0] / times[:, 1], [0.25, 0.5, 0.75])
    has_glmnet = name in GLMNET_SHAPES and glmnet.is_available()
    return {
        "Workload": name,
        "rpjax (s)": f"{ours:.3g}",
        "Peer (s)": f"{peer:.3g}",
        "Ratio": f"{ratio:.2f}",
        "Quartiles": f"{low:.2f}–{high:.2f}",
        "Target": TARGETS[name],
        "Compile (s)": f"{result['first'] - ours:.1f}",
        "Peak (MB)": f"{result['peak'] / 1e6:.0f}",
        "Error": f"{result['error']:.2g}",
        "Peer's error": f"{result['peer_error']:.2g}",
        "glmnet (s)": f"{glmnet.seconds(*GLMNET_SHAPES[name]):.3g}" if has_glmnet else "–",
    }


def scaling_row(shape, device):
    result = child(device, "scaling", *shape)
    return {
        "Shape": f"{shape[0]:,} × {shape[1]:,}",
        "Time (s)": f"{result['time']:.2f}",
        "Peak beyond the libraries (MB)": f"{result['peak'] / 1e6:.0f}",
        "In sizes of X": f"{result['peak'] / result['size']:.1f}",
        "Error": f"{result['error']:.2g}",
    }


def hardware(device):
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine()
    )
    versions = ", ".join(f"{p} {version(p)}" for p in ("jax", "scikit-learn"))
    memory = psutil.virtual_memory().total / 2**30
    return f"Device {device}. {name}, {os.cpu_count()} cores, {memory:.0f} GiB. {versions}.\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu", help="a JAX platform: cpu, cuda or tpu")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--repeats", type=int, default=3, help="of each start-up workload")
    parser.add_argument("--out", default="results/bench.md")
    options = parser.parse_args()
    parts = [hardware(options.device)]
    if names := [name for name in options.only if name in TARGETS]:
        parts.append(markdown([speed_row(name, options.device) for name in names]))
    if "start-up" in options.only:
        parts.append(markdown(start_up.rows(options.device, options.repeats)))
    if "scaling" in options.only:
        parts.append(markdown([scaling_row(shape, options.device) for shape in SHAPES]))
    if "inference" in options.only:
        times = child(options.device, "inference")
        parts.append(
            markdown(
                [
                    {"At 100 × 20,000": name, "Time (s)": f"{time:.3f}"}
                    for name, time in times.items()
                ]
            )
        )
    if "reading" in options.only:
        times = {p: child(options.device, "reading", p) for p in (5000, 50_000)}
        parts.append(
            markdown(
                [{"CSV": f"100 × {p:,}", "Read in (s)": f"{time:.2f}"} for p, time in times.items()]
            )
        )
    write_text(options.out, "\n".join(parts))
    print("\n".join(parts))


if __name__ == "__main__":
    main()
