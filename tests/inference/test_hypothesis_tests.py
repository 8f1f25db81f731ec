import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import sklearn_threshold as st
from sklearn_threshold import ThresholdRegressor, nonlinearity_test, threshold_test
from sklearn_threshold._core.runtime.multipliers import Multipliers
from sklearn_threshold.datasets import make_threshold
from sklearn_threshold.exceptions import UnreliableInferenceWarning
from sklearn_threshold.inference._hypotheses.process import Process

from .. import plain, zoo

HANSEN_2000 = {"multiplier": "normal", "restudentize": True}


def assert_pvalue(result, published, its_draws=1000):
    """Allow four standard errors of both simulations, and the published rounding."""
    share = 1 / its_draws + 1 / len(result.null_distribution)
    error = np.sqrt(published * (1 - published) * share)
    assert result.pvalue == pytest.approx(published, abs=4 * error + 0.005)


@pytest.mark.parametrize(
    ("floor", "statistics", "paper", "default"),
    [
        (0, [12.601835, 10.786273], [0.088, 0.214], [0.145, 0.309, 0.228]),
        (863, [11.009342, 12.091351], [0.152, 0.078], [0.281, 0.155, 0.260]),
    ],
)
def test_growth(growth, floor, statistics, paper, default):
    X, y = (part[growth[0]["gdp60"] > floor] for part in growth)
    model = ThresholdRegressor(
        threshold_variable=["gdp60", "literacy60"], regressors=plain.GROWTH
    )
    result = threshold_test(model, X, y, kind="lm", n_resamples=9999, random_state=0)
    separate = list(result.by_variable.values())
    assert_allclose([each.statistic for each in separate], statistics, atol=5e-7)
    for each, published in zip([*separate, result], default, strict=True):
        assert_pvalue(each, published, 9999)
    result = threshold_test(
        model, X, y, n_resamples=1999, random_state=0, **HANSEN_2000
    )
    for each, published in zip(result.by_variable.values(), paper, strict=True):
        assert_pvalue(each, published)


def test_growth_wald(growth):
    model = ThresholdRegressor(
        threshold_variable="gdp60", regressors=plain.GROWTH, trim=7
    )
    result = threshold_test(
        model, *growth, kind="wald", cov_type="homoskedastic", trim=0.15
    )
    assert result.statistic == pytest.approx(19.114896, abs=5e-7)


@pytest.mark.parametrize(
    ("cov_type", "statistics", "pvalues"),
    [
        ("homoskedastic", [18.244777, 4.8, 4.6], [0.04, 0.09, 0.29]),
        ("robust", [14.068478, 4.0, 4.7], [0.17, 0.17, 0.27]),
    ],
)
def test_gnp(published, cov_type, statistics, pvalues):
    data = plain.gnp_lags(published("us_gnp_hansen1996"))
    result = threshold_test(
        ThresholdRegressor(),
        *data,
        cov_type=cov_type,
        trim=0.15,
        multiplier="normal",
        n_resamples=9999,
        random_state=0,
    )
    assert result.statistic == pytest.approx(statistics[0], abs=5e-7)
    for name, statistic, pvalue in zip(
        ["sup", "exp", "ave"], statistics, pvalues, strict=True
    ):
        assert result.by_functional[name].statistic == pytest.approx(
            statistic, abs=0.05
        )
        assert_pvalue(result.by_functional[name], pvalue)


