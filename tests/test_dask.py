"""Fits on Dask frames, against the same rows in memory."""

import os
import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.base import clone

import sklearn_threshold as st
from sklearn_threshold._core.streamed import atlas
from sklearn_threshold._core.streamed.cells import Bins
from sklearn_threshold.exceptions import (
    NoSplitWarning,
)

from . import plain, zoo

pytestmark = plain.at_limits
JUMP = st.ThresholdRegressor(threshold_variable="q", regressors=["x", "w"])
KINK = st.KinkThresholdRegressor(threshold_variable="q", regressors=["x", "w"])
both = pytest.mark.parametrize("model", [JUMP, KINK], ids=["jump", "kink"])


@pytest.fixture
def little_memory(monkeypatch):
    """So few bins and rows that small data need every kind of pass."""
    monkeypatch.setattr(atlas, "FIRST_MOMENTS", 3000)
    monkeypatch.setattr(atlas, "MOST_GATHERED", 12_000)


def sample(model=JUMP, effect=1.0, n=6000, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["q", "x", "w"])
    is_kink = isinstance(model, st.KinkThresholdRegressor)
    change = np.maximum(data.q - 0.3, 0) if is_kink else (data.q > 0.3) * (1 + data.x)
    noise = rng.normal(size=n) * (1 + 0.5 * data.x.abs())
    return data.assign(y=data.w + effect * change + noise, k=rng.uniform(0.5, 2, n))


def lazy(data, cuts=(0, 0.1, 0.1, 0.55, 1, 1)):
    """Uneven partitions, two of them empty."""
    ends = (np.array(cuts) * len(data)).astype(int)
    parts = [data.iloc[a:b] for a, b in zip(ends, ends[1:], strict=False)]
    return dd.from_map(
        lambda i: parts[i], range(len(parts)), meta=data[:0], enforce_metadata=False
    )


def assert_same_fit(model, data, weights=None, frame=None):
    frame = lazy(data) if frame is None else frame
    ours, theirs = (
        clone(model).fit(
            each.drop(columns="y"), each.y, each[weights] if weights else None
        )
        for each in (frame, data)
    )
    assert_array_equal(ours.regime_sizes_, theirs.regime_sizes_)
    assert_allclose(ours._cuts, theirs._cuts, rtol=1e-9 * isinstance(model, type(KINK)))
    for name in ("ssr_", "sigma_", "bic_", "bic_path_", "_r_squared", "n_dropped_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-7)
    assert_allclose(ours.coef_, theirs.coef_, rtol=1e-6, atol=1e-9)
    assert_array_equal(ours.coef_names_, theirs.coef_names_)
    return ours


@both
@pytest.mark.parametrize("effect", [1, 0.1, 0])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda d: d,
        lambda d: d.assign(q=d.q.round(1)).sort_values("q"),
        lambda d: d.assign(q=np.exp(2 * d.q).where(d.index > 0, 1e7)),
        lambda d: d.assign(q=d.q + 1e6, x=d.x + 1e8, y=d.y + 1e7, w=d.x.round()),
    ],
    ids=["plain", "tied and sorted", "long tail", "offsets"],
)
def test_the_fit_is_that_in_memory(model, effect, spoil, little_memory):
    assert_same_fit(model, spoil(sample(model, effect)), "k" if effect == 0.1 else None)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (JUMP, {"common": ["w"], "trim": 1700, "location": "middle"}),
        (JUMP, {"omit": {0: ["x"]}, "fit_intercept": False}),
        (JUMP, {"threshold_variable": ["w", "q"], "regressors": "~ x + I(2 * x)"}),
        (JUMP, {"candidates": [-1, 0.25, 0.5]}),
        (JUMP, {"max_candidates": 7}),
        (JUMP, {"search_range": (0.1, 0.6), "common_intercept": True}),
        (JUMP, {"n_thresholds": 0}),
        (JUMP, {"n_thresholds": 2}),
        (JUMP, {"n_thresholds": "bic", "max_thresholds": 2, "common": ["w"]}),
        (KINK, {"shape": "flat_below"}),
        (KINK, {"shape": "flat_above"}),
        (KINK, {"fit_intercept": False}),
        (KINK, {"max_candidates": 7}),
    ],
    ids=repr,
)
def test_options(model, options, little_memory):
    assert_same_fit(clone(model).set_params(**options), sample(model))


