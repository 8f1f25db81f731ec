"""An additive model's bands, effects and plot, against plain NumPy and one-variable models."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sklearn_threshold as st
from sklearn_threshold import Jump, Kink
from sklearn_threshold.plot import RegimeDisplay

from ..reference import snapshot
from .test_additive import additive, sample

X, Y = sample()
MODEL = additive(Jump("a", "x"), Kink("b", by="site"))


@pytest.fixture(scope="module")
def result():
    return st.ConfidenceSet(MODEL, method="lr").fit(X, Y)


@pytest.fixture(scope="module")
def plain():
    options = {"method": "lr", "cov_type": "robust", "bonferroni": None}
    return st.ConfidenceSet(MODEL, **options).fit(X, Y)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def linearised(rows, thresholds):
    """Return the model's columns, and then the steps by which a kink moves."""
    above, columns, steps = rows.a > thresholds[0], [], []
    for site, knot in zip(("north", "south"), thresholds[1:], strict=True):
        own = rows.site == site
        columns += [own, own * rows.b, own * np.maximum(rows.b - knot, 0)]
        steps.append(own & (rows.b > knot))
    return np.column_stack([rows.x, above, above * rows.x, *columns, *steps]) * 1.0


def sandwich_bounds(weights, thresholds):
    design = linearised(X, thresholds)
    coef = np.append(np.linalg.lstsq(design[:, :-2], Y, rcond=None)[0], [0, 0])
    influence = weights @ np.linalg.pinv(design) * (Y.to_numpy() - design @ coef)
    reach = stats.norm.ppf(0.975) * np.linalg.norm(influence, axis=1)
    return (weights @ coef)[:, None] + reach[:, None] * [-1, 1]


def test_plain_bands_and_effects_equal_numpy(plain):
    cuts, new = plain.estimator_.thresholds_, sample(40, seed=1)[0]
    weights = linearised(new, cuts)
    assert_allclose(plain.predict_band(new), sandwich_bounds(weights, cuts))
    assert_allclose(
        plain.predict_band(new, reference=new.iloc[3]),
        sandwich_bounds(weights - weights[3], cuts),
        atol=1e-9,
    )

    def slope(name, rows):
        rise = linearised(new.assign(**{name: new[name] + 1e-6}), cuts) - weights
        return rise[rows].mean(axis=0) / 1e-6

    north, south = (linearised(new.assign(site=s), cuts) for s in ("north", "south"))
    expected = {
        ("x", "a <= threshold[0]"): slope("x", new.a <= cuts[0]),
        ("x", "a > threshold[0]"): slope("x", new.a > cuts[0]),
        ("site[T.south]", "all"): (south - north).mean(axis=0),
    }
    for j, site in ((1, "north"), (2, "south")):
        for sign, side in (("<=", new.b <= cuts[j]), (">", new.b > cuts[j])):
            key = "b", f"b:site[{site}] {sign} threshold[{j}]"
            expected[key] = slope("b", side & (new.site == site))
    table = plain.marginal_effects(new)
    assert set(table.index) == set(expected)
    assert_allclose(
        table.loc[list(expected), ["lower", "upper"]],
        sandwich_bounds(np.array(list(expected.values())), cuts),
        atol=1e-7,
    )
    assert (table.groupby("column").n_rows.sum() == len(new)).all()


@pytest.mark.parametrize("shape", ["segmented", "flat_above"])
def test_one_kink_in_a_formula_equals_the_kink_estimator(shape):
    data = pd.DataFrame({"dose": np.exp(X.b), "x": X.x})
    y, q = Y - (X.a > 0) * (1 + X.x) - 2 * X.b, "~np.log(dose)"
    kink = st.KinkThresholdRegressor(threshold_variable=q, regressors="x", shape=shape)
    ours, theirs = (
        st.ConfidenceSet(each, method="lr", bonferroni=None).fit(data, y)
        for each in (additive(Kink(q, shape)), kink)
    )
    assert_allclose(ours.predict_band(data), theirs.predict_band(data), atol=1e-8)
    effects = (each.marginal_effects(data, "dose") for each in (ours, theirs))
    assert_allclose(*(each.to_numpy() for each in effects), atol=1e-8)


