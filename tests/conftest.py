import os
from pathlib import Path

import pandas as pd
import pytest

from sklearn_threshold.datasets import load_growth

# Many tests compare runs to the last bit. test_first_call.py has the other path.
os.environ["SKLEARN_THRESHOLD_COMPILE"] = "always"

SHARED = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture
def growth():
    return load_growth(return_X_y=True, as_frame=True)


@pytest.fixture
def published():
    """Read a data set that the project may not redistribute."""

    def read(name):
        path = SHARED / f"{name}.csv"
        if not path.exists():
            pytest.skip(f"{path.name} is not distributed with the project")
        return pd.read_csv(path)

    return read


@pytest.fixture
def peers():
    """The data and the results of reference/peers.R, by package and number of thresholds."""
    folder = Path(__file__).parent / "reference"
    results = pd.read_csv(folder / "peers_results.csv", index_col=["peer", "count"])
    return pd.read_csv(folder / "peers_data.csv"), results
