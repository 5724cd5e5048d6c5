import os
import signal

import jax
import numpy as np
from distributed import Client, LocalCluster, SchedulerPlugin
from numpy.testing import assert_array_equal

import rpjax
from tests.support import small


class EndOneWorker(SchedulerPlugin):
    """Kills the first worker to finish a chunk, while that result is still only in its memory."""

    def __init__(self, pids):
        self.pids, self.ended = pids, []

    def transition(self, key, start, finish, *args, worker=None, **details):
        if finish == "memory" and "on_worker" in str(key) and not self.ended:
            self.ended.append(worker)
            os.kill(self.pids[worker], signal.SIGKILL)


def test_a_cluster_that_loses_a_worker_gives_the_whole_identical_result():
    tables = [small(seed=seed) for seed in range(12)]
    Xs, ys = np.stack([t.X for t in tables]), np.stack([t.y for t in tables])
    expected = rpjax.fit_batch(Xs, ys)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    environment = {"JAX_COMPILATION_CACHE_DIR": jax.config.jax_compilation_cache_dir}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, env=environment, **local) as cluster,
        Client(cluster) as client,
    ):
        plugin = EndOneWorker(client.run(os.getpid))
        cluster.scheduler.add_plugin(plugin)
        fits = rpjax.fit_batch(Xs, ys, client=client)
    assert len(plugin.ended) == 1
    assert_array_equal(fits.coef, expected.coef)
    assert_array_equal(fits.status, expected.status)
