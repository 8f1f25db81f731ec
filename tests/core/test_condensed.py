"""Very many rows, summed by bins, give the fit of the sorted rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_threshold as st
from sklearn_threshold.estimators._shared import condensed

from .. import plain

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.ThresholdWarning"
)
N = 24_000


def data(kind):
    rng = np.random.default_rng(1)
    X = pd.DataFrame(rng.normal(size=(N, 3)), columns=["q", "x", "w"])
    y, weights = X["x"] + 1.5 * (X["q"] > 0.3) + rng.normal(size=N), None
    if kind == "ties":
        X["q"] = X["q"].round(2)
    elif kind == "mass":
        X["q"] = X["q"].clip(0)
    elif kind == "skewed":
        X["q"], X["w"] = np.exp(2 * X["q"]), 1e7 + np.exp(2 * X["w"])
    elif kind == "collinear":
        X["w"] = 2 * X["x"] - X["q"]
    elif kind == "weights":
        weights = rng.integers(0, 4, N) ** 2
    elif kind == "rare dummy":
        X["w"] = np.arange(N) % 3000 == 1
    elif kind == "narrow":
        X["w"] *= np.where(X["q"] > 0.3, 1e-3, 1)
    elif kind == "gaps":
        X.loc[::7, "x"] = np.nan
    elif kind == "unseen":  # by the pilot, which takes every twelfth row
        y += 2.5 * (X["q"] > -1.2) * (np.arange(N) % 12 > 0)
    return X, y, weights


KINDS = ["ties", "mass", "skewed", "collinear", "weights", "rare dummy", "narrow"]
OPTIONS = [
    {"trim": 0.15},
    {"trim": 0.45},
    {"common": ["w"], "location": "middle"},
    {"omit": {0: ["x"]}},
    {"fit_intercept": False, "regressors": "~ x + I(w * 0 + 1)"},
    {"search_range": (0.0, 0.29)},
    {"prediction": "average"},
]


@pytest.mark.parametrize(
    ("kind", "options"),
    [(kind, {}) for kind in [*KINDS, "unseen"]]
    + [("gaps", {"missing": "drop"})]
    + [("plain", options) for options in OPTIONS],
    ids=str,
)
def test_the_fit_is_that_of_the_sorted_rows(monkeypatch, kind, options):
    X, y, weights = data(kind)
    whole = st.ThresholdRegressor(threshold_variable="q", **options).fit(X, y, weights)
    for name, value in [("_MANY_ROWS", 0), ("_PILOT_ROWS", 2000), ("_WIDEST", 1.0)]:
        monkeypatch.setattr(condensed, name, value)
    model = st.ThresholdRegressor(threshold_variable="q", **options).fit(X, y, weights)
    assert len(model.candidates_) < len(whole.candidates_)
    assert model.threshold_ == whole.threshold_
    assert_array_equal(model.regime_sizes_, whole.regime_sizes_)
    assert [f.code for f in model.findings_] == [f.code for f in whole.findings_]
    assert model.prediction_ == whole.prediction_
    for name in ("coef_", "sigma_", "bic_", "_r_squared", "n_dropped_"):
        assert_allclose(getattr(model, name), getattr(whole, name), 1e-7, 1e-10)
    assert_allclose(model.predict(X[:50]), whole.predict(X[:50]), 1e-6)
    places = whole.candidates_.searchsorted(model.candidates_)
    assert_allclose(model.criterion_, whole.criterion_[places], 1e-9)
    if kind == "ties":
        assert model.ssr_ == pytest.approx(
            plain.ssr(X.to_numpy(), y, [model.threshold_])
        )


@pytest.mark.parametrize("ties", [np.round, np.sign, lambda q: q.clip(0.3)])
def test_rows_that_tie_are_summed_and_not_kept(monkeypatch, ties):
    X, y, _ = data("plain")
    X["q"], kept = ties(X["q"]), []
    whole = st.ThresholdRegressor(threshold_variable="q").fit(X, y)
    for name, value in [("_MANY_ROWS", 0), ("_PILOT_ROWS", 2000), ("_WIDEST", 1.0)]:
        monkeypatch.setattr(condensed, name, value)
    refined = condensed.refined
    monkeypatch.setattr(
        condensed, "refined", lambda p: kept.append(len(p.atlas.rows)) or refined(p)
    )
    model = st.ThresholdRegressor(threshold_variable="q").fit(X, y)
    assert kept[0] < N / 10
    assert model.threshold_ == whole.threshold_
    assert_allclose(model.coef_, whole.coef_, 1e-7, 1e-10)


def test_an_outlier_that_the_pilot_misses_leaves_the_rows_whole(monkeypatch):
    X, y, _ = data("plain")
    y[77] += 1e6
    monkeypatch.setattr(condensed, "_MANY_ROWS", 0)
    monkeypatch.setattr(condensed, "refined", None)
    model = st.ThresholdRegressor(threshold_variable="q").fit(X, y)
    assert len(model.candidates_) > 0.99 * N


def test_a_set_has_every_candidate(monkeypatch):
    X, y, _ = data("plain")
    model = st.ThresholdRegressor(threshold_variable="q")
    expected = st.ConfidenceSet(model).fit(X, y).parameter_bounds_
    monkeypatch.setattr(condensed, "_MANY_ROWS", 0)
    assert_array_equal(st.ConfidenceSet(model).fit(X, y).parameter_bounds_, expected)
