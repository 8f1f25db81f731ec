"""Each option of a set or a test changes the result, or an error names it."""

import inspect
from functools import partial

import numpy as np
import pytest

import sklearn_threshold as st
from sklearn_threshold import inference
from sklearn_threshold.inference import _confidence_set
from sklearn_threshold.inference._corrections import union
from sklearn_threshold.inference._defaults import catalog
from sklearn_threshold.inference._hypotheses.multiplier import MultiplierTest

from .. import zoo

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_threshold.exceptions.ThresholdWarning"
)

N = 64
# The first has no inference. The others have that of least squares, transition and flat.
LEFT_OUT = ("split", "formula", "exponential", "through")
NAMES = [n for n in zoo.MODELS | zoo.OUTCOMES | zoo.VARIANTS if n not in LEFT_OUT]
ERRORS = {
    "cov_type": ["robust", "hc1", "hc3", "homoskedastic", "cluster", "hac"],
    "groups": [np.arange(N) // 8],
    "strata": [np.arange(N) // 16],
    "sample_weight": [1.0 + np.arange(N) % 3],
    "random_state": [1],
}
DRAWS = ERRORS | {"n_resamples": [6]}
SEARCH = DRAWS | {"functional": ["ave", "exp"], "trim": [0.4]}
TEST = SEARCH | {
    "kind": ["wald", "f"],
    "multiplier": ["normal"],
    "restudentize": [True],
}
OPTIONS = {
    "ConfidenceSet": ERRORS
    | {"level": [0.1], "method": ["wald"], "max_lags": [1], "bonferroni": [None, 0.01]},
    "threshold_test": TEST,
    "sequential_test": TEST
    | {"max_thresholds": [1], "significance": [0.9], "stop": [True]},
    "continuity_test": DRAWS | {"method": ["wald"]},
    "threshold_power": SEARCH | {"significance": [0.4], "threshold": [0.6]},
}
PANELS = ("panel", "dynamic", "mixed")
SIMULATED = ("logistic", "cox", "cox kink", "quantile", "quantile kink")
LINEAR = ("linear iv", "linear control")


def why_idle(function, name, option, value, result):
    """Return why this cell names what the default does anyway, if it does."""
    cell, is_set = f"{option}={value}", function == "ConfidenceSet"
    if cell == "cov_type=cluster" and name in PANELS:
        return "a panel's errors are clustered"
    if function == "sequential_test" and option in ("stop", "significance"):
        first, last = result.results[0].pvalue, result.results[-1].pvalue
        if option == "stop":
            return first < 0.3 and "the first test rejects"
        return not 0.3 < last < 0.9 and "both levels give one verdict"
    if name in SIMULATED and not is_set:
        return cell == "cov_type=homoskedastic" and "the draws are the model's own"
    if cell == "cov_type=robust" and name not in PANELS:
        return "errors are robust"
    if not is_set:
        is_taylor = name == "transition"
        return is_taylor and cell == "functional=ave" and "it has one statistic"
    labels = result._results.labels
    if (
        cell in ("random_state=1", "bonferroni=0.01")
        and np.isinf(result.coef_bounds_).any()
    ):
        return "the instruments leave the intervals unbounded"
    if option == "random_state":
        is_drawn = "bootstrap" in f"{labels.method} {labels.errors}"
        return not is_drawn and "the set draws nothing"
    if name in LINEAR:
        return cell in ("method=wald", "bonferroni=0.01") and "there is no threshold"
    return cell == "bonferroni=None" and not labels.union_level and "there is no union"


def confidence_set(
    model, X, y, sample_weight=None, groups=None, strata=None, **options
):
    result = st.ConfidenceSet(model, **options).fit(X, y, sample_weight, groups, strata)
    return result, [result.parameter_bounds_, result.parameter_se_]


def one_test(function, *data, **options):
    result = function(*data, **{"n_resamples": 4} | options)
    draws = result.null_distribution
    return result, [result.statistic, [] if draws is None else draws]


def sequential(*data, **options):
    usual = {"n_resamples": 4, "max_thresholds": 2, "stop": False, "significance": 0.3}
    result = st.sequential_test(*data, **usual | options)
    draws = [each.null_distribution for each in result.results]
    return result, [*draws, result.n_thresholds]


def power(*data, **options):
    """A few draws give a coarse power, so return those too."""
    conclude, draws = MultiplierTest.conclude, []

    def recording(*arguments):
        result = conclude(*arguments)
        draws.append(result.null_distribution)
        return result

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(MultiplierTest, "conclude", recording)
        usual = {"n_resamples": 39, "significance": 0.03}
        result = st.threshold_power(*data, 0.2, **usual | options)
    return result, [result, *draws]


CALLS = {
    "ConfidenceSet": confidence_set,
    "threshold_test": partial(one_test, st.threshold_test),
    "sequential_test": sequential,
    "continuity_test": partial(one_test, st.continuity_test),
    "threshold_power": power,
}
METHODS = {"pairs": inference.Bootstrap(n_resamples=5), "wald": inference.Wald()}
METHODS["wild"] = inference.Bootstrap("wild", n_resamples=5)
METHODS["limit_law"] = inference.LimitLaw(n_resamples=19)
METHODS["subsampling"] = inference.Subsampling(size=48, n_resamples=5)
ROWS = [(function, name, None) for function in CALLS for name in NAMES]
ROWS += [("ConfidenceSet", "kink", method) for method in ("pairs", "wald")]
ROWS += [("ConfidenceSet", "least squares", m) for m in list(METHODS)[2:]]


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    grid = partial(inference.GridBootstrap, 3, n_grid=2)
    smoothed = partial(catalog.SmoothingCorrected, 5)
    few = {"grid_bootstrap": grid, "coarse_grid": grid, "smoothing_corrected": smoothed}
    monkeypatch.setattr(catalog, "_DEFAULTS", catalog._DEFAULTS | few)
    within = union._within
    monkeypatch.setattr(union, "_within", lambda *given: within(*given[:2], 3))


@pytest.fixture
def one_fit(monkeypatch):
    """Of a set's options only the weights change the estimator's fit, so keep that."""
    refit, fits = _confidence_set.refit, {}

    def once(prepared):
        key = prepared.sample_weight is None
        return fits.get(key) or fits.setdefault(key, refit(prepared))

    monkeypatch.setattr(_confidence_set, "refit", once)


def is_same(first, second):
    first, second = (np.concatenate(list(map(np.ravel, a))) for a in (first, second))
    return len(first) == len(second) and np.allclose(first, second, 1e-9, 0, True)


def idle_cells(function, name, method):
    X, y = zoo.labelled_data(N, name=name)
    usual = {"random_state": 0} | ({"method": METHODS[method]} if method else {})
    call = partial(CALLS[function], zoo.model(name), X, y, **usual)
    try:
        default, figures = call()
    except ValueError:
        assert function != "ConfidenceSet"
        return  # the estimator has no such test
    found = {}
    cells = [(k, v) for k, values in OPTIONS[function].items() for v in values]
    for option, value in cells:
        is_union = option == "bonferroni"
        if (option == "method" and method) or (
            why_idle(function, name, option, value, default) and not is_union
        ):
            continue
        beside = {"cov_type": "hac"} if option == "max_lags" else {}
        try:
            result, found[option, str(value)] = call(**beside, **{option: value})
        except ValueError as error:
            assert any(each in str(error) for each in (option, *beside))
            continue
        if is_union:
            assert is_same([0, *result.threshold_set_], [0, *default.threshold_set_])
        base = found["cov_type", "hac"] if beside else figures
        is_idle = is_same(base, found[option, str(value)])
        if is_idle and is_union and value:  # the set may be the same at both levels
            is_idle = is_same(base, call(bonferroni=0.9999)[1])
        if is_idle and not why_idle(function, name, option, value, default):
            yield f"{option}={value}"


@pytest.mark.parametrize("function, name, method", ROWS)
def test_each_option_acts_or_is_refused(function, name, method, one_fit):
    idle = list(idle_cells(function, name, method))
    assert not idle


@pytest.mark.parametrize("function", OPTIONS)
def test_the_grid_has_every_option(function):
    parameters = inspect.signature(getattr(st, function)).parameters.values()
    optional = {each.name for each in parameters if each.default is not each.empty}
    assert optional - {"y", "n_jobs", "verbose"} <= set(OPTIONS[function])


@pytest.mark.parametrize("name", ["transition", "least squares", "kink"])
def test_bonferroni_leaves_the_sets_of_many_variables_and_slopes(name):
    X, y = zoo.data(N)
    model = zoo.model(name, threshold_variable=["q", "v"], regressors=list("xwzvq"))
    usual, plain = (
        st.ConfidenceSet(model, bonferroni=level, random_state=0).fit(X, y)
        for level in (0.8, None)
    )
    np.testing.assert_equal(usual.variable_sets_, plain.variable_sets_)
    assert usual.profiles_[0].critical_value == pytest.approx(
        plain.profiles_[0].critical_value
    )