def plain_process(null, added, y, kind, cov_type, groups):
    """Return each candidate's statistic and the map from residuals to its held form."""
    n, k = null.shape
    project = np.eye(n) - null @ np.linalg.pinv(null)
    e, statistics, forms = project @ y, [], []
    for columns in added:
        z = project @ columns
        hat = np.eye(n) - project + (kind == "wald") * z @ np.linalg.pinv(z, 1e-9)
        u = y - hat @ y
        if cov_type == "hc3":
            u = u / (1 - hat.diagonal())
        elif cov_type == "hc1":
            u = u * np.sqrt(n / (n - k - (kind == "wald") * z.shape[1]))
        elif cov_type == "homoskedastic":
            variance, u = u @ u / n, np.full(n, np.sqrt(e @ e / (n - k)))
        scores = np.eye(n)[groups].T @ (z * u[:, None])
        forms.append(z @ np.linalg.pinv(scores.T @ scores, 1e-11) @ z.T)
        statistics.append(e @ forms[-1] @ e)
        if (kind, cov_type) == ("wald", "homoskedastic"):
            statistics[-1] *= u[0] ** 2 / variance
    noise = np.full(n, np.sqrt(e @ e / (n - k))) if cov_type == "homoskedastic" else e
    return np.array(statistics), np.array(forms), noise


def functionals(statistics):
    return [
        statistics.max(),
        statistics.mean(),
        logsumexp(statistics / 2, b=1 / len(statistics)),
    ]


@pytest.fixture
def spy(monkeypatch):
    """Record the multipliers that were drawn, and the first statistics."""
    seen = {"statistics": []}
    draw, standardize = Multipliers.draw_units, Process.standardize
    monkeypatch.setattr(
        Multipliers, "draw_units", lambda *a: seen.setdefault("factors", draw(*a))
    )

    def record(self):
        result = standardize(self)
        values = self.alternative.splits.values.tobytes()
        if seen.get("values") != values:  # else a restudentized draw
            seen["statistics"].append(result[0])
        seen["values"] = values
        return result

    monkeypatch.setattr(Process, "standardize", record)
    return seen


CASES = [
    (kind, cov_type, False, {})
    for kind in ("lm", "wald")
    for cov_type in ("robust", "hc1", "hc3", "homoskedastic", "cluster")
]
CASES += [
    ("lm", cov_type, True, {}) for cov_type in ("robust", "homoskedastic", "cluster")
]
CASES += [
    ("lm", "robust", False, options) for options in list(plain.OPTIONS.values())[1:]
]


@pytest.mark.parametrize(("kind", "cov_type", "restudentize", "options"), CASES)
@plain.at_limits
def test_statistics_and_draws_equal_numpy(spy, kind, cov_type, restudentize, options):
    X, y, weights = plain.simulate(70, effect=0.3, ties=True)
    is_clustered = cov_type == "cluster"
    groups = np.arange(70) // (3 if is_clustered else 1)
    result = threshold_test(
        ThresholdRegressor(threshold_variable=[0, 2], **options),
        X,
        y,
        kind=kind,
        cov_type=cov_type,
        multiplier="normal" if restudentize else "rademacher",
        restudentize=restudentize,
        n_resamples=5,
        sample_weight=weights,
        groups=groups if is_clustered else None,
    )
    full, roots, added = options | {"omit": None}, np.sqrt(weights)[:, None], []
    null = roots * plain.design(X, [np.ones(70)], **full).to_numpy()
    for variable in (0, 2):
        model = ThresholdRegressor(threshold_variable=variable, **options).fit(
            X, y, weights
        )
        for g in model.candidates_:
            lower = plain.design(X, [1.0 * (X[:, variable] <= g)], **full)
            added.append(roots * lower.filter(like="[0]").to_numpy())
    statistics, forms, noise = plain_process(
        null, added, roots[:, 0] * y, kind, cov_type, groups
    )
    assert_allclose(np.concatenate(spy["statistics"][:2]), statistics, rtol=1e-7)
    results = [result.by_functional[name] for name in ("sup", "ave", "exp")]
    assert_allclose(
        [each.statistic for each in results], functionals(statistics), rtol=1e-7
    )
    units = groups if is_clustered else np.argsort(np.argsort(X[:, 0], kind="stable"))
    for draw, factors in enumerate(spy["factors"][units].T):
        drawn = noise * factors
        expected = forms @ drawn @ drawn
        if restudentize:
            expected = plain_process(null, added, drawn, kind, cov_type, groups)[0]
        actual = [each.null_distribution[draw] for each in results]
        assert_allclose(actual, functionals(expected), rtol=1e-7)
    assert (
        result.pvalue == (1 + np.sum(result.null_distribution >= result.statistic)) / 6
    )


