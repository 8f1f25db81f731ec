"""A value that the user types is taken in the precision of its column."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sklearn_threshold as st
from sklearn_threshold._core.columns.axis import Axis

from . import zoo

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.ThresholdWarning"
)
every_model = pytest.mark.parametrize("name", zoo.MODELS)
# As float32, 0.3 is rounded up and 0.7 down.
both_ways = pytest.mark.parametrize("cut", [0.3, 0.7])


def tenths(cut):
    """Return decimal data with a clear jump at `cut`, their float32 copy, and y."""
    X, y = zoo.data(180)
    X["q"] = ((X["q"].rank() - 1) // 20 + 1) / 10
    return X, X.astype({"q": np.float32}), y + 9 * (X["q"] > cut)


@every_model
def test_float32_equals_its_own_rounding(name):
    X, y = zoo.data(120, seed=3)
    narrow = X.astype(np.float32)
    wide = narrow.astype(float)
    first, second = (zoo.infer(name, each, y) for each in (narrow, wide))
    assert_array_equal(first.parameters_, second.parameters_)
    assert_array_equal(first.parameter_bounds_, second.parameter_bounds_)
    for result in (first, second):
        assert_array_equal(
            result.estimator_.predict(narrow), second.estimator_.predict(wide)
        )
        assert_array_equal(result.transform(narrow), second.transform(wide))


@every_model
@both_ways
def test_typed_values_split_float32_as_they_split_decimals(name, cut):
    X, narrow, y = tenths(cut)
    known = [cut, 0.5] if name == "two thresholds" else [cut]
    for options in ({"candidates": known}, {"search_range": (0.3, 0.7)}):
        exact, fitted = (zoo.model(name, **options).fit(x, y) for x in (X, narrow))
        assert_array_equal(fitted.regime_sizes_, exact.regime_sizes_)
        assert_allclose(fitted.thresholds_, exact.thresholds_, rtol=1e-5)
        for model, rows in ((fitted, X), (exact, narrow)):
            assert_array_equal(model.predict_regime(rows), exact.predict_regime(X))
            assert_allclose(model.predict(rows), exact.predict(X), atol=1e-3)


@every_model
@both_ways
def test_results_on_float32_answer_as_on_decimals(name, cut):
    X, narrow, y = tenths(cut)
    method = "posterior" if name == "bayes" else "lr"
    exact, result = (zoo.infer(name, x, y, method) for x in (X, narrow))
    last = result.estimator_.n_thresholds_ - 1 if cut > 0.5 else 0
    for value in (cut, round(exact.estimator_.thresholds_[last], 2)):
        assert result.threshold_pvalue(value, threshold=last) == pytest.approx(
            exact.threshold_pvalue(value, threshold=last), abs=1e-4
        )
    assert_array_equal(result.transform(X), exact.transform(X))
    assert_array_equal(exact.transform(narrow), exact.transform(X))
    if name not in ("kink", "smoothed", "bayes"):
        lines = [
            [
                line
                for line in str(each.summary()).splitlines()
                if "hreshold[" in line or "Observed" in line
            ]
            for each in (exact, result)
        ]
        assert lines[0] == lines[1]


@both_ways
@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X.to_numpy(np.float32),
        lambda X: X.astype(np.float16),
        lambda X: X.astype("Float32"),
        lambda X: X.astype("float32[pyarrow]"),
        lambda X: pl.from_pandas(X).cast(pl.Float32),
    ],
)
def test_every_kind_of_narrow_column(convert, cut):
    X, _, y = tenths(cut)
    model = st.ThresholdRegressor(regressors=[])
    result = st.ConfidenceSet(model).fit(convert(X[["q"]]), y)
    assert result.threshold_pvalue(cut) == 1
    assert f"<= {cut} (" in str(result.summary())


def test_a_prior_ends_where_it_was_typed():
    X, narrow, y = tenths(0.2)  # all the likelihood lies just below the prior
    model = zoo.model("bayes", threshold_prior=stats.uniform(0.3, 0.4))
    assert model.fit(narrow, y).threshold_ == pytest.approx(model.fit(X, y).threshold_)


@both_ways
def test_trees_and_series(cut):
    X, narrow, y = tenths(cut)
    tree = st.ThresholdTreeRegressor(max_depth=1, **zoo.ROLES)
    for fitted_on, rows in ((X, narrow), (narrow, X)):
        assert_array_equal(tree.fit(fitted_on, y).apply(rows), X["q"] > cut)
    lags, _ = st.SETAR().lagged(narrow["q"])
    known = st.ThresholdRegressor(regressors=[], candidates=[cut]).fit(lags, y[1:])
    assert known.regime_sizes_[0] == (X["q"][:-1] <= cut).sum()


def test_a_period_is_the_same_in_float32():
    X, y = zoo.data()
    X["t"] = 2000 + np.arange(len(X)) % 4 / 10
    model = zoo.model("panel", time="t", time_effects=True).fit(X, y)
    assert_array_equal(model.predict(X.astype({"t": np.float32})), model.predict(X))


@pytest.mark.parametrize("bits", [16, 32])
def test_a_printed_threshold_repeats_its_split(bits):
    axis, rng = Axis(bits=bits), np.random.default_rng(0)
    for value in (rng.normal(size=300) * 10.0 ** rng.integers(-3, 4, 300)).astype(
        axis.dtype
    ):
        following = np.nextafter(value, axis.dtype.type(np.inf))
        assert (
            axis.encode("", float(axis.format(float(value), float(following)))) == value
        )
