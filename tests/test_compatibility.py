"""The promise that programs keep working."""

import inspect
import re

import pytest
from numpydoc.docscrape import NumpyDocString

import sklearn_threshold as st
from sklearn_threshold import plot

from .reference import snapshot

OBJECTS = dict(snapshot.public_objects())


@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.ThresholdWarning")
def test_the_public_api_is_pinned():
    pinned = set((snapshot.FOLDER / "public_api.txt").read_text().splitlines())
    present = snapshot.api_lines()
    optional = {
        re.sub(r"=.*\)$", ")", line) for line in present
    }  # a new default breaks no call
    assert not pinned - present - optional, "released names and arguments must stay"
    assert not present - pinned, "pin additions with python -m tests.reference.snapshot"


@pytest.mark.parametrize("path", OBJECTS)
def test_docstrings_match_signatures(path):
    each = OBJECTS[path]
    text = inspect.getdoc(each)
    assert text
    sections = NumpyDocString(text)
    entries = sections["Parameters"] or sections["Attributes"]
    documented = [
        name.lstrip("*")
        for entry in entries
        for name in entry.name.split(", ")
        if name[-1] != "_"
    ]
    assert sorted(documented) == sorted(p.name for p in snapshot.parameters(each))


def test_the_manual_lists_every_public_name():
    listed = (snapshot.FOLDER.parents[1] / "doc" / "api.rst").read_text().split()
    for module in (st, st.datasets, st.exceptions, st.inference, plot, st.timeseries):
        names = [n for n in module.__all__ if callable(getattr(module, n))]
        assert set(names) <= set(listed)