@pytest.mark.parametrize("kind", ["lm", "wald"])
@pytest.mark.parametrize("dummy", ["zero below", "zero above"])
def test_an_indicator_term_is_the_threshold_test(kind, dummy):
    X, y, weights = plain.simulate(effect=0.3)
    side = X[:, 0] > 0.3 if dummy == "zero below" else X[:, 0] < -0.3
    X = np.column_stack([X, side * (X[:, 1] > 0.5)])[np.argsort(X[:, 0])]
    weights[5] = 0
    model = ThresholdRegressor(threshold_variable=0, trim=0.2)
    settings = {
        "kind": kind,
        "sample_weight": weights,
        "random_state": 0,
        "n_resamples": 99,
    }
    expected = threshold_test(model, X, y, **settings)
    result = nonlinearity_test(
        X,
        y,
        lambda X, g: np.column_stack([np.ones(90), X]) * (X[:, :1] <= g),
        model.fit(X, y, weights).candidates_,
        **settings,
    )
    for name, each in result.by_functional.items():
        other = expected.by_functional[name]
        assert each.statistic == pytest.approx(other.statistic)
        assert_allclose(each.null_distribution, other.null_distribution, rtol=1e-6)


def test_box_cox_and_logistic_terms():
    rng = np.random.default_rng(0)
    X = rng.uniform(0.2, 4, (200, 1))
    noise = rng.normal(size=200)

    def power(X, g):
        return (X**g - 1) / g

    # At a power of 1 the term is the regressor itself, and adds nothing.
    grid = [-1, -0.5, 0.5, 1, 2]
    assert (
        nonlinearity_test(X, 3 * np.log(X[:, 0]) + noise, power, grid).pvalue == 0.001
    )
    with pytest.raises(ValueError, match="adds nothing"):
        nonlinearity_test(X, noise, power, [1])
    plane = [(speed, centre) for speed in (2, 8) for centre in (1, 2, 3)]
    result = nonlinearity_test(
        X, 4 * (X[:, 0] > 2) + noise, lambda X, g: np.tanh(g[0] * (X - g[1])), plane
    )
    assert "Linearity rejected" in str(result.summary())


@pytest.mark.parametrize(
    ("term", "grid", "message"),
    [
        (lambda X, g: X[:5], [1], "90 rows"),
        (lambda X, g: X * np.nan, [1], "NaN or inf at grid point 1"),
        (lambda X, g: X[:, :g] ** 2, [1, 2], "another number of columns"),
        (np.power, [], "grid must be"),
        (np.power, np.ones(10**7), "coarser grid"),
        ("square", [1], "term must be a function"),
    ],
)
def test_bad_terms(term, grid, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nonlinearity_test(*plain.simulate()[:2], term, grid)


def test_size():
    rng = np.random.default_rng(0)
    model = ThresholdRegressor(threshold_variable=0, regressors=[1])
    samples = (
        make_threshold(effect=0, errors="heteroskedastic", random_state=rng)
        for _ in range(800)
    )
    pvalues = [
        threshold_test(model, *d, n_resamples=99, random_state=rng).pvalue
        for d in samples
    ]
    assert 0.03 <= np.mean(np.array(pvalues) <= 0.05) <= 0.07


@pytest.mark.parametrize("kind", ["lm", "wald"])
@pytest.mark.parametrize("cov_type", ["robust", "homoskedastic"])
def test_an_exact_jump_rejects(kind, cov_type):
    X, _, _ = plain.simulate()
    model = ThresholdRegressor(threshold_variable=0, regressors=[1])
    result = threshold_test(model, X, 1.0 * (X[:, 0] > 0), kind=kind, cov_type=cov_type)
    assert result.pvalue == 0.001 and np.isfinite(result.statistic)


def test_summary(growth):
    model = ThresholdRegressor(
        threshold_variable=["gdp60", "literacy60"], regressors=plain.GROWTH
    )
    result = threshold_test(model, *growth, functional="ave", random_state=0)
    text = str(result.summary())
    assert "no threshold in gdp60 or literacy60" in text and "ave-LM" in text
    assert result.statistic == result.by_functional["ave"].statistic
    assert np.sum(result.null_distribution >= result.critical_values[0.05]) == 50
    with pytest.raises(AttributeError):
        result.pvalue = 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_resamples": 10**12}, "from 1 to 1,000,000"),
        ({"trim": 60}, "no admissible split"),
        ({"groups": np.zeros(90)}, "single cluster"),
        ({"cov_type": "cluster"}, "needs groups"),
        ({"cov_type": "hc2"}, "cov_type must be"),
        ({"kind": "score"}, "kind must be"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"verbose": "yes"}, "verbose"),
        ({"random_state": -1}, "random_state"),
    ],
)
def test_impossible_requests(settings, message):
    with pytest.raises(ValueError, match=message):
        threshold_test(ThresholdRegressor(), *plain.simulate()[:2], **settings)


