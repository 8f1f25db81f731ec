"""Many common columns and absorbed effects, against regressions on dummies."""

import pickle

import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS
from numpy.testing import assert_allclose

import sklearn_threshold as st
from sklearn_threshold._core.linalg import absorber, regression
from sklearn_threshold._core.squares import jump, ramps
from sklearn_threshold.exceptions import AbsorbedWarning

from .. import plain

pytestmark = plain.at_limits
ROLES = {"threshold_variable": "x0", "regressors": ["x1", "x2"]}
ABSORB = {
    "one": ["firm"],
    "two": ["year", "firm"],
    "crossed": ["firm", ("region", "year")],
    "nested": ["region", "firm", "year"],
}


def panel(n=240, ties=False):
    X, y, weights = plain.simulate(n, ties=ties)
    rng = np.random.default_rng(1)
    firm, year = np.divmod(rng.permutation(270)[:n], 9)
    X = pd.DataFrame(X, columns=["x0", "x1", "x2"]).assign(
        firm=[f"f{each}" for each in firm], year=2000 + year, region=firm % 3
    )
    return X, y + firm + np.sin(year), weights


def with_dummies(X, absorb):
    keys = (X[list(np.atleast_1d(each))].astype(str).sum(axis=1) for each in absorb)
    dummies = [
        pd.get_dummies(k, prefix=f"d{i}", drop_first=True) for i, k in enumerate(keys)
    ]
    return pd.concat([X, *dummies], axis=1), [name for each in dummies for name in each]


@pytest.mark.parametrize("width", [20, 40, 90])
def test_wide_inverses_leave_out_the_same_columns(width):
    rng = np.random.default_rng(width)
    columns = rng.normal(size=(200, width)) * 10 ** rng.uniform(-6, 6, width)
    columns[:, 7], columns[:, -2] = 0, 3 * columns[:, 2]
    roots, order = rng.uniform(1, 2, 200), rng.permutation(width)
    gram = regression.cross_products(columns, roots)[0]
    units = np.outer(*2 * [np.linalg.norm(columns, axis=0) + 1e-9])
    assert_allclose(gram / units, (columns.T * roots**2) @ columns / units, atol=1e-12)
    inverse, pivots = regression.invert(gram, order)
    kept = np.ix_(*2 * [np.flatnonzero(pivots)])
    assert set(np.flatnonzero(pivots == 0)) == {
        7,
        order[np.isin(order, [2, width - 2])][1],
    }
    assert_allclose(
        (inverse * units)[kept], np.linalg.inv((gram / units)[kept]), atol=1e-9
    )
    basis = regression.whitened(
        columns * roots[:, None], regression.orthonormalizer(gram)
    )
    assert_allclose(basis.T @ basis, np.eye(width - 2), atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_in_mostly_collinear_products_leaves_an_orthonormal_basis(seed):
    """So it is with a long series of instruments in a small regime."""
    rng = np.random.default_rng(seed)
    columns = np.vander(rng.uniform(size=50), 36, increasing=True)
    gram = columns.T @ columns * (1 + 1e-9 * rng.normal(size=(36, 36)))
    whiten = regression.orthonormalizer(gram)
    products = whiten.T @ (np.triu(gram) + np.triu(gram, 1).T) @ whiten
    assert_allclose(products, np.eye(len(products)), atol=1e-4)
    basis = regression.whitened(columns, whiten)
    fits = basis @ np.linalg.lstsq(basis, columns, rcond=None)[0]
    assert_allclose(fits, columns, atol=1e-4)


@pytest.mark.parametrize("options", **plain.each(plain.OPTIONS))
@pytest.mark.parametrize("ties", [False, True])
def test_many_controls_equal_brute_force(options, ties):
    X, y, weights = plain.simulate(ties=ties)
    X = np.hstack([X, np.eye(10)[np.arange(90) % 10]])  # collinear with an intercept
    common = [*options.get("common", []), *range(3, 13)]
    options = {"regressors": [0, 1, 2]} | options | {"common": common}
    model = st.ThresholdRegressor(threshold_variable=0, trim=0.15, **options).fit(
        X, y, weights
    )
    assert_allclose(
        model.criterion_, plain.profile(X, y, weights, **options)[1], rtol=1e-10
    )


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda X: X[:, 1] + 1e8,
        lambda X: np.exp(4 * X[:, 0]),
        lambda X: X[:, 2] + 1e-4 * X[:, 1],
        lambda X: np.where(X[:, 0] > 0.2, 1e3, 1.0) * X[:, 1],
        lambda X: np.where(np.arange(len(X)) == 5, 1e7, X[:, 1]),
        lambda X: 1.0 * (X[:, 0] > 0.5) * (X[:, 1] > 1),
    ],
    ids=["offset", "lognormal", "collinear", "two scales", "huge", "one-sided dummy"],
)
def test_many_controls_keep_the_digits_of_the_slower_sweep(
    monkeypatch, spoil, sign, count
):
    X, y, _ = plain.simulate(300)
    X[:, 1] = spoil(X)
    X = np.hstack(
        [X * [sign, 1, 1], 1e4 + np.random.default_rng(2).normal(size=(300, 9))]
    )
    model = st.ThresholdRegressor(
        threshold_variable=0, common=range(3, 12), n_thresholds=count
    )
    model.set_params(max_candidates=None if count == 1 else 12)
    quick = pickle.loads(pickle.dumps(model.fit(X, y)))
    monkeypatch.setattr(jump, "MANY_COMMON", 99)
    assert_allclose(quick.thresholds_, model.fit(X, y).thresholds_)
    assert_allclose(quick.criterion_, model.criterion_, rtol=1e-7)


