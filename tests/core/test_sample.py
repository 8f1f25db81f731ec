import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_threshold._core.columns.axis import Axis
from sklearn_threshold._core.search.sample import stable_sort

from .. import plain

rng = np.random.default_rng(0)
VALUES = {
    "normal": rng.normal(size=1000),
    "tied": rng.integers(-3, 3, 1000) * 1.0,
    "zeros": np.array([0.0, -0.0, 1.0, 0.0, -1.0, -0.0]),
    "a few close": 1e10 + rng.uniform(size=1000),
    "all close": -1 - rng.integers(0, 900, 1000) * 2.0**-52,
    "strided": rng.normal(size=(50, 3))[::-1, 1],
    "single": np.array([1.0]),
}


@pytest.mark.parametrize("values", **plain.each(VALUES))
def test_stable_sort(values):
    order, ascending = stable_sort(values)
    assert_array_equal(order, np.argsort(values, kind="stable"))
    assert_array_equal(ascending, values[order])


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e12])
@pytest.mark.parametrize("offset", [0.0, -1e9])
def test_a_printed_threshold_repeats_its_split(scale, offset):
    values = np.unique(scale * (offset + VALUES["normal"]))
    for value, following in zip(values, values[1:], strict=False):
        assert value <= float(Axis().format(value, following)) < following
