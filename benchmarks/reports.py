"""A report's verdicts on real X, and its cost."""

import itertools
from functools import partial

import numpy as np

import sklearn_threshold as st

from . import targets
from .common import Table, replicate
from .sharp import _real
from .speed import HEADER, peak_bytes, row

MEANS = {
    "a line": lambda z: z,
    "a parabola": lambda z: 0.7 * z**2,
    "a logarithm": lambda z: 2 * np.log(z - z.min() + 0.5),
    "an S-curve": lambda z: 2 * np.tanh(1.5 * z),
    "a jump of two deviations": lambda z: 0.5 * z + 2 * (z > np.median(z)),
}
VERDICTS = ["linear", "nonlinear", "abrupt"]


def _verdict(rng, design, mean):
    q = _real(design)[0][:300, :1]
    y = MEANS[mean]((q[:, 0] - q.mean()) / q.std()) + rng.normal(size=len(q))
    report = st.analyze(st.ThresholdRegressor(), q, y, random_state=rng, verbose=False)
    return [report.verdict == each for each in VERDICTS]


def verdicts():
    rows = []
    for mean, design in itertools.product(MEANS, ["CASchools", "Auto"]):
        shares = replicate(partial(_verdict, design=design, mean=mean), 200).mean(
            axis=0
        )
        rows.append([mean, design, *(f"{each:.3f}" for each in shares)])
    caption = "A report's verdicts on 300 rows of a real q, with normal noise (200 samples a row)"
    return Table(caption, ["the truth", "q", *VERDICTS], rows)


def _separately(model, X, y, has_curves):
    st.ConfidenceSet(model, random_state=0).fit(X, y)
    st.threshold_test(model, X, y, random_state=0)
    if has_curves:
        st.abruptness_test(model, X, y, random_state=0)


def cost():
    rows = []
    for case in (
        targets.jump,
        targets.kink,
        targets.panel,
        targets.logistic,
        targets.iv,
    ):
        model, X, y = case(st, 1000)
        report = partial(st.analyze, model, X, y, random_state=0)
        parts = partial(_separately, model, X, y, report().abruptness is not None)
        rows.append(
            row(f"{case.__name__}, 1,000 rows", report, "its set and tests", parts, 3)
        )
    model, X, y = targets.jump(st, 10**6)
    kept = []
    peak = peak_bytes(lambda: kept.append(st.analyze(model, X, y, random_state=0)))
    ratio = peak / peak_bytes(partial(st.ConfidenceSet(model).fit, X, y))
    rows.append(["peak memory, 1,000,000 rows", "its set", "", f"{ratio:.2f}", 2])
    size = len(kept[0]._repr_html_()) / 1e6
    rows.append(["the page in MB, 1,000,000 rows", "", "", f"{size:.2f}", 2])
    return Table("The cost of a report, before it is drawn", HEADER, rows)


ALL = [verdicts, cost]
