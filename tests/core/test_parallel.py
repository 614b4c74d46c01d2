import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import joblib
import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from spreg_mrfmfm import ConvergenceWarning, RegimePoisson
from spreg_mrfmfm.core.parallel import alongside, spread
from support.datasets import load
from support.fits import quick_fit


@pytest.fixture
def fit(monkeypatch):
    monkeypatch.setattr("spreg_mrfmfm.mcmc.driver._BLOCK", 100)
    options = {"smoothness": [0, 0.3], "random_effects": "car"}
    return lambda n_jobs: quick_fit(**load("st_louis"), **options, n_jobs=n_jobs)


def fit_regimes(n_jobs):
    run = {"draws": 10, "burn": 10, "chains": 4, "seed": 0, "n_jobs": n_jobs}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return RegimePoisson(**load("st_louis"), **run, n_clusters=2)


def test_result_does_not_depend_on_n_jobs(fit):
    alone, shared = fit(1), fit(2)
    np.testing.assert_array_equal(alone.local_betas, shared.local_betas)
    assert alone.summary == shared.summary


def blas_threads():
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


def test_blas_has_one_thread_in_a_task():
    with threadpool_limits(2):
        assert list(spread(blas_threads, [()], 1)) == [{1}]


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.slow
def test_same_result_on_a_dask_cluster(fit):
    from distributed import Client, LocalCluster, get_task_stream

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster),
        get_task_stream() as tasks,
        joblib.parallel_config(backend="dask"),
    ):
        remote, regimes = fit(-1), fit_regimes(-1)
    assert len(tasks.data) > 1
    np.testing.assert_array_equal(remote.local_betas, fit(1).local_betas)
    assert regimes.summary == fit_regimes(1).summary


ENDLESS = """
import sys, numpy as np
from libpysal.weights import lat2SW
from spreg_mrfmfm import MRFMFMPoisson
y = np.random.default_rng(0).poisson(5, 4900)
try:
    w = lat2SW(70, 70)
    MRFMFMPoisson(y, None, w, paper=True, smoothness=0.3, thin=10**6, n_jobs=2)
except KeyboardInterrupt:
    print("stopped", flush=True)
    sys.stdin.read()  # live on, as a notebook does
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_leaves_no_workers():
    def workers():
        children = psutil.Process(process.pid).children()
        return [c for c in children if "LokyProcess" in " ".join(c.cmdline())]

    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", restore + ENDLESS], **pipes
    ) as process:
        try:
            while len(workers()) < 2:
                assert process.poll() is None
                time.sleep(0.2)
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert process.stdout.readline() == "stopped\n"
            assert workers() == []
        finally:
            process.kill()


def test_ctrl_c_stops_the_work_alongside(tmp_path):
    path = tmp_path / "pid"

    def endless():
        path.write_text(str(os.getpid()))
        time.sleep(600)

    with pytest.raises(KeyboardInterrupt), alongside(endless, 2):
        while not (path.exists() and path.read_text()):
            time.sleep(0.05)
        worker = psutil.Process(int(path.read_text()))
        raise KeyboardInterrupt
    assert not worker.is_running()


def test_ctrl_c_in_a_fit_with_one_job_spares_the_users_own_workers(fit, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (pid,) = joblib.Parallel(2)([joblib.delayed(os.getpid)()])
    worker = psutil.Process(pid)
    monkeypatch.setattr("spreg_mrfmfm.mcmc.driver.advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit(1)
    assert worker.is_running()


def test_threads_give_blas_back_and_report_each_result_when_ready():
    inside, received = threading.Barrier(2, timeout=20), threading.Event()

    def task(last):
        """The first thread in is the first one out."""
        inside.wait()
        return not last or (received.wait(20) and blas_threads() == {1})

    with threadpool_limits(2), joblib.parallel_config(backend="threading"):
        before = blas_threads()
        for passed in spread(task, [(False,), (True,)], 2):
            received.set()
            assert passed
        assert blas_threads() == before
