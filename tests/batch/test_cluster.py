import os
import signal

import jax
import numpy as np
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin
from numpy.testing import assert_array_equal

import rpjax
from tests.support import small

pytestmark = pytest.mark.slow


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False},
    )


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
    with local_cluster(2) as cluster, Client(cluster) as client:
        plugin = EndOneWorker(client.run(os.getpid))
        cluster.scheduler.add_plugin(plugin)
        fits = rpjax.fit_batch(Xs, ys, client=client)
    assert len(plugin.ended) == 1
    assert_array_equal(fits.coef, expected.coef)
    assert_array_equal(fits.status, expected.status)


def test_a_penalty_function_that_travels_as_a_copy_gives_the_local_result():
    def penalty(size, lam):
        return lam * 0.1 * jax.numpy.log1p(size / 0.1)

    tables = [small(seed=seed) for seed in range(3)]
    Xs, ys = np.stack([t.X for t in tables]), np.stack([t.y for t in tables])
    expected = rpjax.fit_batch(Xs, ys, penalty=penalty)
    with local_cluster(1) as cluster, Client(cluster) as client:
        fits = rpjax.fit_batch(Xs, ys, penalty=penalty, client=client)
    assert_array_equal(fits.coef, expected.coef)
    assert fits.penalty == expected.penalty