@pytest.mark.parametrize("absorb", **plain.each(ABSORB))
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_thresholds": 2, "max_candidates": 15},
        {"common_intercept": True, "omit": {0: ["x1"]}},
    ],
    ids=str,
)
def test_absorbed_effects_equal_dummies(monkeypatch, absorb, options):
    X, y, weights = panel(ties=True)
    wide, names = with_dummies(X, absorb)
    model = st.ThresholdRegressor(absorb=absorb, **ROLES, **options)
    result = st.ConfidenceSet(model, cov_type="hc3").fit(X, y, weights)
    monkeypatch.setattr(jump, "MANY_COMMON", 999)
    model = st.ThresholdRegressor(common=names, **ROLES, **options)
    expected = st.ConfidenceSet(model, cov_type="hc3").fit(wide, y, weights)
    ours, theirs = result.estimator_, expected.estimator_
    assert_allclose(ours.criterion_, theirs.criterion_, rtol=1e-9)
    assert_allclose(ours.predict(X), theirs.predict(wide), rtol=1e-9)
    assert_allclose(result.coef_se_[:, 1:3], expected.coef_se_[:, 1:3], rtol=1e-7)
    assert_allclose(result.threshold_bounds_, expected.threshold_bounds_)


@pytest.mark.parametrize("cov_type", ["robust", "homoskedastic", "cluster"])
@pytest.mark.parametrize("absorb", **plain.each(ABSORB))
def test_the_test_equals_that_with_dummies(absorb, cov_type):
    X, y, weights = panel()
    wide, names = with_dummies(X, absorb)
    groups = "firm" if cov_type == "cluster" else None
    options = {"cov_type": cov_type, "groups": groups, "sample_weight": weights}
    ours, theirs = (
        st.threshold_test(
            st.ThresholdRegressor(**ROLES, **own),
            wide,
            y,
            n_resamples=5,
            random_state=0,
            **options,
        )
        for own in ({"absorb": absorb}, {"common": names})
    )
    assert ours.statistic == pytest.approx(theirs.statistic)
    assert_allclose(ours.null_distribution, theirs.null_distribution, rtol=1e-7)


