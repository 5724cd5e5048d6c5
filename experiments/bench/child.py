"""One measurement in a new process, so that caches and peak memory start from nothing."""

import json
import resource
import sys
import time

_BEGAN = time.perf_counter()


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


def first_fit(who):
    from experiments.bench import workloads

    workload = workloads.tuned(100, 500, 1) if who == "rpjax" else workloads.grid()
    coef = workload.ours() if who == "rpjax" else workload.peer()
    return {
        "time": time.perf_counter() - _BEGAN,
        "peak": peak_bytes(),
        "error": workload.error(coef),
    }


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


if __name__ == "__main__":
    tasks = {"compare": compare, "first_fit": first_fit, "scaling": scaling}
    print(json.dumps(tasks[sys.argv[1]](*sys.argv[2:])))
