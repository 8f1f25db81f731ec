"""Every estimator against brute force, with random options on awkward data."""

from functools import partial

import numpy as np
from sklearn.base import clone

import sklearn_threshold as st

from . import brute_force as brute
from .common import Table, replicate
from .plain_models import (
    PREDETERMINED,
    TRIM,
    Additive,
    DynamicJump,
    DynamicKink,
    Instrumented,
    Jump,
    Kink,
    Transition,
)
from .random_cases import ABSORB, as_role, draw_case, levels, pick

CHECKS = ["criterion", "threshold", "coefficients", "predictions", "errors"]
# The number of kinks, and the flat regimes.
ONE_KINK = [(1, []), (1, []), (1, [0]), (1, [1])]
TWO_KINKS = [(2, [1]), (2, [0, 2])]


def gap(ours, theirs, scale):
    """Return the largest difference, in units of `scale`. NaN is infinitely far."""
    ratios = np.abs(np.asarray(ours) - theirs) / scale
    return np.nan_to_num(ratios, nan=np.inf).max(initial=0.0)


def infer(fitted, plain):
    model, case = clone(fitted), plain.case
    method = st.inference.LikelihoodRatio("none")
    if plain.holds_threshold:
        model, method = model.set_params(candidates=fitted.thresholds_), "wald"
    errors = "cluster" if case.clusters else case.errors
    result = st.ConfidenceSet(model, method=method, cov_type=errors, bonferroni=None)
    return result.fit(*case.data, groups=case.errors if case.clusters else None)


def check_search(fitted, plain, has_penalty):
    """Return the gaps in the criterion, and by how much another threshold is better."""
    cuts = fitted.thresholds_
    least = plain.criterion(cuts)
    ours, theirs = [], []
    if plain.has_profile and len(cuts) == 1:
        # Brute force loses the slope of a kink that is one float short of the last value.
        is_inner = fitted.candidates_ < np.nextafter(plain.q.max(), -np.inf)
        ours = list(fitted.criterion_[is_inner])
        theirs = [plain.criterion([value]) for value in fitted.candidates_[is_inner]]
    for name in ("ssr_", "deviance_", "loss_"):
        if hasattr(fitted, name) and not hasattr(fitted, "instruments"):
            ours, theirs = [*ours, getattr(fitted, name)], [*theirs, least]
    is_whole = plain.has_profile and len(cuts) == 1 and not has_penalty
    tried = set(fitted.candidates_) if is_whole else ()
    rivals = [plain.criterion(c) for c in plain.rivals(cuts) if c[0] not in tried]
    rivals += theirs * is_whole
    return {
        "criterion": gap(ours, theirs, 1e-6 * np.array(theirs)),
        "threshold": (least - min([least, *rivals])) / (1e-6 * least),
    }


