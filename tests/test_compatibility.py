"""The promises to users: programs keep working, and pickles keep loading."""

import inspect
import pickle

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpydoc.docscrape import NumpyDocString

from .reference import snapshot

OBJECTS = dict(snapshot.public_objects())


def test_the_public_api_is_pinned():
    pinned = set((snapshot.FOLDER / "public_api.txt").read_text().splitlines())
    present = snapshot.api_lines()
    assert not pinned - present, "released names and arguments must stay"
    assert not present - pinned, "pin additions with python -m tests.reference.snapshot"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickles_of_the_first_format_load_and_work():
    columns, records = pickle.loads((snapshot.FOLDER / "format_1.pickle").read_bytes())
    assert len(records) == 20
    for name, (each, expected) in records.items():
        for actual, stored in zip(
            snapshot.behaviour(each, pd.DataFrame(columns)), expected, strict=True
        ):
            assert_allclose(actual, stored, rtol=1e-9, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("path", OBJECTS)
def test_docstrings_match_signatures(path):
    each = OBJECTS[path]
    text = inspect.getdoc(each)
    assert text
    sections = NumpyDocString(text)
    entries = sections["Parameters"] or sections["Attributes"]
    documented = [
        name for entry in entries for name in entry.name.split(", ") if name[-1] != "_"
    ]
    assert sorted(documented) == sorted(p.name for p in snapshot.parameters(each))
