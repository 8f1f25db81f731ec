"""Names of columns, labels of entities, and the advice that bad columns get."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.ensemble import BaggingRegressor

import sklearn_threshold as st
from sklearn_threshold.exceptions import DataWarning

from . import zoo

MODELS = zoo.MODELS | {"tree": st.ThresholdTreeRegressor(max_depth=1, **zoo.ROLES)}


@pytest.mark.parametrize("name", MODELS)
def test_numpy_strings_are_names(name):
    X, y = zoo.data()
    odd = X.set_axis(pd.Index(list(np.array(list(X))), dtype=object), axis=1)
    model = clone(MODELS[name]).fit(odd, y)
    assert_array_equal(model.predict(odd), model.predict(X))
    with pytest.raises(ValueError, match="same order"):
        model.predict(odd.iloc[:, ::-1])
    assert type(odd.columns[0]) is np.str_


@pytest.mark.parametrize("nulls", ["mask", "encode"])
def test_a_null_in_a_dictionary_is_missing(nulls):
    X, y = zoo.data()
    ids = pa.array([None, *X["id"].astype(str)[1:]]).dictionary_encode(nulls)
    table = pa.Table.from_pandas(X.drop(columns="id")).append_column("id", ids)
    for frame in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        with pytest.raises(ValueError, match="'id' has 1 missing"):
            zoo.model("panel").fit(frame, y)
    for groups in (ids, table["id"]):
        with pytest.raises(ValueError, match="groups has 1 missing"):
            st.ConfidenceSet(zoo.model("least squares")).fit(X, y, groups=groups)


@pytest.mark.parametrize(
    "twin", ["firm 0 ", "firm 0.", "Firm 0", "firm\N{NO-BREAK SPACE}0"]
)
def test_labels_that_look_alike_warn(twin):
    X, y = zoo.data()
    X["id"] = "firm " + X["id"].astype(str)
    model, untidy = zoo.model("panel").fit(X, y), X.copy()
    untidy.loc[0, "id"] = twin
    with pytest.warns(DataWarning, match="unseen in fit, 1 label.*'firm 0'"):
        model.predict(untidy)
    with pytest.warns(DataWarning, match="'id' has 1 label.*'firm 0'"):
        model.fit(untidy, y)
    with pytest.warns(DataWarning, match="groups has 1 label"):
        st.ConfidenceSet(zoo.model("least squares")).fit(X, y, groups=untidy["id"])


def test_polars_integers_of_128_bits():
    X, y = zoo.data()
    X = (X * 50).round()
    wide = pl.from_pandas(X).cast(pl.Int128)
    # As floats these ids would all be one.
    wide = wide.with_columns(
        id=pl.Series([2**100 + int(i) for i in X["id"]], dtype=pl.Int128)
    )
    target = pl.Series((50 * y).round().astype(int).to_numpy()).cast(pl.Int128)
    expected = zoo.model("panel").fit(X, (50 * y).round()).predict(X)
    assert_array_equal(zoo.model("panel").fit(wide, target).predict(wide), expected)


@pytest.mark.parametrize("name", ["column_names", "columns", "dtype", "shape", "name"])
def test_a_column_named_like_an_attribute(name):
    X, y = zoo.data()
    model = zoo.model("least squares")
    assert model.fit(X.assign(**{name: 1.0}), y).ssr_ == model.fit(X, y).ssr_


def test_advice_fits_the_fault():
    X, y = zoo.data()
    model, answers = zoo.model("least squares"), np.where(y > 0, "Yes", "No")
    sheet = X.astype({"x": object})
    sheet.loc[3, "x"] = "n.a."
    for frame, target, advice in (
        (sheet, y, r"'x' holds text among its numbers, such as 'n.a.' \(1 in all"),
        (X, sheet["x"], "y holds text among its numbers"),
        (X, answers, "y == level"),
        (X, pd.Series(answers, dtype="category"), "y == level"),
        (X, X[["z", "v"]], "has 2 column.*a model for each"),
    ):
        with pytest.raises(ValueError, match=advice) as caught:
            model.fit(frame, target)
        assert "one-hot" not in str(caught.value).lower()
    with pytest.raises(ValueError, match="BaggingRegressor.*only positions"):
        BaggingRegressor(model).fit(X, y)
    model.set_params(threshold_variable=0, regressors=[1, 2])
    assert BaggingRegressor(model, random_state=0).fit(X, y).score(X, y) > 0.7


def test_a_series_of_dates_as_text_is_not_told_to_score_its_levels():
    X, _ = zoo.data()
    X["date"] = pd.date_range("2020", periods=len(X)).astype(str)
    with pytest.raises(ValueError, match="'date' holds dates as text"):
        st.TVAR(threshold_variable="x").fit(X)


def test_times_that_are_an_index_or_text_get_their_remedy():
    X, y = zoo.data()
    X["q"] = pd.period_range("1960Q1", periods=160, freq="Q").astype(str)
    with pytest.raises(ValueError, match="'1960Q1'.*PeriodIndex"):
        zoo.model("least squares").fit(X, y)
    with pytest.raises(ValueError, match="'q', which is in the index.*reset_index"):
        zoo.model("least squares").fit(X.set_index("q"), y.to_numpy())
