"""The promise that stored objects keep opening."""

import contextlib
import copy
import datetime as dt
import importlib
import inspect
import io
import pickle
import pickletools
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone

import sklearn_threshold as st
from sklearn_threshold import _stored

from .reference import release, snapshot

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.ThresholdWarning"
)

LATER_FORMATS = {"format_2": 65, "format_3": 84}


def released():
    """Return every object of format 1, by name."""
    records = snapshot.load("format_1")[1] | snapshot.load("format_1_results")
    return {name: each for name, (each, _) in records.items()}


@pytest.fixture(scope="module")
def fresh():
    return snapshot.fitted_objects() | snapshot.further_objects()


def assert_same_contents(actual, stored, name):
    """Columns and lines may be added, but none of the figures may change."""
    for key, value in stored.items():
        if key == "text":
            continue
        if np.asarray(value).dtype.kind == "f":
            assert_allclose(actual[key], value, rtol=1e-9, atol=1e-12, err_msg=name)
        else:
            assert actual[key] == value, name


def test_format_1_gives_its_stored_answers():
    columns, records = snapshot.load("format_1")
    assert len(records) == 20
    for name, (each, expected) in records.items():
        for actual, stored in zip(
            snapshot.behaviour(each, pd.DataFrame(columns)), expected, strict=True
        ):
            assert_allclose(actual, stored, rtol=1e-9, atol=1e-12, err_msg=name)


@pytest.mark.parametrize(("file", "count"), LATER_FORMATS.items())
def test_a_later_format_gives_its_stored_answers(file, count):
    columns, records = snapshot.load(file)
    assert len(records) == count
    for name, (each, expected) in records.items():
        assert repr(each)
        for actual, stored in zip(
            release.answers(each, pd.DataFrame(columns)), expected, strict=True
        ):
            assert_allclose(actual, stored, rtol=1e-6, atol=1e-9, err_msg=name)


def test_a_new_format_reruns_no_old_upgrade(monkeypatch):
    monkeypatch.setattr(_stored, "FORMAT", _stored.FORMAT + 1)
    test_format_1_gives_its_stored_answers()
    for file, count in LATER_FORMATS.items():
        test_a_later_format_gives_its_stored_answers(file, count)


def test_former_paths_in_a_process_that_has_imported_nothing(tmp_path):
    """Format 1 opens, and a link hides no module and outlives its folder."""
    (tmp_path / "unimported.py").write_text("own = 1")
    code = f"""
import pickle, sys
assert [pickle.load(open(path, "rb")) for path in sys.argv[1:]]
import sklearn_threshold as st
from sklearn_threshold._stored import link
st.__path__.append({str(tmp_path)!r})
link("unimported", "Old", st.SETAR)
link("gone.folder.file", "Old", st.SETAR)
from sklearn_threshold.unimported import Old, own
assert pickle.loads(b"csklearn_threshold.gone.folder.file\\nOld\\n.") is Old is st.SETAR
"""
    paths = sorted(snapshot.FOLDER.glob("format_1*.pickle"))
    subprocess.run([sys.executable, "-c", code, *paths], check=True)


def test_the_newest_format_holds_every_class():
    data = (snapshot.FOLDER / f"format_{_stored.FORMAT}.pickle").read_bytes()
    named = {each for _, each, _ in pickletools.genops(data) if isinstance(each, str)}
    assert set(_stored.CLASSES) <= named
    assert names_in(pickle.dumps(snapshot.load("format_2"), 2)) == {
        "sklearn_threshold._stored blank"
    }


def test_older_objects_have_no_findings():
    second = [each for each, _ in snapshot.load("format_2")[1].values()]
    for each in [*released().values(), *second]:
        if isinstance(each, BaseEstimator):
            assert each.findings_ == getattr(each, "estimator_", each).findings_ == ()
        elif hasattr(each, "summary"):
            assert each.findings == ()


def test_older_objects_predict_plainly():
    second = [each for each, _ in snapshot.load("format_2")[1].values()]
    held = [getattr(e, "estimator_", e) for e in [*released().values(), *second]]
    models = [each for each in held if hasattr(each, "prediction")]
    assert len(set(map(type, models))) == 3
    assert {(each.prediction, each.prediction_) for each in models} == {("plain",) * 2}


def test_older_objects_allow_a_lagged_response():
    second = [each for each, _ in snapshot.load("format_2")[1].values()]
    held = [getattr(e, "estimator_", e) for e in [*released().values(), *second]]
    models = [each for each in held if "lagged_response" in vars(each)]
    assert len(set(map(type, models))) == 6
    assert {each.lagged_response for each in models} == {"allow"}


