import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import sklearn_threshold as st
from sklearn_threshold._core.systems import horizons
from sklearn_threshold.exceptions import SearchWarning, WeakInstrumentWarning

Z = 1.959963984540054


def series(n=120, seed=0, change=1.5, strength=4.0):
    """z and w move x, whose effect on y is larger after a positive state."""
    rng = np.random.default_rng(seed)
    z, w, state, e, u = rng.normal(size=(5, n))
    x = strength * z + w + (e + u) / 2
    y = (1 + change * (np.roll(state, 1) > 0)) * x / strength + 2 * e
    index = pd.period_range("1990Q1", periods=n, freq="Q")
    return pd.DataFrame({"y": y, "x": x, "z": z, "w": w, "state": state}, index)


def projection(**changes):
    given = {"shock": "x", "threshold_variable": "state", "response": "y"}
    given |= {"controls": ["y", "x"], "lags": 1, "steps": 2, "trim": 0.2}
    return st.ThresholdLocalProjection(**given | changes)


def net(controls, values):
    return values - controls @ np.linalg.lstsq(controls, values)[0]


def complete(frame, step, instruments=("x",), cumulative=False):
    """Return y, x, the instruments, the controls and the state of one horizon."""
    leads = range(step * (not cumulative), step + 1)
    y, x = (sum(frame[name].shift(-s) for s in leads) for name in "yx")
    x = x if cumulative and instruments != ("x",) else frame.x
    lagged = frame[["y", "x"]].shift().assign(one=1.0)
    parts = y, x, frame[list(instruments)], lagged, frame.state.shift()
    known = pd.concat(parts, axis=1).notna().all(axis=1)
    return [each[known].to_numpy() for each in parts]


def intervals(frame, cut, step, **options):
    """Return the HC3 intervals below, above and of the difference."""
    *arrays, q = complete(frame, step, **options)
    found = []
    for rows in (q <= cut, q > cut):
        y, x, z, controls = (each[rows] for each in arrays)
        fitted = x - net(np.hstack([z, controls]), x)
        levers = np.linalg.pinv(columns := np.column_stack([fitted, controls]))
        errors = y - np.column_stack([x, controls]) @ levers @ y
        left_out = errors / (1 - np.diag(columns @ levers))
        found.append([levers[0] @ y, np.sum((levers[0] * left_out) ** 2)])
    found.append([found[1][0] - found[0][0], found[0][1] + found[1][1]])
    return [(b - Z * v**0.5, b + Z * v**0.5) for b, v in found]


@pytest.mark.parametrize("instruments", [None, ["z", "w"]])
def test_the_search_is_that_of_the_stacked_leads(instruments):
    frame = series()
    model = projection(response=["y", "x"], instruments=instruments)
    profile = st.ConfidenceSet(model).fit(frame).profiles_[0]
    _, _, z, controls, q = complete(frame, 2, instruments or ["x"])
    leads = np.hstack([frame[["y", "x"]].shift(-s)[1:-2] for s in range(3)])
    leads = leads if instruments else np.delete(leads, 1, axis=1)
    sizes = []
    for cut in profile.candidates:
        errors = net(np.hstack([controls, z, z * (q <= cut)[:, None]]), leads)
        sizes.append(len(q) * np.linalg.slogdet(errors.T @ errors)[1])
    assert_allclose(profile.statistic, sizes - min(sizes), atol=1e-7)
    assert model.fit(frame).threshold_ == profile.candidates[np.argmin(sizes)]


@pytest.mark.parametrize(
    "options",
    [{}, {"cumulative": True}, {"cumulative": True, "instruments": ("z", "w")}],
)
def test_bands_are_the_union_of_hc3_intervals(options, monkeypatch):
    monkeypatch.setattr(horizons, "_CHUNK_CELLS", 300)
    frame, model = series(change=3), projection(missing="drop", **options)
    frame.iloc[50, 0] = np.nan
    pieces = st.ConfidenceSet(model, level=0.8).fit(frame).threshold_set_[0]
    found = st.ConfidenceSet(model).fit(frame)
    cuts = found.profiles_[0].candidates
    cuts = [cut for cut in cuts if any(a <= cut < b for a, b in pieces)]
    ends = np.array(
        [[intervals(frame, c, h, **options) for h in range(3)] for c in cuts]
    )
    union = np.stack([ends[..., 0].min(0).T, ends[..., 1].max(0).T], -1)
    result = st.impulse_response(model, frame)
    assert len(cuts) > 1 and found.estimator_.n_dropped_ == 2
    assert_allclose(
        np.vstack([result.bounds, result.difference_bounds])[:, :, 0], union
    )
    assert_allclose(found.coef_bounds_, result.bounds)
    scaled = st.impulse_response(model, frame, size=-2, steps=1)
    assert_allclose(scaled.bounds, -2 * result.bounds[:, :2, :, ::-1])
    assert_allclose(scaled.mean, -2 * found.estimator_.coef_[:, :2])


