import io
import os
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import joblib
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import gvcmcat
from gvcmcat import parallel
from gvcmcat.parallel import Workers, run_all
from tests import simulate


class Terminal(io.StringIO):
    def isatty(self):
        return True


def blas_threads():
    return {
        lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"
    }


def numbers(n_jobs):
    d, options = simulate.frame(0, "poisson", 200), {"n_lambdas": 6, "folds": 3}
    formula = "y ~ nom(g) + vc(x, by=h) + np.exp(z / 9)"
    res = gvcmcat.fit(formula, d, "poisson", criterion="cv", n_jobs=n_jobs, **options)
    return res.path.table, res.bootstrap(4, n_jobs=n_jobs).params


def assert_same_numbers(n_jobs):
    for found, expected in zip(numbers(n_jobs), numbers(1)):
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_give_the_same_numbers(backend):
    with joblib.parallel_config(backend):
        assert_same_numbers(2)
        processes = run_all(os.getpid, [()] * 2, Workers(n_jobs=2), "")
    assert (os.getpid() in processes) == (backend == "threading")


def test_a_dask_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config("dask"):
        assert_same_numbers(-1)
        imported = client.run(lambda: "gvcmcat" in __import__("sys").modules)
    assert all(imported.values())


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_tasks_have_one_blas_thread_and_the_caller_keeps_theirs(n_jobs):
    with threadpool_limits(2, "blas"), joblib.parallel_config("threading"):
        before = blas_threads()
        if 2 not in before:  # some solvers bring a BLAS of their own, without threads
            pytest.skip("This BLAS does not run on two threads.")
        assert run_all(blas_threads, [()] * 4, Workers(n_jobs=n_jobs), "") == [{1}] * 4
        with pytest.raises(ZeroDivisionError):
            run_all(divmod, [(1, 0)], Workers(n_jobs=n_jobs), "")
        assert blas_threads() == before


def test_another_thread_can_set_its_limit_after_a_fit():
    def limited():
        with threadpool_limits(2, "blas"):
            return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        before, limit = blas_threads(), pool.submit(limited).result()
        gvcmcat.fit("y ~ x", simulate.frame())
        assert (blas_threads(), pool.submit(limited).result()) == (before, limit)


class SharedBlas:
    """One limit for the process, which only one living thread may change."""

    num_threads, owner = 4, None

    def set_num_threads(self, count):
        if self.owner is None or not self.owner.is_alive():
            self.owner = threading.current_thread()
        if self.owner is threading.current_thread():
            self.num_threads = count


def test_the_limit_lasts_until_the_last_of_two_fits_ends(monkeypatch):
    blas, began, first_ended = SharedBlas(), threading.Event(), threading.Event()
    libraries = SimpleNamespace(lib_controllers=[blas])
    monkeypatch.setattr(parallel, "_blas", lambda: libraries)

    def second():
        with parallel.one_blas_thread():
            began.set()
            assert first_ended.wait(10)
            return blas.num_threads

    with ThreadPoolExecutor(1) as pool:
        with parallel.one_blas_thread():
            later = pool.submit(second)
            assert began.wait(10)
        first_ended.set()
        assert (later.result(), blas.num_threads) == (1, 4)


def test_what_the_tasks_share_is_sent_to_dask_once(monkeypatch):
    """joblib's Dask backend sends what looks small anew with every batch of tasks."""
    sizeof, sent = pytest.importorskip("dask.sizeof").sizeof, []

    def noting(calls):
        for function, arguments, _ in calls:
            sent.append(len(pickle.dumps([a for a in arguments if sizeof(a) <= 1000])))
            yield function(*arguments)

    d = simulate.frame(0, "gaussian", 5000)
    options = {"criterion": "cv", "folds": d.index % 2, "n_lambdas": 2, "n_jobs": 2}
    monkeypatch.setattr(joblib, "Parallel", lambda *_, **__: noting)
    gvcmcat.fit("y ~ nom(g) + x", d, **options).bootstrap(3, n_jobs=2)
    assert len(sent) == 2 + 3 and max(sent) < 100


@pytest.mark.parametrize("progress", [True, False])
def test_a_single_fit_shows_a_bar_along_its_path(progress, capsys):
    gvcmcat.fit("y ~ nom(g)", simulate.frame(), n_lambdas=7, progress=progress)
    assert ("%|" in capsys.readouterr().err) == progress


@pytest.mark.parametrize(
    ("stream", "progress", "patience", "shown"),
    [
        (Terminal, None, 0, True),
        (Terminal, None, 60, False),
        (Terminal, False, 0, False),
        (io.StringIO, None, 0, False),
        (io.StringIO, True, 60, True),
    ],
)
def test_a_bar_shows_for_long_work_that_someone_watches(
    stream, progress, patience, shown, monkeypatch
):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(parallel, "_PATIENCE", patience)
    assert run_all(abs, [(-1,), (2,)], Workers(progress=progress), "Folds") == [1, 2]
    assert ("Folds" in sys.stderr.getvalue()) == shown


def test_a_notebook_counts_as_watched(monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    for shell, watched in [(SimpleNamespace(kernel=1), True), (None, False)]:
        ipython = SimpleNamespace(get_ipython=lambda shell=shell: shell)
        monkeypatch.setitem(sys.modules, "IPython", ipython)
        assert parallel._is_watched() == watched


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all"])
def test_refuses_a_bad_number_of_workers(n_jobs):
    with pytest.raises(gvcmcat.OptionError, match="n_jobs"):
        numbers(n_jobs)
