"""The power of the test for a threshold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.pipeline import make_pipeline

import sklearn_threshold as st

from .. import zoo

X, Y = zoo.data(400)
MODEL = zoo.model("least squares")


def power(effect, model=MODEL, X=X, y=Y, **options):
    options = {"n_resamples": 499, "random_state": 0} | options
    return st.threshold_power(model, X, y, effect, **options)


@pytest.mark.parametrize("cov_type", ["robust", "homoskedastic"])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_known_threshold_has_noncentral_chi_square_power(cov_type, is_weighted):
    rng = np.random.default_rng(0)
    q, x, noise = rng.normal(size=(3, 4000))
    weights = rng.uniform(0.2, 5, 4000) if is_weighted else np.ones(4000)
    roots, columns = np.sqrt(weights), np.column_stack([np.ones(4000), x + 3])
    change = roots * (columns @ [-0.2, 0.08]) * (q > 0.5) / roots.mean()
    drift = np.linalg.lstsq(columns * roots[:, None], change)[1][0] / noise.var()
    # The data's own threshold must not count as noise.
    y = x + 5 * (q > 0.5) + noise / roots
    model = st.ThresholdRegressor(
        threshold_variable=0, regressors=[1], candidates=[0.5]
    )
    stated = power(
        np.array([-0.2, 0.08]) / roots.mean(),
        model,
        np.column_stack([q, x + 3]),
        y,
        threshold=0.5,
        cov_type=cov_type,
        sample_weight=weights,
        n_resamples=4999,
    )
    assert stated == pytest.approx(
        stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, drift), abs=0.04
    )


def test_forms_of_the_effect_agree():
    stated = power(0.05)
    assert type(stated) is float and 0.1 < stated < 0.9
    assert stated == power([0.05] * 3) == power(0.05, threshold=X["q"].median())
    assert stated == power(0.05, make_pipeline(MODEL), n_jobs=2)
    assert power({"x": 0.1}) == power([0, 0.1, 0]) == power(pd.Series({"x": 0.1}))
    assert power({"x": 0.1}) > power({"x": 0.1}, threshold=X["q"].quantile(0.95))
    assert stated < power(0.05, significance=0.2)


@pytest.mark.parametrize("name", sorted(set(zoo.MODELS) - {"two thresholds"}))
def test_runs_from_the_level_to_one(name):
    assert power(0, zoo.model(name)) == pytest.approx(0.05, abs=0.005)
    assert power(2, zoo.model(name)) > 0.95


@pytest.mark.parametrize("options", [{"groups": "id"}, {"functional": "ave"}])
def test_options(options):
    assert power(0.1, **options) == pytest.approx(power(0.1), abs=0.2)


def test_a_date_as_the_threshold():
    days = pd.date_range("2020-01-01", periods=400)
    y = np.random.default_rng(0).normal(size=400)
    assert power(0.2, X=X.assign(q=days), y=y, threshold=days[99]) == power(
        0.2, X=X.assign(q=np.arange(400)), y=y, threshold=99
    )


@pytest.mark.parametrize(
    ("effect", "options", "message"),
    [
        ({"z": 1}, {}, r"effect names \['z'\].*'intercept', 'x', 'w'"),
        ([1, 2], {}, "one for each of"),
        (np.nan, {}, "finite number"),
        ({"x": "1"}, {}, "finite number"),
        (None, {}, "finite number"),
        (1, {"threshold": 99}, "threshold must be one value of 'q'"),
        (1, {"significance": 5}, "significance must be"),
        (1, {"n_resamples": 9}, "no p-value is below"),
        (1, {"y": X["x"] * 2}, "fits y exactly"),
        (1, {"groups": [X["id"], X.index % 25]}, "one way only"),
        (1, {"model": zoo.model("two thresholds")}, "got n_thresholds=2"),
        (1, {"model": st.ThresholdRegressor()}, "one threshold_variable"),
        (1, {"model": zoo.model("logistic"), "y": Y > 0}, "added to the fit"),
    ],
)
def test_refusals(effect, options, message):
    with pytest.raises(ValueError, match=message):
        power(effect, **options)


def test_refuses_a_dask_frame():
    dd = pytest.importorskip("dask.dataframe")
    with pytest.raises(TypeError, match=r"threshold_power .*\.compute\(\)"):
        power(1, X=dd.from_pandas(X, 2), y=dd.from_pandas(Y, 2))


def test_hac_costs_little_power_in_most_orders_of_independent_rows():
    orders = np.random.default_rng(0).random((5, 400)).argsort()
    powers = [
        power(0.1, X=X.iloc[rows], y=np.asarray(Y)[rows], cov_type="hac")
        for rows in orders
    ]
    assert np.median(powers) == pytest.approx(power(0.1), abs=0.2)