@pytest.mark.parametrize("cov_type", ["auto", "robust", "hac"])
def test_no_threshold_is_statsmodels(cov_type):
    frame = series()
    found = st.ConfidenceSet(
        projection(n_thresholds=0, delay=9), cov_type=cov_type
    ).fit(frame)
    for step in range(3):
        y, x, _, controls, _ = complete(frame, step)
        options = {
            "auto": ("HC3",),
            "robust": ("HC0",),
            "hac": ("HAC", {"maxlags": step + 1}),
        }
        peer = sm.OLS(y, np.column_stack([x, controls])).fit("pinv", *options[cov_type])
        assert_allclose(found.coef_bounds_[0, step, 0], peer.conf_int()[0])


def test_no_threshold_is_linearmodels():
    iv = pytest.importorskip("linearmodels.iv")
    frame, options = series(), {"instruments": ("z", "w"), "cumulative": True}
    model = projection(n_thresholds=0, **options)
    found = st.ConfidenceSet(model, cov_type="hac", max_lags=5).fit(frame)
    y, x, z, controls, _ = complete(frame, 2, **options)
    peer = iv.IV2SLS(y, controls, x, z).fit(cov_type="kernel", bandwidth=5)
    assert_allclose(found.coef_bounds_[0, 2, 0], peer.conf_int().iloc[-1])


@pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.WeakInstrumentWarning"
)
def test_ramey_and_zubairy(published):
    frame = published("ramey_zubairy").drop(columns="quarter")
    model = st.ThresholdLocalProjection(
        shock="spending",
        threshold_variable="unemployment",
        response="gdp",
        instruments="news",
        cumulative=True,
        n_thresholds=0,
        missing="drop",
    )
    assert_allclose(model.fit(frame).coef_[0, 8], 0.66896111, atol=1e-7)
    model.set_params(n_thresholds=1, candidates=[6.5])
    found = st.ConfidenceSet(model, cov_type="hac").fit(frame)
    multipliers = [[0.594939, 0.668341], [0.602866, 0.681968]]
    assert_allclose(found.estimator_.coef_[:, [7, 15], 0], multipliers, atol=1e-6)
    assert_allclose(found.coef_se_[:, 7, 0], [0.091703, 0.116046], atol=1e-6)
    model.set_params(instruments=["news", "spending"])
    assert_allclose(
        model.fit(frame).coef_[:, 8, 0], [0.35118684, 0.63575872], atol=1e-7
    )
    model.set_params(
        instruments="news", response=["gdp", "spending"], candidates=None, trim=0.15
    )
    with pytest.warns(SearchWarning, match="at the limit"):
        assert model.fit(frame).threshold_ == 3.7294


@pytest.mark.parametrize("instrument", ["x", "z"])
def test_the_statistic_is_the_score_at_liml(instrument):
    frame, squares = series(), []
    for step in range(3):
        y, x, z, controls, q = complete(frame, step, (instrument,))
        sides = np.column_stack([q <= 0, q > 0])
        controls = np.hstack([controls * side[:, None] for side in sides.T])
        both, z = net(controls, np.column_stack([y, x])), net(controls, z * sides)
        explained = both - net(z, both)
        mix = linalg.eigh(explained.T @ explained, both.T @ both)[1][:, 0]
        scores = (explained @ mix) * (both @ mix)
        room = 1 - np.diag(controls @ np.linalg.pinv(controls))
        squares.append(scores.sum() ** 2 / np.sum(scores**2 / room))
    model = projection(candidates=[0.0], instruments=None if instrument == "x" else "z")
    result = st.threshold_test(model, frame, random_state=0)
    assert_allclose(result.statistic, np.mean(squares))
    assert_allclose(result.null_distribution.mean(), 1.0, atol=0.1)


