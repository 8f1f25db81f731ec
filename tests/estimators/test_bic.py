"""The criterion by which the number of thresholds is chosen."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_threshold as st

from .. import zoo


def test_bic_counts_a_threshold_three_times():
    X, y = zoo.data()
    model = zoo.model("least squares").fit(X, y)
    assert_allclose(model.bic_, 160 * np.log(model.ssr_ / 160) + (6 + 3) * np.log(160))
    assert model.bic_path_.shape == (0,)


@pytest.mark.parametrize("name", ["least squares", "kink", "panel"])
def test_the_path_has_each_numbers_bic(name):
    X, y = zoo.data()
    y = y.mask(X["q"] > 0, y - X["q"] - 1)
    chosen = zoo.model(name, n_thresholds="bic", max_thresholds=2).fit(X, y)
    each = [zoo.model(name, n_thresholds=count).fit(X, y).bic_ for count in range(3)]
    assert_allclose(chosen.bic_path_, each)
    assert chosen.bic_path_.argmin() == chosen.n_thresholds_
    assert_allclose(chosen.bic_, min(each))


def test_a_setar_has_its_regressions_path():
    model = st.SETAR(n_thresholds="bic").fit(zoo.data()[1])
    assert_allclose(model.bic_path_[len(model.thresholds_)], model.bic_)