def test_clustered_errors_equal_linearmodels():
    X, y, _ = panel()
    model = st.ThresholdRegressor(absorb=["firm", "year"], **ROLES)
    result = st.ConfidenceSet(model).fit(X, y, groups="firm")
    members = plain.memberships(X["x0"], result.estimator_.thresholds_)
    index = pd.MultiIndex.from_frame(X[["firm", "year"]])
    columns = plain.design(X.iloc[:, :3].to_numpy(), members, regressors=[1, 2])
    columns = columns.assign(**{"intercept[0]": 1.0}).join(
        pd.get_dummies(X["year"], drop_first=True)
    )
    fit = PanelOLS(
        pd.Series(y, index),
        columns.set_index(index).rename(columns=str),
        entity_effects=True,
    ).fit(cov_type="clustered", cluster_entity=True, group_debias=True)
    names = ["x1[0]", "x2[0]", "x1[1]", "x2[1]"]
    assert_allclose(result.estimator_.coef_[:, 1:3].ravel(), fit.params[names])
    assert_allclose(result.coef_se_[:, 1:3].ravel(), fit.std_errors[names], rtol=1e-8)


def bent(ties=False):
    X, y, weights = panel(ties=ties)
    return X, y + 3 * np.abs(X["x0"].to_numpy() - X["x0"].median()), weights


def kinks(absorb, names, **options):
    return (
        st.KinkThresholdRegressor(absorb=absorb, **ROLES, **options),
        st.KinkThresholdRegressor(
            threshold_variable="x0", regressors=["x1", "x2", *names], **options
        ),
    )


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(
    ("absorb", "options"),
    [
        ("one", {}),
        ("two", {"shape": "flat_below"}),
        ("crossed", {"shape": "flat_above"}),
        ("nested", {"n_thresholds": 2}),
        ("two", {"n_thresholds": 3, "shape": "flat_above"}),
    ],
    ids=str,
)
def test_kinks_equal_dummies(monkeypatch, absorb, options, ties):
    X, y, weights = bent(ties)
    wide, names = with_dummies(X, ABSORB[absorb])
    monkeypatch.setattr(ramps, "_CHUNK_CELLS", 0)
    monkeypatch.setattr(ramps, "_FEWEST_ROWS", 23)
    options = {
        "search_range": tuple(X["x0"].quantile([0.05, 0.95])),
        "trim": 0.15,
    } | options
    method = st.inference.GridBootstrap(39, n_grid=4)
    result, expected = (
        st.ConfidenceSet(each, method=method, cov_type="hc3", random_state=0).fit(
            wide, y, weights
        )
        for each in kinks(ABSORB[absorb], names, **options)
    )
    ours, theirs = result.estimator_, expected.estimator_
    assert_allclose(ours.criterion_, theirs.criterion_, rtol=1e-9)
    assert_allclose(ours.thresholds_, theirs.thresholds_, rtol=1e-7)
    assert_allclose(ours.predict(wide), theirs.predict(wide), rtol=1e-7)
    assert_allclose(result.coef_se_[:, :3], expected.coef_se_[:, :3], rtol=1e-6)
    assert_allclose(result.threshold_bounds_, expected.threshold_bounds_, rtol=1e-6)


@pytest.mark.parametrize("test", [st.threshold_test, st.continuity_test])
@pytest.mark.parametrize("groups", [None, "firm"])
@pytest.mark.parametrize("absorb", ["one", "two"])
def test_a_kinks_tests_equal_those_with_dummies(absorb, groups, test):
    X, y, weights = bent()
    wide, names = with_dummies(X, ABSORB[absorb])
    options = {"groups": groups, "sample_weight": weights, "random_state": 0}
    ours, theirs = (
        test(each, wide, y, n_resamples=5, **options)
        for each in kinks(ABSORB[absorb], names)
    )
    assert ours.statistic == pytest.approx(theirs.statistic)
    assert_allclose(ours.null_distribution, theirs.null_distribution, atol=1e-6)


