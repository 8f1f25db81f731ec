"""How often the tests reject, with and without a threshold."""

import itertools

import sklearn_threshold as st
from sklearn_threshold.datasets import make_threshold

from .common import REGRESSORS, Table, replicate

MODEL = st.ThresholdRegressor(threshold_variable=0, regressors=[1])


def rejections(n, effect, kind, regressor, times, /, **options):
    def trial(rng):
        errors = "normal" if kind == "tied q" else kind
        X, y = make_threshold(
            n, effect=effect, regressor=regressor, errors=errors, random_state=rng
        )
        if kind == "tied q":
            X[:, 0] = (2 * X[:, 0] + 0.5).round()
        return st.threshold_test(
            MODEL, X, y, n_resamples=199, random_state=rng, **options
        ).pvalue

    return f"{(replicate(trial, times) <= 0.05).mean():.3f}"


def default():
    kinds = ["normal", "heteroskedastic", "t", "tied q"]
    rows = [
        [REGRESSORS[regressor], n, "power" if effect else "size"]
        + [
            rejections(n, effect, kind, regressor, 1000 if effect else 4000)
            for kind in kinds
        ]
        for effect, regressor, n in itertools.product([0, 0.5], REGRESSORS, [100, 500])
    ]
    caption = (
        "Rejections by the default test at 5%: size from 4,000 samples, power against "
        "an effect of 0.5 from 1,000, each with 199 draws"
    )
    return Table(caption, ["", "n", "", *kinds], rows)


def recipes():
    options = {
        "Hansen (1996)": {"multiplier": "normal"},
        "Hansen (2000)": {"multiplier": "normal", "restudentize": True},
        "robust Wald": {"kind": "wald"},
        "jackknife": {"cov_type": "hc3"},
        "homoskedastic": {"cov_type": "homoskedastic"},
    }
    kinds = ["normal", "heteroskedastic"]
    rows = [
        [name]
        + [rejections(100, 0, kind, "independent", 1000, **each) for kind in kinds]
        for name, each in options.items()
    ]
    return Table(
        "Size of other recipes at 5% (n = 100, 1,000 samples)", ["", *kinds], rows
    )


ALL = [default, recipes]
