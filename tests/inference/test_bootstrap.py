import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_threshold import ConfidenceSet, ThresholdRegressor
from sklearn_threshold.exceptions import UnreliableInferenceWarning
from sklearn_threshold.inference import Bootstrap, GridBootstrap

from .. import plain, zoo

MODEL = ThresholdRegressor(threshold_variable=0)


@pytest.mark.parametrize("options", **plain.each(plain.OPTIONS))
def test_grid_draws_equal_refits(options):
    X, y, weights = plain.simulate(40, ties=True)
    model = ThresholdRegressor(threshold_variable=0, trim=0.25, **options)
    _, problem, solution = zoo.refit(model, X, y, weights)
    values = model.candidates_[[0, 4]]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (40, 2))
    ratios = problem.restricted_ratios(solution, 0, values)(signs[problem.sample.order])
    for (draw, column), ratio in np.ndenumerate(ratios):
        columns = plain.design(
            X, plain.memberships(X[:, 0], values[[column]]), **options
        )
        residuals = plain.fit(columns, y, weights)[1]
        drawn = y + (signs[:, draw] - 1) * residuals
        ssr = np.array(
            [plain.ssr(X, drawn, g, weights, **options) for g in model.candidates_]
        )
        assert ratio == pytest.approx(40 * (ssr[4 * column] / ssr.min() - 1), abs=1e-7)


@pytest.mark.parametrize(
    "method", [GridBootstrap(199), Bootstrap("wild", "lr", 199)], ids=repr
)
def test_simulated_pvalues_agree_with_the_set(method):
    X, y, _ = plain.simulate(effect=0.5)
    result = ConfidenceSet(MODEL, method=method, random_state=0).fit(X, y)
    profile = result.profiles_[0]
    pvalues = np.array([result.threshold_pvalue(value) for value in profile.candidates])
    assert ((pvalues > 0.05) == (profile.statistic <= profile.critical_value)).all()
    assert 0 < np.mean(pvalues > 0.05) < 1


@pytest.mark.parametrize("scheme", ["wild", "residual"])
@pytest.mark.parametrize("interval", ["percentile", "symmetric", "studentized", "lr"])
def test_with_a_clear_jump_the_bootstrap_gives_the_normal_intervals(scheme, interval):
    X, y, _ = plain.simulate(400, effect=8)
    cov_type = "robust" if scheme == "wild" else "homoskedastic"
    normal = ConfidenceSet(MODEL, cov_type=cov_type, bonferroni=None).fit(X, y)
    method = Bootstrap(scheme, interval, 399)
    result = ConfidenceSet(MODEL, method=method, cov_type=cov_type, random_state=0).fit(
        X, y
    )
    # With 399 draws an error is known to 3.5%, and a bound to 0.13 errors.
    assert_allclose(result.coef_se_, normal.coef_se_, rtol=0.15)
    assert (
        np.abs(
            (result.coef_bounds_ - normal.coef_bounds_) / normal.coef_se_[..., None]
        ).max()
        < 0.6
    )
    low, high = result.threshold_bounds_[0]
    assert low <= 0.2 < high < low + 0.1
    assert result.draws_.shape == (399, 9)
    assert_allclose(result.contrast({"x1[0]": 1}).bounds, result.coef_bounds_[0, 1])
    assert result.contrast({"x1[1]": 1, "x1[0]": -1}).pvalue <= 0.005
    assert_allclose(result.predict_band(X[:5]), normal.predict_band(X[:5]), atol=0.15)


def test_wild_draws_keep_clusters_together():
    X, y, _ = plain.simulate(300, effect=8)
    groups = np.arange(300) // 10
    y = y + 2 * np.random.default_rng(0).normal(size=30)[groups]
    model = ThresholdRegressor(threshold_variable=0, regressors=[], trim=0.3)
    y = y - 8 * (X[:, 0] > 0.2) * X[:, 1]
    normal = ConfidenceSet(model).fit(X, y, groups=groups)
    result = ConfidenceSet(model, method=Bootstrap("wild"), random_state=0)
    assert_allclose(
        result.fit(X, y, groups=groups).intercept_se_, normal.intercept_se_, rtol=0.1
    )
    with pytest.raises(ValueError, match="break up the clusters"):
        result.set_params(method__scheme="residual").fit(X, y, groups=groups)


@pytest.mark.parametrize("method", ["bootstrap", Bootstrap("block")])
def test_resampling_the_rows_of_a_jump_is_refused(method):
    with pytest.raises(
        ValueError, match="not valid.*'lr', 'grid_bootstrap'.*scheme='wild'"
    ):
        ConfidenceSet(MODEL, method=method).fit(*plain.simulate())


def test_too_few_draws_warn():
    with pytest.warns(UnreliableInferenceWarning, match="at least 20"):
        ConfidenceSet(MODEL, method=GridBootstrap(9)).fit(*plain.simulate())


@pytest.mark.parametrize(
    ("options", "interval"),
    [
        ({"candidates": [0.0]}, "percentile"),
        ({"candidates": [0.0]}, "lr"),
        ({"n_thresholds": 0}, "studentized"),
        ({"n_thresholds": 0}, "lr"),
    ],
)
@pytest.mark.parametrize("name", ["least squares", "smoothed", "kink", "panel"])
def test_with_no_threshold_to_estimate_the_coefficients_are_drawn(
    name, options, interval
):
    data, model = zoo.data(400), zoo.model(name, **options)
    method = Bootstrap("wild", interval, 199)
    drawn = ConfidenceSet(model, method=method, random_state=0).fit(*data)
    usual = ConfidenceSet(model).fit(*data)
    assert usual.draws_ is None and "wild bootstrap" in str(drawn.summary())
    assert_array_equal(drawn.threshold_bounds_, usual.threshold_bounds_)
    slopes = [name[0] in "xw" for name in usual.parameter_names_]
    # The spread of 199 draws has a relative error of 0.05.
    assert_allclose(drawn.draws_.std(0)[slopes], usual.parameter_se_[slopes], rtol=0.2)
