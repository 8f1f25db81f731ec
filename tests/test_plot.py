import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_threshold as st
from sklearn_threshold import plot
from sklearn_threshold.datasets import load_lynx, make_threshold

from . import plain, zoo


@pytest.mark.parametrize("name", zoo.MODELS)
def test_every_estimator_can_be_plotted(name):
    X, y = zoo.data()
    result = zoo.infer(name, X, y)
    _, axes = plt.subplots(1, 4)
    profile = plot.ProfileDisplay.from_confidence_set(result, ax=axes[0])
    assert profile.ax_ is axes[0] and profile.figure_ is axes[0].figure
    shaded = np.concatenate(
        [path.vertices[:, 0] for path in axes[0].collections[0].get_paths()]
    )
    assert_allclose([shaded.min(), shaded.max()], result.threshold_bounds_[0])
    plot.RegimeDisplay.from_confidence_set(result, X, y, ax=axes[1])
    n_regimes = len(result.intercept_se_)
    assert sum(len(each.get_offsets()) for each in axes[1].collections[::2]) == len(y)
    assert len(axes[1].collections) == 2 * n_regimes
    plot.RegimeDisplay.from_estimator(result.estimator_, X, y, feature="x", ax=axes[2])
    if name != "bayes":  # whose line averages over both regimes
        slopes = [np.polyfit(*line.get_data(), 1)[0] for line in axes[2].lines]
        assert_allclose(slopes, result.estimator_.coef_[:, 1])
    plot.CoefficientDisplay.from_confidence_set(result, terms=["x"], ax=axes[3])
    assert_allclose(
        axes[3].collections[0].get_segments()[0][:, 0], result.coef_bounds_[0, 1]
    )


def test_points_lines_and_band_are_the_models():
    X, y = make_threshold(regressor="threshold", random_state=0)
    X = X[:, :1]
    result = st.ConfidenceSet(st.ThresholdRegressor()).fit(X, y)
    ax = plot.RegimeDisplay.from_confidence_set(result, X, y).ax_
    lower = X[:, 0] <= result.estimator_.threshold_
    assert_allclose(ax.collections[0].get_offsets(), np.column_stack([X, y])[lower])
    grid, fit = ax.lines[1].get_data()
    assert_allclose(fit, result.estimator_.predict(grid[:, None]))
    heights = ax.collections[3].get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx(result.predict_band(grid[:, None]).max())
    for reference in (1.0, [1.0]):
        ax = plot.RegimeDisplay.from_confidence_set(
            result, X, y, reference=reference
        ).ax_
        assert_allclose(
            ax.lines[1].get_ydata(), fit - result.estimator_.predict([[1.0]])
        )


def test_a_long_profile_keeps_its_extremes():
    X, y, _ = plain.simulate(50_000)
    result = st.ConfidenceSet(
        make_pipeline(StandardScaler(), st.ThresholdRegressor(threshold_variable=0))
    ).fit(X, y)
    heights = plot.ProfileDisplay.from_confidence_set(result).ax_.lines[0].get_ydata()
    assert len(heights) < 4100
    assert (heights.min(), heights.max()) == (0, result.profiles_[0].statistic.max())
    ax = plot.RegimeDisplay.from_estimator(result.estimator_, X, y).ax_
    assert sum(len(each.get_offsets()) for each in ax.collections) < 5500


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_dates_and_awkward_names_render(zone):
    X, y = zoo.data()
    days = pd.Timestamp("2020-01-01", tz=zone) + pd.to_timedelta(X["q"].rank(), "D")
    X = pd.DataFrame({"_$\\day$": days, "$x^$": X["x"]})
    result = st.ConfidenceSet(
        st.ThresholdRegressor(threshold_variable=0, regressors=[1])
    ).fit(X, y)
    displays = [
        plot.ProfileDisplay.from_confidence_set(result),
        plot.RegimeDisplay.from_confidence_set(result, X, y, reference=days[0]),
        plot.CoefficientDisplay.from_confidence_set(result),
    ]
    for display in displays:
        display.plot().figure_.canvas.draw()
    assert displays[0].ax_.get_xlim()[0] == pytest.approx(
        18262, abs=100
    )  # days from 1970
    assert len(displays[1].ax_.get_legend().get_texts()) == 3