def test_too_few_clusters():
    X, y, _ = plain.simulate()
    with (
        pytest.warns(UnreliableInferenceWarning),
        pytest.raises(ValueError, match="outnumber"),
    ):
        threshold_test(ThresholdRegressor(), X, y, groups=np.arange(90) % 4)
    with pytest.raises(ValueError, match="nothing to test"):
        threshold_test(ThresholdRegressor(n_thresholds=0), X, y)


def test_thinned_candidates_do_not_feign_a_second_threshold():
    rng = np.random.default_rng(0)
    model = ThresholdRegressor(threshold_variable=0, n_thresholds=2, max_candidates=10)
    samples = (make_threshold(1000, effect=3, random_state=rng) for _ in range(100))
    pvalues = [
        threshold_test(model, *data, n_resamples=99, random_state=rng).pvalue
        for data in samples
    ]
    assert np.mean(np.less_equal(pvalues, 0.05)) < 0.12


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("smoothed", {"loss": "absolute_error"}, "least squares, not .* absolute loss"),
        ("bayes", {"errors": "t"}, "least squares, not .* t errors"),
        ("bayes", {"errors": "laplace"}, "least squares, not .* laplace errors"),
        ("bayes", {}, "sees no change in the variance"),
        ("least squares", {}, "draws(; p-value together with the sup-F)?$"),
    ],
)
def test_a_result_says_when_its_loss_is_not_the_estimators(name, options, words):
    test = threshold_test(zoo.model(name, **options), *zoo.data(), n_resamples=9)
    assert re.search(words, test.method)
    assert re.search(words, test.by_functional["ave"].method)


def test_sup_wald_is_a_multiple_of_the_chow_f():
    X, y, _ = plain.simulate(120)
    model = ThresholdRegressor(threshold_variable=0)
    n, k = len(y), X.shape[1] + 1
    linear = np.linalg.lstsq(np.c_[X, np.ones(n)], y, rcond=None)[1][0]
    split = model.fit(X, y).ssr_
    test = threshold_test(
        model, X, y, kind="wald", cov_type="homoskedastic", n_resamples=9
    )
    chow = (linear - split) / (split / (n - 2 * k))
    assert test.statistic == pytest.approx(n / (n - 2 * k) * chow)


def test_one_gross_outlier_is_not_taken_for_skew():
    X, y = st.datasets.make_kink(300, effect=3, random_state=0)
    y[np.abs(X[:, 0] - 2.5).argmin()] += 300
    model, options = (
        st.KinkThresholdRegressor(threshold_variable=0),
        {"random_state": 0},
    )
    default, robust = (
        st.threshold_test(model, X, y, n_resamples=99, cov_type=kind, **options)
        for kind in ("auto", "robust")
    )
    assert (default.statistic, default.pvalue) == (robust.statistic, robust.pvalue)
