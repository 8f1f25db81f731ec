"""Settings for the tests and for the examples in docstrings."""

import matplotlib.pyplot as plt
import pytest

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def close_figures():
    """Keep figures from piling up."""
    yield
    plt.close("all")
