"""Store a release's objects with their answers: python -m tests.reference.release.

Run it once for a format, on the oldest dependencies.
"""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
from sklearn.base import clone

import sklearn_threshold as st
from sklearn_threshold._stored import FORMAT

from .. import zoo
from . import snapshot

SYSTEMS = st.TVAR | st.TVECM | st.ThresholdLocalProjection


def columns():
    """Return the data as plain arrays, which no version of pandas can spoil."""
    X, y = snapshot.data()
    X = X.assign(
        kind=np.resize(["a", "b", "c"], len(X)), y=y, gappy=X["v"].where(X.index != 9)
    )
    return {
        name: np.array(X[name].tolist() if name == "kind" else X[name]) for name in X
    }


def further_fits(X):
    """Fit what `snapshot` does not. Other libraries' objects are theirs to keep readable."""
    variants = {
        name: each
        for name, each in zoo.VARIANTS.items()
        if name not in ("split", "density")
    }
    terms = "~ x + bs(w, df=4) + C(kind) + np.log(gappy + 9) + day"
    variants["terms"] = st.ThresholdRegressor(
        threshold_variable="q", regressors="x", common=terms, missing="drop"
    )
    variants["two steps"] = clone(variants["dynamic"]).set_params(
        n_steps=2, shape="segmented", time_effects=True
    )
    variants["panel transition"] = zoo.model("transition", absorb="id")
    y, options = X["y"], {"n_resamples": 19, "random_state": 0}
    methods = {
        "flat": "grid",
        "through": "grid",
        "absorbed kink": "grid",
        "dynamic": "grid",
    }
    methods |= {"two steps": "grid", "additive": "lr", "sharp": "sharp"}
    variants |= {
        "sharp": zoo.model("smoothed"),
        "tempered": zoo.model("bayes", n_draws=40),
    }
    fits = {
        name: st.ConfidenceSet(
            each, method=zoo.METHODS.get(methods.get(name), "auto"), random_state=0
        ).fit(X, y)
        for name, each in variants.items()
    }
    lazy, inner = (
        dd.from_pandas(X[["q", "x", "w", "y"]], npartitions=2),
        st.ThresholdRegressor(n_thresholds=0),
    )
    cox = zoo.model("cox").fit(X, zoo.data(len(X), name="cox")[1])
    smooth = st.SmoothTransitionRegressor()
    return fits | {
        "hac": st.ConfidenceSet(zoo.model("least squares"), cov_type="hac").fit(X, y),
        "streamed": st.ConfidenceSet(zoo.model("least squares")).fit(lazy, lazy["y"]),
        "split": st.SplitRegressor(inner, max_candidates=3, **zoo.ROLES).fit(X, y),
        "lstar": st.SETAR(lags="bic", max_lags=2, estimator=smooth).fit(y.to_numpy()),
        "curve": cox.predict_survival_function(X[:1])[0],
        "joint test": fits["absorbed"].wald_test(["x[0]", "x[1]"]),
        "f test": st.threshold_test(zoo.model("panel"), X, y, kind="f", **options),
    }


