import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from sklearn_threshold import ConfidenceSet, ThresholdRegressor
from sklearn_threshold._core.squares import jump, path
from sklearn_threshold.inference import LikelihoodRatio

from .. import plain

GROUPS = np.arange(90) // 3
COVARIANCES = {
    "robust": {"cov_type": "HC0"},
    "hc1": {"cov_type": "HC1"},
    "hc3": {"cov_type": "HC3"},
    "homoskedastic": {},
    "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": GROUPS}},
    "hac": {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
}


def infer(X, y, weights=None, options=None, **settings):
    model = ThresholdRegressor(threshold_variable=0, **(options or {}))
    groups = np.arange(len(y)) // 3 if settings.get("cov_type") == "cluster" else None
    return ConfidenceSet(model, **settings).fit(X, y, weights, groups)


def reference(X, y, weights, threshold, cov_type="robust", **options):
    columns = plain.design(X, plain.memberships(X[:, 0], [threshold]), **options)
    return sm.WLS(y, columns, weights).fit(use_t=False, **COVARIANCES[cov_type])


def accepted(result):
    profile = result.profiles_[0]
    return profile.candidates[profile.statistic <= profile.critical_value]


@pytest.mark.parametrize(
    ("name", "cov_type"),
    [
        (name, cov_type)
        for turn, name in enumerate(plain.OPTIONS)
        for cov_type in list(COVARIANCES)[turn % 2 :: 2]
    ],
)
def test_errors_and_union_equal_statsmodels(name, cov_type):
    options = plain.OPTIONS[name]
    X, y, weights = plain.simulate(effect=0.4)
    settings = {"cov_type": cov_type, "method": LikelihoodRatio("local")}
    result = infer(X, y, weights, options | {"trim": 0.15}, **settings)
    names = list(result.parameter_names_[:-1])
    fit = reference(X, y, weights, result.estimator_.threshold_, cov_type, **options)
    assert sorted(names) == sorted(fit.params.index)
    assert_allclose(result.parameters_[:-1], fit.params[names], rtol=1e-8)
    expected = fit.cov_params().loc[names, names]
    assert_allclose(result.covariance_[:-1, :-1], expected, rtol=1e-7, atol=1e-12)
    assert np.isnan(result.parameter_se_[-1])
    inside = accepted(
        infer(X, y, weights, options | {"trim": 0.15}, level=0.8, **settings)
    )
    fits = [reference(X, y, weights, g, cov_type, **options) for g in inside]
    intervals = np.array([fit.conf_int().loc[names] for fit in fits])
    expected = np.column_stack([intervals[..., 0].min(0), intervals[..., 1].max(0)])
    assert_allclose(result.parameter_bounds_[:-1], expected, rtol=1e-7)


def test_growth(growth):
    model = ThresholdRegressor(
        threshold_variable="gdp60", regressors=plain.GROWTH, trim=7
    )
    result = ConfidenceSet(model, method=LikelihoodRatio("global")).fit(*growth)
    assert_allclose(result.intercept_se_, [1.626799, 0.719047], atol=5e-7)
    expected = [
        [0.217616, 0.071604, 0.336776, 0.096856, 0, 0],
        [0.061441, 0.144974, 0.255322, 0.089970, 0, 0],
    ]
    assert_allclose(result.coef_se_, expected, atol=5e-7)
    assert_allclose(result.intercept_bounds_[0], [0.6876, 9.5624], atol=5e-5)


def test_gnp_jackknife_errors(published):
    data = plain.gnp_lags(published("us_gnp_hansen1996"))
    result = ConfidenceSet(ThresholdRegressor(), cov_type="hc3").fit(*data)
    expected = [2.120537, 0.246998, 0.308321, 0.246053]
    assert_allclose(result.parameter_se_[:4], expected, atol=5e-7)


