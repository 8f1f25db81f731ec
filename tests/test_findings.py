"""Each warning has a code, and stays with the result that it concerns."""

import ast
import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_threshold as st
from sklearn_threshold._findings import CATEGORIES
from sklearn_threshold.exceptions import ThresholdWarning

from . import zoo
from .test_stored import through_skops

PACKAGE = Path(st.__file__).parent
JUMP, DRAWS = zoo.MODELS["least squares"], {"n_resamples": 39, "random_state": 0}

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.ThresholdWarning"
)


def codes(findings):
    return [each.code for each in findings]


def words(text):
    return " ".join(str(text).split())


def test_the_code_and_the_manual_have_the_same_codes():
    used = {
        node.args[0].value
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "warn"
        if ast.unparse(node.args[0])
        != "finding.code"  # a report repeats those of its parts
    }
    manual = (Path(__file__).parents[1] / "doc" / "findings.rst").read_text("utf-8")
    assert used == set(CATEGORIES) == set(re.findall(r"\* - ``(\w+)``", manual))


def test_a_set_keeps_its_own_warnings_and_its_estimators():
    X, y = zoo.data()
    with pytest.warns(ThresholdWarning) as caught:
        result = st.ConfidenceSet(JUMP).fit(
            X, 1.0 * (y > y.median()), groups=X["id"] % 8
        )
    said = [(each.message.code, str(each.message)) for each in caught]
    assert {each.filename for each in caught} == {__file__}
    for kept in (result, pickle.loads(pickle.dumps(result)), through_skops(result)):
        assert [(each.code, each.message) for each in kept.findings_] == said
        assert codes(kept.findings_) == ["binary_response", "few_clusters"]
        assert codes(kept.estimator_.findings_) == ["binary_response"]
        for table in (kept.summary(), st.compare({"a": kept})):
            for code, message in said:
                assert words(table).count(f"Warning ({code}): {message}") == 1
            for text in (table.to_html(), table.to_latex(), table.to_markdown()):
                assert "only 8 clusters" in text
    assert result.fit(X, y).findings_ == ()
    assert "Warning" not in str(result.summary())


@pytest.mark.parametrize(
    "test",
    [
        st.threshold_test,
        st.sequential_test,
        st.continuity_test,
        lambda _, X, y, **options: st.nonlinearity_test(
            X, y, lambda X, g: np.tanh(X["q"] - g), [-1, 0, 1], **options
        ),
    ],
)
def test_a_test_keeps_its_warnings(test):
    X, y = zoo.data()
    result = pickle.loads(pickle.dumps(test(JUMP, X, y, groups=X["id"] % 9, **DRAWS)))
    parts = getattr(result, "results", None) or result.by_functional.values()
    for each in (result, *parts):
        assert codes(each.findings).count("few_clusters") == 1
        assert "only 9 clusters" in words(each.summary())
    assert "few_clusters" not in codes(test(JUMP, X, y, **DRAWS).findings)


def test_a_table_prints_the_findings_of_its_test():
    X, y = zoo.data()
    test = st.threshold_test(JUMP, X, y, groups=X["id"] % 9, **DRAWS)
    result = st.ConfidenceSet(JUMP).fit(X, y)
    for table in (result.summary(test=test), st.compare({"a": result}, {"a": test})):
        assert "only 9 clusters" in words(table)


def test_every_kind_of_estimator_has_findings():
    X, y = zoo.labelled_data()
    X["kind"] = X["kind"].where(X.index > 9, X["kind"].str.upper())
    roles = {"threshold_variable": "q", "regressors": ["x", "kind"]}
    for model in (
        st.KinkThresholdRegressor(**roles),
        st.QuantileThresholdRegressor(**roles),
        st.ThresholdTreeRegressor(max_depth=1, random_state=0, **roles),
        st.SplitRegressor(LinearRegression(), max_candidates=2, **roles),
        st.AdditiveThresholdRegressor(terms=[st.Kink("q")], regressors="kind"),
    ):
        assert codes(model.fit(X, y).findings_).count("lookalike_labels") == 1
    setar = st.SETAR(lags="bic", max_lags=1).fit(y)
    assert "count_at_limit" in codes(setar.findings_)


def test_a_failed_fit_and_a_prediction_leave_the_findings():
    X, y = zoo.labelled_data()
    model = zoo.model("least squares", absorb="kind").fit(X, y)
    with pytest.warns(ThresholdWarning, match="letter case"):
        model.predict(X.assign(kind=X["kind"].str.upper()))
    with pytest.raises(ValueError, match="inconsistent"):
        model.fit(X, y[1:])
    assert model.findings_ == ()


def test_a_search_warns_in_its_folds_but_its_set_does_not():
    X, y = zoo.data()
    search = GridSearchCV(zoo.model("smoothed"), {"bandwidth": [0.2, 9.0]}, cv=2)
    with pytest.warns(st.exceptions.BandwidthWarning):
        assert search.fit(X, y).best_estimator_.findings_ == ()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert st.ConfidenceSet(search, method="sharp").fit(X, y).findings_ == ()


def test_an_estimator_within_another_keeps_its_findings_to_itself():
    X, y = zoo.data()
    inner = zoo.model("least squares", trim=100)
    split = st.SplitRegressor(inner, threshold_variable="w", candidates=[0]).fit(X, y)
    assert split.findings_ == ()
    assert codes(split.estimators_[0].findings_) == ["no_split"]
    inner = st.ThresholdRegressor(threshold_variable=0, trim=100)
    selector = SequentialFeatureSelector(inner, n_features_to_select=1, cv=2)
    pipeline = make_pipeline(selector, st.ThresholdRegressor())
    assert st.ConfidenceSet(pipeline).fit(X[["q", "v"]], y).findings_ == ()


def test_threads_keep_their_findings_apart():
    X, y = zoo.data()

    def fit(n_clusters):
        return st.ConfidenceSet(JUMP).fit(X, y, groups=X["id"] % n_clusters).findings_

    with ThreadPoolExecutor(4) as pool:
        found = list(map(codes, pool.map(fit, [8, 40] * 6)))
    assert found == [["few_clusters"], []] * 6


def test_a_separated_band_rests_on_the_code_and_not_on_the_words():
    X, y = zoo.data(name="logistic")
    X["w"] = 1.0 * (X["w"] > 1)
    result = zoo.infer("logistic", X, y | (X["w"] > 0))
    band = result.predict_band(X)
    assert np.isnan(band).any() and "separation" in codes(result.findings_)
    notes = result._results.notes
    notes[:] = [replace(each, message="In other words.") for each in notes]
    np.testing.assert_array_equal(result.predict_band(X), band)


def test_no_module_touches_the_warning_filters():
    """They belong to the process, so threads that overlap would leave them changed."""
    package = Path(st.__file__).parent
    for path in [
        package / "estimators/_shared/pilot.py",
        *package.glob("timeseries/**/*.py"),
    ]:
        assert "catch_warnings" not in path.read_text("utf-8")
