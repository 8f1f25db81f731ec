"""Speed with many controls, and with absorbed effects."""

import subprocess
import sys

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

import sklearn_threshold as st

from .common import Table, compare_times, regression_data

PEAK = """
import numpy as np, sklearn_threshold as st
X = np.random.default_rng(0).normal(size=(50_000, 31))
st.threshold_test(st.ThresholdRegressor(), X[:, 1:], X[:, 0])
# getrusage would report the parent's peak.
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 2**20)
"""


def _row(task, baseline, times, limit):
    return [
        task,
        baseline,
        f"{1e3 * times[0]:,.0f}",
        f"{times[0] / times[1]:.2f}",
        limit,
    ]


def _model(n_common):
    common = range(3, 3 + n_common)
    return st.ThresholdRegressor(threshold_variable=0, regressors=[1, 2], common=common)


def _fit(n, n_common):
    model, data = _model(n_common), regression_data(n, 3 + n_common)
    return lambda: model.fit(*data)


def _panel(n):
    rng = np.random.default_rng(0)
    X, y = regression_data(n, 3)
    X = pd.DataFrame(X, columns=["q", "a", "b"])
    X["firm"], X["year"] = np.arange(n) // 10, rng.integers(50, size=n)
    return X, y + rng.normal(size=n)[X["firm"]] + np.sin(X["year"])


def least_squares():
    """Needs pyfixest."""
    import pyfixest

    rows = []
    for n_common in (30, 200, 1000):
        X, y = regression_data(20_000, 3 + n_common)
        times = compare_times(
            _fit(20_000, n_common), lambda X=X, y=y: LinearRegression().fit(X, y)
        )
        rows.append(_row(f"fit, {n_common:,} controls", "LinearRegression", times, 1.5))
    times = compare_times(_fit(200_000, 200), _fit(20_000, 200))
    rows.append(
        _row("fit, 200 controls, 200,000 rows", "a tenth of the rows", times, 15)
    )
    for effect, groups in ((1.0, None), (0.05, None), (0.05, np.arange(20_000) // 40)):
        data, result = (
            regression_data(20_000, 203, effect),
            st.ConfidenceSet(_model(200)),
        )
        times = compare_times(
            lambda data=data, result=result, groups=groups: result.fit(
                *data, groups=groups
            ),
            _fit(20_000, 200),
        )
        kind = ("narrow" if effect == 1 else "wide") + ", clusters" * (
            groups is not None
        )
        rows.append(_row(f"ConfidenceSet, 200 controls, {kind}", "fit", times, 6))
    model = st.ThresholdRegressor(
        threshold_variable="q", regressors=["a", "b"], absorb=["firm", "year"]
    )
    (X, y), small = _panel(1_000_000), _panel(100_000)
    frame, task = X.assign(y=y), "a million rows, 100,000 firms and 50 years absorbed"
    times = compare_times(
        lambda: model.fit(X, y),
        lambda: pyfixest.feols("y ~ a + b | firm + year", frame),
    )
    rows.append(_row(task, f"pyfixest {pyfixest.__version__}", times, 3))
    times = compare_times(lambda: model.fit(X, y), lambda: model.fit(*small))
    rows.append(_row("the same", "a tenth of the rows", times, 15))
    peak = float(subprocess.check_output([sys.executable, "-c", PEAK]))
    rows.append(["peak GB, default test on 50,000 x 30", "", "", f"{peak:.2f}", 1])
    caption = (
        "Least squares with 3 switching coefficients, on 20,000 rows unless stated"
    )
    return Table(caption, ["task", "baseline", "ms", "ratio", "limit"], rows)


ALL = [least_squares]