def test_bands_span_a_jump_only_where_its_place_is_in_doubt():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": np.r_[-100:0, 1:101], "b": rng.normal(size=200)})
    y = 10 * (data.a > 0) + 3 * np.maximum(data.b, 0) + rng.normal(size=200)
    model = additive(Jump("a"), Kink("b"), regressors=[])
    fitted = st.ConfidenceSet(model, method="lr").fit(data, y)
    new = pd.DataFrame({"a": [-50, 0, 50], "b": -0.5})
    for kind, noise in (("mean", 0), ("prediction", 1.96)):
        expected = np.array([[0, 0], [0, 10], [10, 10]]) + np.array([-noise, noise])
        assert_allclose(fitted.predict_band(new, kind=kind), expected, atol=0.75)


def test_each_panel_shows_the_partial_dependence(result):
    display = RegimeDisplay.from_confidence_set(result, X, Y)
    assert [ax.get_xlabel() for ax in display.axes_] == ["a", "b"]
    marks = [line.get_xdata()[0] for line in display.threshold_lines_]
    assert_allclose(marks, result.estimator_.thresholds_)
    assert len(display.bands_) == len(display.lines_) == 6
    for line in display.lines_:
        x, height = line.get_xydata()[len(line.get_xdata()) // 2]
        moved = X.assign(**{line.axes.get_xlabel(): x})
        if "site" in line.get_label():
            moved["site"] = line.get_label().split()[-1]
        assert height == pytest.approx(result.predict(moved).mean())
    for ax in display.axes_:
        clouds = [each for each in display.scatters_ if each.axes is ax]
        assert sum(len(each.get_offsets()) for each in clouds) == len(X)


def test_a_feature_or_axes_choose_the_panels(result):
    display = RegimeDisplay.from_estimator(result.estimator_, X, Y, feature="x")
    slopes = [np.polyfit(*line.get_xydata().T, 1)[0] for line in display.lines_]
    assert_allclose(slopes, result.marginal_effects(X, "x").estimate)
    axes = plt.subplots(2)[1]
    assert RegimeDisplay.from_confidence_set(result, X, Y, ax=axes).axes_ == [*axes]
    with pytest.raises(ValueError, match=r"axes for each of \['a', 'b'\]; got 1"):
        RegimeDisplay.from_confidence_set(result, X, Y, ax=axes[0])
    with pytest.raises(ValueError, match="Choose one with feature"):
        RegimeDisplay.from_confidence_set(result, X, Y, reference=0.0)
    with pytest.raises(ValueError, match="has no marginal effect"):
        result.marginal_effects(X, "a")


def test_a_stored_set_answers_or_asks_for_a_new_fit():
    columns, records = snapshot.load("format_2")
    old, data = records["additive"][0], pd.DataFrame(columns)
    band, fit = old.predict_band(data), old.predict(data)
    assert ((band[:, 0] < fit) & (fit < band[:, 1])).all()
    bounds = old.contrast({"w": 1}).bounds
    assert_allclose(old.marginal_effects(data, "w")[["lower", "upper"]], [bounds])
    moved = data[:1].assign(w=data.w[0] + 1)
    assert_allclose(old.predict_band(moved, reference=data[:1]), [bounds])
    with pytest.raises(ValueError, match="Fit it again"):
        old.predict_band(data, kind="prediction")


def test_two_kinks_point_to_this_model_if_each_variable_has_one():
    model = st.KinkThresholdRegressor(threshold_variable=["a", "x"], n_thresholds=2)
    data, noise = X[["a", "x"]], np.random.default_rng(1).normal(size=len(X))
    y = 4 * np.maximum(X.a + 0.5, 0) + noise
    assert not model.fit(data, y - 4 * np.maximum(X.a - 0.5, 0) + X.x).findings_
    with pytest.warns(UserWarning) as caught:
        model.fit(data, y + 2 * np.maximum(X.x, 0))
    advice = "AdditiveThresholdRegressor(terms=[Kink('a'), Kink('x')])"
    assert any(advice in str(each.message) for each in caught)


def test_a_comparison_gives_it_no_ranges(result):
    one = st.ThresholdRegressor(threshold_variable="a", regressors=["x"])
    one = st.ConfidenceSet(one).fit(X, Y)
    lines = str(st.compare({"one": one, "additive": result})).splitlines()
    assert any(line.startswith("a > ") for line in lines)
    assert not any(line.startswith("  range") for line in lines)
