"""The structural estimator's default: a series in q's conditional rank."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from sklearn_threshold import (
    ConfidenceSet,
    StructuralThresholdRegressor,
    threshold_test,
)
from sklearn_threshold.inference import Bootstrap

from .. import zoo


def simulate(n, q=lambda z, v: z + v, x=None, curve=lambda v: 0.8 * v):
    """Return a model, the columns q, x and two instruments, and y. Coefficients are 1 or 2."""
    z, z2, v, w, e = np.random.default_rng(0).normal(size=(5, n))
    own = q(z, v)
    regressor = w if x is None else x(own, z2 + 0.5 * z + w)
    y = (1 + regressor) * (1 + (own > 0)) + curve(v) + 0.5 * e + 0.8 * w * bool(x)
    model = StructuralThresholdRegressor(
        threshold_variable=0,
        regressors=[1],
        endogenous=[1] if x else None,
        instruments=[2, 3],
    )
    return model, np.column_stack([own, regressor, z, z2]), y


def coefficients(model):
    return np.append(model.intercept_, model.coef_[:, 1])


DESIGNS = {
    "lognormal q": {"q": lambda z, v: np.exp(z + v) - 1},
    "censored q": {"q": lambda z, v: (z + v).clip(-0.5)},
    "integer q": {"q": lambda z, v: np.ceil(z + v)},
    "binary q": {"q": lambda z, v: 1.0 * (z + v > 0)},
    "spread along z": {"q": lambda z, v: z + np.exp(0.5 * z) * v},
    "curved error": {"curve": lambda v: np.abs(v) - np.sqrt(2 / np.pi)},
    "censored x": {"x": lambda q, latent: latent.clip(0)},
    "x curved in q": {"x": lambda q, latent: latent + 0.5 * q**2},
}


@pytest.mark.parametrize("name", DESIGNS)
def test_is_consistent(name):
    model, X, y = simulate(30_000, **DESIGNS[name])
    assert_allclose(coefficients(model.fit(X, y)), [1, 2, 1, 2], atol=0.05)


@pytest.mark.parametrize(
    "shape", [lambda z: 2 * np.sign(z), np.exp], ids=["split", "skew"]
)
def test_a_strong_instrument_may_crowd_the_bins(shape):
    z, v = np.random.default_rng(0).normal(size=(2, 20_000))
    model = StructuralThresholdRegressor(
        threshold_variable=0, regressors=[], instruments=[1]
    )
    q = shape(z) + v
    problem = zoo.refit(model, np.c_[q, shape(z)], v + 3 * (q > 1), None).problem
    assert np.mean(np.abs(problem.rank.controls[0] - v[problem.sample.order])) < 0.04


@pytest.mark.parametrize("name", ["censored q", "x curved in q"])
def test_ignores_the_scale_of_q_and_the_order_of_rows(name):
    model, X, y = simulate(300, **DESIGNS[name])
    first = ConfidenceSet(model).fit(X, y)
    X[:, 0] = np.exp(2 * X[:, 0])
    second = ConfidenceSet(model).fit(X[::-1], y[::-1])
    assert_allclose(second.parameters_[:-1], first.parameters_[:-1], rtol=1e-7)
    assert_allclose(second.parameter_se_[:-1], first.parameter_se_[:-1], rtol=1e-6)


def test_counts_equal_repeated_rows():
    model, X, y = simulate(300, **DESIGNS["spread along z"])
    counts, model = 1 + np.arange(300) % 3, model.set_params(trim=0.15)
    weighted = coefficients(model.fit(X, y, counts))
    model.fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(coefficients(model), weighted, rtol=1e-7)


def test_probit_and_controls_have_their_numerical_derivatives():
    model, X, y = simulate(400, q=lambda z, v: (z + np.exp(z / 2) * v).round(1))
    rank = zoo.refit(model, X, y, 1.0 + np.arange(400) % 7 / 9).problem.rank
    probit, kappas = rank.probit, np.linspace(1, 0.2, 5)
    assert probit.terms[:, 0].any()

    def likelihood(parameters):
        ends = np.concatenate([[-np.inf], parameters[: len(probit.cuts)], [np.inf]])
        bins, cuts = probit.by_row.astype(int), np.pad(probit.cuts, 1)
        (powers, columns), slopes = probit.terms.T, parameters[len(probit.cuts) :]
        low, high = (
            ends[j] + slopes @ (cuts[j] ** powers[:, None] * probit.columns[columns])
            for j in (bins, bins + 1)
        )
        return probit.shares @ np.log(norm.cdf(high) - norm.cdf(low))

    step, at = 1e-6 * np.cos(np.arange(len(probit.parameters))), probit.derivatives()
    moved = replace(probit, parameters=probit.parameters + step)
    gain = likelihood(moved.parameters) - likelihood(probit.parameters - step)
    assert at.value == pytest.approx(likelihood(probit.parameters))
    assert at.gradient @ step == pytest.approx(gain / 2, abs=1e-12)
    change = at.gradient - moved.derivatives().gradient
    assert_allclose(change, at.information @ step, atol=1e-9)
    other = replace(rank, probit=moved)
    vars(other)["_quantiles"] = rank._quantiles
    change = kappas @ (
        other.controls - rank.controls + (other.means - rank.means)[:, None]
    )
    assert_allclose(change, rank.sensitivity(kappas) @ step, atol=1e-9)


@pytest.mark.parametrize("name", ["censored q", "x curved in q"])
def test_errors_agree_with_the_bootstrap(name):
    model, X, y = simulate(500, **DESIGNS[name])
    model.set_params(candidates=[0.0], common=[0])
    plain, drawn = (
        ConfidenceSet(model, method=method, random_state=0).fit(X, y).parameter_se_[:5]
        for method in ("auto", Bootstrap("residual", n_resamples=99))
    )
    assert_allclose(drawn, plain, rtol=0.3)


@pytest.mark.parametrize(
    "options", [{}, {"common_kappa": False}, {"first_stage": "threshold"}], ids=str
)
def test_a_curved_regressor_passes_for_no_threshold(options):
    model, X, y = simulate(1000, **DESIGNS["x curved in q"])
    model.set_params(**options)
    line = y - (1 + X[:, 1]) * (X[:, 0] > 0)
    for cov_type in ("robust", "hac"):
        pvalues = [
            threshold_test(
                model, X, each, cov_type=cov_type, n_resamples=99, random_state=0
            ).pvalue
            for each in (line, y)
        ]
        assert pvalues[0] > 0.05 >= pvalues[1]
    assert not ConfidenceSet(model).fit(X, y).findings_


def test_refuses_dependence_only_if_it_matters():
    rng = np.random.default_rng(0)
    judge, (v, e) = rng.integers(12, size=3000), rng.normal(size=(2, 3000))
    q = 0.2 * judge + 3 * (judge % 2) - 2.5 + v
    X, y = np.c_[q, judge, judge[:, None] == np.arange(1, 12)], (q > 0) + 0.6 * e
    model = StructuralThresholdRegressor(
        threshold_variable=0, regressors=[], instruments=[1]
    )
    model.fit(X, y)
    for call in (model.fit, lambda X, y: threshold_test(model, X, y)):
        with pytest.raises(ValueError, match="depends on 'x1'.*dummies"):
            call(X, y + 0.8 * v)
    model.set_params(instruments=list(range(2, 13))).fit(X, y + 0.8 * v)
    assert np.diff(model.intercept_) == pytest.approx(1, abs=0.15)


def test_a_series_keeps_a_binary_regressor_linear():
    model, X, y = simulate(300, x=lambda q, latent: 1.0 * (latent > 0))
    solution = zoo.refit(model.set_params(correction="series"), X, y, None).solution
    assert [name for name in solution.names if "control" in name] == ["control[x1]"]


@pytest.mark.parametrize(("strength", "degree"), [(0.2, 9), (1.0, 5)])
def test_a_curve_in_the_error_is_no_jump_where_the_instruments_explain_little(
    strength, degree
):
    z, v, noise = np.random.default_rng(0).normal(size=(3, 3000))
    X, y = np.column_stack([strength * z + v, z]), np.sin(2 * v) + 0.4 * noise
    model = StructuralThresholdRegressor(
        threshold_variable=0, regressors=[], instruments=[1], candidates=[0.0]
    )
    result = ConfidenceSet(model).fit(X, y)
    assert sum(name.startswith("kappa") for name in result.parameter_names_) == degree
    low, high = result.jump().bounds
    assert low < 0 < high
