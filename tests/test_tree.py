import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_threshold import ThresholdTreeRegressor

from . import plain

PAPER = {"trim": 0.15, "multiplier": "normal", "restudentize": True}


@pytest.mark.parametrize(
    "options",
    [
        {"joint": False, "significance": 0.12, "test_params": PAPER},
        {"significance": 0.35, "test_params": {"trim": 0.15, "kind": "lm"}},
    ],
)
def test_the_growth_tree(growth, options):
    X, y = growth
    tree = ThresholdTreeRegressor(
        threshold_variable=["gdp60", "literacy60"],
        regressors=plain.GROWTH,
        trim=7,
        prediction="plain",
        **options,
    )
    splits = tree.fit(X, y).nodes_[tree.nodes_.leaf < 0]
    assert list(zip(splits.variable, splits.threshold, strict=True)) == [
        ("gdp60", 863),
        ("literacy60", 45),
    ]
    assert_array_equal(tree.regime_sizes_, [18, 30, 48])
    assert_array_equal(np.bincount(tree.apply(X)), tree.regime_sizes_)
    for leaf in range(3):
        rows = tree.apply(X) == leaf
        residuals = plain.fit(X[rows][plain.GROWTH].assign(one=1), y[rows].to_numpy())[
            1
        ]
        assert_allclose(tree.predict(X[rows]), y[rows] - residuals)
    lines = tree.export_text().splitlines()
    assert lines[0] == f"gdp60 <= 863 (96 rows, p = {splits.pvalue[0]:.3g})"
    assert lines[2].startswith("    no:  literacy60 <= 45 (78 rows, p = ")


def test_dates_weights_and_exact_leaves():
    X = pd.DataFrame(
        {
            "day": pd.date_range("2020-01-01", periods=100),
            "x": np.arange(100) % 7,
            "note": "a",
        }
    )
    y, weights = X["x"] * np.where(X.index < 40, 1, 3), 1 + np.arange(100) % 3
    tree = ThresholdTreeRegressor(threshold_variable=["day", "x"], regressors="x").fit(
        X, y, weights
    )
    assert tree.nodes_[0].threshold == X["day"][39]
    assert "day <= 2020-02-09" in tree.export_text()
    assert_allclose(tree.predict(X), y, atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {"significance": 5},
        {"max_depth": -1},
        {"test_params": {"groups": 1}},
        {"joint": "yes"},
        {"trim": 0.7},
    ],
)
def test_bad_parameters(options):
    tree = ThresholdTreeRegressor(**options)
    with pytest.raises(ValueError, match=next(iter(options))):
        tree.fit(*plain.simulate())
    assert not hasattr(tree, "n_features_in_")
