"""One of each estimator and inference method, and a data set that suits them all."""

import functools

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_threshold as st
from sklearn_threshold import inference
from sklearn_threshold.estimators._shared.protocol import fit_model
from sklearn_threshold.inference._defaults.smoothing_corrected import SmoothingCorrected
from sklearn_threshold.inference._defaults.tempered import Tempered

ROLES = {"threshold_variable": "q", "regressors": ["x", "w"]}
MODELS = {
    "least squares": st.ThresholdRegressor(**ROLES),
    "two thresholds": st.ThresholdRegressor(n_thresholds=2, **ROLES),
    "smoothed": st.SmoothedThresholdRegressor(**ROLES),
    "iv": st.IVThresholdRegressor(endogenous=["x"], instruments=["z"], **ROLES),
    "control": st.StructuralThresholdRegressor(instruments=["v"], **ROLES),
    "mills": st.StructuralThresholdRegressor(
        instruments=["v"], correction="mills", **ROLES
    ),
    "bayes": st.BayesThresholdRegressor(n_draws=200, **ROLES),
    "kink": st.KinkThresholdRegressor(**ROLES),
    "panel": st.PanelThresholdRegressor(entity="id", **ROLES),
    "transition": st.SmoothTransitionRegressor(**ROLES),
}
# Those whose response is of another kind, which `data` gives by name.
OUTCOMES = {
    "logistic": st.ThresholdClassifier(**ROLES),
    "poisson": st.GLMThresholdRegressor(**ROLES),
    "gamma kink": st.GLMThresholdRegressor(family="gamma", shape="segmented", **ROLES),
    "cox": st.CoxThresholdRegressor(**ROLES),
    "cox kink": st.CoxThresholdRegressor(shape="flat_below", **ROLES),
    "quantile": st.QuantileThresholdRegressor(**ROLES),
    "quantile kink": st.QuantileThresholdRegressor(
        quantile=0.7, shape="segmented", **ROLES
    ),
}
_IV = {"endogenous": ["x"], "instruments": ["z"], **ROLES}
# Estimators and options that share only `fit` and `predict`. They take `labelled_data`.
VARIANTS = {
    "dynamic": st.DynamicPanelThresholdRegressor(
        entity="id", time="t", predetermined=["x"], n_knots=2, missing="raise", **ROLES
    ),
    "additive": st.AdditiveThresholdRegressor(
        terms=[st.Jump("q", ["x"]), st.Kink("v")], regressors=["w"]
    ),
    "split": st.SplitRegressor(
        make_pipeline(StandardScaler(), LinearRegression()), max_candidates=3, **ROLES
    ),
    "mixed": st.MixedThresholdRegressor(entity="id", random_slopes="x", **ROLES),
    "exponential": st.SmoothTransitionRegressor(transition="exponential", **ROLES),
    "absorbed": st.ThresholdRegressor(absorb=["id", "t"], **ROLES),
    "absorbed kink": st.KinkThresholdRegressor(absorb=[("kind", "t")], **ROLES),
    "absorbed iv": st.IVThresholdRegressor(absorb="id", **_IV),
    "formula": st.ThresholdRegressor(
        threshold_variable="q", regressors="~ x + center(w)", common=["kind"]
    ),
    "flat": st.KinkThresholdRegressor(n_thresholds=2, flat=[1], **ROLES),
    "parabola": st.KinkThresholdRegressor(shape="quadratic_plateau", **ROLES),
    "through": st.KinkThresholdRegressor(through=(0, 0), **ROLES),
    "series": st.StructuralThresholdRegressor(
        instruments=["v"], correction="series", **ROLES
    ),
    "first stage q": st.IVThresholdRegressor(first_stage_q=True, **_IV),
    "linear iv": st.IVThresholdRegressor(n_thresholds=0, **_IV),
    "linear control": st.StructuralThresholdRegressor(
        instruments=["v"], n_thresholds=0, **ROLES
    ),
    "density": st.BayesThresholdRegressor(
        errors=stats.logistic(), estimate="mle", max_candidates=3, n_draws=40, **ROLES
    ),
}
METHODS = {
    "lr": inference.LikelihoodRatio(),
    "limit_law": inference.LimitLaw(n_resamples=199),
    "grid": inference.GridBootstrap(19, n_grid=3),
    "pairs": inference.Bootstrap(n_resamples=19),
    "wild": inference.Bootstrap("wild", "studentized", 19),
    "wald": inference.Wald(),
    "sharp": "sharp",
    "corrected": SmoothingCorrected(19),
    "tempered": Tempered(),
    "posterior": inference.Posterior(),
    "subsampling": inference.Subsampling(size=80, n_resamples=19),
}
# The first is the one that a test gets if it names none.
VALID = {
    "least squares": ["lr", "limit_law", "grid", "wild", "subsampling"],
    "two thresholds": ["lr"],
    "smoothed": ["pairs", "lr", "wald", "wild", "sharp", "corrected"],
    "iv": ["lr", "limit_law", "wild"],
    "control": ["lr", "limit_law", "wild"],
    "mills": ["lr", "wild"],
    "bayes": ["posterior", "limit_law", "subsampling", "tempered"],
    "kink": ["grid", "lr", "wald", "pairs"],
    "panel": ["lr", "limit_law", "grid", "wild"],
    "transition": ["lr"],
}
PAIRS = [(name, method) for name, methods in VALID.items() for method in methods]


def data(n=160, seed=0, name=None):
    """A jump and a kink at q = 0. z is an instrument for x, and v for q."""
    return tuple(part.copy() for part in _data(n, seed, str(name).split()[0]))


@functools.cache
def _data(n, seed, outcome):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 5)), columns=["q", "x", "w", "z", "v"])
    X["q"], X["x"], X["id"] = (
        (X["q"] + 2 * X["v"]) / 2,
        X["x"] + 2 * X["z"],
        np.arange(n) // 4,
    )
    y = X["w"] + (X["q"] > 0) * (1 + 0.3 * X["x"] + X["q"]) + 0.6 * rng.normal(size=n)
    rate = np.exp(y / 2)
    draws = {
        "logistic": lambda: rng.random(n) < rate / (2 + rate),
        "poisson": lambda: rng.poisson(2 * rate),
        "gamma": lambda: rate,
        "cox": lambda: np.column_stack(
            [rng.random(n) < 0.8, rng.exponential(1 / rate)]
        ),
    }
    return X, draws.get(outcome, lambda: y)()


def labelled_data(n=160, seed=0, name=None):
    """The same, with each entity's period and a column of text."""
    X, y = data(n, seed, name)
    rows = np.arange(n)
    return X.assign(t=rows % 4, kind=np.array(list("abc"))[rows % 3]), np.asarray(y)


def model(name, **options):
    return clone((MODELS | OUTCOMES | VARIANTS)[name]).set_params(**options)


def infer(name, X, y, method=None, weights=None, level=0.95, **options):
    method = METHODS[method or VALID.get(name, ["lr"])[0]]
    return st.ConfidenceSet(
        model(name, **options), method=method, level=level, random_state=0
    ).fit(X, y, weights)


def refit(estimator, X, y, weights):
    """Fit an estimator, and return the setup, problem and solution behind the fit."""
    return fit_model(estimator, X, y, weights)[1]
