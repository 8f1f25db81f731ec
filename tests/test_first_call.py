"""Kernels that run as Python give what compiled ones do, and a first study compiles none."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_threshold as st
from sklearn_threshold._kernels import compile as compiling
from sklearn_threshold._kernels import interpret
from sklearn_threshold._kernels.compile import Kernel, OutVector, kernel

from . import zoo
from .test_environments import python

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.ThresholdWarning"
)


@pytest.fixture
def forget_cache(monkeypatch):
    """Return the function that puts every kernel as in a new installation."""

    def forget(turns):
        monkeypatch.delenv("SKLEARN_THRESHOLD_COMPILE")
        monkeypatch.setattr(compiling, "_is_cached", lambda function: False)
        monkeypatch.setattr(interpret, "_LINE_TURNS", turns)
        monkeypatch.setattr(interpret.Interpreter, "shared_turns", 1000 * turns)
        for each in kernels:
            vars(each).pop("_interpreter", None)

    modules = [m for name, m in sys.modules.items() if "threshold._kernels." in name]
    kernels = {k for m in modules for k in vars(m).values() if isinstance(k, Kernel)}
    yield forget
    for each in kernels:
        vars(each).pop("_interpreter", None)


def study(name):
    X, y = zoo.labelled_data(60, name=name)
    X = X.assign(q=X["q"].round(1), w=1e4 + X["w"])
    weights = None if name == "dynamic" else 1.0 + np.arange(60) % 3
    model = zoo.model(name).fit(X, y, weights)
    result = st.ConfidenceSet(model, random_state=0).fit(X, y, weights)
    test = st.threshold_test(
        model, X, y, sample_weight=weights, n_resamples=5, random_state=0
    )
    return model.thresholds_, result.parameter_bounds_, test.null_distribution


@pytest.mark.parametrize(
    ("name", "turns"),
    [(name, 10**7) for name in [*zoo.MODELS, *zoo.OUTCOMES, "absorbed"]]
    # So few that kernels give up in the middle of a call.
    + [(name, 200) for name in ("least squares", "panel", "logistic")],
)
def test_both_paths_agree(forget_cache, name, turns):
    thresholds, bounds, draws = study(name)
    forget_cache(turns)
    found = study(name)
    assert_allclose(found[0], thresholds, rtol=1e-7)
    assert_allclose(found[1], bounds, rtol=1e-5)
    assert_allclose(found[2], draws, rtol=1e-5)


def count_up(values: OutVector, n_turns: int) -> float:
    for _ in range(n_turns):
        for i in range(len(values)):
            values[i] += 1.0
    return 1.0 / (float(n_turns) - 2.0)


@pytest.mark.parametrize(("n_turns", "result"), [(3, 1.0), (2, np.inf), (1002, 1e-3)])
def test_a_call_that_gives_up_leaves_no_trace(
    forget_cache, monkeypatch, n_turns, result
):
    forget_cache(400)
    monkeypatch.setattr(compiling, "_compile", lambda f, _: compiling.helper(f))
    values = np.zeros(3)
    assert kernel(count_up)(values, n_turns) == result
    assert_array_equal(values, n_turns)


FIRST_STUDY = """
import sklearn_threshold as st
from sklearn_threshold.datasets import make_threshold
X, y = make_threshold(300, random_state=0)
model = st.ThresholdRegressor(threshold_variable=0).fit(X, y)
st.ConfidenceSet(model).fit(X, y).summary()
st.threshold_test(model, X, y)
print(model.n_thresholds_)
"""


def test_a_first_study_compiles_nothing(tmp_path):
    new = {"NUMBA_CACHE_DIR": str(tmp_path), "SKLEARN_THRESHOLD_COMPILE": ""}
    assert python(FIRST_STUDY, **new) == ["1"]
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_cached_kernel_is_not_interpreted(monkeypatch, tmp_path):
    monkeypatch.setattr(compiling.numba.config, "CACHE_DIR", str(tmp_path))
    assert not compiling._is_cached(count_up)
    kernel(count_up)(np.zeros(1), 1)
    assert compiling._is_cached(count_up)
