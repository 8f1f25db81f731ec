"""The IV and structural estimators with several thresholds."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS, IVGMM
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_threshold import ConfidenceSet, sequential_test
from sklearn_threshold.estimators._shared.protocol import fit_model
from sklearn_threshold.plot import RegimeDisplay

from .. import plain
from .test_endogenous import REJECTED, first_stage, iv, structural

CUTS = [-0.6, 0.7]
MODELS = {
    "iv": iv,
    "rank": lambda **options: structural(endogenous=None, **options),
    "instrumented rank": structural,
    "control": lambda **options: structural(correction="control_function", **options),
    "series": lambda **options: structural(correction="series", **options),
}


def simulate(n, count=2, endogenous_q=False):
    """Columns q, an endogenous x, an exogenous one, and three instruments."""
    rng = np.random.default_rng(0)
    X, (v, own) = rng.normal(size=(n, 6)), rng.normal(size=(2, n))
    errors = 0.5 * (v + own) + 0.5 * endogenous_q * X[:, 0]
    X[:, 0] += endogenous_q * X[:, 3]
    X[:, 1] = 2 * X[:, 4] + X[:, 5] + v
    regimes = np.searchsorted(CUTS[:count], X[:, 0])
    y = 4 * regimes + (regimes == 1) * X[:, 1] + X[:, 2] + errors
    return X, y, rng.uniform(0.5, 2, n)


def best_pair(q, y, weights, switching, common, least):
    def ssr(pair):
        members = plain.memberships(q, np.array(pair))
        if min(map(np.count_nonzero, members)) < least:
            return np.inf
        columns = np.hstack([*(switching * m[:, None] for m in members), common])
        roots = np.sqrt(weights)
        return np.linalg.lstsq(columns * roots[:, None], y * roots)[1][0]

    return min(itertools.combinations(np.sort(q), 2), key=ssr)


@pytest.mark.filterwarnings("ignore:.*at the limit of the search")
@pytest.mark.parametrize("name", ["iv", "control", "rank", "instrumented rank"])
def test_equals_brute_force(name):
    X, y, weights = simulate(50, count=0, endogenous_q=name != "iv")
    options = {"regressors": [1, 2]}
    model = MODELS[name](n_thresholds=2, trim=10, **options)
    switching, common = sm.add_constant(X[:, 1:3]), np.empty((50, 0))
    if name == "iv":
        model.set_params(first_stage_q=False)
        switching[:, 1:2] -= first_stage(X, weights, [1], options)
    problem = fit_model(model, X, y, weights)[1].problem
    if name == "control":
        common = first_stage(X, weights, [0, 1], options)
    elif name != "iv":
        controls = [*problem.controls.values(), *getattr(problem, "_errors", common).T]
        common = np.column_stack(controls)[problem.sample.ranks]
    expected = best_pair(X[:, 0], y, weights, switching, common, 10)
    assert_array_equal(model.thresholds_, expected)


@pytest.mark.parametrize(("slopes", "peer"), [("2sls", IV2SLS), ("gmm", IVGMM)])
def test_slopes_and_errors_equal_linearmodels(slopes, peer):
    X, y, weights = simulate(200)
    model = iv(regressors=[2, 1], slopes=slopes, n_thresholds=2)
    result = ConfidenceSet(model, cov_type="robust").fit(X, y, weights)
    assert len(result.diagnostics_["first_stage_f"]["x1"]) == 3
    assert str(result.summary()).count("Difference: (") == 2
    for r in range(3):
        rows = result.estimator_.predict_regime(X) == r
        data = y[rows], sm.add_constant(X[rows, 2]), X[rows, 1], X[rows, 3:]
        fit = peer(*data, weights=weights[rows]).fit(cov_type="robust")
        names = [f"{name}[{r}]" for name in ("intercept", "x2", "x1")]
        places = list(map(list(result.parameter_names_).index, names))
        assert_allclose(result.parameters_[places], fit.params, rtol=1e-8)
        assert_allclose(result.parameter_se_[places], fit.std_errors, rtol=1e-8)


def test_absorbed_effects_equal_dummies():
    X, y, _ = simulate(90)
    groups = np.arange(90) % 4
    X, y = np.column_stack([X, groups, np.eye(4)[groups, 1:]]), y + groups
    options = {"regressors": [1, 2], "n_thresholds": 2, "slopes": "2sls", "trim": 15}
    absorbed = iv(absorb=6, **options).fit(X, y)
    dummies = iv(common=[7, 8, 9], **options).fit(X, y)
    assert_array_equal(absorbed.thresholds_, dummies.thresholds_)
    assert_allclose(absorbed.predict(X), dummies.predict(X), atol=1e-8)


@pytest.mark.parametrize("count", [0, 1, 2])
@pytest.mark.parametrize("name", MODELS)
def test_bic_and_the_sequential_test_count(name, count):
    X, y, _ = simulate(300, count, name != "iv")
    X[:, 0] = np.ceil(10 * X[:, 0]) / 10 if name == "iv" else X[:, 0]
    model = MODELS[name](regressors=[1, 2], n_thresholds="bic", max_thresholds=3)
    # Few candidates keep the exhaustive search short.
    model.set_params(candidates=np.arange(-12, 13) / 10).fit(X, y)
    assert_allclose(model.thresholds_, CUTS[:count])
    assert model.bic_path_.argmin() == count
    assert np.isfinite(model.bic_)
    options = {"significance": 0.02, "n_resamples": 99, "random_state": 0}
    assert sequential_test(model, X, y, **options).n_thresholds == count


def test_a_null_with_a_threshold_has_the_iv_residuals():
    X, y, _ = simulate(200, count=1)
    model = iv(regressors=[1, 2], instruments=[4], first_stage_q=False)
    _, (_, problem, solution) = fit_model(model, X, y, None)
    fixed = solution.thresholds
    null = problem.null_model(fixed, problem.further_splits(fixed))[0]
    assert_allclose(null.residuals, solution.residuals, atol=1e-9)


def test_a_switching_kappa_carries_the_first_stage_error_by_regime():
    X, y, _ = simulate(200, count=1, endogenous_q=True)
    y += 2 * (X[:, 0] - X[:, 3]) * (X[:, 0] > CUTS[0])
    options = {"regressors": [2], "endogenous": None, "common_kappa": False}
    model = MODELS["control"](**options)
    _, (_, problem, solution) = fit_model(model, X, y, None)
    fixed = solution.thresholds
    null = problem.null_model(fixed, problem.further_splits(fixed))[0]
    control, noise = problem.controls[problem.kappa], np.cos(np.arange(200.0))
    basis, stage = problem.first.basis, null.stages[1]
    kappas = model.kappa_.repeat(model.regime_sizes_)
    moved = kappas * (basis @ (basis.T @ (control * noise)))
    own = -stage.loadings @ (stage.lever.T @ (stage.residuals * noise))
    assert_allclose(own, null.partial(moved[:, None])[:, 0], atol=1e-10)


def test_misplaced_rows_are_no_further_regime():
    X, y, _ = simulate(300, count=1)
    problem = fit_model(iv(regressors=[1, 2]), X, y, None)[1].problem
    assert problem.null_thresholds(np.array([0.0])) == X[X[:, 0] <= CUTS[0], 0].max()


def test_every_regime_has_more_rows_than_instruments():
    X, y, _ = simulate(40, count=0)
    y[X[:, 0].argsort()[:3]] += 50
    model = iv(regressors=[1], n_thresholds=2, trim=0).fit(X, y)
    assert model.regime_sizes_.min() == 5


def test_too_few_rows_or_instruments():
    X, y, _ = simulate(200)
    with pytest.raises(ValueError, match="at least 24 rows; got 20.*4 regimes.*its 5 "):
        iv(regressors=[1, 2], n_thresholds=3).fit(X[:20], y[:20])
    with pytest.raises(ValueError, match="at least 12 rows; got 11"):
        structural(regressors=[1, 2], n_thresholds=2).fit(X[:11], y[:11])
    with pytest.raises(ValueError, match="The 2 endogenous.*1 too few for each regime"):
        structural(regressors=[1], instruments=[3], n_thresholds=2).fit(X, y)
    X[X[:, 0] > CUTS[1], 4] = 0.0
    model = iv(regressors=[1], instruments=[4], n_thresholds=2, candidates=CUTS)
    with pytest.raises(ValueError, match="regime x0 > .* has 1 endog.* but 0 usable"):
        model.fit(X, y)


def test_mills_has_one_threshold():
    X, y, _ = simulate(100, endogenous_q=True)
    reason = "one split only. Use correction='auto'"
    for count in (2, "bic"):
        with pytest.raises(ValueError, match=reason):
            structural(correction="mills", n_thresholds=count).fit(X, y)
    with pytest.raises(ValueError, match=reason):
        sequential_test(structural(correction="mills"), X, y)


@pytest.mark.parametrize("name", ["iv", "rank"])
@REJECTED
def test_bands_effects_jumps_and_plot(name):
    X, y, _ = simulate(400, endogenous_q=name != "iv")
    result = ConfidenceSet(MODELS[name](regressors=[1, 2], n_thresholds=2)).fit(X, y)
    model, band = result.estimator_, result.predict_band(X)
    assert ((band[:, 0] < model.predict(X)) & (model.predict(X) < band[:, 1])).all()
    effects = result.marginal_effects(X, [1])
    assert_allclose(effects.estimate, model.coef_[:, 1])
    assert_array_equal(effects.n_rows, model.regime_sizes_)
    for j, cut in enumerate(model.thresholds_):
        below, above = (np.c_[np.full(400, q), X[:, 1:]] for q in (cut, cut + 1e-9))
        step = np.mean(model.predict(above) - model.predict(below))
        assert_allclose(result.jump(threshold=j).estimate, step)
    display = RegimeDisplay.from_confidence_set(result, X, y)
    assert len(display.lines_) == 3
    plt.close(display.figure_)