@both
def test_bic_finds_two_thresholds(model):
    data = sample(model, n=25_000)
    data.y += np.minimum(data.q + 0.5, 0) if model is KINK else data.q < -0.5
    options = {"n_thresholds": "bic", "max_thresholds": 3}
    frame = lazy(data)
    ours, theirs = (
        clone(model).set_params(**options).fit(d, d.y) for d in (frame, data)
    )
    assert ours.n_thresholds_ == 2
    assert_allclose(ours.thresholds_, theirs.thresholds_, rtol=1e-7)
    assert_allclose(ours.bic_path_[:3], theirs.bic_path_[:3], rtol=1e-9)


@both
def test_categories_dates_and_missing_cells(model):
    data = sample(model).sort_values("q", ignore_index=True)
    data["q"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(
        (100 * data.q).round(), "D"
    )
    data["site"] = np.where(data.index % 2, "b", "c")
    data.loc[[5990, 5991], "site"], data.loc[4000, "site"] = "a", "gone"
    data.loc[:700, "x"] = data.loc[4000, "y"] = np.nan
    options = {"common": "site"} if model is JUMP else {"regressors": "~ x + site"}
    model = clone(model).set_params(missing="drop", **options)
    fitted, frame = assert_same_fit(model, data), lazy(data)
    X = frame.drop(columns="y")[frame.site != "gone"]
    predictions, rows = fitted.predict(X), X.compute()
    assert dask.is_dask_collection(predictions)
    assert_allclose(predictions.compute(), fitted.predict(rows))
    assert_array_equal(fitted.predict_regime(X).compute(), fitted.predict_regime(rows))
    y = frame.y[frame.site != "gone"]
    assert fitted.score(X, y) == pytest.approx(fitted.score(rows, y.compute()))
    assert len(pickle.dumps(fitted)) < 100_000


@both
@pytest.mark.parametrize(
    ("effect", "cov_type"),
    [(1, "auto"), (0.15, "auto"), (0, "auto"), (1, "hc1"), (0.15, "homoskedastic")],
)
def test_the_set_is_that_in_memory(model, effect, cov_type):
    data, model = sample(model, effect), clone(model).set_params(trim=0.15)
    ours, theirs = (
        st.ConfidenceSet(model, cov_type=cov_type, random_state=0).fit(d, d.y, d.k)
        for d in (lazy(data), data)
    )
    assert_allclose(ours.parameter_se_, theirs.parameter_se_, rtol=1e-6)
    # A kink's critical values are simulated, from other draws.
    widths = np.diff(theirs.parameter_bounds_)
    gaps = np.abs(ours.parameter_bounds_ - theirs.parameter_bounds_) / widths
    assert gaps.max() < (0.02 if model is JUMP else 0.1)
    assert "6,000" in str(ours.summary())
    st.plot.ProfileDisplay.from_confidence_set(ours)


@both
@pytest.mark.parametrize("count", [1, 2])
def test_the_test_is_that_in_memory(model, count):
    data = sample(model, count - 1)
    data["q"] = data.q.round(1)
    model = clone(model).set_params(n_thresholds=count, trim=0.15)
    ours, theirs = (
        st.threshold_test(
            model, d, d.y, cov_type="robust", n_resamples=1999, random_state=0
        )
        for d in (lazy(data), data)
    )
    assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-6)
    assert ours.pvalue == pytest.approx(
        theirs.pvalue, abs=0.05
    )  # three standard errors


@both
def test_skewed_errors_get_the_same_statistic(model):
    data = sample(model, 0)
    data["q"], data["y"] = data.q.round(1), np.exp(data.y / 2)
    ours, theirs = (
        st.threshold_test(model, d, d.y, n_resamples=19) for d in (lazy(data), data)
    )
    assert "skewed" in ours.method and ours.statistic == pytest.approx(theirs.statistic)


def test_serial_errors_along_time_are_refused():
    data = sample().assign(q=np.arange(6000.0) // 10)
    frame = lazy(data.assign(y=data.y.rolling(3, min_periods=1).mean()))
    with pytest.raises(ValueError, match=r"order of 'q'.*compute\(\)"):
        st.ConfidenceSet(JUMP).fit(frame, frame.y)
    assert not st.ConfidenceSet(JUMP, cov_type="robust").fit(frame, frame.y).findings_
    with pytest.raises(ValueError, match="seem dependent"):
        st.threshold_test(JUMP, frame, frame.y)


def test_bic_takes_no_drift_for_a_break():
    drift = lfilter([1], [1, -0.95], np.random.default_rng(0).normal(size=6000))
    frame = lazy(pd.DataFrame({"q": np.arange(6000.0), "y": drift}))
    model = st.ThresholdRegressor(
        threshold_variable="q", regressors=[], n_thresholds="bic", max_thresholds=2
    )
    assert model.fit(frame, frame.y).n_thresholds_ == 0


@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, r"1 missing \(NaN\) in column 'x'"), ("n/a", "'x' holds text")],
)
def test_a_bad_cell_in_a_late_partition(value, message):
    data = sample()
    parts = [data.iloc[start : start + 300].copy() for start in range(0, 6000, 300)]
    parts[17] = parts[17].astype({"x": type(value)})
    parts[17].iloc[5, 1] = value
    frame = dd.from_map(
        lambda i: parts[i], range(20), meta=data[:0], enforce_metadata=False
    )
    with pytest.raises(ValueError, match=message):
        clone(JUMP).fit(frame, frame.y)