def test_format_1_results_keep_their_figures():
    records = snapshot.load("format_1_results")
    assert len(records) == 10
    for name, (each, expected) in records.items():
        assert_same_contents(snapshot.contents(each), expected, name)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("time effects", "time effects, which are not shown"),
        ("smoothing bias", "Smoothing biases the coefficients"),
        ("chosen", "holds the threshold variable as chosen"),
        ("t errors", "Sum of squared residuals    53.7125"),
    ],
)
def test_format_1_summaries_keep_their_notes(name, words):
    assert words in str(released()[name].summary())


def test_format_1_scales_have_no_pvalue():
    lines = str(released()["t errors"].summary()).splitlines()
    assert [len(line.split()) for line in lines if "sigma, " in line] == [7, 7]


def add_a_parameter(monkeypatch, cls):
    """Give a class one more keyword, as a later release might."""
    original = cls.__init__

    def init(self, *args, added=7, **kwargs):
        original(self, *args, **kwargs)
        self.added = added

    signature = inspect.signature(original)
    extra = inspect.Parameter("added", inspect.Parameter.KEYWORD_ONLY, default=7)
    init.__signature__ = signature.replace(
        parameters=[*signature.parameters.values(), extra]
    )
    monkeypatch.setattr(cls, "__init__", init)


def test_format_1_survives_a_new_parameter_repr_clone_and_a_refit(monkeypatch):
    for cls in _stored.CLASSES.values():
        if issubclass(cls, BaseEstimator):
            add_a_parameter(monkeypatch, cls)
    X, y = snapshot.data()
    for name, each in released().items():
        assert repr(each)
        if not isinstance(each, BaseEstimator):
            continue
        assert "added" in each.get_params()
        model = getattr(each, "estimator_", each)
        coefficients = model.coef_
        if isinstance(each, st.SETAR):
            data = [y]
        else:
            jump = 4 * (X["q"] > 0) * (name == "smoothing bias")
            data = [X[model.feature_names_in_], y + jump]
        for refit in (clone(each).fit(*data), each.fit(*data)):
            found = getattr(refit, "estimator_", refit).coef_
            # A chain's draws differ between versions of NumPy and numba.
            assert_allclose(
                found,
                coefficients,
                atol=0.05 if name == "t errors" else 1e-6,
                err_msg=name,
            )


def names_in(data):
    """Return the modules of this package that a pickle names."""
    texts = (str(argument) for _, argument, _ in pickletools.genops(data))
    return {text for text in texts if text.startswith("sklearn_threshold")}


def test_new_pickles_name_the_loader_alone(fresh):
    for name, each in (fresh | released()).items():
        assert names_in(pickle.dumps(each, 2)) == {"sklearn_threshold._stored blank"}, (
            name
        )


def through_joblib(each):
    file = io.BytesIO()
    joblib.dump(each, file)
    return joblib.load(io.BytesIO(file.getvalue()))


def through_skops(each):
    data = skops.io.dumps(each)
    return skops.io.loads(data, trusted=skops.io.get_untrusted_types(data=data))


def through_pickle(each):
    return pickle.loads(pickle.dumps(each))


def test_round_trips(fresh):
    X, further = snapshot.data()[0][:10], snapshot.load("format_1_results")

    def answers(name, each):
        if name in further:
            return str(snapshot.contents(each))
        return snapshot.behaviour(each, X)

    for name, each in fresh.items():
        expected = answers(name, each)
        for store in (through_pickle, copy.deepcopy, through_joblib, through_skops):
            found = answers(name, store(each))
            np.testing.assert_equal(found, expected, f"{name}, {store.__name__}")


def test_every_pinned_path_still_leads_to_its_class():
    pinned = set((snapshot.FOLDER / "stored_classes.txt").read_text().splitlines())
    for tag, module, name in map(str.split, pinned):
        assert getattr(importlib.import_module(module), name) is _stored.CLASSES[tag]
    assert snapshot.class_lines() <= pinned, "run python -m tests.reference.snapshot"


@pytest.mark.parametrize("store", [pickle, skops.io], ids=["pickle", "skops"])
def test_a_newer_format_is_refused(monkeypatch, fresh, store):
    with monkeypatch.context() as patch:
        patch.setattr(_stored, "FORMAT", _stored.FORMAT + 1)
        data = store.dumps(fresh["contrast"])
    options = (
        {} if store is pickle else {"trusted": skops.io.get_untrusted_types(data=data)}
    )
    with pytest.raises(
        ValueError, match=f"newer .* format {_stored.FORMAT + 1}.*Upgrade"
    ):
        store.loads(data, **options)


