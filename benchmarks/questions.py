"""Coverage of joint tests, functions of parameters, marginal effects and prediction bands."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sklearn_threshold import ConfidenceSet, KinkThresholdRegressor, ThresholdRegressor

from .common import Table, covers, replicate

FORMULA = "~ x + I(x**2)"
JUMP = ThresholdRegressor(threshold_variable="q", regressors=FORMULA)
KINK = KinkThresholdRegressor(threshold_variable="q", regressors=FORMULA)
EFFECTS = {"weak": 0.3, "strong": 2.0}
ERRORS = {
    "normal": lambda rng, X: rng.normal(size=len(X)),
    "heteroskedastic": lambda rng, X: (
        rng.normal(size=len(X)) * (0.3 + X["x"].abs()) * np.where(X["q"] > 0, 1.2, 0.6)
    ),
    "skewed": lambda rng, X: rng.exponential(size=len(X)) - 1,
}


def _sample(rng, n, model, effect, errors):
    q = rng.normal(size=n)
    X = pd.DataFrame({"q": q, "x": 0.5 * q + rng.normal(size=n)})
    x = X["x"]
    change = (q > 0) * (1 + 0.5 * x) if model is JUMP else np.maximum(q, 0)
    return X, x + 0.25 * x**2 + effect * change + ERRORS[errors](rng, X)


def _trial(rng, n, model, effect, errors):
    X, y = _sample(rng, n, model, effect, errors)
    result = ConfidenceSet(model, random_state=rng).fit(X, y)
    x, is_upper = X["x"], X["q"] > 0
    if model is JUMP:
        truth = {"x[0]": 1, "x[1]": 1 + 0.5 * effect, "I(x ** 2)[1]": 0.25}
        ratio = result.contrast(lambda p: p["x[1]"] / p["x[0]"])
        true_ratio, slope = truth["x[1]"], truth["x[1]"]
    else:
        truth = {"q[0]": 0, "q[1]": effect, "x": 1}
        ratio = result.contrast(lambda p: (p["q[1]"] - p["q[0]"]) / p["x"])
        true_ratio, slope = effect, 1
    upper = result.marginal_effects(X, "x").loc[("x", 1), ["lower", "upper"]]
    new, outcome = _sample(rng, 200, model, effect, errors)
    low, high = result.predict_band(new, kind="prediction").T
    inside, is_far = (low <= outcome) & (outcome <= high), new["x"].abs() > 1
    return (
        result.wald_test(list(truth), list(truth.values())).pvalue > 0.05,
        covers(ratio.bounds, true_ratio),
        covers(upper.to_numpy(), slope + 0.5 * x[is_upper].mean()),
        inside.mean(),
        inside[is_far].mean(),
    )


def coverage(n=200, times=(400, 140)):
    rows = []
    for (shape, model), (size, effect), errors in itertools.product(
        {"jump": JUMP, "kink": KINK}.items(), EFFECTS.items(), ERRORS
    ):

        def trial(rng, design=(model, effect, errors)):
            return _trial(rng, n, *design)

        shares = replicate(trial, times[model is KINK]).mean(axis=0)
        rows.append([shape, size, errors, *(f"{share:.3f}" for share in shares)])
    header = ["joint test", "ratio", "marginal effect", "new y", "new y, large x"]
    return Table(
        f"Coverage of the defaults at 95%, n = {n} ({times[0]} samples a jump, {times[1]} a kink)",
        ["", "effect", "errors", *header],
        rows,
    )


def _hard_trial(rng, n, absorb=None, groups=None, cov_type="auto"):
    """Fit n rows, and predict as many more with the same clusters and effects."""
    X = pd.DataFrame(rng.normal(size=(2 * n, 3)), columns=["q", "x", "w"])
    X["unit"], X["cluster"] = np.tile(np.arange(n) // 4, 2), np.arange(2 * n) % 15
    noise = rng.exponential(size=2 * n) - 1
    if absorb:
        noise += 2 * rng.normal(size=n)[X["unit"]]
    if groups:
        X["x"] += rng.normal(size=15)[X["cluster"]]
        noise += rng.normal(size=15)[X["cluster"]]
    if cov_type == "hac":
        X["x"], noise = (lfilter([1], [1, -0.6], each) for each in (X["x"], noise))
    y = X["x"] + (X["q"] > 0) * (1 + X["x"]) + noise
    model = ThresholdRegressor(
        threshold_variable="q", regressors=["x", "w"], absorb=absorb
    )
    result = ConfidenceSet(model, cov_type=cov_type).fit(X[:n], y[:n], groups=groups)
    test = result.wald_test(["x[0]", "x[1]", "w[0]", "w[1]"], [1, 2, 0, 0])
    low, high = result.predict_band(X[n:], kind="prediction").T
    inside = (low <= y[n:]) & (y[n:] <= high)
    return test.pvalue > 0.05, test.plain_pvalue > 0.05, inside.mean()


def hard_designs(times=300):
    designs = {
        "50 rows": {"n": 50},
        "15 clusters of 20": {"n": 300, "groups": "cluster"},
        "50 fixed effects of 4 rows": {"n": 200, "absorb": "unit"},
        "200 periods, AR(1) of 0.6": {"n": 200, "cov_type": "hac"},
    }
    rows = []
    for label, design in designs.items():
        shares = replicate(partial(_hard_trial, **design), times).mean(axis=0)
        rows.append([label, *(f"{share:.3f}" for share in shares)])
    return Table(
        f"Four restrictions and a new y at 95%, with skewed errors ({times} samples a row)",
        ["", "joint test", "plain chi-square", "new y"],
        rows,
    )


ALL = [coverage, hard_designs]
