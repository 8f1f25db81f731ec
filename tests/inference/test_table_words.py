"""Tables name things in words, and say what a referee looks for."""

import re

import numpy as np
import pytest

import sklearn_threshold as st

from .. import zoo


def formats(table):
    return str(table), table.to_html(), table.to_latex(), table.to_markdown()


@pytest.fixture(scope="module")
def results():
    data = zoo.data()
    return {n: zoo.infer("least squares", *data, n_thresholds=n) for n in range(3)}


def test_nothing_is_counted_from_zero(results):
    tables = [each.summary() for each in results.values()]
    for table in [*tables, st.compare(results, differences=True)]:
        for text in formats(table):
            assert not re.search(r"(?i)(threshold|jump)\W*\[|regime \d", text)
    assert "jump at the second threshold" in str(tables[2])
    assert {"threshold[1]", "jump[1]"} <= set(tables[2].to_frame()["term"])


def test_names_of_regimes_and_labels_by_parameter(results):
    labels = {"threshold[0]": "Tipping point", "jump[0]": "Step"}
    options = {"regimes": ["Poor", "Rich"], "labels": labels}
    pair = {"line": results[0], "split": results[1]}
    summary = results[1].summary(**options)
    for table in (summary, st.compare(pair, differences=True, **options)):
        for text in formats(table):
            for part in ("Poor: q", "Rich minus Poor", "Tipping point", "Step"):
                assert part in text
    assert summary.to_frame().equals(results[1].summary().to_frame())


@pytest.mark.parametrize(
    ("counts", "regimes", "error", "words"),
    [
        ([1], "ab", TypeError, "list of names"),
        ([1], [0, 1], TypeError, "list of names"),
        ([1], ["a"], ValueError, "2 distinct names"),
        ([1], ["a", "a"], ValueError, "2 distinct names"),
        ([0], ["a"], ValueError, "no regimes"),
        ([1, 2], ["a", "b", "c"], ValueError, "2 and 3 regimes"),
    ],
)
def test_regimes_are_checked(results, counts, regimes, error, words):
    with pytest.raises(error, match=words):
        st.compare({n: results[n] for n in counts}, regimes=regimes)


def test_without_notes_the_findings_stay():
    X, y = zoo.data()
    with pytest.warns(UserWarning, match="only 0 and 1"):
        result = zoo.infer("least squares", X, 1.0 * (y > y.median()))
    for make in (result.summary, lambda **given: st.compare({"a": result}, **given)):
        full, short = (
            " ".join(str(make(notes=n, drop="w", exponentiate=True)).split())
            for n in (True, False)
        )
        assert "delta-method" in full and "delta-method" not in short
        assert "binary_response" in short and "Not shown: w" in short


@pytest.mark.parametrize("digits", [None, 0, 2])
@pytest.mark.parametrize("name", ["least squares", "kink"])
def test_a_short_interval_keeps_its_length(name, digits):
    X, y = zoo.data()
    result = zoo.infer(name, X.assign(q=0.5 + X["q"] / 1000), y)
    text = str(st.compare({"a": result}, digits=digits))
    ends = np.array(re.findall(r"\[(\S+), (\S+)\]", text), dtype=float)
    assert np.ptp(ends) == pytest.approx(np.ptp(result.threshold_bounds_), rel=0.1)


@pytest.mark.parametrize("is_panel", [False, True])
@pytest.mark.parametrize("has_time", [False, True])
def test_within_r_squared(is_panel, has_time):
    linearmodels = pytest.importorskip("linearmodels")
    X, y = st.datasets.make_panel(30, as_frame=True, random_state=0)
    X, y = X[5:], y[5:] + X["time"][5:]
    weights = 1.0 + np.arange(len(y)) % 3
    roles = {"threshold_variable": "q", "regressors": ["q"]}
    if is_panel:
        model = st.PanelThresholdRegressor(
            entity="entity", time="time", time_effects=has_time, **roles
        )
    else:
        model = st.ThresholdRegressor(
            absorb=["entity", "time"][: 1 + has_time], **roles
        )
    model.set_params(candidates=[X["q"].median()])
    result = st.ConfidenceSet(model).fit(X, y, sample_weight=weights)
    terms = result.summary().to_frame()["term"]
    upper = 1.0 * (X["q"] > X["q"].median())
    frame = X.assign(y=y, weight=weights, step=upper, slope=upper * X["q"])
    frame = frame.set_index(["entity", "time"])
    expected = linearmodels.PanelOLS(
        frame["y"],
        frame[["q", "slope"] + ["step"] * ("intercept" in set(terms))],
        weights=frame["weight"],
        entity_effects=True,
        time_effects=has_time,
    ).fit()
    text = " ".join(str(result.summary(digits=8)).split())
    assert f"Within R-squared {expected.rsquared:.8f}" in text
    del result.estimator_._within_r_squared  # as in a stored fit
    assert "Within" not in str(result.summary())