def test_a_class_of_a_newer_release_is_refused():
    data = pickle.dumps(st.SETAR()).replace(b"SETAR", b"LSTAR")
    with pytest.raises(ValueError, match="newer .* 'LSTAR'.*Upgrade"):
        pickle.loads(data)


class Mine(st.ThresholdRegressor):
    def __init__(self, level=1):
        super().__init__()
        self.level = level


def test_a_subclass_keeps_its_own_class():
    again = pickle.loads(pickle.dumps(Mine(3)))
    assert (type(again), again.level) == (Mine, 3)


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_skops_keeps_a_trees_nodes(zone):
    X, y = st.datasets.make_threshold(200, effect=3, as_frame=True, random_state=0)
    X["q"] = pd.to_datetime((100 * X["q"]).round(), unit="D").dt.tz_localize(zone)
    dated = st.ThresholdTreeRegressor(regressors=["x"], max_depth=1).fit(X, y)
    for tree in (dated, released()["tree"]):
        again = through_skops(tree)
        assert len(again.nodes_) >= 3
        assert repr(again.nodes_) == repr(tree.nodes_)
        assert again.export_text() == tree.export_text()


DAYS = pd.date_range("2021-03-01", periods=60)
INDEXES = {
    "rows": pd.RangeIndex(60),
    "years": pd.Index(1990 + np.arange(60) / 4, name="year"),
    "days": DAYS,
    "zone": pd.date_range("2021-10-29", periods=60, freq="h", tz="Europe/Paris"),
    "fixed zone": DAYS.tz_localize("+05:30"),
    "utc": DAYS.tz_localize("UTC"),
    "mid-month": pd.date_range("2000-01-15", periods=60, freq=pd.DateOffset(months=1)),
    "holidays": pd.bdate_range("2021", periods=60, freq="C", holidays=["2021-03-29"]),
    "quarters": pd.period_range("2000Q1", periods=60, freq="Q-MAR"),
    "durations": pd.to_timedelta(np.arange(60), "h"),
}
with contextlib.suppress(
    AttributeError
):  # pandas 2.2 cannot read a later dateutil's zones
    INDEXES["dateutil"] = DAYS.tz_localize("dateutil/Europe/Paris")


@pytest.mark.parametrize("name", INDEXES)
def test_skops_keeps_a_series_calendar(name):
    series = pd.Series(np.random.default_rng(0).normal(size=60), INDEXES[name])
    model = st.SETAR().fit(series)
    forecast = model.forecast(4, n_paths=5)
    stored = through_skops([model, forecast])
    for again in (stored[0].forecast(4, n_paths=5), stored[1]):
        pd.testing.assert_series_equal(again.mean, forecast.mean)
        pd.testing.assert_frame_equal(again.bounds, forecast.bounds)


@pytest.mark.parametrize(
    "name",
    sorted({"days", "zone", "dateutil", "fixed zone", "quarters"} & set(INDEXES)),
)
def test_skops_keeps_dates_among_parameters_and_labels(name):
    q = INDEXES[name]
    X = pd.DataFrame({"q": q, "g": q[np.arange(60) % 3], "x": np.cos(np.arange(60))})
    y = (np.arange(60) > 50) + np.random.default_rng(0).normal(size=60) / 9
    # In "zone", row 51 is the second 2 a.m. of its day.
    for options in (
        {"candidates": [q[51]], "absorb": "g"},
        {"candidates": q[20:40], "common": "~ C(g)"},
        {"candidates": X.q[20:40], "regressors": X.columns[2:]},
        {"candidates": q[20:40].array, "search_range": (q[25], None)},
    ):
        roles = {"threshold_variable": "q", "regressors": ["x"]} | options
        result = st.ConfidenceSet(st.ThresholdRegressor(**roles)).fit(X, y)
        again = through_skops(result)
        assert str(again.summary()) == str(result.summary())
        assert str(again.threshold_bounds_[0, 0]) == str(result.threshold_bounds_[0, 0])
        assert_allclose(again.predict(X), result.predict(X))
        assert_allclose(again.fit(X, y).predict(X), result.predict(X))


@pytest.mark.parametrize(
    "width", [pd.Timedelta(days=3), dt.timedelta(days=3), np.timedelta64(3, "D")]
)
def test_skops_keeps_a_duration(width):
    again = through_skops(st.SmoothTransitionRegressor(width=width)).width
    assert (type(again), again) == (type(width), width)