@pytest.mark.parametrize(
    ("cov_type", "module", "limit", "error"),
    [
        ("robust", path, "_EXACT_WORK", 0.01),
        ("cluster", jump, "PATH_REFIT_ROWS", 0.05),
    ],
)
def test_approximate_paths_stay_close(monkeypatch, cov_type, module, limit, error):
    X, y, weights = plain.simulate(3000, effect=0.1)
    exact = infer(X, y, weights, cov_type=cov_type).parameter_bounds_
    monkeypatch.setattr(module, limit, 0)
    approximate = infer(X, y, weights, cov_type=cov_type).parameter_bounds_
    assert 0 < (np.abs(approximate - exact) / np.diff(exact)).max() < error


def test_contrast_and_band_with_the_threshold_as_known():
    X, y, weights = plain.simulate()
    result = infer(X, y, weights, bonferroni=None)
    fit = reference(X, y, weights, result.estimator_.threshold_)
    test = fit.t_test(
        1.0 * (fit.params.index == "x1[1]") - (fit.params.index == "x1[0]")
    )
    contrast = result.contrast({"x1[1]": 1, "x1[0]": -1})
    assert_allclose([contrast.estimate, contrast.se], [test.effect[0], test.sd[0, 0]])
    assert_allclose(contrast.bounds, test.conf_int()[0])
    assert contrast.pvalue == pytest.approx(test.pvalue)
    columns = fit.model.exog
    assert_allclose(result.predict_band(X), fit.t_test(columns).conf_int())
    band = result.predict_band(X, reference=X[0])
    assert_allclose(band[1:], fit.t_test(columns[1:] - columns[0]).conf_int())
    assert_allclose(band[0], 0, atol=1e-12)


def test_contrast_and_band_allow_for_the_threshold():
    X, y, _ = plain.simulate(effect=0.5)
    result, known = infer(X, y, bonferroni=0.8), infer(X, y, bonferroni=None)
    contrast = result.contrast({"x1[1]": 1})
    assert_allclose(contrast.bounds, result.coef_bounds_[1, 1])
    edge = infer(X, y, bonferroni=0.8, level=1 - result.contrast({"x2[1]": 1}).pvalue)
    assert edge.contrast({"x2[1]": 1}).bounds[1] == pytest.approx(0, abs=1e-8)
    band, narrow = result.predict_band(X), known.predict_band(X)
    assert (band[:, 0] <= narrow[:, 0]).all() and (band[:, 1] >= narrow[:, 1]).all()
    model = result.estimator_
    fits = model.intercept_ + X @ model.coef_.T
    inside = (band[:, :1] < fits) & (fits < band[:, 1:])
    nearest = np.abs(X[:, 0] - model.threshold_).argsort()[:3]
    assert result.transform(X)[nearest].all() and inside[nearest].all()


def test_a_known_threshold_has_plain_intervals():
    X, y, _ = plain.simulate()
    result = infer(X, y, options={"candidates": [0.2]}, bonferroni=None)
    assert_array_equal(result.threshold_bounds_, [[0.2, 0.2]])
    assert not result.truncated_.any() and result.threshold_pvalue(0.2) == 1
    assert_array_equal(result.transform(X)[:, 0], X[:, 0] <= 0.2)
    assert_allclose(
        np.diff(result.coef_bounds_)[..., 0], 2 * norm.ppf(0.975) * result.coef_se_
    )


def test_no_threshold_gives_the_linear_model():
    X, y, _ = plain.simulate()
    result = infer(X, y, options={"n_thresholds": 0})
    assert result.threshold_bounds_.shape == (0, 2)
    assert_allclose(result.parameter_se_, sm.OLS(y, sm.add_constant(X)).fit().HC0_se)
    assert "No threshold" in str(result.summary())
    with pytest.raises(ValueError, match="no threshold"):
        result.threshold_pvalue(0)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"x1[2]": 1}, "Did you mean"),
        ({"threshold[0]": 1}, "threshold_pvalue"),
        ({"x1[0]": np.nan}, "no number"),
        ({}, "not all zero"),
    ],
)
def test_bad_contrasts(weights, message):
    with pytest.raises(ValueError, match=message):
        infer(*plain.simulate()).contrast(weights)
