"""Put every question to every estimator. The manual's table is made of the answers.

`python -m tests.test_answers` writes it.
"""

import functools
import textwrap
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from tabulate import tabulate

import sklearn_threshold as st
from sklearn_threshold.plot import RegimeDisplay

from . import zoo

TABLE = Path(__file__).parents[1] / "doc" / "figures" / "answers.txt"
ESTIMATORS = {
    "least squares": zoo.model("least squares"),
    "smoothed": zoo.model("smoothed"),
    "IV": zoo.model("iv"),
    "structural": zoo.model("control"),
    "Bayes": zoo.model("bayes"),
    "kink": zoo.model("kink"),
    "quadratic plateau": zoo.model("parabola"),
    "transition": zoo.model("transition"),
    "panel": zoo.model("panel"),
    "dynamic panel": zoo.model("dynamic"),
    "mixed": zoo.model("mixed"),
    "additive": zoo.model("additive"),
    "logistic": zoo.model("logistic"),
    "Poisson": zoo.model("poisson"),
    "Cox": zoo.model("cox"),
    "quantile": zoo.model("quantile"),
    "tree": st.ThresholdTreeRegressor(**zoo.ROLES),
    "split": st.SplitRegressor(LinearRegression(), max_candidates=3, **zoo.ROLES),
}


class Asked:
    """An estimator and its data. Each public method is a question."""

    def __init__(self, name):
        self.model = ESTIMATORS[name]
        self.X, self.y = zoo.labelled_data(name=name.lower())

    def _set(self, model=None, **data):
        model = self.model if model is None else model
        return st.ConfidenceSet(model, random_state=0).fit(self.X, self.y, **data)

    def _test(self, **data):
        return st.threshold_test(
            self.model, self.X, self.y, n_resamples=19, **data
        ).pvalue

    @functools.cached_property
    def _result(self):
        return self._set()

    def _with(self, **parameters):
        return clone(self.model).set_params(**parameters).fit(self.X, self.y)

    def set(self):
        return self._result.threshold_bounds_

    def test(self):
        return self._test()

    def count(self):
        if "max_thresholds" in self.model.get_params():
            return self._with(n_thresholds="bic").n_thresholds_
        return st.sequential_test(
            self.model, self.X, self.y, n_resamples=39
        ).n_thresholds

    def jump(self):
        return self._result.jump().bounds

    def band(self):
        return self._result.predict_band(self.X[:5])

    def effects(self):
        return self._result.marginal_effects(self.X)["se"]

    def plot(self):
        display = RegimeDisplay.from_estimator(self._with(), self.X, self.y)
        plt.close(display.figure_)
        return len(display.ax_.lines)

    def weights(self):
        weights = 1.0 + np.arange(len(self.X)) // 4 % 2
        return clone(self.model).fit(self.X, self.y, weights).predict(self.X)

    def clusters(self):
        return self._set(groups="id").threshold_bounds_, self._test(groups="id")

    def absorb(self):
        return self._with(absorb="kind").predict(self.X)


QUESTIONS = [name for name in vars(Asked) if not name.startswith("_")]
# Why an estimator has no such parameter. Any other refusal gives its own reason.
LACKS = {
    ("absorb", "smoothed", "structural", "Bayes", "additive", "tree", "split"): (
        "Its criterion has no short cut for effects. List the category among the regressors, "
        "under ``common`` where it has that."
    ),
    ("absorb", "logistic", "quantile"): (
        "Means cannot be subtracted under this loss. List the category under ``common``."
    ),
    ("absorb", "mixed"): "Its effects are random. List the category under ``common``.",
    ("absorb", "Cox"): "``strata`` gives each level its own baseline hazard.",
    ("absorb", "dynamic panel"): (
        "Differences remove the entities' effects, and ``time_effects`` the periods'."
    ),
}


def answer(asked, name, question):
    """Return nothing if it gives finite numbers, and else the reason for the refusal."""
    for (parameter, *names), reason in LACKS.items():
        if question == parameter and name in names:
            assert parameter not in asked.model.get_params()
            return reason
    try:
        found = getattr(asked, question)()
    except (ValueError, TypeError) as error:
        assert "Invalid parameter" not in str(error)
        return str(error)
    parts = found if isinstance(found, tuple) else [found]
    assert all(np.isfinite(np.asarray(each, dtype=float)).all() for each in parts)
    return ""


def table():
    reasons, rows = {}, []
    for name in ESTIMATORS:
        asked = Asked(name)
        found = [answer(asked, name, question) for question in QUESTIONS]
        numbers = [r and reasons.setdefault(r, len(reasons) + 1) for r in found]
        rows.append([name, *(f"no ({n})" if n else "yes" for n in numbers)])
    body = tabulate(rows, ["", *QUESTIONS], "grid")
    listed = (
        textwrap.fill(f"{n}. {reason}", 100, subsequent_indent=" " * len(f"{n}. "))
        for reason, n in reasons.items()
    )
    return "\n".join([body, "", *listed, ""])


@pytest.mark.filterwarnings("ignore::sklearn_threshold.exceptions.ThresholdWarning")
def test_the_manual_has_every_answer():
    assert table() == TABLE.read_text()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    TABLE.write_text(table())
