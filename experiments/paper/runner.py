"""Running tasks on this machine or on a Dask cluster, and keeping each result as it arrives."""

import functools
import json
import multiprocessing
import os
import signal
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed

from tqdm import tqdm

from experiments.output import write_text


def run_task(task):
    import jax

    from experiments.paper import glioblastoma, simulations

    function = getattr(glioblastoma if task.study == "glioblastoma" else simulations, task.study)
    # A rival that stops short at some λ is still scored on what it returns.
    with jax.enable_x64(True), warnings.catch_warnings(action="ignore"):
        return task, function(**task.arguments)


def _prepare_worker(cores, cache):
    """One core each, so that no library starts threads of its own."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {cores.get()})
    os.environ |= {
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "JAX_COMPILATION_CACHE_DIR": cache,
    }


def on_this_machine(tasks, folder):
    cores = (
        sorted(os.sched_getaffinity(0))
        if hasattr(os, "sched_getaffinity")
        else range(os.cpu_count())
    )
    context, cache = multiprocessing.get_context("spawn"), folder / "compiled"
    cache.mkdir(mode=0o700, parents=True, exist_ok=True)
    free = context.SimpleQueue()
    for core in cores:
        free.put(core)
    pool = ProcessPoolExecutor(len(cores), context, _prepare_worker, (free, str(cache)))
    try:
        for future in as_completed([pool.submit(run_task, task) for task in tasks]):
            yield future.result()
    except BaseException:
        for worker in multiprocessing.active_children():
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def on_cluster(tasks, address):
    import distributed

    with distributed.Client(address) as client:
        futures = [
            client.submit(functools.partial(run_task, task), key=task.name) for task in tasks
        ]
        for future in distributed.as_completed(futures):
            yield future.result()


def complete(tasks, folder, execute):
    """The records of every task, by study. `execute` runs those whose result is not on disk."""
    paths = {task.name: folder / "parts" / f"{task.name}.json" for task in tasks}
    pending = [task for task in tasks if not paths[task.name].exists()]
    with tqdm(
        total=len(tasks), initial=len(tasks) - len(pending), unit="task", mininterval=2
    ) as bar:
        for task, records in execute(pending) if pending else ():
            write_text(paths[task.name], json.dumps(records))
            bar.update()
    studies = {}
    for task in tasks:
        studies.setdefault(task.study, []).extend(json.loads(paths[task.name].read_text()))
    return studies
