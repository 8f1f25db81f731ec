"""Threads, forks, read-only memory, no cache, and caps on memory and time."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV

import sklearn_threshold as st
from sklearn_threshold._kernels.compile import Vector, kernel

from . import plain, zoo

on_linux = pytest.mark.skipif(
    sys.platform != "linux", reason="needs fork and resource limits"
)


def bounds(name):
    return zoo.infer(name, *zoo.data()).parameter_bounds_.tolist()


def python(code, **environment):
    run = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        timeout=240,
        env=os.environ | environment,
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.split()


def test_several_threads_at_once():
    names = list(zoo.MODELS) * 2
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(bounds, names)) == list(map(bounds, names))


@on_linux
def test_after_a_fork():
    expected = list(map(bounds, zoo.MODELS))
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(bounds, zoo.MODELS).get(120) == expected


@pytest.mark.parametrize("name", zoo.MODELS)
@plain.at_limits
def test_inside_a_parallel_search(name):
    searches = [
        GridSearchCV(
            zoo.model(name), {"trim": [0.15, 0.3]}, cv=2, n_jobs=n, error_score="raise"
        )
        for n in (1, 2)
    ]
    serial, parallel = (
        search.fit(*zoo.data(300)).cv_results_["mean_test_score"] for search in searches
    )
    assert parallel == pytest.approx(serial, rel=1e-10)


@pytest.mark.parametrize(
    "kind",
    [st.ThresholdRegressor, st.KinkThresholdRegressor, st.BayesThresholdRegressor],
)
@plain.at_limits
def test_any_memory_layout(kind, tmp_path):
    arrays = plain.simulate()
    expected = kind().fit(*arrays).predict(arrays[0])

    def mapped(array):
        path = tmp_path / f"{id(array)}.npy"
        np.save(path, array)
        return np.load(path, mmap_mode="r")

    def unaligned(array):
        return np.frombuffer(b"." + array.tobytes(), offset=1).reshape(array.shape)

    for convert in (
        mapped,
        unaligned,
        np.asfortranarray,
        lambda a: a[::-1].copy()[::-1],
        lambda a: a.astype(">f8"),
    ):
        X, y, weights = map(convert, arrays)
        assert kind().fit(X, y, weights).predict(X) == pytest.approx(
            expected, abs=1e-12
        )


NO_CACHE = """
import os, tempfile
def refuse(*arguments, **options):
    raise PermissionError("read-only file system")
os.makedirs = tempfile.TemporaryFile = refuse
import numpy as np
from sklearn_threshold._kernels.rows import squares_about_mean
print(squares_about_mean(np.arange(3.0), np.ones(3)))
"""


def test_without_a_writable_cache():
    """The package imports, and compiles a kernel as it does any other."""
    assert python(NO_CACHE) == ["2.0"]


CAPPED = """
import resource
import numpy as np
import sklearn_threshold as st
from sklearn_threshold.inference import Bootstrap, GridBootstrap, LimitLaw, Subsampling
resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (120,) * 2)
X = np.random.default_rng(0).normal(size=(100_000, 101))
y, model, huge = X[:, -1], st.ThresholdRegressor(threshold_variable=0, regressors=[1]), 10**12
wide = st.ThresholdRegressor(threshold_variable=0, regressors=range(100))
methods = [Bootstrap("wild", n_resamples=huge), GridBootstrap(huge), LimitLaw(n_resamples=huge)]
methods += [Subsampling(n_resamples=huge), GridBootstrap(10**6, n_grid=200)]
calls = [lambda m=m: st.ConfidenceSet(model, method=m).fit(X, y) for m in methods] + [
    lambda: st.threshold_test(model, X, y, n_resamples=huge),
    lambda: st.threshold_test(model, X, y, kind="wald"),
    lambda: st.threshold_test(wide, X, y),
    lambda: st.nonlinearity_test(X[:, :1], y, np.multiply, np.arange(10**4)),
    lambda: st.ThresholdRegressor(n_thresholds=huge, trim=0).fit(X, y),
    lambda: st.SmoothedThresholdRegressor(index_variables=range(50)).fit(X, y),
    lambda: st.BayesThresholdRegressor(n_draws=huge).fit(X, y),
    lambda: st.PanelThresholdRegressor(entity=1, time=2, time_effects=True).fit(X[:, :3], y),
    lambda: st.SETAR().fit(y).forecast(10**6, n_paths=10**6),
    lambda: st.SETAR(lags=10_000).fit(y),
]
for call in calls:
    try:
        call()
    except ValueError as error:
        print("refused" if any(c.isdigit() for c in str(error)) else error)
# Too large for the global search, so this one must give way to the sequential one.
print(model.set_params(n_thresholds=5).fit(X, y).n_thresholds_)
"""


@on_linux
def test_oversized_requests_are_refused_under_a_cap():
    assert_array_equal(
        python(CAPPED, OPENBLAS_NUM_THREADS="1"), ["refused"] * 15 + ["5"]
    )


class NarrowNumPy:
    """NumPy as on Windows before version 2, where the default integer has 32 bits."""

    def __getattr__(self, name):
        function = getattr(np, name)
        if name not in ("array", "asarray", "arange", "full", "repeat", "cumsum"):
            return function

        def narrow(*arguments, **options):
            result = function(*arguments, **options)
            is_asked = any(
                each is np.int64 or isinstance(each, np.ndarray)
                for each in (*arguments, *options.values())
            )
            return (
                result
                if is_asked or result.dtype != np.int64
                else result.astype(np.int32)
            )

        return narrow


@pytest.mark.parametrize("name", zoo.MODELS)
def test_with_a_default_integer_of_32_bits(monkeypatch, name):
    def results():
        test = st.threshold_test(
            zoo.model(name), *zoo.data(), n_resamples=9, random_state=0
        )
        return bounds(name), test.null_distribution.tolist()

    expected = results()
    for path, module in list(sys.modules.items()):
        if path.startswith("sklearn_threshold") and "_kernels" not in path:
            monkeypatch.setattr(module, "np", NarrowNumPy(), raising=False)
    assert results() == expected


def first(values: Vector) -> float:
    return values[0]


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_damaged_cache_is_written_again(monkeypatch, tmp_path, suffix, share):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    kernel(first)(np.ones(1))
    (path,) = tmp_path.rglob(f"*.{suffix}")
    size = int(share * path.stat().st_size)
    os.truncate(path, size)
    assert kernel(first)(np.array([3.0])) == 3
    assert path.stat().st_size > 1.5 * size
