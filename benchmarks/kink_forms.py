"""Kinks with flat regimes, or through a point: the default sets, and the test's size."""

import numpy as np

import sklearn_threshold as st
from sklearn_threshold.inference import GridBootstrap

from .common import Table, covers, replicate

N_ROWS, TIMES = 200, 300
# The parameters, the true knots, the true line, and a line with one knot fewer.
DESIGNS = {
    "flat middle": (
        {"n_thresholds": 2, "flat": [1]},
        [3.5, 6.5],
        lambda q: np.maximum(np.abs(q - 5), 1.5),
        lambda q: np.abs(q - 5),
    ),
    "through an inner point": (
        {"through": (4, 2)},
        [6],
        lambda q: 2 + np.maximum(q - 6, 0),
        lambda q: q - 2,
    ),
    "flat below, through a point above": (
        {"flat": [0], "through": (8, 3)},
        [5],
        lambda q: np.maximum(q - 5, 0),
        lambda q: q - 5,
    ),
}


def coverage():
    rows = []
    for name, (options, knots, bent, null) in DESIGNS.items():

        def trial(rng, options=options, knots=knots, bent=bent, null=null):
            model = st.KinkThresholdRegressor(**options)
            q, noise = rng.uniform(0, 10, N_ROWS), rng.normal(size=N_ROWS)
            result = st.ConfidenceSet(model, method=GridBootstrap(99), random_state=rng)
            bounds = result.fit(q[:, None], bent(q) + noise).threshold_bounds_
            test = st.threshold_test(
                model, q[:, None], null(q) + noise, n_resamples=99, random_state=rng
            )
            return [
                np.mean(list(map(covers, bounds, knots))),
                covers(result.coef_bounds_[-1, 0], 1),
                test.pvalue <= 0.05,
            ]

        rows.append([name, *(f"{x:.3f}" for x in replicate(trial, TIMES).mean(axis=0))])
    caption = (
        "Constrained kinks: 95% coverage of the grid bootstrap, and the size of a 5% test "
        f"(n = {N_ROWS}, 99 draws, {TIMES} samples)"
    )
    return Table(caption, ["", "kink", "last slope", "size"], rows)


ALL = [coverage]
