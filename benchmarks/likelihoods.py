"""Binary, count, survival and quantile outcomes: coverage, size and speed."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression, PoissonRegressor

import sklearn_threshold as st
from sklearn_threshold.datasets import make_dose_response
from sklearn_threshold.exceptions import UnreliableInferenceWarning

from .common import Table, compare_times, covers, replicate

LOGISTIC, POISSON = st.ThresholdClassifier, st.GLMThresholdRegressor
COX, QUANTILE = st.CoxThresholdRegressor, st.QuantileThresholdRegressor
# The estimator and its options, the outcome and its baseline, and a weak effect.
OUTCOMES = {
    "logistic": (LOGISTIC, {}, "binary", -0.5, 1.0),
    "rare events": (LOGISTIC, {}, "binary", -3.5, 1.2),
    "Poisson": (POISSON, {}, "count", 0.0, 0.4),
    "overdispersed": (POISSON, {}, "overdispersed", 1.0, 0.5),
    "Gamma": (POISSON, {"family": "gamma"}, "gamma", 0.0, 0.4),
    "Cox": (COX, {}, "survival", 0.0, 0.6),
    "median": (QUANTILE, {}, "skewed", 0.0, 0.5),
    "quantile 0.9": (QUANTILE, {"quantile": 0.9}, "skewed", 0.0, 1.2),
}
SHAPES = {"jump": "jump", "segmented": "flat_below"}


def _case(name, shape, n, strength, rng, n_clusters=0):
    kind, options, outcome, baseline, weak = OUTCOMES[name]
    design = {"outcome": outcome, "shape": SHAPES[shape], "effect": strength * weak}
    parts = [
        make_dose_response(size, baseline=baseline + shock, random_state=rng, **design)
        for size, shock in (
            [(n // n_clusters, s) for s in rng.normal(0, 0.5, n_clusters)]
            if n_clusters
            else [(n, 0.0)]
        )
    ]
    X, y = map(np.concatenate, zip(*parts, strict=True))
    return kind(threshold_variable=0, regressors=[1], shape=shape, **options), X, y


def coverage():
    rows = []
    for name in OUTCOMES:
        row = [name]
        for shape in SHAPES:
            for n, strength in [(250, 1), (1000, 2)]:

                def trial(rng, case=(name, shape, n, strength)):
                    model, X, y = _case(*case, rng)
                    result = st.ConfidenceSet(model).fit(X, y)
                    low, high = result.coef_bounds_[1, 1]
                    # A separated regime has no interval, and says so.
                    is_held = not (low > 0.5 or high < 0.5)
                    return covers(result.threshold_bounds_[0], 2), is_held

                row.append("{:.3f}, {:.3f}".format(*replicate(trial, 400).mean(axis=0)))
        rows.append(row)
    header = ["", "jump, weak", "jump, strong", "kink, weak", "kink, strong"]
    caption = (
        "Coverage at 95% of the threshold, and of x's upper coefficient. Weak effects have 250 "
        "rows and strong ones 1,000 (400 samples a cell)"
    )
    return Table(caption, header, rows)


def kink_levels():
    levels, rows = (0.5, 0.8, 0.9, 0.99), []
    for name in ("logistic", "overdispersed", "Cox", "median"):
        for label, n, strength in [("weak", 250, 1), ("strong", 1000, 2)]:

            def trial(rng, case=(name, "segmented", n, strength)):
                model, X, y = _case(*case, rng)
                result = st.ConfidenceSet(model, bonferroni=None).fit(X, y)
                return result.threshold_pvalue(2.0)

            pvalues = replicate(trial, 400)
            rows.append(
                [name, label, *(f"{(pvalues > 1 - a).mean():.3f}" for a in levels)]
            )
    caption = "Coverage of a kink's set at other levels (400 samples a row)"
    return Table(caption, ["", "effect", *map(str, levels)], rows)


def size():
    rows = []
    for name in OUTCOMES:
        row = [name]
        for n_clusters in (0, 50):
            groups = np.arange(500) // 10 if n_clusters else None
            for shape in SHAPES:

                def trial(
                    rng, case=(name, shape, 500, 0), count=n_clusters, groups=groups
                ):
                    model, X, y = _case(*case, rng, count)
                    options = {
                        "n_resamples": 199,
                        "random_state": rng,
                        "groups": groups,
                    }
                    return st.threshold_test(model, X, y, **options).pvalue <= 0.05

                row.append(f"{replicate(trial, 2000).mean():.3f}")
        rows.append(row)
    header = ["", "jump", "kink", "jump, 50 clusters", "kink, 50 clusters"]
    caption = "Rejections of a true null at 5%, with 500 rows (2,000 samples a cell)"
    return Table(caption, header, rows)


def _warned(task):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return task(), any(w.category is UnreliableInferenceWarning for w in caught)


def awkward():
    def wide(name):
        def trial(rng):
            model, X, y = _case(name, "jump", 250, 0.5, rng)
            X = np.hstack([X, rng.normal(size=(250, 3))])
            result = st.ConfidenceSet(
                model.set_params(regressors=[1, 2, 3, 4]), bonferroni=None
            )
            is_held, warned = _warned(
                lambda: covers(result.fit(X, y).threshold_bounds_[0], 2)
            )
            return not is_held, not (is_held or warned), warned

        return trial

    def unequal(shape, ratio):
        def trial(rng):
            model, X, _ = _case("Gamma", shape, 250, 0, rng)
            sizes = 4 / ratio ** (X[:, 0] / 4)
            y = rng.gamma(sizes, np.exp(X[:, 1] / 2) / sizes)
            options = {"n_resamples": 199, "random_state": rng}
            pvalue, warned = _warned(
                lambda: st.threshold_test(model, X, y, **options).pvalue
            )
            return pvalue <= 0.05, pvalue <= 0.05 and not warned, warned

        return trial

    cases = {
        f"set: {name}, a weak jump among five coefficients": wide(name)
        for name in ("logistic", "Cox")
    } | {
        f"test: Gamma, {shape}, dispersion rising {ratio}-fold in q": unequal(
            shape, ratio
        )
        for shape in SHAPES
        for ratio in (1, 30)
    }
    rows = [
        [name, *(f"{each:.3f}" for each in replicate(trial, 600).mean(axis=0))]
        for name, trial in cases.items()
    ]
    return Table(
        "How often a 95% set or a 5% test errs, with 250 rows (600 samples a row)",
        ["", "errs", "errs with no warning", "warns"],
        rows,
    )


PEERS = """
suppressMessages({library(survival); library(quantreg); library(segmented)})
d <- read.csv(commandArgs(TRUE)[1])
run <- function() switch(commandArgs(TRUE)[2],
  coxph = coxph(Surv(y1, y0) ~ x0 + x1 + x2 + x3, d),
  rq = rq(y0 ~ x0 + x1 + x2 + x3, data = d, method = "fn"),
  binomial = segmented(glm(y0 ~ x0 + x1 + x2 + x3, binomial, d), ~x0),
  poisson = segmented(glm(y0 ~ x0 + x1 + x2 + x3, poisson, d), ~x0),
  cox = segmented(coxph(Surv(y1, y0) ~ x0 + x1 + x2 + x3, d), ~x0))