def test_errors_at_a_known_kink_equal_linearmodels():
    X, y, _ = bent()
    knot = X["x0"].median()
    model = st.KinkThresholdRegressor(
        threshold_variable="x0", absorb="firm", candidates=[knot]
    )
    result = st.ConfidenceSet(model).fit(X.iloc[:, :4], y, groups="firm")
    index = pd.MultiIndex.from_frame(X[["firm", "year"]])
    columns = X.iloc[:, :3].assign(ramp=(X["x0"] - knot).clip(0), constant=1.0)
    fit = PanelOLS(
        pd.Series(y, index), columns.set_index(index), entity_effects=True
    ).fit(
        cov_type="clustered",
        cluster_entity=True,
        group_debias=True,
        count_effects=False,
        auto_df=False,
    )
    assert_allclose(result.estimator_.coef_[0, :3], fit.params.iloc[:3])
    assert result.estimator_.intercept_[0] == pytest.approx(fit.params["constant"])
    assert_allclose(result.coef_se_[0, :3], fit.std_errors.iloc[:3], rtol=1e-8)


def test_effects_give_a_kink_its_level():
    X, y, _ = bent()
    model = st.KinkThresholdRegressor(absorb="firm", **ROLES)
    expected = model.fit(X, y).predict(X)
    model.set_params(fit_intercept=False)
    assert_allclose(model.fit(X, y).predict(X), expected)


def test_what_a_kink_cannot_do_beside_effects():
    X, y, _ = bent()
    model = st.KinkThresholdRegressor(absorb="firm", **ROLES)
    with pytest.raises(ValueError, match="'wald' does not take absorb"):
        st.continuity_test(model, X, y, method="wald")
    with pytest.warns(AbsorbedWarning, match="x0"):
        model.fit(X.assign(x0=X.groupby("firm")["x0"].transform("mean")), y)


def test_a_panel_takes_further_effects(monkeypatch):
    X, y, _ = panel()
    expected = st.PanelThresholdRegressor(
        entity="firm", time="year", time_effects=True, **ROLES
    )
    monkeypatch.setattr(absorber, "_STORED_CELLS", 0)
    model = st.PanelThresholdRegressor(entity="firm", absorb="year", **ROLES).fit(X, y)
    assert_allclose(model.criterion_, expected.fit(X, y).criterion_)
    assert_allclose(model.entity_effects_, expected.entity_effects_, atol=1e-9)
    assert_allclose(model.predict(X), expected.predict(X))


def test_an_unseen_level_gets_the_mean_effect():
    X, y, _ = panel()
    model = st.ThresholdRegressor(absorb=["firm", ("region", "year")], **ROLES).fit(
        X, y
    )
    model = pickle.loads(pickle.dumps(model))
    for unseen in (
        X.assign(firm="new"),
        X.assign(year=1990),
        X.assign(region=7, firm="new"),
    ):
        assert model.predict(unseen).mean() == pytest.approx(y.mean())


def test_absorbed_regressors_and_singletons_are_reported():
    X, y, _ = panel()
    X = X.assign(size=np.sqrt(X["region"]) + np.log(X["year"]))
    X.loc[:1, "firm"] = "alone", "also alone"
    model = st.ThresholdRegressor(
        absorb=["firm", "year", "region"], common=["size"], **ROLES
    )
    with pytest.warns(AbsorbedWarning, match=r"\['size'\]"):
        text = " ".join(str(st.ConfidenceSet(model).fit(X, y).summary()).split())
    assert "firm (32), year (9), region (3)" in text
    assert "alone in a level) 2" in text.replace(":", "")


def test_bad_effects(monkeypatch):
    X, y, _ = panel()
    with pytest.raises(ValueError, match="firm x year gives each row.*use a list"):
        st.ThresholdRegressor(absorb=("firm", "year"), **ROLES).fit(X, y)
    with pytest.raises(ValueError, match="absorb names the column 'firms'"):
        st.ThresholdRegressor(absorb="firms", **ROLES).fit(X, y)
    X = pd.DataFrame({"x0": np.arange(12_000), "a": np.arange(12_000) // 2})
    with pytest.raises(ValueError, match="5,000 levels.*have 5,500"):
        st.ThresholdRegressor(absorb=["a", "b"]).fit(
            X.assign(b=X["x0"] % 5500), X["a"] % 7
        )
