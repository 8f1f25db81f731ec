import os
import signal
import subprocess
import sys
import threading
from functools import partial

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

from sklearn_threshold import ConfidenceSet, ThresholdRegressor, threshold_test
from sklearn_threshold._core.runtime import parallel, progress
from sklearn_threshold.inference import Bootstrap, GridBootstrap

from .. import plain, zoo


def draws(n_jobs=None):
    X, y, _ = plain.simulate(300)
    model = ThresholdRegressor(threshold_variable=0)
    settings = {"n_jobs": n_jobs, "random_state": 7}
    test = threshold_test(model, X, y, n_resamples=30_000, **settings)  # three chunks
    wild = ConfidenceSet(model, method=Bootstrap("wild", n_resamples=60), **settings)
    grid = ConfidenceSet(model, method=GridBootstrap(99), **settings)
    critical = grid.fit(X, y).profiles_[0].critical_value
    return np.concatenate(
        [test.null_distribution, wild.fit(X, y).draws_.ravel(), critical]
    )


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
def test_draws_do_not_depend_on_the_backend(backend):
    with joblib.parallel_config(backend=backend):
        actual = draws(n_jobs=2)
    assert_array_equal(actual, draws())


def test_draws_on_a_dask_cluster():
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        actual = draws()
        processes = parallel.Resampler(None, 0, False).run(where, 4, 1)
    assert_array_equal(actual, draws())
    assert os.getpid() not in {process for process, _ in processes}


def where(rng, size):
    return os.getpid(), threading.get_ident()


def test_the_context_sets_the_number_of_threads():
    with joblib.parallel_config(n_jobs=2):
        places = parallel.Resampler(None, 0, False).run(where, 8, 1, releases_gil=True)
    assert {process for process, _ in places} == {os.getpid()}
    assert threading.get_ident() not in {thread for _, thread in places}


@pytest.mark.parametrize("prefer", ["threads", "processes"])
@pytest.mark.parametrize("releases_gil", [False, True])
def test_the_contexts_preference_wins(prefer, releases_gil):
    with joblib.parallel_config(n_jobs=2, prefer=prefer):
        places = parallel.Resampler(None, 0, False).run(
            where, 4, 1, releases_gil=releases_gil
        )
    assert where(None, 0) not in places
    assert {process == os.getpid() for process, _ in places} == {prefer == "threads"}


def test_a_task_need_not_be_importable(monkeypatch):
    class Local:
        def __call__(self, rng, size):
            return rng.random(size)

    def run(task, n_jobs):
        return parallel.Resampler(n_jobs, 0, False).run(task, 4, 2)

    expected, locked = run(np.random.Generator.random, None), Local()
    locked.lock = threading.Lock()
    assert_array_equal(run(locked, None), expected)
    assert_array_equal(run(Local(), 2), expected)
    Local.__module__, Local.__qualname__ = "__main__", "Local"
    monkeypatch.setattr(sys.modules["__main__"], "Local", Local, raising=False)
    assert_array_equal(run(Local(), 2), expected)


def array_of(values, rng, size):
    return values


def test_unaligned_buffers_are_aligned():
    values = np.arange(9.0)
    header, buffer = parallel._pack(partial(array_of, values))
    shifted = np.frombuffer(b"." + buffer.tobytes(), np.uint8, offset=1)
    received = parallel._run_chunk(0, 1, header, shifted)
    assert received.flags.aligned
    assert_array_equal(received, values)


@pytest.mark.parametrize("seed", [np.random.RandomState, np.random.default_rng, int])
def test_every_kind_of_seed_repeats(seed):
    def run(value):
        return parallel.Resampler(None, seed(value), False).run(
            np.random.Generator.random, 4, 2
        )

    assert_array_equal(run(1), run(1))
    assert len(np.unique([run(1), run(2)])) == 8


@pytest.mark.parametrize(
    ("verbose", "is_shown"), [(True, True), ("auto", False), (False, False)]
)
def test_progress_bar(capsys, monkeypatch, verbose, is_shown):
    monkeypatch.setattr(progress, "_is_watched", lambda: True)
    parallel.Resampler(None, 0, verbose).run(where, 10, 3)
    assert ("10/10" in capsys.readouterr().err) == is_shown


def test_a_bar_needs_no_stderr(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert len(parallel.Resampler(None, 0, True).run(where, 10, 3)) == 4


@pytest.mark.parametrize("verbose", [True, False])
def test_long_loops_outside_the_draws_have_bars(capsys, verbose):
    X, y = zoo.data()
    ConfidenceSet(zoo.model("panel"), verbose=verbose).fit(X, y)
    assert ("refit/s" in capsys.readouterr().err) == verbose
    options = {
        "kind": "wald",
        "restudentize": True,
        "n_resamples": 3,
        "verbose": verbose,
    }
    threshold_test(zoo.model("least squares"), X, y, **options)
    # The draws repeat that loop, under their own bar.
    assert capsys.readouterr().err.count("?candidate/s") == verbose


LONG_RUN = """
import signal
from sklearn_threshold import ThresholdRegressor, threshold_test
from sklearn_threshold.datasets import make_threshold
signal.signal(signal.SIGINT, signal.default_int_handler)
data = make_threshold(200_000)
threshold_test(ThresholdRegressor(), *data, n_resamples=10**6, n_jobs=2, verbose=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_run_of_hours():
    with subprocess.Popen(
        [sys.executable, "-c", LONG_RUN], stderr=subprocess.PIPE
    ) as child:
        try:
            seen = b""
            while seen.count(b"draw/s") < 2 and child.poll() is None:
                seen += child.stderr.read1()
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()
