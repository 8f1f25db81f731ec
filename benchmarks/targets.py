"""The speeds that the project holds itself to, and which of them it misses.

`python -m benchmarks targets` runs them all, and `targets.likelihoods` one group.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import clone, is_classifier
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from threadpoolctl import threadpool_limits

import sklearn_threshold as st

from . import dynamic
from .common import Table, compare_times, regression_data
from .second_release import second_release
from .speed import peak_bytes

HEADER = ["work", "beside", "ms", "ratio", "at most", ""]
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
NEWTON = {"solver": "newton-cholesky"}


def judged(work, beside, seconds, ratio, limit):
    spent = f"{1e3 * seconds:,.1f}" if seconds else ""
    return [
        work,
        beside,
        spent,
        f"{ratio:.2f}",
        limit,
        "" if ratio <= limit else "MISS",
    ]


def timed(work, task, beside, baseline, limit):
    spent, base = compare_times(task, baseline, seconds=1.5)
    return judged(work, beside, spent, spent / base, limit)


def beside_regression(work, model, X, y, limit, k=4):
    regressors = np.ascontiguousarray(X[:, :k])
    baseline = partial(LinearRegression().fit, regressors, y)
    return timed(work, partial(model.fit, X, y), "LinearRegression", baseline, limit)


# Each case gives a model of the package `st`, and its data.


def jump(st, n, effect=1.0):
    return st.ThresholdRegressor(threshold_variable=0), *regression_data(n, 4, effect)


def logistic(st, n):
    X, _ = regression_data(n)
    odds = 0.4 * X.sum(axis=1) + (X[:, 0] > 0) - 0.5
    y = np.random.default_rng(1).random(n) < expit(odds)
    return st.ThresholdClassifier(threshold_variable=0), X, y


def poisson(st, n):
    X, _ = regression_data(n)
    y = np.random.default_rng(1).poisson(
        np.exp(0.2 * X.sum(axis=1) + (X[:, 0] > 0) / 2)
    )
    return st.GLMThresholdRegressor(threshold_variable=0), X, y


def smoothed(st, n):
    return st.SmoothedThresholdRegressor(threshold_variable=0), *regression_data(n)


def transition(st, n):
    X, y = regression_data(n, effect=0)
    y += np.tanh(2 * X[:, 0]) * X[:, 1]
    return st.SmoothTransitionRegressor(threshold_variable=0), X, y


def additive(st, n):
    X, y = regression_data(n)
    y += (X[:, 1] > 0.3) + np.maximum(X[:, 2], 0)
    terms = [st.Jump(0), st.Jump(1), st.Kink(2)]
    return st.AdditiveThresholdRegressor(terms=terms), X, y


def panel(st, n):
    X, y = regression_data(n)
    X = np.column_stack([X, *np.indices((n // 10, 10)).reshape(2, -1)])
    return st.PanelThresholdRegressor(threshold_variable=0, entity=4, time=5), X, y


def kink(st, n):
    X, y = regression_data(n, effect=0)
    y += np.maximum(X[:, 0], 0)
    return st.KinkThresholdRegressor(threshold_variable=0), X, y


def _instrumented(n):
    X, y = regression_data(n, 5)
    X[:, :2] += X[:, 4:]
    return X, y + (X[:, 0] > 0)


def iv(st, n):
    roles = {"threshold_variable": 0, "endogenous": [1], "instruments": [4]}
    return st.IVThresholdRegressor(**roles), *_instrumented(n)


def structural(st, n):
    roles = {"threshold_variable": 0, "instruments": [4]}
    return st.StructuralThresholdRegressor(**roles), *_instrumented(n)


def bayes(st, n, n_controls=200):
    X, y = regression_data(n, 2 + n_controls)
    roles = {"regressors": [0, 1], "common": range(2, X.shape[1])}
    return st.BayesThresholdRegressor(threshold_variable=0, **roles), X, y


FIRST_STUDY = """
import os, time
from benchmarks.targets import *
os.environ["SKLEARN_THRESHOLD_COMPILE"] = {compile!r}
model, X, y = {case}
start = time.process_time()
model.fit(X, y)
str(st.ConfidenceSet(model).fit(X, y).summary())
st.threshold_test(model, X, y)
print(time.process_time() - start)
"""


def _seconds(code, **environment):
    command = [sys.executable, "-W", "ignore", "-c", code]
    return float(subprocess.check_output(command, env=os.environ | environment))


def growth_study(st):
    model = st.ThresholdRegressor(threshold_variable=4, regressors=[0, 1, 2, 3])
    return model, *st.datasets.load_growth(return_X_y=True)


def first_call():
    """A fit, set, summary and test in a new process, after the import."""
    rows = []
    for work, case, limit in [
        ("100 rows", "jump(st, 100)", 1.5),
        ("2,000 rows", "jump(st, 2000)", 5),
        ("the growth study", "growth_study(st)", 5),
        ("a kink, 500 rows", "kink(st, 500)", 5),
        ("a panel, 1,000 rows", "panel(st, 1000)", 5),
        ("a logistic jump, 500 rows", "logistic(st, 500)", 5),
    ]:
        cold, warm = (FIRST_STUDY.format(case=case, compile=c) for c in ("", "always"))
        with tempfile.TemporaryDirectory() as empty:
            spent = _seconds(cold, NUMBA_CACHE_DIR=empty, **ONE_THREAD)
        # The first of these may have to fill the cache.
        base = min(_seconds(warm, **ONE_THREAD) for _ in range(2))
        work = f"a first study with no cache, {work}"
        rows.append(judged(work, "the same with a cache", spent, spent / base, limit))
    return Table("The first call", HEADER, rows)


def threads():
    """A study beside processes that keep every core busy."""
    model, X, y = jump(st, 20_000)
    X = np.column_stack([X, np.random.default_rng(1).normal(size=(len(X), 30))])
    model.set_params(regressors=range(4), common=range(4, 34))

    def study(n_threads):
        with threadpool_limits(n_threads, "blas"):
            st.ConfidenceSet(model).fit(X, y).predict_band(X)
            st.threshold_test(model.fit(X, y), X, y, n_resamples=99)

    spin = [sys.executable, "-c", "while True: pass"]
    others = [subprocess.Popen(spin) for _ in range(os.cpu_count())]
    try:
        two, one = partial(study, 2), partial(study, 1)
        row = timed("a study on a busy machine, two BLAS threads", two, "one", one, 1.1)
    finally:
        for process in others:
            process.kill()
    return Table("Threads", HEADER, [row])


def least_squares():
    rows = [
        beside_regression(f"least squares, {work}", *jump(st, n, effect), limit)
        for work, n, effect, limit in [
            ("1,000 rows", 1000, 1.0, 1.15),
            ("1,000,000 rows, a clear threshold", 10**6, 1.0, 0.7),
            ("1,000,000 rows, none", 10**6, 0.0, 1.4),
        ]
    ]
    return Table("Least squares", HEADER, rows)


def _with_dummies(n_levels):
    model, X, y = poisson(st, 20_000)
    site = pd.Categorical(np.random.default_rng(2).integers(n_levels + 1, size=len(y)))
    frame = pd.DataFrame(X, columns=list("qabc")).assign(site=site)
    model.set_params(threshold_variable="q", regressors=list("qabc"), common="site")
    return partial(model.fit, frame, y)


def _with_steps(model, count):
    rng = np.random.default_rng(3)
    q, x = rng.uniform(size=5000), rng.normal(size=5000)
    y = 2 * (np.floor(q * (count + 1)) % 2) - 1 + x / 2 + rng.logistic(size=5000)
    roles = {"threshold_variable": 0, "regressors": [1]}
    model = clone(model).set_params(**roles, n_thresholds=count, trim=0.02)
    y = y > 0 if is_classifier(model) else y
    return partial(model.fit, np.column_stack([q, x]), y)


def likelihoods():
    rows = []
    for name, case, plain in [
        ("logistic", logistic, LogisticRegression(C=np.inf, **NEWTON)),
        ("Poisson", poisson, PoissonRegressor(alpha=0, **NEWTON)),
    ]:
        for n, limit in [(1000, 6), (10_000, 6), (100_000, 3)]:
            model, X, y = case(st, n)
            ours, theirs = partial(model.fit, X, y), partial(plain.fit, X, y)
            work = f"{name} jump, {n:,} rows"
            rows.append(timed(work, ours, type(plain).__name__, theirs, limit))
    many, few = _with_dummies(200), _with_dummies(100)
    rows.append(timed("Poisson jump, 200 dummies", many, "100 dummies", few, 4))
    for name, model in [
        ("logistic", st.ThresholdClassifier()),
        ("quantile", st.QuantileThresholdRegressor()),
    ]:
        many, few = _with_steps(model, 20), _with_steps(model, 10)
        rows.append(timed(f"{name}, 20 thresholds", many, "10 thresholds", few, 4))
    return Table("Likelihoods", HEADER, rows)


def _test(st, n):
    return partial(st.threshold_test, *jump(st, n, 0.0), random_state=0, verbose=False)


def _set(st, model, X, y):
    return partial(st.ConfidenceSet(model, random_state=0, verbose=False).fit, X, y)


def _dynamic_set(package):
    model, X, y, _ = dynamic.simulate(3000, 10, np.random.default_rng(0), {}, {})
    roles = ["threshold_variable", "regressors", "entity", "time", "predetermined"]
    given = {role: getattr(model, role) for role in roles}
    return _set(package, package.DynamicPanelThresholdRegressor(**given), X, y)


def _smoothed_set(n, count):
    ours, plain = (
        _set(st, model.set_params(n_thresholds=count), X, y)
        for model, X, y in (smoothed(st, n), jump(st, n))
    )
    work = f"the smoothed set, {n:,} rows" + ", two thresholds" * (count == 2)
    return timed(work, ours, "that of least squares", plain, 5)


def inference():
    old = second_release()
    tests = _test(st, 300_000), "the second release", _test(old, 300_000)
    panels = _dynamic_set(st), "the second release", _dynamic_set(old)
    rows = [
        timed("the test, 300,000 rows", *tests, 0.2),
        *(_smoothed_set(*each) for each in [(100, 1), (500, 1), (2000, 1), (500, 2)]),
        timed("the dynamic panel's set, 3,000 entities", *panels, 0.5),
    ]
    return Table("Sets and tests", HEADER, rows)


def estimators():
    rows = [
        beside_regression("Bayes, 2,000 rows, 200 controls", *bayes(st, 2000), 60, 202)
    ]
    for name, case, n, limit in [
        ("smooth transition", transition, 10**5, 10),
        ("additive, three terms", additive, 10**6, 7),
        ("smoothed", smoothed, 10**5, 4),
        ("panel", panel, 10**6, 3),
        ("IV", iv, 10**5, 2),
        ("structural", structural, 10**5, 2),
        ("kink", kink, 10**6, 2),
    ]:
        rows.append(beside_regression(f"{name}, {n:,} rows", *case(st, n), limit))
    line, X, y = kink(st, 10**6)
    y -= np.maximum(X[:, 0], 0) + X[:, 0] + np.minimum(X[:, 0], 0) ** 2
    fits = (
        partial(clone(line).set_params(shape=shape).fit, X, y)
        for shape in ("quadratic_plateau", "flat_above")
    )
    work = "quadratic plateau, 1,000,000 rows"
    rows.append(timed(work, next(fits), "the linear plateau", next(fits), 3))
    for name, case in [("IV", iv), ("structural", structural)]:
        one, X, y = case(st, 10**5)
        y = y + (X[:, 0] > 1)
        two = clone(one).set_params(n_thresholds=2)
        fits = partial(two.fit, X, y), "one threshold", partial(one.fit, X, y)
        rows.append(timed(f"{name}, two thresholds, 100,000 rows", *fits, 5))
    return Table("The other estimators", HEADER, rows)


def _fitted_set(model, X, y):
    return st.ConfidenceSet(model, random_state=0, verbose=False).fit(X, y)


def _category_effects(case, n_levels):
    model, X, y = case(st, 10_000)
    site = pd.Categorical(np.random.default_rng(2).integers(n_levels, size=len(y)))
    frame = pd.DataFrame(X, columns=list("qabc")).assign(site=site)
    model.set_params(threshold_variable="q", regressors=list("qabc"), common="site")
    return partial(_fitted_set(model, frame, y).marginal_effects, frame, columns="site")


def heavy_use():
    """The first two limits stand for a minute on 1,000,000 rows, at 2.8 GHz."""
    squares, X, y = jump(st, 1000)
    posterior, plain = (
        partial(_fitted_set(model, X, y).predict_band, regression_data(20_000)[0])
        for model in (st.BayesThresholdRegressor(threshold_variable=0), squares)
    )
    X, y = regression_data(10**5)
    effects = partial(_fitted_set(*transition(st, 1000)).marginal_effects, X)
    regression = "LinearRegression", partial(LinearRegression().fit, X, y)
    rows = [
        timed(
            "Bayes band, 20,000 rows", posterior, "that of least squares", plain, 2.2
        ),
        timed(
            "effects of a smooth transition, 100,000 rows", effects, *regression, 600
        ),
    ]
    for name, case, count in [("least squares", jump, 200), ("logistic", logistic, 60)]:
        many, few = (_category_effects(case, each) for each in (count, count // 4))
        work = f"effects of {count} levels, {name}"
        rows.append(timed(work, many, f"{count // 4} levels", few, 5))
    return Table("Heavy use", HEADER, rows)


def growth():
    """Time in step with the rows, and no more memory than the second release."""
    times, peaks = [], []
    cases = [
        jump,
        logistic,
        poisson,
        smoothed,
        transition,
        additive,
        panel,
        iv,
        structural,
        kink,
    ]
    for case in cases:
        packages = [(st, 300_000), (st, 30_000), (second_release(), 300_000)]
        large, small, old = (
            partial(model.fit, X, y)
            for model, X, y in (case(*each) for each in packages)
        )
        work = f"{case.__name__}, 300,000 rows"
        times.append(timed(work, large, "a tenth of the rows", small, 12))
        old()
        ratio = round(peak_bytes(large) / peak_bytes(old), 2)
        peaks.append(judged(f"{work}: peak memory", "the second release", 0, ratio, 1))
    return Table("Growth", HEADER, times + peaks)


GROUPS = [
    first_call,
    threads,
    least_squares,
    likelihoods,
    inference,
    estimators,
    heavy_use,
]


def table():
    rows = [row for group in GROUPS for row in group().rows]
    return Table("CPU time on one thread, with every default", HEADER, rows)


ALL = [table, growth]