cat(median(replicate(3, sum(system.time(run())[1:2]))))
"""


def _r_seconds(task, X, y):
    y = y.reshape(len(y), -1)
    names = [f"x{i}" for i in range(4)] + [f"y{i}" for i in range(y.shape[1])]
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "data.csv"), Path(folder, "peers.R")
        np.savetxt(
            data, np.hstack([X, y]), delimiter=",", header=",".join(names), comments=""
        )
        script.write_text(PEERS)
        return float(
            subprocess.check_output(["Rscript", script, data, task]).split()[-1]
        )


def _timed_case(name, shape, n):
    rng = np.random.default_rng(0)
    model, X, y = _case(name, shape, n, 1, rng)
    return model.set_params(regressors=None), np.hstack([X, rng.normal(size=(n, 2))]), y


def speed():
    """Needs R, with survival, quantreg and segmented."""
    solver, rows = {"solver": "newton-cholesky"}, []
    for name, baseline, limit, peer in [
        ("logistic", LogisticRegression(C=np.inf, **solver), 10, "binomial"),
        ("Poisson", PoissonRegressor(alpha=0, **solver), 10, "poisson"),
        ("Cox", "coxph", 5, "cox"),
        ("median", "rq", 5, None),
    ]:
        # The table of targets has the jumps that scikit-learn can be timed beside.
        for shape in SHAPES if isinstance(baseline, str) else ["segmented"]:
            (model, *large), (_, *small) = (
                _timed_case(name, shape, n) for n in (10**5, 10**4)
            )

            def fit(data, model=model):
                return lambda: model.fit(*data)

            spent, tenth = compare_times(fit(large), fit(small))
            if isinstance(baseline, str):
                label, ratio = baseline, spent / _r_seconds(baseline, *large)
            else:
                times = compare_times(fit(large), fit(large, baseline))
                label, ratio = type(baseline).__name__, times[0] / times[1]
            lead = (
                f"{_r_seconds(peer, *small) / tenth:.0f}"
                if peer and shape != "jump"
                else ""
            )
            figures = (
                f"{1e3 * spent:,.0f}",
                label,
                f"{ratio:.1f}",
                limit,
                f"{spent / tenth:.1f}",
            )
            rows.append([name, shape, *figures, lead])
    header = [
        "",
        "shape",
        "ms",
        "baseline",
        "ratio",
        "limit",
        "over a tenth of the rows",
    ]
    caption = (
        "A fit on 100,000 rows and 4 regressors; the last column is for 10,000 rows"
    )
    return Table(caption, [*header, "segmented's time over ours"], rows)


ALL = [coverage, kink_levels, size, awkward, speed]
