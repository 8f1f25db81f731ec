"""The rows, labels and figures that summary and compare are asked for."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sklearn_threshold as st
from sklearn_threshold._core.columns.dummies import MANY_DUMMIES
from sklearn_threshold.inference._tables import rounding

from .. import zoo
from ..core.logistic import Logistic

COLUMNS = ["regime", "term", "estimate", "se", "lower", "upper"]
COLUMNS += ["pvalue", "plain_pvalue"]


def words(table):
    return " ".join(str(table).split())


def terms(table):
    return list(dict.fromkeys(table.to_frame()["term"]))[1:]


def data():
    X, y = zoo.data()
    return X.assign(region=np.resize(list("abcdefg"), len(X))), y


@pytest.fixture(scope="module")
def result():
    return zoo.infer("least squares", *data(), common=["z", "region"])


def test_dummies_fold_in_print_but_stay_in_the_frame(result):
    for table in (result.summary(), st.compare({"a": result})):
        assert "region effects yes" in words(table) and "region[" not in str(table)
        assert "region[T.g]" in terms(table)
        assert list(table.to_frame())[-8:] == COLUMNS
    assert "region[T.g]" in str(result.summary(keep="region"))


@pytest.mark.parametrize("is_exclusive", [True, False])
def test_dummies_built_by_hand_fold_unless_they_overlap(is_exclusive):
    X, y = data()
    dummies = pd.get_dummies(X[["region"]], drop_first=True)
    assert dummies.shape[1] >= MANY_DUMMIES
    if not is_exclusive:
        dummies = dummies.cumsum(axis=1) > 0
    result = zoo.infer("least squares", X.join(dummies), y, common=list(dummies))
    text = words(result.summary())
    assert ("region effects yes" in text) == is_exclusive == ("region_c" not in text)


def test_keep_orders_and_drop_tells(result):
    assert terms(result.summary(keep=["w", 1])) == ["w", "x"]
    table = result.summary(drop=["region", "intercept"])
    assert terms(table) == ["x", "w", "z", "jump[0]"]
    assert "Not shown: intercept." in str(table) and "region effects" in str(table)
    assert len(terms(result.summary(keep="region", drop="region[T.b]"))) == 5


def test_labels_change_the_print_alone(result):
    labels = {"x": "Price", "q": "Size", "y": "Sales", "region": "Area", "other": "-"}
    table = result.summary(labels=labels)
    for part in ("Response Sales", "Size >", "Area effects", "Price"):
        assert part in words(table)
    assert table.to_frame().equals(result.summary().to_frame())
    assert "Area: b" in str(result.summary(keep="region", labels=labels))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"keep": ["regoin"]}, ValueError, "keep names 'regoin'.*mean 'region'"),
        ({"drop": "intercpt"}, ValueError, "drop names .*mean 'intercept'"),
        ({"labels": {"regoin": "A"}}, ValueError, "labels names .*mean 'region'"),
        ({"labels": {"x": "A", "w": "A"}}, ValueError, "two terms"),
        ({"labels": ["x"]}, TypeError, "labels must map"),
        ({"keep": [1.5]}, TypeError, "keep must list"),
        ({"keep": 99}, ValueError, "position in keep"),
        ({"digits": -1}, ValueError, "digits"),
        ({"exponentiate": "yes"}, (TypeError, ValueError), "exponentiate"),
    ],
)
def test_bad_choices(result, options, error, message):
    with pytest.raises(error, match=message):
        result.summary(**options)
    with pytest.raises(error, match=message):
        st.compare({"a": result}, **options)


def test_bad_choices_of_one_table(result):
    with pytest.raises(TypeError, match="test must be"):
        result.summary(test=0.05)
    with pytest.raises(ValueError, match="stars must be"):
        st.compare({"a": result}, stars=[5])
    with pytest.raises(ValueError, match="show"):
        st.compare({"a": result}, show="t")


def test_stars_errors_and_intervals(result):
    levels = [0.5, 0.01]
    options = {"results": {"a": result}, "digits": 5, "keep": ["x", "w", "z"]}
    starred = words(st.compare(**options, stars=levels))
    table = st.compare(**options, show="interval")
    counts = set()
    for row in table.to_frame()[1:].itertuples():
        stars = "*" * sum(row.pvalue < level for level in levels)
        counts.add(stars)
        assert f"{row.term} {row.estimate:.5f}{stars} ({row.se:.5f})" in starred
        assert f"{row.estimate:.5f} [{row.lower:.5f}, {row.upper:.5f}]" in words(table)
    assert len(counts) > 1 and "* p < 0.5, ** p < 0.01" in starred


def test_a_test_joins_the_summary(result):
    test = st.threshold_test(result.estimator, *data(), n_resamples=19, random_state=0)
    table = result.summary(test=test)
    assert f"Test of linearity {test.statistic:.2f} (p = 0.050)" in words(table)
    assert "presumes" not in str(table)
    last = table.to_frame().iloc[-1]
    assert list(last[["estimate", "pvalue"]]) == [test.statistic, test.pvalue]


def test_exponentials(result):
    plain = result.summary().to_frame()
    table = result.summary(exponentiate=True)
    frame, figures = table.to_frame(), ["estimate", "lower", "upper"]
    assert "1 - 0" in set(frame["regime"]) and ") over (q <=" in str(table)
    assert_allclose(frame[figures][1:], np.exp(plain[figures][1:]))
    assert_allclose(frame["se"][1:], (frame["estimate"] * plain["se"])[1:])
    assert frame[:1].equals(plain[:1]) and frame["pvalue"].equals(plain["pvalue"])
    assert "exp(coef.)" in str(table)


def test_an_estimator_names_its_ratios_and_its_fit():
    class Odds(Logistic):
        def _model_info(self):
            return replace(super()._model_info(), ratio="odds ratio")

    X, y = zoo.data()
    X, y = X[["q", "x"]].round(), (y > 0.5) * 1.0
    method = st.inference.LikelihoodRatio("none")
    for model in (Logistic(), Odds()):
        result = st.ConfidenceSet(model, method=method).fit(X, y)
        both = result.summary(exponentiate=True)
        for table in (both, st.compare({"a": result}, exponentiate=True)):
            text = words(table)
            assert text.count(f"Deviance {result.estimator_.deviance_:.6g}") == 1
            assert ("odds ratio" in text) == isinstance(model, Odds)
            assert "R-squared" not in text


def test_rows_of_the_fit():
    X, y = data()
    X.loc[:2, "x"] = np.nan
    weights = 1.0 + np.arange(len(X)) % 3
    model = zoo.model("least squares", absorb="region", missing="drop")
    result = st.ConfidenceSet(model).fit(X, y, weights, groups=X["id"])
    rows = X[3:]
    own = sm.add_constant(rows[["x", "w"]])
    upper = own.mul(rows["q"] > result.estimator_.threshold_, axis=0)
    design = np.c_[own, upper, pd.get_dummies(rows["region"], drop_first=True)]
    expected = sm.WLS(y[3:], design.astype(float), weights[3:]).fit().rsquared
    plain = zoo.infer("least squares", *data())
    text = words(st.compare({"a": result, "b": plain}, digits=8))
    for part in (
        "Observations 157 160",
        "Rows dropped as incomplete 3",
        f"R-squared {expected:.8f} {plain.estimator_.score(*data()):.8f}",
        "region effects yes no",
        "Weights yes no",
        "Standard errors clustered robust",
    ):
        assert part in text


def test_regimes_are_headed_by_their_ranges():
    X, y = zoo.data()
    X["q"] = (2 * X["q"]).round()
    a, b = (zoo.infer("least squares", X.assign(q=X["q"] + s), y) for s in (0, 10))
    cut = a.estimator_.threshold_
    assert f"\nq > {cut:.0f}\n".replace("-0", "0") in str(st.compare({"a": a}))
    assert f"range > {cut + 0:.0f} > {cut + 10:.0f}" in words(st.compare({1: a, 2: b}))


@pytest.mark.parametrize("digits", [None, 0, 2])
@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_a_rounded_threshold_gives_the_same_split(digits, unit):
    X, y = zoo.data()
    X["q"] *= unit
    result = zoo.infer("least squares", X, y)
    row = str(result.summary(digits=digits)).split("\n  threshold ")[1].split()
    value, low, high = map(float, row[:3])
    assert (X["q"] <= value).sum() == result.estimator_.regime_sizes_[0]
    assert low <= value <= high


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (1.23456, 0.2, ["1.235", "0.200"]),
        (-0.0001, 0.2, ["0.000", "0.200"]),
        (0.0012345, 0.00045, ["0.001234", "0.000450"]),
        (123456.7, 2345.6, ["123457", "2346"]),
        (1.234e-9, 5.6e-10, ["1.23e-09", "5.60e-10"]),
        (np.inf, np.nan, ["+inf", ""]),
    ],
)
def test_rounding_follows_the_error(value, error, expected):
    assert rounding.numbers([value, error], error, None) == expected


def test_a_small_bound_of_a_ratio_is_not_zero():
    assert rounding.ratios([1500.2, 0.021], 3000, None) == ["1500", "0.0210"]


def test_maketables_prints_a_result_beside_statsmodels():
    maketables = pytest.importorskip("maketables")
    X, y = data()
    result = zoo.infer("least squares", X, y, common=["z"], absorb="region")
    linear = sm.OLS(y.rename("y"), X[["z"]]).fit()
    cells = maketables.ETable([linear, result]).df.droplevel(0)
    assert cells.loc["z"].iloc[0].startswith(f"{linear.params['z']:.3f}")
    cells, model = cells.iloc[:, 1], result.estimator_
    assert cells["z"].startswith(f"{model.coef_[0, 3]:.3f}")
    assert cells["x (regime 1)"].startswith(f"{model.coef_[1, 1]:.3f}")
    assert cells["x (regime 1)"].endswith(f"({result.coef_se_[1, 1]:.3f})")
    assert list(cells[["region", "Observations"]]) == ["x", "160"]
    assert (X["q"] <= float(cells["Threshold"])).sum() == model.regime_sizes_[0]


def test_the_maketables_hook_needs_no_maketables(result):
    table = result.__maketables_coef_table__
    row = table.loc["x (regime 0)", ["b", "se", "ci95l", "ci95u"]]
    model = result.estimator_
    assert_allclose(
        row, [model.coef_[0, 1], result.coef_se_[0, 1], *result.coef_bounds_[0, 1]]
    )
    assert result.__maketables_stat__("r2") == pytest.approx(model.score(*data()))
    assert not hasattr(st.ConfidenceSet(model), "__maketables_coef_table__")
