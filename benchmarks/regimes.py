"""The number of thresholds, and how often a tree splits without any."""

import numpy as np

import sklearn_threshold as st

from .common import Table, replicate


def count():
    model = st.ThresholdRegressor(
        threshold_variable=0, regressors=[1], n_thresholds="bic"
    )
    rows = []
    for thresholds in ([], [0.0], [-0.5, 0.5]):

        def trial(rng, thresholds=thresholds):
            X = rng.normal(size=(500, 2))
            y = np.searchsorted(thresholds, X[:, 0]) % 2 * (1 + X[:, 1]) + rng.normal(
                size=500
            )
            tests = st.sequential_test(
                model, X, y, trim=0.15, n_resamples=199, random_state=rng
            )
            return model.fit(X, y).n_thresholds_, tests.n_thresholds

        hits = (replicate(trial, 500) == len(thresholds)).mean(axis=0)
        rows.append([len(thresholds), *(f"{share:.3f}" for share in hits)])
    caption = (
        "How often the true number is found (n = 500, jumps of 1 + x, 500 samples)"
    )
    return Table(caption, ["thresholds", "bic", "sequential_test"], rows)


def tree():
    def trial(rng):
        X, y = rng.normal(size=(200, 2)), rng.normal(size=200)
        options = {"max_depth": 1, "random_state": rng}
        trees = (
            st.ThresholdTreeRegressor(joint=joint, **options) for joint in (True, False)
        )
        return [len(each.fit(X, y).nodes_) > 1 for each in trees]

    shares = [f"{share:.3f}" for share in replicate(trial, 1000).mean(axis=0)]
    caption = (
        "Splits of noise at significance 0.1 (two variables, n = 200, 1,000 samples)"
    )
    return Table(caption, ["joint=True", "joint=False"], [shares])


ALL = [count, tree]