def check_estimates(fitted, plain):
    """Return the gaps in the predictions, and in what the data identify of the slopes."""
    cuts, case = fitted.thresholds_, plain.case
    design, rows = plain.design(cuts), case.rows
    fit, is_classifier = plain.solve(cuts), hasattr(fitted, "classes_")
    ours = (
        fitted.predict_proba(case.X)[:, 1] if is_classifier else fitted.predict(case.X)
    )
    ours, mean = ours[rows.index], fit.mean
    if fit.levers is None:  # a quantile's fit need not be unique, but its loss is
        left = plain.y - ours
        loss = plain.weights @ (left * (fitted.quantile - (left < 0)))
        return {"predictions": gap(loss, fit.criterion, 1e-6 * fit.criterion)}
    gaps = {"predictions": gap(ours, mean, 1e-4 * np.std(plain.y - mean))}
    if hasattr(fitted, "deviance_") and np.abs([mean, 1 - mean]).min() < 1e-7:
        return gaps  # separated, so that some coefficient is infinite
    n_regimes, units = len(fitted.coef_), np.eye(plain.values.shape[1])[1:]
    n_cuts = 1 if isinstance(plain, Additive) else len(cuts)
    regimes = np.eye(n_cuts + 1)[:n_regimes].repeat(len(units), axis=0)
    slopes = plain.columns(np.tile(units, (n_regimes, 1)), regimes, cuts)
    coef = fit.coef[: slopes.shape[1]]
    moves = plain.moves(cuts, coef, plain.values, plain.shares(cuts[:n_cuts]))
    moves = moves[:, :0] if plain.holds_threshold else moves
    wide = np.hstack([design, moves])
    slopes = np.pad(slopes, ((0, 0), (0, wide.shape[1] - slopes.shape[1])))
    places = [list(fitted.coef_names_).index(name) for name in plain.names]
    is_known = brute.is_identified(slopes[:, : design.shape[1]], design)
    scale = np.linalg.norm(fit.levers @ slopes[:, : design.shape[1]].T, axis=0)
    scale = 1e-4 * scale * np.std(fit.residuals) + 1e-300
    theirs = slopes[:, : design.shape[1]] @ fit.coef
    scale += 1e-7 * np.abs(theirs)
    ours = fitted.coef_[:, places].ravel()
    gaps["coefficients"] = gap(ours[is_known], theirs[is_known], scale[is_known])
    if moves.size:
        fit = plain.linearise(fit, wide)
    clusters = [levels(rows, name) for name in case.clusters]
    kind = plain.errors
    theirs = brute.variances(
        fit, slopes, kind, brute.rank(wide), plain.effects, clusters
    )
    # Two ways can give a negative variance, which no textbook mends.
    is_known = brute.is_identified(slopes, wide) & (theirs > 0)
    ours, theirs = (
        infer(fitted, plain).coef_se_[:, places].ravel()[is_known],
        np.sqrt(theirs[is_known]),
    )
    if is_known.any():
        gaps["errors"] = gap(ours, theirs, 1e-4 * theirs + scale[is_known])
    return gaps


def compare(model, plain, trim=TRIM):
    """Return each check's gap, in units of its tolerance.

    The plain models have no penalty, so under "auto" only the splits that pay none are rivals.
    """
    fixed = {"trim": trim, "prediction": "plain", "missing": "drop"}
    if trim == "auto":
        plain.masses = np.ones(len(plain.q))
    own = {
        name: fixed[last]
        for name in model.get_params()
        if (last := name.split("__")[-1]) in fixed
    }
    fitted = model.set_params(**own).fit(*plain.case.data)
    if isinstance(plain, Transition):
        plain.width = fitted.width_
    if fitted.n_thresholds_ < (count := getattr(model, "n_thresholds", 1)):
        has_room = count == 1 and len(plain.admissible([0], 0))
        return {"threshold": np.inf if has_room else 0.0}
    return check_search(fitted, plain, trim == "auto") | check_estimates(fitted, plain)


def roles(case):
    return {
        "threshold_variable": "q",
        "regressors": as_role(case.switching),
        "common": as_role(case.common),
    }


def some_effects(rng):
    return pick(rng, ABSORB) if rng.random() < 0.5 else []


def least_squares(rng):
    case = draw_case(rng)
    options = {"absorb": some_effects(rng), "common_intercept": rng.random() < 0.2}
    count = pick(rng, [0, 1, 1, 1, 1, 2])
    model = st.ThresholdRegressor(n_thresholds=count, **roles(case), **options)
    return model, Jump(case, **options)


def panel(rng):
    case, has_periods = draw_case(rng), bool(rng.integers(2))
    absorb = pick(rng, [[], [], [("region", "year")], ["town"]])
    model = st.PanelThresholdRegressor(
        entity="firm",
        time="year",
        time_effects=has_periods,
        absorb=absorb,
        **roles(case),
    )
    plain = Jump(case, ["firm", *absorb, *["year"] * has_periods])
    # The degrees of freedom count a panel's time effects among its regressors.
    plain.effects = plain.effects[: 1 + len(absorb)]
    return model, plain


def kink_roles(case):
    """Make all the case's regressors common, but for q."""
    case.common = [term for term in case.switching + case.common if term != "q"]
    case.switching = ["q"]
    return {"threshold_variable": "q", "regressors": as_role(case.common)}


