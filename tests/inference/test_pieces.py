"""Tables and plots show the pieces of a set that wide gaps separate."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sklearn_threshold as st
from sklearn_threshold.inference import GridBootstrap
from sklearn_threshold.plot import ProfileDisplay, RegimeDisplay

# One threshold misses the other step, so the residuals follow q.
pytestmark = pytest.mark.filterwarnings("ignore:.*runs like time")
MODEL = st.ThresholdRegressor(threshold_variable="q", regressors=[])


def two_steps(axis=lambda t: t):
    """Return a middle regime, either end of which one threshold fits as well."""
    rng = np.random.default_rng(0)
    t, half = np.linspace(0, 1, 400), rng.normal(size=200)
    y = (abs(t - 0.5) < 0.2) + np.append(half, half[::-1])
    rows = rng.permutation(400)
    return pd.DataFrame({"q": axis(t[rows])}), y[rows]


def fit(X, y, **options):
    return st.ConfidenceSet(MODEL, cov_type="robust", **options).fit(X, y)


def printed(table):
    return re.findall(r"\[(\S+), (\S+)\]", str(table))


@pytest.mark.parametrize("digits", [None, 1])
@pytest.mark.parametrize("axis", [lambda t: t, lambda t: np.exp(15 * t) - 40])
def test_tables_print_the_far_apart_pieces_and_lose_no_value(axis, digits):
    result = fit(*two_steps(axis))
    pieces, table = result.threshold_set_[0], st.compare({"a": result}, digits=digits)
    first, second = texts = printed(table)
    assert len(pieces) > 2
    widest = np.argmax(pieces[1:, 0] - pieces[:-1, 1])
    assert (
        pieces[widest, 1] <= float(first[1]) < float(second[0]) <= pieces[widest + 1, 0]
    )
    summary = result.summary(digits=digits)
    assert re.findall(r"piece \d +(\S+) +(\S+)", str(summary)) == texts
    assert re.search(rf"  threshold .* {first[0]} +{second[1]}\n", str(summary))
    assert f"has {len(pieces)} pieces" in str(summary)
    for each in (table, summary):
        for text in (each.to_latex(), each.to_html(), each.to_markdown()):
            assert first[1] in text and second[0] in text
    if digits is None:
        assert printed(result.__maketables_stat__("Threshold interval")) == texts


def test_pieces_of_dates():
    X, y = two_steps(lambda t: pd.to_datetime(np.round(399 * t), unit="D"))
    result = fit(X, y)
    shown = np.array(printed(st.compare({"a": result})), dtype="datetime64[D]")
    assert shown.shape == (2, 2)
    assert np.isin(shown, result.threshold_set_[0]).all()


def test_a_ragged_set_stays_one_interval():
    X, y = two_steps()
    result = fit(X, y - (abs(X["q"] - 0.5) < 0.2) + 0.8 * (X["q"] > 0.5))
    assert len(result.threshold_set_[0]) > 1
    assert len(printed(st.compare({"a": result}))) == 1
    assert "piece 1" not in str(result.summary())


def test_plots_shade_the_pieces_and_follow_a_varying_critical_value():
    X, y = two_steps()
    result = fit(X, y)
    assert len(RegimeDisplay.from_confidence_set(result, X, y).intervals_) == 2
    shade = ProfileDisplay.from_confidence_set(result).interval_
    assert len(shade.get_paths()) == len(result.threshold_set_[0])
    result = fit(X, y, method=GridBootstrap(39, n_grid=4), random_state=0)
    display, profile = ProfileDisplay.from_confidence_set(result), result.profiles_[0]
    assert np.ptp(profile.critical_value)
    assert_allclose(display.critical_line_.get_ydata()[:-1], profile.critical_value)
    assert display.critical_line_.get_drawstyle() == display.line_.get_drawstyle()
