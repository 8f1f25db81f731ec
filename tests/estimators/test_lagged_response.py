"""A lagged response is refused beside effects that bias it, and only there."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import sklearn_threshold as st
from sklearn_threshold.datasets import make_dynamic_panel

from .. import zoo

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.SearchWarning"
)
ROLES = {"threshold_variable": "q", "regressors": ["x", "w"]}
REFUSAL = "column '[wq]' is .*lagged.*Nickell.*DynamicPanelThresholdRegressor.*'allow'"


def dynamic_panel(n_periods=6):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        rng.normal(size=(40 * (n_periods + 2), 3)), columns=["q", "x", "y"]
    )
    X["id"], X["t"] = np.divmod(np.arange(len(X)), n_periods + 2)
    X["y"] = X.groupby("id")["y"].cumsum() + 5 * rng.normal(size=40)[X["id"]]
    X["w"], X["older"] = (X.groupby("id")["y"].shift(lag) for lag in (1, 2))
    return X.dropna()


LAGGED = {
    "shuffled": lambda X: X.sample(frac=1, random_state=0),
    "gaps": lambda X: X.sample(frac=0.6, random_state=0),
    "rescaled": lambda X: X.assign(w=(3 - X["w"] / 7).round(4)),
    "second lag": lambda X: X.assign(w=X["older"]),
    "threshold variable": lambda X: X.assign(q=X["w"], w=X["q"]),
    "growth on level": lambda X: X.assign(y=X["y"] - X["w"]),
    "text periods": lambda X: X.assign(t="t" + (X["t"] ** 2).astype(str)),
    "binary": lambda X: X.assign(y=X["y"].round() % 2, w=X["w"].round() % 2),
    "two periods": lambda X: X[X["t"] < 4],
}


def autoregression(n, periods, slope=0.5, cause=0.0, jump=0.0):
    """Return a panel in which w is the lag of y, and q drifts slowly."""
    q, x, noise = np.random.default_rng(0).normal(size=(3, n, periods + 51))
    q = lfilter([1], [1, -0.95], q)
    y = lfilter([1], [1, -slope], cause * x + jump * (q > 0) + noise)
    entity, time = np.indices(y.shape)
    columns = {"q": q, "x": x, "w": np.roll(y, 1, 1), "y": y, "id": entity, "t": time}
    return pd.DataFrame({name: each[:, 51:].ravel() for name, each in columns.items()})


@pytest.mark.parametrize("change", LAGGED.values(), ids=LAGGED)
def test_a_short_panel_is_refused(change):
    X = change(dynamic_panel())
    with pytest.raises(ValueError, match=REFUSAL):
        zoo.model("panel", time="t").fit(X, X["y"])


@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.ThresholdWarning")
@pytest.mark.parametrize(
    "model",
    [
        st.ThresholdRegressor(),
        st.KinkThresholdRegressor(),
        st.SmoothTransitionRegressor(),
        st.IVThresholdRegressor(),
    ],
    ids=repr,
)
def test_absorbed_effects_are_refused_unless_allowed(model):
    X = dynamic_panel().sample(frac=1, random_state=0)
    model.set_params(absorb=["t", "id"], **ROLES)
    with pytest.raises(ValueError, match="Within 'id'.* with 6 rows a level"):
        model.fit(X, X["y"])
    assert model.set_params(lagged_response="allow").fit(X, X["y"]).n_thresholds_ == 1
    with pytest.raises(ValueError, match="lagged_response .*'raise'.*'warn'"):
        model.set_params(lagged_response="warn").fit(X, X["y"])


def test_without_time_the_rows_order_shows_a_lag():
    X = dynamic_panel().sort_values(["t", "id"])
    with pytest.raises(ValueError, match="'w' is y lagged by 1 "):
        st.threshold_test(zoo.model("panel"), X, X["y"], n_resamples=19)


@pytest.mark.parametrize("form", ["lag", "other units", "level"])
def test_the_bias_is_nickells(form):
    X = autoregression(200, 50)
    y = X["y"] - X["w"] * (form == "level")
    X["w"] *= 1 if form == "lag" else -30
    with pytest.raises(ValueError, match="standard errors") as caught:
        st.ThresholdRegressor(absorb="id", n_thresholds=0, **ROLES).fit(X, y)
    bias = float(re.search(r"about (\S+) standard", str(caught.value))[1])
    assert bias == pytest.approx(np.sqrt(200 / 50 * 1.5 / 0.5), rel=0.05)


@pytest.mark.parametrize(
    "design",
    [
        {"n": 10, "periods": 250},
        {"n": 50, "periods": 20, "cause": 10},
        {"n": 20, "periods": 100, "jump": 20},
    ],
    ids=["long", "little noise", "a large jump"],
)
def test_a_small_bias_passes(design):
    X = autoregression(**design)
    fitted = st.PanelThresholdRegressor(entity="id", **ROLES).fit(X, X["y"])
    assert_allclose(fitted.coef_[:, 2], 0.5, atol=0.06)


def test_one_series_may_absorb_its_seasons_but_not_its_years():
    X = autoregression(1, 132)
    X["year"], X["month"] = np.divmod(X["t"], 12)
    X = X.assign(x=X["y"].shift(12)).dropna()
    model = st.ThresholdRegressor(absorb="month", **ROLES)
    assert model.fit(X, X["y"]).findings_ == ()
    with pytest.raises(ValueError, match="Within 'year'"):
        model.set_params(absorb="year").fit(X, X["y"])


@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.ThresholdWarning")
def test_time_effects_alone_and_an_instrumented_lag_pass():
    X = autoregression(200, 8, cause=1)
    assert st.ThresholdRegressor(absorb="t", **ROLES).fit(X, X["y"]).n_thresholds_
    X = X.assign(z=X.groupby("id")["x"].shift()).dropna()
    model = st.IVThresholdRegressor(
        absorb="id", endogenous="w", instruments="z", **ROLES
    )
    assert_allclose(model.fit(X, X["y"]).coef_[:, 2], 0.5, atol=0.2)


@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.ThresholdWarning")
def test_columns_that_only_resemble_a_lag_pass():
    X = dynamic_panel()
    noise = np.random.default_rng(1).normal(size=len(X))
    for w, y in (
        (X["t"], X["t"] + 1e-3 * noise),
        (X["y"], X["y"] + 0.01 * noise),
        (1e4 * X["id"] + X["x"], 1e4 * X["id"] + noise),
        (X["x"] > 1, noise > 1),
        (X["t"] > 4, (X["t"] > 3) + 0.1 * noise),
    ):
        assert zoo.model("panel", time="t").fit(X.assign(w=w), y).n_thresholds_ == 1


@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.ThresholdWarning")
@pytest.mark.parametrize(
    ("regressors", "options", "found"),
    [
        ("~ q + y_lag1 + q:y_lag1", {}, ["y_lag1"]),
        (["y_lag1", "y_lag2"], {}, ["y_lag1"]),
        (["y_lag1", "y_lag2"], {"transformation": "orthogonal"}, ["y_lag1", "y_lag2"]),
        (["y_lag1", "q", "q_lag1"], {"endogenous": "q"}, ["y_lag1", "q_lag1"]),
    ],
)
def test_a_dynamic_panel_lists_the_lags_that_it_finds(regressors, options, found):
    X, y = make_dynamic_panel(100, as_frame=True, random_state=0)
    panel = {"entity": "entity", "time": "time"}
    X = st.add_lags(X.drop(columns="y_lag1").assign(y=y), ["y", "q"], lags=2, **panel)
    model = st.DynamicPanelThresholdRegressor(
        threshold_variable="q",
        regressors=regressors,
        n_thresholds=0,
        **panel,
        **options,
    )
    unlisted = st.ConfidenceSet(model).fit(X, X["y"])
    listed = st.ConfidenceSet(model.set_params(predetermined=found)).fit(X, X["y"])
    assert_allclose(unlisted.coef_bounds_, listed.coef_bounds_)
    line = f"Lags taken as predetermined +{', '.join(found)}\n"
    assert re.search(line, str(unlisted.summary()))
    assert "taken as" not in str(listed.summary())
