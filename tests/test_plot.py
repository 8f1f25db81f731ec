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


@pytest.mark.parametrize("name", [*zoo.MODELS, "mixed"])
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
    if name not in ("bayes", "transition"):  # whose lines average over both regimes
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
        (lambda: plot.ForecastDisplay.from_forecast(result, y), "a model's forecast"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_a_forecast_is_drawn_on_the_series_own_times():
    years, days = 2000 + np.arange(117) / 12, pd.date_range("2000-01-01", periods=117)
    for index, times in ((years, years), (days.astype(str), days), (days.date, days)):
        y = pd.Series(load_lynx().target, index[:114])
        display = plot.ForecastDisplay.from_forecast(st.SETAR().fit(y).forecast(3), y)
        past, future = (line.get_xdata() for line in display.ax_.lines)
        assert list(past) == list(np.asarray(times)[64:114])
        error = np.abs(future - np.asarray(times)[113:])
        assert (error / np.diff(np.asarray(times))[0]).max() < 1e-9


def test_the_thresholds_set_and_the_reference_are_marked():
    X, y = zoo.data()
    result = zoo.infer("least squares", X, y)
    display = plot.RegimeDisplay.from_confidence_set(result, X, y, reference=0.0)
    assert_allclose(strips(display), result.threshold_bounds_)
    assert display.threshold_lines_[0].get_xdata()[0] == result.estimator_.threshold_
    assert list(display.zero_line_.get_ydata()) == [0, 0]
    other = plot.RegimeDisplay.from_confidence_set(result, X, y, feature="x")
    assert (other.intervals_, other.threshold_lines_, other.zero_line_) == (
        [],
        [],
        None,
    )


def test_points_can_be_left_out_or_binned():
    X, y = zoo.data()
    model = zoo.infer("least squares", X, y).estimator_
    display = plot.RegimeDisplay.from_estimator(model, X, y)
    clouds = [each.get_offsets() for each in display.scatters_]
    assert display.plot(points=False).scatters_ == [] and not display.ax_.collections
    binned = [each.get_offsets() for each in display.plot(points=10).scatters_]
    assert sum(map(len, binned)) == 10
    for cloud, means in zip(clouds, binned, strict=True):
        ordered = cloud[cloud[:, 0].argsort()]
        bins = np.arange(len(cloud)) * len(means) // len(cloud)
        assert_allclose(means, pd.DataFrame(ordered).groupby(bins).mean())


def legend_of(display):
    return [text.get_text().strip() for text in display.ax_.get_legend().get_texts()]


def test_styles_reach_the_artists_under_any_spelling():
    X, y = zoo.data()
    display = plot.RegimeDisplay.from_confidence_set(
        zoo.infer("least squares", X, y),
        X,
        y,
        color=["red", "blue"],
        line_kwargs={"lw": 5, "ls": "--"},
        scatter_kwargs={"c": "black", "alpha": 1},
        band_kwargs={"fc": "lime", "alpha": 1},
        threshold_kwargs={"linewidth": 3},
        interval_kwargs={"label": "mine"},
    )
    assert [line.get_color() for line in display.lines_] == ["red", "blue"]
    assert (display.lines_[1].get_lw(), display.lines_[1].get_ls()) == (5, "--")
    assert_allclose(display.scatters_[0].get_facecolor(), [[0, 0, 0, 1]])
    assert_allclose(display.bands_[0].get_facecolor(), [[0, 1, 0, 1]])
    assert display.threshold_lines_[0].get_lw() == 3 and "mine" in legend_of(display)
    for wrong, message in [
        ({"color": ["red"]}, "a list of 2"),
        ({"points": 0}, "number of bins"),
        ({"line_kwargs": "red"}, "line_kwargs must be a dict"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            display.plot(**wrong)


def test_several_fits_share_an_axis():
    X, y = zoo.data()
    results = {"_a $1$": zoo.infer("least squares", X, y)}
    results["b"] = zoo.infer("least squares", X, y, regressors=["z", "x"])
    figure, axes = plt.subplots(1, 3)
    regimes, profiles, coefficients = zip(
        *(
            (
                plot.RegimeDisplay.from_confidence_set(
                    each, X, y, ax=axes[0], name=name
                ),
                plot.ProfileDisplay.from_confidence_set(each, ax=axes[1], name=name),
                plot.CoefficientDisplay.from_confidence_set(
                    each, ax=axes[2], name=name
                ),
            )
            for name, each in results.items()
        ),
        strict=True,
    )
    figure.canvas.draw()
    colours = [{line.get_color() for line in each.lines_} for each in regimes]
    assert colours == [{"C0"}, {"C1"}]
    assert (
        legend_of(regimes[1])[::2] == legend_of(profiles[1])[::2] == [r"_a \$1\$", "b"]
    )
    assert axes[1].get_ylim()[0] == 0
    assert axes[1].get_ylim()[1] >= max(
        each.line_.get_ydata().max() for each in profiles
    )
    rows, places = [text.get_text() for text in axes[2].get_yticklabels()], []
    for display, result in zip(coefficients, results.values(), strict=True):
        for regime in (0, 1):
            estimates, heights = display.markers_[regime].get_data()
            found = dict(
                zip(
                    np.take(rows, np.round(heights).astype(int)), estimates, strict=True
                )
            )
            assert found["x"] == pytest.approx(result.estimator_.coef_[regime, 1])
            places += list(heights)
    assert len(set(places)) == len(places)


def test_forty_coefficients_stay_readable_and_can_be_chosen():
    X, y = zoo.data(600)
    X = X.assign(region=[f"r{i % 38:02}" for i in range(len(y))])
    result = zoo.infer("least squares", X, y, regressors=["x"], common="region")
    display = plot.CoefficientDisplay.from_confidence_set(result)
    display.figure_.canvas.draw()
    labels = display.ax_.get_yticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert len(labels) == 39 and labels[0].get_fontsize() >= 9
    assert all(a.y0 > b.y1 for a, b in zip(boxes, boxes[1:], strict=False))

    def rows(**options):
        ax = plot.CoefficientDisplay.from_confidence_set(result, **options).ax_
        return [label.get_text() for label in ax.get_yticklabels()]

    assert rows(drop="region", labels={"x": "$x$"}) == ["intercept", r"\$x\$"]
    chosen = rows(keep=["region", "x"], labels={"region[T.r02]": "B", "region": "Area"})
    assert (chosen[:2], chosen[-1]) == (["Area: r01", "B"], "x")
    for options, message in [
        ({"drop": "regoin"}, "drop names 'regoin'.*mean 'region'"),
        ({"labels": {"X": ""}}, "labels names 'X'"),
        ({"keep": "x", "drop": "x"}, "No identified coefficient"),
    ]:
        with pytest.raises(ValueError, match=message):
            rows(**options)


def strips(display):
    """The ends of the pieces of the thresholds' sets, as drawn."""
    corners = [
        each.get_patch_transform().transform(each.get_path().vertices)[:, 0]
        for each in display.intervals_
    ]
    return np.array([(each.min(), each.max()) for each in corners])


def test_long_labels_and_the_legend_stay_on_the_figure():
    X, y = zoo.data(400)
    X = X.assign(
        wave=np.arange(400) % 2 + 2001,
        continent=np.repeat(["Africa", "The Americas"], 200),
    )
    result = zoo.infer(
        "least squares", X, y, regressors=["x"], common="~ C(wave) * continent"
    )
    display = plot.CoefficientDisplay.from_confidence_set(
        result, labels={"wave": "Year"}
    )
    display.figure_.canvas.draw()
    last = display.ax_.get_yticklabels()[-1]
    assert (
        last.get_text() == "Year: 2002 \N{MULTIPLICATION SIGN} continent: The Americas"
    )
    assert last.get_window_extent().x0 >= 0
    assert display.ax_.get_legend().get_window_extent().x1 <= display.figure_.bbox.x1


def test_a_history_is_not_drawn_across_its_gaps():
    y = pd.Series(np.log(load_lynx().target), range(1821, 1935)).drop([1920, 1921])
    forecast = st.SETAR(lags=2, missing="drop").fit(y).forecast(3)
    years, values = plot.ForecastDisplay.from_forecast(
        forecast, y
    ).history_line_.get_data()
    assert list(years[np.isnan(values)]) == [1920, 1921]


def test_ratios_make_a_forest_plot():
    X, y = zoo.data(400, name="logistic")
    result = st.ConfidenceSet(zoo.model("logistic")).fit(X, y)
    display = plot.CoefficientDisplay.from_confidence_set(result, exponentiate=True)
    ax = display.ax_
    assert ax.get_xscale() == "log" and display.zero_line_.get_xdata()[0] == 1
    assert ax.get_xlabel() == "odds ratio, with its 95% interval"
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x", "w"]
    for r, (markers, bars) in enumerate(
        zip(display.markers_, display.intervals_, strict=True)
    ):
        assert_allclose(markers.get_xdata(), np.exp(result.estimator_.coef_[r, 1:3]))
        assert_allclose(
            np.array(bars.get_segments())[..., 0], np.exp(result.coef_bounds_[r, 1:3])
        )
    with pytest.raises(ValueError, match="exponentiate=False does not suit"):
        plot.CoefficientDisplay.from_confidence_set(result, ax=ax)


def test_a_category_with_a_dot_is_named_as_in_tables():
    X, y = zoo.data(200)
    X = X.assign(**{"a.b": np.arange(200) % 2})
    model = st.ThresholdRegressor(threshold_variable="q", regressors="~ C(`a.b`)")
    result = st.ConfidenceSet(model).fit(X, y)
    ax = plot.CoefficientDisplay.from_confidence_set(result).ax_
    assert ax.get_yticklabels()[-1].get_text() == "a.b: 1"
