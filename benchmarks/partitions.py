"""Fits on Dask frames: time and memory on 200 million rows, and the test's size."""

import subprocess
import sys
import tempfile
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

import sklearn_threshold as st

from .common import SETTINGS, Table, replicate

FILE_ROWS = 1_000_000
RUN = """
import sys, time, dask, dask.dataframe as dd, sklearn_threshold as st
from sklearn_threshold.estimators._partitions import Partitions
folder, task, response, workers = sys.argv[1:]
dask.config.set(num_workers=int(workers))
kind = st.KinkThresholdRegressor if response == "kink" else st.ThresholdRegressor
model = kind(threshold_variable="q", regressors=["x", "w"])
run = {
    "sum": lambda d: d[["q", "x", "w", response]].sum().compute(),
    "fit": lambda d: model.fit(d, d[response]),
    "set": lambda d: st.ConfidenceSet(model).fit(d, d[response]),
    "test": lambda d: st.threshold_test(model, d, d[response]),
}[task]
run(dd.read_parquet(folder + "/0.parquet"))
passes, reduce = [], Partitions.reduce
Partitions.reduce = lambda *arguments: passes.append(1) or reduce(*arguments)
start = time.perf_counter()
run(dd.read_parquet(folder))
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 2**20
print(time.perf_counter() - start, peak, len(passes))
"""


def _write(folder, n_files):
    for number in range(n_files):
        q, x, w, e = np.random.default_rng(number).standard_normal((4, FILE_ROWS))
        responses = {
            "clear": e + w + (q > 0.3) * x,
            "weak": e + w + 0.002 * (q > 0.3) * x,
            "none": e + w,
            "kink": e + w + np.maximum(q - 0.3, 0),
        }
        frame = pd.DataFrame({"q": q, "x": x, "w": w} | responses)
        frame.to_parquet(Path(folder, f"{number}.parquet"), use_dictionary=False)


def speed():
    """Needs 12 GB of disk, and Linux."""
    n_files, rows = max(int(200 * SETTINGS["share"]), 1), []
    with tempfile.TemporaryDirectory() as folder:
        _write(folder, n_files)

        def run(*case):
            output = subprocess.check_output(
                [sys.executable, "-c", RUN, folder, *map(str, case)]
            )
            return list(map(float, output.split()))

        reads = {workers: run("sum", "clear", workers)[0] for workers in (2, 1)}
        for label, *case in [
            ("fit, a clear jump", "fit", "clear", 1),
            ("the same", "fit", "clear", 2),
            ("fit, a jump of 0.002", "fit", "weak", 2),
            ("fit, no jump", "fit", "none", 2),
            ("fit, a clear kink", "fit", "kink", 2),
            ("ConfidenceSet, a clear jump", "set", "clear", 2),
            ("threshold_test", "test", "none", 2),
        ]:
            seconds, peak, passes = run(*case)
            ratio = f"{seconds / reads[case[-1]]:.1f}"
            rows.append(
                [
                    label,
                    case[-1],
                    f"{passes:.0f}",
                    f"{seconds:.0f}",
                    ratio,
                    f"{peak:.2f}",
                ]
            )
    header = ["task", "workers", "passes", "seconds", "over a read and sum", "peak GB"]
    caption = (
        f"{n_files} million rows of Parquet, whose four columns take {0.032 * n_files:.1f} GB, "
        "on Dask's threads (wall time)"
    )
    return Table(caption, header, rows)


def size():
    rows = []
    for name, kind in [
        ("jump", st.ThresholdRegressor),
        ("kink", st.KinkThresholdRegressor),
    ]:

        def trial(rng, kind=kind):
            data = pd.DataFrame(
                {"q": rng.lognormal(size=3000), "x": rng.normal(size=3000)}
            )
            data["y"] = data.x + rng.standard_t(5, 3000) * (1 + data.x.abs())
            frame, model = (
                dd.from_pandas(data, npartitions=2),
                kind(threshold_variable="q", regressors="x"),
            )
            with dask.config.set(scheduler="sync"):
                test = st.threshold_test(
                    model, frame, frame.y, n_resamples=199, random_state=rng
                )
            return test.pvalue <= 0.05

        rows.append([name, f"{replicate(trial, 600).mean():.3f}"])
    caption = "The test on 3,000 rows in partitions, with unequal t errors (600 samples a row)"
    return Table(caption, ["", "rejects a true null at 5%"], rows)


ALL = [speed, size]
