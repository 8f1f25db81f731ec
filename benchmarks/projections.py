"""Threshold local projections: sets, bands, the test and speed.

The real series are those of statsmodels' macrodata: US unemployment as the state, and as the shock
the changes in the bill rate, which are largest around 1980. Their signs are drawn anew.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.signal import lfilter
from statsmodels.datasets import macrodata

import sklearn_threshold as st

from .common import Table, compare_times, covers, replicate

DECAY = 0.6


@cache
def real():
    us = macrodata.load_pandas().data
    state, shock = us.unemp.to_numpy()[1:], np.diff(us.tbilrate)
    return state - np.median(state), shock / shock.std()


class Projection(NamedTuple):
    """The shock moves y by `effects` in the regime where it strikes, `late` periods on.

    With a `first_stage` by regime, an instrument moves a shock that shares y's noise.
    """

    effects: tuple = (0.5, 1.5)
    series: str = "real"
    late: int = 0
    first_stage: tuple | None = None
    noise: tuple = (1.0, 1.0)
    steps: int = 8
    lags: int = 2
    response: tuple = ("y",)

    def draw(self, rng):
        if self.series == "real":
            state, z = real()
            z = z * rng.choice([-1, 1], len(z))
        else:
            state, z = (
                lfilter([0.6], [1, -0.8], rng.normal(size=240)),
                rng.normal(size=240),
            )
        if self.series == "rare":
            z *= 2.5 * (rng.random(240) < 0.15)
        regime, (e, u) = np.append(0, state[:-1] > 0), rng.normal(size=(2, len(z)))
        x = z
        if self.first_stage:
            x = lfilter(
                [1], [1, -DECAY], np.take(self.first_stage, regime) * z + (e + u) / 2
            )
        push = np.roll(
            np.take(self.effects, regime) * (z if self.first_stage else x), self.late
        )
        y = np.take(self.noise, regime) * e + push * (np.arange(len(z)) >= self.late)
        if self.first_stage:
            y += push * (np.take(self.first_stage, regime) - 1)
        y = lfilter([1], [1, -DECAY], y)
        return pd.DataFrame(
            {"y": y, "x": x, "z": z, "state": state, "other": u + y / 2}
        )

    @property
    def truth(self):
        """y's response by regime and step. It decays as the shock does, so multipliers are flat."""
        since = np.arange(self.steps + 1) - self.late
        path = np.ones(len(since)) if self.first_stage else DECAY**since * (since >= 0)
        return np.outer(self.effects, path)

    @property
    def model(self):
        return st.ThresholdLocalProjection(
            shock="x",
            threshold_variable="state",
            response=list(self.response),
            instruments="z" if self.first_stage else None,
            cumulative=bool(self.first_stage),
            lags=self.lags,
            steps=self.steps,
        )


LONG = {"steps": 20, "lags": 4, "response": ("y", "other")}
DESIGNS = {
    "real state and shock": Projection(),
    "the same, effect from h = 3": Projection(late=3),
    "the same, noise doubled above": Projection(noise=(1.0, 2.0)),
    "the same, 42 equations": Projection(**LONG),
    "the same, multiplier by IV": Projection(first_stage=(2.0, 2.0)),
    "normal shocks": Projection(series="normal"),
    "rare, large shocks": Projection(series="rare"),
    "multiplier, first stage halved above": Projection(
        series="normal", first_stage=(2.0, 1.0)
    ),
    "multiplier, weak at long horizons": Projection(
        series="normal", first_stage=(0.7, 0.7)
    ),
    "multiplier, weak above": Projection(series="normal", first_stage=(1.0, 0.2)),
}


def _bands(design, rng):
    frame, truth = design.draw(rng), design.truth
    found = st.ConfidenceSet(design.model).fit(frame)
    known = design.model.set_params(candidates=[0.0])
    bounds = found.coef_bounds_[:, :, 0]
    ratio = np.diff(bounds) / np.diff(
        st.ConfidenceSet(known).fit(frame).coef_bounds_[:, :, 0]
    )
    low, high = found.threshold_bounds_[0]
    return [
        covers((low, high), 0.0),
        frame.state.between(low, high).mean(),
        np.median(ratio),
        any(each.code == "weak_instruments" for each in found.findings_),
        *((bounds[..., 0] <= truth) & (truth <= bounds[..., 1])).ravel(),
    ]


def coverage():
    rows, designs = [], DESIGNS | {"no threshold, real": Projection(effects=(1.0, 1.0))}
    for name, design in designs.items():
        found = replicate(partial(_bands, design), 100 if design.steps > 8 else 200)
        (held, share, _, weak), bands = np.split(found.mean(axis=0), [4])
        sets = [f"{held:.3f}", f"{share:.2f}"] if np.ptp(design.effects) else ["", ""]
        length = f"{np.median(found[:, 2]):.2f}"
        rows.append(
            [
                name,
                *sets,
                f"{bands.mean():.3f}",
                f"{bands.min():.3f}",
                length,
                f"{weak:.2f}",
            ]
        )
    return Table(
        "Local projections on 202 or 240 periods: 95% sets and bands (200 samples; 100 of 42 "
        "equations). A band's length is relative to that at the true threshold",
        [
            "",
            "set",
            "its share of rows",
            "bands",
            "worst horizon",
            "length",
            "called weak",
        ],
        rows,
    )


def _rejects(design, rng):
    test = st.threshold_test(
        design.model, design.draw(rng), n_resamples=199, random_state=rng
    )
    return test.pvalue <= 0.05


def size():
    rows = []
    for name, design in DESIGNS.items():
        null = replicate(partial(_rejects, design._replace(effects=(1.0, 1.0))), 400)
        power = replicate(partial(_rejects, design), 100)
        rows.append([name, f"{null.mean():.3f}", f"{power.mean():.2f}"])
    return Table(
        "Local projections: threshold_test at 5% (400 samples; 100 for power)",
        ["", "size", "power"],
        rows,
    )


def speed():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.normal(size=(500, 4)), columns=["y", "other", "x", "state"]
    )
    model, columns = Projection(**LONG).model, rng.normal(size=(476, 28))

    def baseline():
        for step in np.arange(21).repeat(2):
            options = {"cov_type": "HAC", "cov_kwds": {"maxlags": step + 1}}
            sm.OLS(frame.y.to_numpy()[24:], columns).fit(**options)

    tasks = {
        "fit": lambda: model.fit(frame),
        "threshold_test": lambda: st.threshold_test(model, frame),
        "impulse_response, with no threshold to find": lambda: st.impulse_response(
            model, frame
        ),
    }
    rows = []
    for name, task in tasks.items():
        own, base = compare_times(task, baseline, 1.0)
        rows.append([name, f"{1000 * own:.0f}", f"{own / base:.2f}"])
    return Table(
        "Local projections of 2 responses over 21 horizons, on 500 periods",
        ["", "ms", "times 42 HAC fits of statsmodels' OLS"],
        rows,
    )


ALL = [coverage, size, speed]