def kink_form(rng, case, forms, height):
    """Return a kink's parameters, and those of them that its columns depend on."""
    count, flat = pick(rng, forms)
    form = {"flat": flat}
    if height is not None and rng.random() < 0.4:
        form["through"] = (case.rows["q"].quantile(rng.random()), height)
    return kink_roles(case) | form | {"n_thresholds": count, "shape": "segmented"}, form


def kink(rng):
    case, absorb = draw_case(rng), some_effects(rng)
    height = None if absorb else case.rows["y"].median()
    given, form = kink_form(rng, case, ONE_KINK + TWO_KINKS, height)
    model = st.KinkThresholdRegressor(absorb=absorb or None, **given)
    return model, Kink(case, absorb=absorb, **form)


def instrumented(rng):
    case, absorb = draw_case(rng), some_effects(rng)
    case.errors = "robust" if case.errors == "hc3" else case.errors
    instruments = pick(rng, [["z1"], ["z1", "z2"]])
    is_efficient = not absorb and case.errors != "homoskedastic" and rng.random() < 0.5
    model = st.IVThresholdRegressor(
        endogenous=["x"],
        instruments=instruments,
        slopes="gmm" if is_efficient else "2sls",
        first_stage_q=False,
        n_thresholds=pick(rng, [0, 1, 1, 1]),
        absorb=absorb,
        **roles(case),
    )
    return model, Instrumented(case, instruments, is_efficient, absorb=absorb)


def transition(rng):
    case, absorb = draw_case(rng), some_effects(rng)
    kind = pick(rng, ["logistic", "exponential"])
    model = st.SmoothTransitionRegressor(transition=kind, absorb=absorb, **roles(case))
    return model, Transition(case, kind, None, absorb=absorb)


def jump_or_kink(rng, case, estimator, fit, height):
    if rng.random() < 0.5:
        return estimator(**roles(case)), Jump(case, fit=fit)
    given, form = kink_form(rng, case, ONE_KINK, height)
    return estimator(**given), Kink(case, fit=fit, **form)


def likelihood(rng, family):
    draws = {
        "logistic": lambda index: (
            1.0 * (rng.logistic(size=len(index)) < index / 2 - 0.4)
        ),
        "poisson": lambda index: 1.0 * rng.poisson(np.exp(index / 2)),
    }
    case = draw_case(rng, draws[family])
    case.errors = "robust" if case.errors == "homoskedastic" else case.errors
    estimator = (
        st.GLMThresholdRegressor if family == "poisson" else st.ThresholdClassifier
    )
    fit = partial(brute.likelihood, family=family)
    model, plain = jump_or_kink(rng, case, estimator, fit, 0.3)
    plain.has_profile = False  # it is exact only where it could be least
    return model, plain


def quantile(rng):
    case, level = draw_case(rng, most_rows=90), pick(rng, [0.25, 0.5, 0.9])
    estimator = partial(st.QuantileThresholdRegressor, quantile=level)
    return jump_or_kink(
        rng,
        case,
        estimator,
        partial(brute.quantile, level=level),
        case.rows["y"].median(),
    )


def additive(rng):
    case, shape = draw_case(rng), pick(rng, ["segmented", "flat_below", "flat_above"])
    terms = [st.Jump("q", as_role(case.switching)), st.Kink("p", shape)]
    model = st.AdditiveThresholdRegressor(terms=terms, regressors=as_role(case.common))
    return model, Additive(case, shape)


def dynamic(rng):
    case = draw_case(rng)
    case.errors = "firm"
    options = {
        "instrument_lags": pick(rng, [2, 3]),
        "transformation": pick(rng, ["difference", "orthogonal"]),
        "time_effects": bool(rng.integers(2)),
    }
    shape = pick(rng, ["jump", "jump", "segmented", "flat_below", "flat_above"])
    if shape == "jump":
        given, plain = roles(case), DynamicJump(case, **options)
    else:
        flat = {"segmented": [], "flat_below": [0], "flat_above": [1]}[shape]
        given, plain = kink_roles(case), DynamicKink(case, flat=flat, **options)
    model = st.DynamicPanelThresholdRegressor(
        entity="firm",
        time="year",
        predetermined=PREDETERMINED,
        collapse=False,
        n_knots=0,
        shape=shape,
        **given,
        **options,
    )
    return model, plain


