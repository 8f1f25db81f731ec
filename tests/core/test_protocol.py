"""Inference, tables and plots know an estimator by the protocol alone."""

import ast
import re
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

import sklearn_threshold as st
from sklearn_threshold import plot

from .. import zoo
from .outsider import Outsider

PACKAGE = Path(st.__file__).parent
INSIDER = st.ThresholdRegressor(threshold_variable="q", regressors=["x"])


@pytest.mark.parametrize("wrap", [lambda m: m, make_pipeline, FrozenEstimator])
def test_an_outsider_gets_the_sets_and_bands_of_our_own(wrap):
    X, y = zoo.data()
    own = st.ConfidenceSet(INSIDER).fit(X, y)
    other = st.ConfidenceSet(wrap(Outsider().fit(X, y))).fit(X, y)
    assert other.summary().to_frame().equals(own.summary().to_frame())
    assert other.marginal_effects(X).equals(own.marginal_effects(X))
    assert_array_equal(other.predict(X), own.predict(X))
    assert_array_equal(other.transform(X), own.transform(X))
    for kind in ("mean", "prediction"):
        bands = (each.predict_band(X, kind=kind) for each in (other, own))
        assert_array_equal(*bands)
    with pytest.raises(ValueError, match="same order"):
        other.predict_band(X[X.columns[::-1]])


def test_an_outsider_gets_tests_tables_findings_and_plots():
    X, y = zoo.data()
    own, test = (
        st.threshold_test(each, X, y, n_resamples=99, random_state=0)
        for each in (INSIDER, Outsider())
    )
    assert_array_equal(test.null_distribution, own.null_distribution)
    assert test.statistic == own.statistic
    with pytest.warns(st.exceptions.UnreliableInferenceWarning):
        result = st.ConfidenceSet(Outsider()).fit(X, y, groups=X["id"] % 8)
    for table in (result.summary(test=test), st.compare({"a": result}, {"a": test})):
        assert re.search(rf"Squares +{result.estimator_.ssr_:.6g}", str(table))
        assert "few_clusters" in str(table)
    assert len(plot.RegimeDisplay.from_confidence_set(result, X, y).bands_) == 2
    assert len(plot.CoefficientDisplay.from_confidence_set(result).markers_) == 2


def private_attributes(*folders):
    """Return the private names that these folders read of objects, and those they define."""
    read, defined = set(), set()
    for path in (p for folder in folders for p in (PACKAGE / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Attribute):
                (defined if isinstance(node.ctx, ast.Store) else read).add(node.attr)
            elif isinstance(node, ast.FunctionDef):
                defined.add(node.name)
            elif isinstance(node, ast.AnnAssign):
                defined.add(ast.unparse(node.target))
    return {name for name in read if re.match("_[a-z]", name)}, defined


def test_inference_and_plots_read_four_private_names_of_estimators():
    read, own = private_attributes("inference", "plot")
    of_results = {"_replace", "_versus", "_columns"}
    assert read - own - of_results <= {
        "_specify",
        "_fitted",
        "_describe",
        "_as_regression",
    }


def test_a_folder_with_subfolders_has_few_loose_files():
    folders = [path.parent for path in PACKAGE.rglob("__init__.py")]
    for folder in {each.parent for each in folders} - {PACKAGE.parent}:
        assert len(list(folder.glob("*.py"))) <= 8, folder
