"""Formulas, categories, dates with a slope and missing rows equal the same by hand."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.utils import get_tags

import sklearn_threshold as st

from . import plain, zoo

pytestmark = plain.at_limits
every_model = pytest.mark.parametrize("name", zoo.MODELS)
LIBRARIES = {"pandas": lambda X: X, "polars": pl.from_pandas}


def raw():
    X, y = zoo.data()
    site = np.array(["north", "east", "west"])[np.arange(160) % 3]
    return X.assign(gdp=np.exp(X["q"]), site=site).drop(columns="q"), y


def by_hand(X):
    return X.assign(
        q=np.log(X["gdp"]),
        w2=X["w"] ** 2,
        north=X["site"] == "north",
        west=X["site"] == "west",
    )


def model(regressors, **options):
    return st.ThresholdRegressor(
        threshold_variable="gdp", regressors=regressors, **options
    )


def infer(estimator, X, y, name="least squares", **data):
    method = zoo.METHODS[zoo.VALID[name][0]]
    return st.ConfidenceSet(estimator, method=method, random_state=0).fit(X, y, **data)


@pytest.mark.parametrize("library", **plain.each(LIBRARIES))
@every_model
def test_a_formula_equals_its_columns(name, library):
    X, y = raw()
    formula = zoo.model(
        name, threshold_variable="~ np.log(gdp)", regressors="~ x + w + I(w**2) + site"
    )
    columns = zoo.model(name, regressors=["x", "w", "w2", "north", "west"])
    ours, theirs = (
        infer(formula, library(X), y, name),
        infer(columns, by_hand(X), y, name),
    )
    assert ours.estimator_.threshold_variable_ == "np.log(gdp)"
    assert list(ours.estimator_.coef_names_[-4:]) == [
        "I(w ** 2)",
        "site[T.north]",
        "site[T.west]",
        "np.log(gdp)",
    ]
    assert_allclose(ours.parameter_bounds_, theirs.parameter_bounds_, rtol=1e-7)
    assert_allclose(ours.parameter_se_, theirs.parameter_se_, rtol=1e-7)
    ours = pickle.loads(pickle.dumps(ours))
    for other in LIBRARIES.values():
        assert_allclose(
            ours.predict_band(other(X[:5])), theirs.predict_band(by_hand(X)[:5])
        )


@pytest.mark.parametrize(
    "formula",
    [
        "~ x * site",
        "~ x:site + w",
        "~ C(site, contr.treatment('west')) + center(x)",
        "~ C(site, Sum) + scale(np.exp(x))",
        "~ bs(x, df=4) + poly(w, 2)",
        "~ cr(x, df=4, constraints='center') + {w > 0}",
    ],
)
def test_columns_equal_formulaics_own(formula):
    from formulaic import model_matrix

    X, y = raw()
    inner = X.index[(X["x"].abs() < 3) & (X.index > 110)]
    train = model_matrix(formula, X[:110]).drop(columns="Intercept")
    spec = model_matrix(formula, X[:110]).model_spec
    new = spec.get_model_matrix(X.loc[inner]).drop(columns="Intercept")
    expected = model([], common=list(train)).fit(train.assign(gdp=X["gdp"]), y[:110])
    fitted = model([], common=formula).fit(X[:110], y[:110])
    assert set(fitted.coef_names_) >= set(train) - {"w > 0[T.True]"}
    stored = skops.io.dumps(fitted)
    assert b"formulaic" not in pickle.dumps(fitted)
    fitted = skops.io.loads(stored, trusted=skops.io.get_untrusted_types(data=stored))
    assert_allclose(
        fitted.predict(X.loc[inner]), expected.predict(new.assign(gdp=X["gdp"]))
    )
    assert np.isfinite(fitted.predict(X.assign(x=X["x"] * 2))).all()


WITHOUT_EXTRAS = """
import pickle, sys
class Absent:
    def find_spec(self, name, *_):
        if name in ("matplotlib", "polars"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
from sklearn_threshold import ConfidenceSet, ThresholdRegressor, datasets, plot
assert "formulaic" not in sys.modules
model, X = pickle.load(open(sys.argv[1], "rb"))
print(model.predict(X)[7])
result = ConfidenceSet(ThresholdRegressor()).fit(*datasets.load_growth(return_X_y=True))
print(result.summary())
plot.ProfileDisplay.from_confidence_set(result)
"""


def test_a_new_process_needs_no_extras_imports_lightly_and_opens_a_formula(tmp_path):
    X, y = raw()
    fitted = model("~ bs(x, df=4) + site").fit(X, y)
    (tmp_path / "fit").write_bytes(pickle.dumps((fitted, X)))
    command = [sys.executable, "-c", WITHOUT_EXTRAS, tmp_path / "fit"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (
        "Threshold variable" in run.stdout and "A plot needs matplotlib" in run.stderr
    )
    assert float(run.stdout.split()[0]) == pytest.approx(fitted.predict(X)[7])


def test_categories_by_name_and_their_base():
    X, y = raw()
    order = ["west", "unused", "north", "east"]
    pandas = X.astype({"site": pd.CategoricalDtype(order)})
    polars = pl.from_pandas(X).cast({"site": pl.Enum(order)})
    for frame in (pandas, polars):
        for common in (["site"], "~ site"):
            fitted = model(None, common=common).fit(frame, y)
            assert list(fitted.coef_names_[-2:]) == ["site[T.north]", "site[T.east]"]
    with pytest.raises(ValueError, match=r"'site' has the level\(s\) \['south'\]"):
        fitted.predict(X.assign(site="south"))
    with pytest.raises(ValueError, match="column 'site' holds text"):
        model(None).fit(X, y)
    numbered = model("~ C(k)").fit(X.assign(k=np.arange(160) % 2 + 2000), y)
    assert numbered.coef_names_[-1] == "C(k)[T.2001]"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,5", "2,5"], "decimal comma"),
        (["1.5", "n.a."], "among its numbers"),
        ([1.5, "n.a."], "among its numbers"),
        (["12%", "15%"], "C\\(k\\)"),
        (["2020-01-31", "2020-02-29"], "dates as text"),
    ],
)
def test_numbers_in_disguise_never_become_dummies(cells, message):
    X, y = raw()
    X["k"] = pd.Series(cells * 80, dtype=object)
    for regressors in (["k"], "~ k", "~ x:k"):
        with pytest.raises(ValueError, match=message):
            model(regressors).fit(X, y)
    assert len(model("~ C(k)").fit(X, y).coef_names_) == X.shape[1] + 1


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ x + np.log(gpd)", "'gpd'.*Did you mean 'gdp'"),
        ("~ sitte", "Did you mean 'site'"),
        ("~ np.log(x)", "'np.log\\(x\\)' gives NaN or infinity in 90 row"),
        ("~ center(np.log(x))", "'center\\(np.log\\(x\\)\\)' gives NaN"),
        ("~ I(x - x.mean())", "depends on the other rows"),
        ("~ lag(x)", "add_lags"),
        ("~ raw(x)", "raw\\(\\) is unknown"),
        ("~ np.log(site)", "column 'site' holds text"),
        ("~ x +", "is no formula"),
        ("~ x | w", "one part"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        model(formula).fit(*raw())


def test_names_and_cells_are_never_evaluated():
    X, y = raw()
    X = X.assign(
        **{"~ 1/0": X["x"], "1/0": X["x"], "scale": X["w"], "k": ["1/0 a", "b"] * 80}
    )
    expected = model(["x"]).fit(X, y).ssr_
    for regressors in (["~ 1/0"], "~ 1/0", "~ `1/0`", "~ I(2 * `1/0`)", "~ Q('1/0')"):
        assert model(regressors).fit(X, y).ssr_ == pytest.approx(expected)
    assert model("~ scale(scale) + k").fit(X, y).coef_names_[-1] == "k[T.b]"


def test_formulas_in_other_roles_and_on_arrays():
    X, y = zoo.data()
    iv = zoo.model("iv", regressors="~ x + I(x**2)", endogenous="~ x + I(x**2)")
    fitted = iv.set_params(instruments="~ z + I(z**2)").fit(X, y)
    assert fitted.first_stage_coef_.shape == (2, len(fitted.coef_names_))
    options = {"threshold_variable": 0, "regressors": "~ x1"}
    X = X.assign(a=np.arange(160) % 3, b=np.arange(160) % 5).to_numpy()
    ours = st.ThresholdRegressor(absorb="~ C(x6):x7 + {x3 > 0}", **options).fit(X, y)
    theirs = st.ThresholdRegressor(absorb=[(6, 7), 8], **options).fit(
        np.c_[X, X[:, 3] > 0], y
    )
    assert_allclose(ours.predict(X), theirs.predict(np.c_[X, X[:, 3] > 0]))


def with_gaps():
    X, y = zoo.data(200)
    X, y, weights = (
        X.assign(note=None, id=X["id"].astype(float)),
        y.copy(),
        1.0 + X.index % 3,
    )
    for row, column in enumerate(["q", "x", "w", "z", "v", "id"]):
        X.loc[[7 * row, 100 + row], column] = np.nan, np.inf
    y[50] = np.nan
    return X, y, weights.to_numpy()


@pytest.mark.parametrize("library", **plain.each(LIBRARIES))
@every_model
def test_dropping_equals_dropping_by_hand(name, library):
    X, y, weights = with_gaps()
    used = ["q", "x", "w", *{"iv": "z", "control": "v", "mills": "v"}.get(name, "")]
    is_known = np.isfinite(X[used + ["id"] * (name == "panel")]).all(axis=1).to_numpy()
    keep, groups = is_known & y.notna().to_numpy(), np.arange(200) // 4
    groups = None if name == "bayes" else np.where(keep, groups, np.nan)
    ours = infer(
        zoo.model(name, missing="drop"),
        library(X),
        y,
        name,
        sample_weight=weights,
        groups=groups,
    )
    data = {
        "sample_weight": weights[keep],
        "groups": None if groups is None else groups[keep],
    }
    theirs = infer(zoo.model(name), X[keep], y[keep], name, **data)
    fitted, expected = ours.estimator_, theirs.estimator_
    assert_allclose(ours.parameter_bounds_, theirs.parameter_bounds_)
    assert fitted.n_dropped_ == (~keep).sum() and get_tags(fitted).input_tags.allow_nan
    assert "dropped as incomplete" in str(ours.summary())
    assert_allclose(fitted.predict(library(X))[keep], expected.predict(X[keep]))
    assert np.isnan(fitted.predict(X)[[0, 7, 101]]).all() and np.isnan(
        fitted.predict(X[:1])
    )
    assert np.isnan(ours.predict_band(X)[[0, 7]]).all()
    with pytest.raises(ValueError, match="missing.*'q'"):
        fitted.predict_regime(X)
    with pytest.raises(ValueError, match="missing='drop'"):
        zoo.model(name).fit(X, y)


@pytest.mark.parametrize(
    "estimator",
    [
        st.ThresholdRegressor(
            absorb="id",
            threshold_variable="q",
            regressors="~ center(np.log(x + 4)) + w",
        ),
        st.ThresholdTreeRegressor(
            threshold_variable="~ np.exp(q)",
            regressors="~ center(np.log(x + 4)) + w",
            max_depth=1,
        ),
    ],
    ids=["absorbed", "tree"],
)
def test_dropping_inside_cross_validation(estimator):
    X, y, _ = with_gaps()
    used = ["q", "x", "w"] + ["id"] * hasattr(estimator, "common")
    keep = (np.isfinite(X[used]).all(axis=1) & y.notna() & (X["x"] > -4)).to_numpy()
    folds = list(KFold(2, shuffle=True, random_state=0).split(X))
    kept = [(train[keep[train]], test[keep[test]]) for train, test in folds]
    dropping = clone(estimator).set_params(missing="drop")
    expected = cross_val_score(estimator, X, y, cv=kept)
    assert_allclose(cross_val_score(dropping, X, y, cv=folds), expected)
    search = GridSearchCV(dropping, {"trim": [0.15]}, cv=folds).fit(X, y)
    assert search.best_score_ == pytest.approx(expected.mean())
    assert_allclose(
        search.predict(X)[keep], estimator.fit(X[keep], y[keep]).predict(X[keep])
    )


def test_dropped_rows_stay_gaps_in_time():
    X, y, _ = plain.simulate()
    y[10:40:2] = np.nan
    linear = st.ThresholdRegressor(n_thresholds=0, missing="drop")
    result = st.ConfidenceSet(linear, cov_type="hac", max_lags=1).fit(X, y)
    columns = np.c_[np.ones(90), X] * ~np.isnan(y)[:, None]
    scores = columns * plain.fit(columns, np.nan_to_num(y))[1][:, None]
    lagged, bread = scores[1:].T @ scores[:-1] / 2, np.linalg.inv(columns.T @ columns)
    assert_allclose(
        result.covariance_, bread @ (scores.T @ scores + lagged + lagged.T) @ bread
    )
    with pytest.raises(ValueError, match="leaves none of the 90"):
        linear.fit(X, y * np.nan)


@every_model
def test_predict_needs_only_the_columns_with_a_role(name):
    X, y = zoo.data()
    fitted = zoo.model(name).fit(X.assign(y=y), y)
    few = X[["w", "id", "x", "q"]]
    assert_array_equal(
        fitted.predict(pl.from_pandas(few)), fitted.predict(X.assign(y=0))
    )
    assert_array_equal(fitted.predict_regime(X[["q"]]), fitted.predict_regime(few))
    with pytest.raises(ValueError, match="missing:\n- x\n"):
        fitted.predict(few.drop(columns="x"))


@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range("2020-01-01", periods=100, tz="UTC"),
        pd.period_range("1990Q1", periods=100, freq="Q"),
    ],
    ids=["days", "quarters"],
)
@pytest.mark.parametrize(
    "estimator",
    [
        st.KinkThresholdRegressor(),
        st.ThresholdRegressor(regressors="~ t + I(x * 1)", threshold_variable="t"),
    ],
    ids=["kink", "jump"],
)
def test_dates_with_a_slope_count_days_or_periods(estimator, dates):
    t, rng = np.arange(100.0), np.random.default_rng(0)
    y = np.maximum(t - 40.5, 0) + 0.1 * rng.normal(size=100)
    X = pd.DataFrame({"t": t, "x": rng.normal(size=100)})
    estimator = clone(estimator).set_params(threshold_variable="t")
    expected, result = (
        st.ConfidenceSet(estimator, method="lr").fit(each, y)
        for each in (X, X.assign(t=dates))
    )
    fitted = result.estimator_
    assert_allclose(fitted.coef_, expected.estimator_.coef_, atol=1e-9)
    assert_allclose(
        fitted.predict(X.assign(t=dates)), expected.estimator_.predict(X), atol=1e-8
    )
    assert_array_equal(
        fitted.predict_regime(X.assign(t=dates)), expected.estimator_.predict_regime(X)
    )
    assert str(fitted.threshold_)[:7] in ("2020-02", "2000-01", "2000-02")
    assert result.threshold_pvalue(fitted.threshold_) > 0.99
    known = estimator.set_params(candidates=[dates[40]]).fit(X.assign(t=dates), y)
    assert known.regime_sizes_[0] == 41


def test_a_name_with_a_dot_is_told_to_wear_backticks():
    X = pd.DataFrame({"q": np.arange(30.0), "Solar.R": np.arange(30.0) % 7 + 1})
    model = st.ThresholdRegressor(
        threshold_variable="q", regressors="~ np.log(Solar.R)"
    )
    with pytest.raises(ValueError, match="`Solar.R`, in backticks"):
        model.fit(X, X.q)


def test_a_level_that_only_an_incomplete_row_holds_is_not_unseen():
    X, y = zoo.data()
    X["kind"] = np.where(np.arange(160) == 7, "rare", np.where(X["v"] > 0, "a", "b"))
    X.loc[7, "w"] = np.nan
    fitted = zoo.model("least squares", common="kind", missing="drop").fit(X, y)
    assert np.flatnonzero(np.isnan(fitted.predict(X))).tolist() == [7]
    with pytest.raises(ValueError, match="'rare'.*did not see"):
        fitted.predict(X.fillna(0))


def test_bands_such_as_tumour_sizes_are_categories():
    X, y = zoo.data()
    X["size"] = np.resize(["<=20", "20-50", ">50"], 160)
    assert (
        "size[T.>50]" in zoo.model("least squares", common="size").fit(X, y).coef_names_
    )
    with pytest.raises(ValueError, match="symbols or spaces, such as '5%'"):
        zoo.model("least squares", common="size").fit(X.assign(size="5%"), y)
