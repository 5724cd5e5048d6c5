"""One measurement in a new process, so that caches and peak memory start from nothing."""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def timed(call):
    began = time.perf_counter()
    result = call()
    return time.perf_counter() - began, result


def compare(name):
    import jax

    from experiments.bench.workloads import WORKLOADS

    jax.config.update("jax_enable_x64", True)
    workload = WORKLOADS[name]()
    first, coef = timed(workload.ours)
    peak, peer_coef = peak_bytes(), workload.peer()
    times = [(timed(workload.ours)[0], timed(workload.peer)[0]) for _ in range(workload.repeats)]
    errors = {"error": workload.error(coef), "peer_error": workload.error(peer_coef)}
    return {"times": times, "first": first, "peak": peak, **errors}


def scaling(n, p):
    import psutil

    from rpjax import RPRegressor
    from rpjax.datasets import simulate

    # Loading includes the compiler, which a tiny fit brings in.
    tiny = simulate(30, 11)
    RPRegressor().fit(tiny.X, tiny.y)
    loaded = psutil.Process().memory_info().rss
    data = simulate(int(n), int(p), contamination="y")
    RPRegressor().fit(data.X, data.y)
    peak = peak_bytes() - loaded
    seconds, model = timed(lambda: RPRegressor().fit(data.X, data.y))
    error = float(((model.coef_ - data.coef) ** 2).sum())
    return {"time": seconds, "peak": peak, "size": data.X.nbytes, "error": error}


def inference():
    """Seconds for a fit at p = 20,000, and for what is computed from it."""
    import jax

    import rpjax

    jax.config.update("jax_enable_x64", True)
    data = rpjax.datasets.simulate(100, 20_000, contamination="y")

    def summarised():
        fitting, model = timed(lambda: rpjax.RPRegressor().fit(data.X, data.y))
        return fitting, timed(model.summary)[0]

    def size(y):
        return (rpjax.fit(data.X, y, lam=0.25).coef ** 2).sum()

    def differentiated():
        value, both = (
            timed(lambda f=f: f(data.y).block_until_ready())[0] for f in (size, jax.grad(size))
        )
        return value, both - value

    runs = [summarised() + differentiated() for _ in range(6)][1:]
    names = ("RPRegressor().fit", "summary()", "fit", "Its gradient, beyond the fit")
    return dict(zip(names, map(statistics.median, zip(*runs, strict=True)), strict=True))


def reading(p):
    """Seconds from the command's first progress line to its second, on a CSV of 100 rows."""
    import numpy as np

    with tempfile.TemporaryDirectory() as folder:
        path, header = f"{folder}/wide.csv", ",".join(f"x{j}" for j in range(int(p)))
        np.savetxt(
            path,
            np.random.default_rng(0).normal(size=(100, int(p))),
            "%.6g",
            ",",
            header=header,
            comments="",
        )
        command = [sys.executable, "-m", "rpjax", "fit", path, "--target", "x0"]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
            process.stderr.readline()
            seconds, line = timed(process.stderr.readline)
            process.terminate()
    assert line.startswith(b"Fitting"), line
    return seconds


if __name__ == "__main__":
    tasks = {
        "compare": compare,
        "scaling": scaling,
        "inference": inference,
        "reading": reading,
    }
    print(json.dumps(tasks[sys.argv[1]](*sys.argv[2:])))