ESTIMATORS = {
    "least squares": (least_squares, 180),
    "kink": (kink, 150),
    "panel": (panel, 90),
    "IV": (instrumented, 120),
    "smooth transition": (transition, 75),
    "logistic": (partial(likelihood, family="logistic"), 45),
    "Poisson": (partial(likelihood, family="poisson"), 45),
    "quantile": (quantile, 30),
    "additive": (additive, 60),
    "dynamic panel": (dynamic, 75),
}


def disagreements():
    rows = []
    for name, (draw, times) in ESTIMATORS.items():

        def trial(rng, draw=draw):
            gaps = compare(*draw(rng))
            return [gaps.get(check, np.nan) for check in CHECKS]

        gaps = replicate(trial, times)
        compared = ", ".join(np.array(CHECKS)[~np.isnan(gaps).all(axis=0)])
        rows.append([name, len(gaps), (gaps > 1).any(axis=1).sum(), compared])
    caption = (
        "Fits that disagree with brute force, over random options on awkward data. The "
        "criterion must agree to 6 digits, standard errors to 4, and coefficients and "
        "predictions to 0.0001 of their noise"
    )
    return Table(caption, ["", "cases", "disagreements", "compared"], rows)


def is_coherent(model, case):
    """Tell whether a whole report with every default agrees with itself, and spares the data."""
    (X, y, weights), before = case.data, case.X.copy()
    if "prediction" in model.get_params():
        model.set_params(prediction="auto")
    groups = case.errors if case.clusters else None
    report = st.analyze(
        model, X, y, sample_weight=weights, groups=groups, random_state=0
    )
    table = report.confidence_set.summary().to_frame().dropna(subset=["estimate", "se"])
    slack = 1e-9 * table["estimate"].abs()
    return (
        table["estimate"].between(table["lower"] - slack, table["upper"] + slack).all()
        and (report.test is None or 0 < report.test.pvalue <= 1)
        and np.isfinite(model.fit(X, y, weights).predict(case.rows)).all()
        and X.equals(before)
    )


# These have no plain model here, and so only their reports are checked.
OTHERS = {
    "smoothed": st.SmoothedThresholdRegressor,
    "structural": partial(st.StructuralThresholdRegressor, instruments=["z1"]),
    "Bayes": partial(st.BayesThresholdRegressor, random_state=0),
    "mixed": partial(st.MixedThresholdRegressor, entity="firm"),
}


def report_faults(model, case):
    """Tell whether the report is refused, and whether it is incoherent."""
    try:
        return False, not is_coherent(model, case)
    except ValueError:
        return True, False


def defaults():
    rows = []
    for name, (draw, times) in ESTIMATORS.items():

        def trial(rng, draw=draw):
            model, plain = draw(rng)
            differs = max(compare(model, plain, "auto").values()) > 1
            return differs, *report_faults(model, plain.case)

        faults = replicate(trial, times // 3)
        rows.append([name, len(faults), *faults.sum(axis=0).astype(int)])
    for name, estimator in OTHERS.items():

        def trial(rng, estimator=estimator):
            case = draw_case(rng)
            q = case.X["q"]
            case.X["z1"] = q + q.std() * case.X["z2"] / 2  # an instrument for q
            return report_faults(estimator(missing="drop", **roles(case)), case)

        faults = replicate(trial, 30)
        rows.append(
            [name, len(faults), "not compared", *faults.sum(axis=0).astype(int)]
        )
    caption = (
        "The same with all defaults at once. A report is incoherent if an interval lacks its "
        "estimate, a p-value or a prediction is missing, or the data change"
    )
    header = ["", "cases", "disagreements", "reports refused", "incoherent"]
    return Table(caption, header, rows)


ALL = [disagreements, defaults]
