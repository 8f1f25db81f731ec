"""The interval of the jump at the threshold, with a simulated y on real X."""

import itertools
from functools import partial

import numpy as np
from scipy.special import expit

import sklearn_threshold as st

from .common import Table, covers, replicate
from .sharp import DESIGNS, _real

MODELS = {
    "least squares": st.ThresholdRegressor,
    "smoothed": st.SmoothedThresholdRegressor,
    "Bayes": partial(st.BayesThresholdRegressor, n_draws=500),
    "Bayes, one variance": partial(
        st.BayesThresholdRegressor, n_draws=500, common_variance=True
    ),
    "Bayes, equal noise": partial(st.BayesThresholdRegressor, n_draws=500),
    "logistic": st.ThresholdClassifier,
}


def _trial(rng, name, design, size):
    """The slope in q changes too, and the noise grows with the last column."""
    X = _real(design)[0]
    X = X[:, :1] if design == "CASchools" else X[:, :2]
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    at = np.quantile(Z[:, 0], DESIGNS[design][-1], method="lower")
    is_above, other = Z[:, 0] > at, Z[:, 1:].sum(axis=1)
    mean = 0.5 * Z[:, 0] + is_above * (size - 0.5 * (Z[:, 0] - at) + 0.3 * other)
    if name == "logistic":
        y = rng.random(len(X)) < expit(mean - mean.mean())
    else:
        y = mean + np.exp(
            0.3 * ("equal" not in name) * Z[:, -1].clip(-2, 2)
        ) * rng.normal(size=len(X))
    result = st.ConfidenceSet(MODELS[name](threshold_variable=0), random_state=0).fit(
        X, y
    )
    jump = result.jump()
    plain = abs(jump.estimate - size) <= 1.96 * jump.se
    return covers(jump.bounds, size), np.ptp(jump.bounds), plain, 3.92 * jump.se


def coverage():
    cases = [
        *itertools.product(
            ["least squares"], ["CPS1985", "CASchools", "Boston", "Auto"], [0.75, 2]
        ),
        *itertools.product(["smoothed", "Bayes"], ["CASchools", "Auto"], [0.75, 2]),
        *itertools.product(
            ["Bayes, one variance", "Bayes, equal noise"], ["Auto"], [0.75]
        ),
        *itertools.product(["logistic"], ["CASchools", "Auto"], [2]),
    ]
    rows = []
    for name, design, size in cases:
        results = replicate(partial(_trial, name=name, design=design, size=size), 400)
        covered, plain = results[:, [0, 2]].mean(axis=0)
        length, usual = np.nanmedian(results[:, [1, 3]], axis=0)
        figures = f"{covered:.3f}", f"{length:.2f}", f"{plain:.3f}", f"{usual:.2f}"
        rows.append([name, design, size, *figures])
    return Table(
        "The 95% interval of a jump, in deviations of the noise or in log odds, beside "
        "1.96 standard errors (400 samples a cell)",
        ["", "X", "jump", "covers", "length", "plain covers", "plain length"],
        rows,
    )


ALL = [coverage]
