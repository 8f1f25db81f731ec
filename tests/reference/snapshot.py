"""The public names, and the fitted objects that are stored with a release.

After adding to the API, run `python -m tests.reference.snapshot` to pin the additions.
"""

import importlib
import inspect
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import sklearn_threshold as st
from sklearn_threshold._stored import CLASSES

from .. import zoo

FOLDER = Path(__file__).parent
MODULES = [
    "",
    ".datasets",
    ".exceptions",
    ".inference",
    ".plot",
    ".timeseries",
    ".tree",
]


def public_objects():
    """Yield each public class and function, and the methods that this package defines."""
    for suffix in MODULES:
        module = importlib.import_module(f"sklearn_threshold{suffix}")
        for name in module.__all__:
            each, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path, each
            for method, member in (
                inspect.getmembers(each) if inspect.isclass(each) else []
            ):
                code = getattr(member, "fget", member)
                is_ours = str(getattr(code, "__module__", "")).startswith(
                    "sklearn_threshold"
                )
                if (
                    is_ours
                    and not method.startswith("_")
                    and not method.endswith("_request")
                ):
                    yield f"{path}.{method}", member


def parameters(each):
    if isinstance(each, property) or (
        inspect.isclass(each) and issubclass(each, Warning)
    ):
        return []
    found = inspect.signature(each).parameters.values()
    return [p for p in found if p.name != "self" and not p.name.startswith("_")]


def api_lines():
    """One line for each name, argument and fitted attribute, so that additions break none."""
    lines = set()
    for path, each in public_objects():
        lines.add(path)
        for place, parameter in enumerate(parameters(each)):
            default = (
                ""
                if parameter.default is parameter.empty
                else f"={parameter.default!r}"
            )
            position = "*" if parameter.kind >= parameter.KEYWORD_ONLY else place
            lines.add(f"{path}({position}: {parameter.name}{default})")
    split = st.SplitRegressor(
        zoo.model("least squares"), threshold_variable="q", max_candidates=2
    )
    for each in [*fitted_objects().values(), split.fit(*data())]:
        for part in (each, getattr(each, "estimator_", each)):
            attributes = [
                n for n in vars(part) if n.endswith("_") and not n.startswith("_")
            ]
            lines.update(f"{type(part).__name__}.{name}" for name in attributes)
    return lines


def class_lines():
    """Each stored class's tag, and the path by which skops files name it."""
    return {f"{tag} {c.__module__} {c.__name__}" for tag, c in CLASSES.items()}


def load(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def data():
    X, y = zoo.data(100)
    return X.assign(
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(X["q"].rank(), "D"),
        t=np.arange(100) % 4,
    ), y


def fitted_objects():
    X, y = data()
    pairs = [(name, None) for name in zoo.MODELS] + [
        ("least squares", "limit_law"),
        ("smoothed", "wald"),
        ("smoothed", "wild"),
        ("kink", "lr"),
        ("mixed", None),
    ]
    objects = {
        f"{name}, {method}": zoo.infer(name, X, y, method) for name, method in pairs
    }
    for name in zoo.OUTCOMES:
        objects[name] = zoo.infer(name, X, zoo.data(100, name=name)[1])
    additive = st.AdditiveThresholdRegressor(
        terms=[st.Jump("q"), st.Kink("v")], regressors="w"
    )
    dynamic = st.DynamicPanelThresholdRegressor(
        entity="id", time="t", n_knots=1, predetermined=["x"], **zoo.ROLES
    )
    return objects | {
        "additive": st.ConfidenceSet(additive, method="lr").fit(X, y),
        "dynamic": st.ConfidenceSet(dynamic, random_state=0).fit(X, y),
        "dates": zoo.infer("least squares", X, y, threshold_variable="day"),
        "known": zoo.infer("least squares", X, y, candidates=[0.0]),
        "grid": zoo.infer("least squares", X, y, "limit_law", max_candidates=8),
        "index": zoo.infer("smoothed", X, y, "wald", index_variables=["w"]),
        "tree": st.ThresholdTreeRegressor(**zoo.ROLES).fit(X, y),
        "setar": st.SETAR(lags=2).fit(
            y.set_axis(pd.period_range("2000Q1", periods=100, freq="Q"))
        ),
        "test": st.threshold_test(
            zoo.MODELS["iv"], X, y, n_resamples=19, random_state=0
        ),
    }


def further_objects():
    """The results that `fitted_objects` lacks, and sets whose tables have special rows."""
    X, y = data()
    model, options = zoo.MODELS["least squares"], {"n_resamples": 39, "random_state": 0}
    sets = {
        "subsampling": zoo.infer("least squares", X, y, "subsampling"),
        "time effects": zoo.infer("panel", X, y, time="t", time_effects=True),
        "t errors": zoo.infer("bayes", X, y, errors="t", dof=None, n_draws=2000),
        "smoothing bias": zoo.infer("smoothed", X, y + 4 * (X["q"] > 0), "lr"),
        "chosen": zoo.infer("least squares", X, y, threshold_variable=["q", "v"]),
    }
    first, sequence = sets["subsampling"], st.sequential_test(model, X, y, **options)
    return sets | {
        "contrast": first.contrast({"x[1]": 1, "x[0]": -1}),
        "summary": first.summary(),
        "comparison": st.compare(sets, {"chosen": sequence.results[0]}),
        "sequence": sequence,
        "forecast": st.SETAR(lags=2).fit(y.to_numpy()).forecast(3, n_paths=5),
    }


def contents(each):
    """Return what one of `further_objects` holds or shows, as arrays and lists."""
    if isinstance(each, st.inference.Contrast):
        return {
            name: getattr(each, name) for name in ("estimate", "se", "bounds", "pvalue")
        }
    if isinstance(each, st.timeseries.Forecast):
        return {
            name: getattr(each, name) for name in ("mean", "bounds", "paths", "level")
        }
    table = each if isinstance(each, st.inference.Summary) else each.summary()
    return table.to_frame().to_dict("list") | {"text": str(table)}


def behaviour(each, X):
    """Return what a fitted object computes from its stored state."""
    if isinstance(each, st.SETAR):
        return [each.forecast(2, n_paths=2).mean.iloc[0], np.asarray(each.residuals_)]
    if isinstance(each, st.ThresholdTreeRegressor):
        return [each.predict(X), each.apply(X)]
    if not isinstance(each, st.ConfidenceSet):
        return [each.summary().to_frame()["pvalue"].to_numpy()]
    if isinstance(each.estimator_, st.AdditiveThresholdRegressor):
        return [each.predict(X), each.contrast({"w": 1}).bounds]
    return [
        each.estimator_.predict(X),
        each.estimator_.predict_regime(X),
        each.transform(X),
        each.predict_band(X),
        each.contrast({"x[0]" if "x[0]" in each.parameter_names_ else "x": 1}).bounds,
        each.threshold_pvalue(each.threshold_bounds_[0, 0]),
        each.summary().to_frame()[["estimate", "se", "lower", "upper"]].to_numpy(),
    ]


if __name__ == "__main__":
    pinned = FOLDER / "public_api.txt"
    old = pinned.read_text().splitlines() if pinned.exists() else []
    pinned.write_text("\n".join(sorted(api_lines().union(old))) + "\n")
    paths = FOLDER / "stored_classes.txt"
    old = paths.read_text().splitlines() if paths.exists() else []
    paths.write_text("\n".join(sorted(class_lines().union(old))) + "\n")