def test_tables_and_reports():
    frame, model = series(change=4), projection(response=["y", "x"])
    report = st.analyze(model, frame, random_state=0)
    found = report.confidence_set
    assert report.test.pvalue < 0.01 and not report.findings
    assert "At h=0, the shock's effect on y goes" in report.conclusion
    table = found.summary().to_frame().query("regime == '1'")
    assert table.equation.tolist() == ["h=0", "h=0", "h=1", "h=1", "h=2", "h=2"]
    assert_allclose(table.lower, report.responses.bounds[1, ..., 0].ravel())
    assert_array_equal(report.responses.bounds[:, 0, 1], 1.0)
    assert "Equation h=2" in str(st.compare({"a": found, "b": found}))
    assert str(pickle.loads(pickle.dumps(found)).summary()) == str(found.summary())


def test_units_and_origins_do_not_matter():
    frame = series().eval("x = x + 50")
    first, second = (projection().fit(each) for each in (frame, frame * 1e-6 + 1))
    assert_array_equal(first.regime_sizes_, second.regime_sizes_)
    assert_allclose(first.coef_, second.coef_, atol=1e-7)
    assert abs(first.threshold_) < 0.5


def test_a_weak_regime_is_named():
    frame = series(300)
    frame["z"] = frame.z.where(frame.state.shift() <= 0, frame.z.shift(5).fillna(0))
    with pytest.warns(WeakInstrumentWarning, match="weak at 3 .* state_lag1 > 0: "):
        result = st.impulse_response(projection(instruments="z", candidates=[0]), frame)
    assert [each.code for each in result.findings] == ["weak_instruments"]


def test_a_known_state_needs_no_room_for_the_stack():
    model = projection(response=["y", "w", "z"], steps=30)
    with pytest.raises(ValueError, match="93 leads needs .* known threshold"):
        model.fit(series())
    bounds = st.impulse_response(model.set_params(candidates=[0]), series()).bounds
    assert bounds.shape == (2, 31, 3, 2) and np.isfinite(bounds).all()


@pytest.mark.parametrize(
    ("changes", "columns", "message"),
    [
        ({}, {"x": 1.0}, "'x_lag1' is constant"),
        ({"instruments": ["z", "w"]}, {"w": lambda f: 2 * f.z}, "'w' is constant, or"),
        (
            {"candidates": [0]},
            {"x": lambda f: f.x * (f.state.shift() > 0)},
            "<= 0 has no estimate",
        ),
        ({}, {"y": lambda f: f.y.shift()}, "has gaps"),
        ({}, {"x": lambda f: 1.0 * (f.z.rank() > 117)}, "vary in only 3 row"),
        ({"steps": 500}, {}, "steps=500 reaches beyond"),
        ({"lags": 70}, {}, "Use fewer lags"),
        ({"n_thresholds": 2}, {}, "n_thresholds"),
        ({"shock": ["x", "z"]}, {}, "shock"),
        ({"threshold_variable": "y", "delay": 0}, {}, "delay"),
        ({"response": []}, {}, "leaves no column"),
    ],
)
def test_bad_input(changes, columns, message):
    with pytest.raises(ValueError, match=message):
        projection(**changes).fit(series().assign(**columns))


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (st.sequential_test, {}, "one threshold only"),
        (st.threshold_test, {"kind": "wald"}, "score test only"),
        (st.threshold_test, {"cov_type": "hac"}, "score test only"),
        (st.threshold_test, {"groups": "w"}, "no groups"),
        (st.impulse_response, {"steps": 3}, "projection's own"),
        (st.impulse_response, {"impulse": "y"}, "its own shock"),
        (st.impulse_response, {"cov_type": "cluster"}, "cov_type"),
    ],
)
def test_refusals(call, options, message):
    with pytest.raises(ValueError, match=message):
        call(projection(), series(), **options)


def test_the_regimes_labels_repeat_the_split():
    frame = series().eval("state = state + 12345")
    cut = float(st.impulse_response(projection(), frame).regimes[0].split()[-1])
    assert_array_equal(
        frame.state <= cut, frame.state <= projection().fit(frame).threshold_
    )