def third_release(X):
    """Fit what format 3 added."""
    y, options = X["y"], {"n_resamples": 39, "random_state": 0}
    series = X[["y", "x", "w"]].set_axis(
        pd.period_range("2000Q1", periods=100, freq="Q")
    )
    prices = pd.DataFrame({"a": X["w"].cumsum() + y, "b": X["w"].cumsum()})
    counts = np.random.default_rng(0).poisson(np.exp(y / 2))
    setar = st.SETAR(response="y", exog="x", threshold_variable="w", window=2)
    tvar, panel = st.TVAR(response=["y", "x"]), zoo.model("panel", time="t")
    projection = st.ThresholdLocalProjection(
        shock="x", threshold_variable="w", steps=2, lags=1
    )
    negative_binomial = zoo.model("poisson", family="negative_binomial")

    def infer(model, *data, **design):
        return st.ConfidenceSet(model, random_state=0).fit(*data, **design)

    return {
        "average": zoo.model("least squares", prediction="average").fit(X, y),
        "quasi": infer(zoo.model("poisson"), X[:80], counts[:80]),
        "negative binomial": infer(negative_binomial, X, counts),
        "survey": infer(zoo.model("kink"), X, y, groups="id", strata=X["id"] % 3),
        "panel in time": infer(panel, X, y + 0.3 * X["t"] * np.sin(X["id"])),
        "iv union": infer(zoo.model("iv", max_candidates=8), X, y),
        "jump": infer(zoo.model("least squares"), X, y).jump(),
        "report": st.analyze(zoo.model("least squares"), X, y, random_state=0),
        "system's report": st.analyze(tvar, series, random_state=0),
        "outside columns": clone(setar).fit(series),
        "idle dummy": st.SETAR(
            response="y", exog="high", threshold_variable="w", delay=0, candidates=[0.0]
        ).fit(series.assign(high=1.0 * (series["w"] > 1))),
        "forecasts": st.compare_forecasts(setar, series, start=90),
        "tvecm": infer(st.TVECM(lags=0), prices),
        "projection": infer(projection, series),
        "responses": st.impulse_response(tvar, series, steps=3, **options),
        "cointegration": st.threshold_cointegration_test(prices, **options),
    }


def _figures(frame):
    return frame.select_dtypes("number").to_numpy(float)


def answers(each, X):
    """Return the figures that an object computes from its stored state."""
    if isinstance(each, st.Report):
        tables = map(_figures, [each.alternatives, each.sensitivity])
        return [*answers(each.confidence_set, X), each.test.pvalue, *tables]
    if isinstance(each, st.timeseries.ImpulseResponse):
        return [_figures(each.to_frame())]
    if isinstance(each, st.timeseries.ForecastComparison):
        return [each.rmse, each.pvalue, np.asarray(each.errors)]
    if isinstance(getattr(each, "estimator_", None), SYSTEMS):
        found, model = [_figures(each.summary().to_frame())], each.estimator_
        if hasattr(model, "forecast"):
            found.append(np.asarray(model.forecast(1).mean))
        return found
    if callable(each):  # a survival curve
        return [each(0.5)]
    if isinstance(each, st.inference.WaldTest):
        return [each.statistic, each.df, each.pvalue]
    if isinstance(each, st.SETAR):
        return [
            np.asarray(
                each.forecast(
                    1, future=X[:1].assign(high=0.0) if each.exog else None
                ).mean
            ),
            np.asarray(each.residuals_),
            each.lags_,
        ]
    model = getattr(each, "estimator_", each)
    if not hasattr(model, "predict"):
        contents = snapshot.contents(each).values()
        return [v for v in map(np.asarray, contents) if v.dtype.kind == "f"]
    X = X[[name for name in X if name in model.feature_names_in_]]
    found = [each.predict(X)]
    if hasattr(model, "predict_survival_function"):
        found.append([curve(0.5) for curve in model.predict_survival_function(X[:3])])
    if not isinstance(each, st.ConfidenceSet):
        return found
    found.append(
        each.summary()
        .to_frame()[["estimate", "se", "lower", "upper", "pvalue"]]
        .to_numpy()
    )
    fitted = each._model()
    if fitted.has_regimes:
        found += [
            each.transform(X),
            each.predict_band(X),
            each.marginal_effects(X, "x").to_numpy(),
        ]
    if fitted.has_regimes and each._residual_quantiles is not None and not fitted.link:
        found.append(each.predict_band(X, kind="prediction"))
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data = columns()
    X = pd.DataFrame(data)
    objects = snapshot.fitted_objects() | snapshot.further_objects()
    objects |= {f"further {name}": each for name, each in further_fits(X).items()}
    objects |= {f"third {name}": each for name, each in third_release(X).items()}
    records = {name: (each, answers(each, X)) for name, each in objects.items()}
    with (snapshot.FOLDER / f"format_{FORMAT}.pickle").open("xb") as file:
        pickle.dump((data, records), file, protocol=4)
