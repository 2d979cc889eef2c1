"""A fit on a local cluster: one worker in this process, and one that gets killed."""

import os
import subprocess
import sys
from contextlib import contextmanager

import cloudpickle
import pandas as pd
import pytest

import gvcmcat
from gvcmcat.design.rows import DaskBlocks
from tests.distributed.frames import frame, partitioned

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@contextmanager
def two_workers():
    """A client, and the process of the worker named "victim"."""
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, **local
    )
    with cluster, distributed.Client(cluster) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker"]
        command += [cluster.scheduler_address, "--host=127.0.0.1", "--name=victim"]
        command += ["--nthreads=1", "--no-nanny", "--no-dashboard"]
        path = {"PYTHONPATH": os.pathsep.join(sys.path)}
        with subprocess.Popen(command, env=os.environ | path) as victim:
            try:
                client.wait_for_workers(2, timeout=120)
                yield client, victim
            finally:
                victim.kill()


def test_the_rows_stay_on_the_workers_and_outlive_one_of_them(monkeypatch):
    table = frame(60_000)
    lazy = partitioned(table, [0, 15_000, 30_000, 45_000])
    reduce, received, lost = DaskBlocks.reduce, [], []

    def watched(self, *arguments):
        total = reduce(self, *arguments)
        received.append(len(cloudpickle.dumps(total)))
        if len(received) == 20:
            workers = client.scheduler_info()["workers"]
            (address,) = (key for key in workers if workers[key]["name"] == "victim")
            lost.extend(key for key, at in client.who_has().items() if at == (address,))
            victim.kill()
        return total

    def fit():
        formula = "claims ~ nom(g) + ord(k) + center(x)"
        return gvcmcat.fit(formula, lazy, "poisson", exposure="years", n_lambdas=3)

    with dask.config.set(scheduler="threads"):
        expected = fit()
    monkeypatch.setattr(DaskBlocks, "reduce", watched)
    with two_workers() as (client, victim):
        found = fit()
    assert lost and len(received) > 25
    assert sum(received) < table["x"].nbytes / 2
    pd.testing.assert_frame_equal(
        found.path.params, expected.path.params, check_exact=True
    )
    # With the cluster gone, all that needs no further pass is still there.
    assert str(found.summary()) == str(expected.summary())
    with pytest.raises(gvcmcat.DataError, match="cluster is closed"):
        found.at(0.123)