def test_null_distribution_and_tree():
    X, y = zoo.data()
    test = st.threshold_test(zoo.MODELS["least squares"], X, y)
    ax = plot.NullDistributionDisplay.from_result(test).ax_
    assert ax.lines[0].get_xdata()[0] == test.statistic
    tree = st.ThresholdTreeRegressor(
        threshold_variable="q", regressors="x", max_depth=1
    ).fit(X, y)
    texts = [
        text.get_text()
        for text in plot.TreeDisplay.from_estimator(FrozenEstimator(tree)).ax_.texts
    ]
    assert len(texts) == 5 and texts[2].startswith("q ≤ ")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda y: y,
        np.asarray,
        lambda y: y.to_timestamp(),
        lambda y: y.reset_index(drop=True),
    ],
)
def test_forecast(wrap):
    y = wrap(load_lynx(as_frame=True).target)
    forecast = st.SETAR(lags=2).fit(y).forecast(6)
    ax = plot.ForecastDisplay.from_forecast(forecast, y, n_past=20).ax_
    assert_allclose(ax.lines[1].get_ydata()[1:], forecast.mean)
    assert ax.collections[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        np.asarray(forecast.bounds).max()
    )


@plain.at_limits
def test_a_panel_without_an_intercept_is_drawn_at_the_level_of_its_data():
    X, y = zoo.data()
    result = zoo.infer("panel", X, y + 100, fit_intercept=False)
    ax = plot.RegimeDisplay.from_confidence_set(result, X, y + 100).ax_
    assert 90 < ax.get_ylim()[0] < ax.get_ylim()[1] < 110
    ax = plot.RegimeDisplay.from_confidence_set(result, X, y + 100, reference=X[:1]).ax_
    assert -10 < ax.get_ylim()[0] < ax.get_ylim()[1] < 10


def test_a_posterior_on_a_coarse_grid_is_drawn_as_a_density():
    result = zoo.infer("bayes", *zoo.data(), max_candidates=8)
    ax = plot.ProfileDisplay.from_confidence_set(result).ax_
    values, heights = ax.lines[0].get_data()
    assert ax.get_ylabel() == "posterior density"
    assert np.diff(values) @ heights[:-1] == pytest.approx(1)


def test_wrong_arguments():
    X, y = zoo.data()
    result = zoo.infer("least squares", X, y)
    for call, message in [
        (
            lambda: plot.ProfileDisplay.from_confidence_set(result.estimator_),
            "ConfidenceSet",
        ),
        (
            lambda: plot.ProfileDisplay.from_confidence_set(result, threshold=1),
            "from 0 to 0",
        ),
        (
            lambda: plot.RegimeDisplay.from_confidence_set(result, X, y, feature="z"),
            "a regressor",
        ),
        (
            lambda: plot.CoefficientDisplay.from_confidence_set(result, terms="X"),
            "mean 'x'",
        ),
        (lambda: plot.NullDistributionDisplay.from_result(result), "simulated draws"),
        (lambda: plot.TreeDisplay.from_estimator(result), "ThresholdTreeRegressor"),
        (lambda: plot.ForecastDisplay.from_forecast(result, y), "SETAR.forecast"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


WITHOUT_EXTRAS = """
import sys
class Absent:
    def find_spec(self, name, *_):
        if name in ("matplotlib", "pandas", "polars"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
from sklearn_threshold import ConfidenceSet, ThresholdRegressor, datasets, plot
result = ConfidenceSet(ThresholdRegressor()).fit(*datasets.load_growth(return_X_y=True))
print(result.summary())
plot.ProfileDisplay.from_confidence_set(result)
"""


def test_matplotlib_and_pandas_are_optional():
    run = subprocess.run(
        [sys.executable, "-c", WITHOUT_EXTRAS], capture_output=True, text=True
    )
    assert "Regime 0" in run.stdout and "A plot needs matplotlib" in run.stderr


def test_a_forecast_is_drawn_on_the_series_own_times():
    years, days = 2000 + np.arange(117) / 12, pd.date_range("2000-01-01", periods=117)
    for index, times in ((years, years), (days.astype(str), days), (days.date, days)):
        y = pd.Series(load_lynx().target, index[:114])
        display = plot.ForecastDisplay.from_forecast(st.SETAR().fit(y).forecast(3), y)
        past, future = (line.get_xdata() for line in display.ax_.lines)
        assert list(past) == list(np.asarray(times)[64:114])
        error = np.abs(future - np.asarray(times)[113:])
        assert (error / np.diff(np.asarray(times))[0]).max() < 1e-9