def test_a_constant_variable_has_no_split():
    frame = lazy(sample().assign(q=1.0))
    with pytest.warns(NoSplitWarning, match="its 6000 sample"):
        assert clone(JUMP).fit(frame, frame.y).n_thresholds_ == 0


def unreadable(_):
    raise AssertionError("the data were read")


@pytest.mark.parametrize(
    "call",
    [
        lambda d: clone(JUMP).set_params(absorb="k").fit(d, d.y),
        lambda d: clone(JUMP).set_params(regressors="~ bs(x, df=4)").fit(d, d.y),
        lambda d: clone(JUMP).fit(d, np.zeros(9)),
        lambda d: st.SmoothedThresholdRegressor().fit(d, d.y),
        lambda d: st.ThresholdTreeRegressor().fit(d, d.y),
        lambda d: st.SETAR().fit(d.y),
        lambda d: st.ConfidenceSet(JUMP, method="limit_law").fit(d, d.y),
        lambda d: st.ConfidenceSet(JUMP).fit(d, d.y, groups="k"),
        lambda d: st.threshold_test(JUMP, d, d.y, kind="wald"),
        lambda d: st.continuity_test(KINK, d, d.y),
        lambda d: st.abruptness_test(JUMP, d, d.y),
    ],
)
def test_what_cannot_stream_is_refused_before_any_read(call):
    frame = dd.from_map(unreadable, range(2), meta=sample()[:0])
    with pytest.raises(TypeError, match=r"\.compute\(\)"):
        call(frame)


def test_other_estimators_and_containers_are_refused():
    data = sample(n=200)
    frame = lazy(data)
    for model in (
        zoo.MODELS["bayes"],
        zoo.OUTCOMES["quantile"],
        zoo.VARIANTS["additive"],
    ):
        with pytest.raises(TypeError, match="compute"):
            model.fit(frame, frame.y)
    with pytest.raises(TypeError, match="read_parquet"):
        JUMP.fit(pl.from_pandas(data).lazy(), data.y)
    with pytest.raises(ValueError, match="y has 1 partition"):
        JUMP.fit(frame, frame.y.repartition(npartitions=1))


def test_bins_are_those_of_a_binary_search():
    rng = np.random.default_rng(0)
    for edges in (rng.standard_cauchy(500), 1e9 + np.arange(50) * 1e-7, np.ones(1)):
        edges = np.unique(edges)
        q = np.concatenate(
            [edges, np.nextafter(edges, np.inf), rng.normal(size=99), [-1e50, 1e50]]
        )
        assert_array_equal(Bins(edges).of(q), edges.searchsorted(q))


def dies_once(data, marker, reads):
    """End this worker's process at the second pass over one partition."""
    if data.index[0] == 3000:
        reads.write_text(reads.read_text() + ".")
        if len(reads.read_text()) == 2:
            marker.touch()
            os._exit(1)
    return data


def test_a_worker_that_dies_changes_nothing(tmp_path):
    data, marker, reads = sample(), tmp_path / "died", tmp_path / "reads"
    reads.touch()
    frame = dd.from_pandas(data, npartitions=6).map_partitions(
        dies_once, marker, reads, meta=data[:0]
    )
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster),
    ):
        assert_same_fit(JUMP, data, frame=frame)
    assert marker.exists()


@pytest.mark.parametrize("model", [JUMP, KINK], ids=["jump", "kink"])
@pytest.mark.parametrize("tail", ["threshold", "outlier"])
def test_a_tail_is_judged_as_in_memory(model, tail):
    data = sample(model, effect=0.5 * (tail == "outlier"))
    beyond = np.maximum(data.q - 2.2, 0)
    if tail == "threshold":
        data["y"] += 3.0 * (beyond > 0) if model is JUMP else 8 * beyond
    else:
        data.loc[data.q.nlargest(3).index[-1], "y"] += 150
    ours, theirs = (clone(model).fit(d, d.y, d.k) for d in (lazy(data), data))
    assert ours.threshold_ == pytest.approx(theirs.threshold_, rel=1e-9)
    assert (ours.threshold_ > 2) == (tail == "threshold")
