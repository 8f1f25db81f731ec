"""Documentation that several estimators or data sets share."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])

_SHARED = {
    "variables": """\
threshold_variable : str, int, list or callable, default=None
    The column whose value decides the regime, by name, position or formula, or several
    to choose the best from. None stands for every column with no exclusive role.
regressors : list, str or callable, default=None
    The columns that have coefficients, or a formula such as ``"~ x + np.log(z)"``.
    A category becomes dummies. None stands for every column with no
    exclusive role, and ``[]`` fits intercepts only.""",
    "common": """\
common : list, str or callable, default=None
    Regressors, listed above or not, with one coefficient for all regimes.
omit : dict, default=None
    ``{regime: columns}``: a jump's coefficients held at zero in that regime. A fit with
    no threshold omits nothing.""",
    "coefficients": """\
%(common)s
fit_intercept : bool, default=True
    Whether the model has intercepts.
common_intercept : bool, default=False
    Whether all regimes share one intercept.""",
    "search": """\
trim : "auto", float or int, default="auto"
    The smallest regime. "auto" admits a few rows for each switching coefficient, and
    charges a penalty for a regime with under 15% of the rows. A float is a share of the
    total weight and an int is rows, both with no penalty.
candidates : array-like, default=None
    The values to try; a single value is a known threshold. None tries every
    distinct value of the threshold variable.
max_candidates : int, default=None
    Thin the candidates to this many quantiles.
search_range : tuple, default=None
    ``(low, high)``: try only the candidates in this range, ends included.""",
    "number": """\
n_thresholds : int or "bic", default=1
    The number of thresholds, from 0 to 50, or "bic" to choose it.
max_thresholds : int, default=5
    The most that "bic" may choose.""",
    "state": """\
delay : int, default=1
    How many periods back the state ends. Only a column that is no response may have 0.
window : int, default=1
    The state is the mean of so many values of `threshold_variable`.
momentum : bool, default=False
    Whether it is the mean of that column's change instead.""",
    "split": """\
trim : "auto", float or int, default="auto"
    The smallest regime, as in `ThresholdRegressor`.
candidates : array-like, default=None
    The values to try; as many as there are thresholds are known. None tries them all.
%(gaps)s""",
    "gaps": """\
missing : {"raise", "drop"}, default="raise"
    "drop" leaves out the times that lack a value or one of its lags. A time that a pandas
    index skips is missing too, and no lag reaches across a gap.""",
    "paths": """\
level : float, default=0.95
    The level of the intervals.
n_paths : int, default=1000
    The number of paths; times `steps` and the responses, at most 100,000,000.
random_state : int, Generator or RandomState, default=0
    Seeds the paths.""",
    "walks": """\
trim : float, default=0.15
    The least share of the rows in a regime.
n_resamples : int, default=999
    The number of walks.
n_jobs : int, default=None
    Workers, as in joblib. Results do not depend on it.
random_state : int, Generator or RandomState, default=None
    Seeds the walks.
verbose : bool or "auto", default="auto"
    Whether to show a progress bar.""",
    "system": """\
thresholds_ : ndarray of shape (n_thresholds,)
    The thresholds, ascending. A row equal to one lies in the regime below it.
regime_sizes_ : ndarray of shape (n_regimes,)
    The number of rows in each regime.
%(features)s
n_dropped_ : int
    The number of times that gaps left out.
%(findings)s""",
    "autoregression": """\
coef_ : ndarray of shape (n_regimes, n_equations, n_columns)
    The slopes, by `coef_names_`.
coef_names_ : ndarray of shape (n_columns,)
    The regressors' names.
intercept_ : ndarray of shape (n_regimes, n_equations)
    The intercepts.
noise_covariance_ : ndarray of shape (n_regimes, n_equations, n_equations)
    The residuals' mean cross-products in each regime.
residuals_ : ndarray or data frame of shape (n_rows, n_equations)
    The one-step errors, with NaN in gaps; with their dates, if the data had them.
logdet_ : float
    The log determinant of the residuals' covariance over all rows.
ssr_ : float
    The sum of all squared residuals.
bic_ : float
    The rows times `logdet_`, plus their logarithm for each coefficient and thrice for each
    threshold.""",
    "shape": """\
shape : {"jump", "segmented", "flat_below", "flat_above"}, default="jump"
    Whether the coefficients jump, or only the threshold variable's slope changes:
    freely, from none, or to none. With a kink every regressor is common.""",
    "flat": """\
flat : list of int, default=None
    A kink's regimes, numbered from 0, that have no slope in the threshold variable.
    With two thresholds, ``[1]`` is a flat middle. No two may be neighbours.""",
    "through": """\
through : tuple, default=None
    ``(q, y)``: a point that a kink's line passes when the other regressors are 0.
    y is on the scale of `coef_`, which is the link's if there is one.""",
    "absorb": """\
absorb : str, int, tuple or list, default=None
    Columns whose levels each get a fixed effect; a tuple of columns stands for their
    crossing. The largest effect may have any number of levels, and the others 5,000
    together. `predict` gives an unseen level the mean effect.""",
    "lagged_response": """\
lagged_response : {"raise", "allow"}, default="raise"
    Whether to refuse a column that holds an earlier y, where fixed effects then bias the
    estimates by over 0.4 standard errors (Nickell 1981). Allow it to replicate or predict.""",
    "missing": """\
missing : {"raise", "drop"}, default="raise"
    Whether to refuse or to leave out rows that lack y, a weight or a used column.
    With "drop", such rows are predicted as NaN, and `score` skips them.""",
    "prediction": """\
prediction : {"auto", "plain", "average"}, default="auto"
    "plain" predicts by `coef_`. "average" averages over the variable, the split, the size
    of the change and no split, which is safer in small regimes. "auto" is plain for a
    known threshold or well-supported regimes. All else describes the plain fit.""",
    "predicted": """\
prediction_ : {"plain", "average"}
    How the fit predicts.""",
    "bic": """\
bic_ : float
    The fit's BIC, in which a threshold counts as three parameters. Lower is better.
    It leaves out a constant, so compare only fits of the same rows and weights.
bic_path_ : ndarray of shape (n_tried,)
    With ``n_thresholds="bic"``, the criterion of 0, 1, 2... thresholds in the chosen
    variable; otherwise empty. It starts from the linear model's `bic_`, but scales
    each further threshold's gain by the noise of the rows that it concerns.""",
    "columns": """\
coef_names_ : ndarray of shape (n_columns,)
    The names of the columns of `coef_`: those of X, and then any that formulas
    and categories derive.
%(seen)s""",
    "features": """\
n_features_in_ : int
    The number of columns seen in `fit`.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if they are all strings.""",
    "seen": """\
%(features)s
n_dropped_ : int
    The number of rows that ``missing="drop"`` left out.
%(findings)s""",
    "findings": """\
findings_ : tuple of Finding
    A `code` and a `message` for each of the package's warnings in `fit`.""",
    "panel": """\
entities_ : ndarray of shape (n_entities,)
    The entities, sorted.
entity_effects_ : ndarray of shape (n_entities,)
    What each adds to `intercept_`.
periods_ : ndarray of shape (n_periods,)
    The periods, sorted; empty without `time_effects`.
time_effects_ : ndarray of shape (n_periods,)
    What each adds to `intercept_`.""",
    "squares": """\
sigma_ : ndarray of shape (n_regimes,)
    The root of each regime's weighted mean squared residual.
ssr_ : float
    The weighted sum of squared residuals.""",
    "fit": """\
thresholds_ : ndarray of shape (n_thresholds,)
    Ascending; dates if the column holds dates. A row equal to a threshold
    belongs to the regime below it.
n_thresholds_ : int
    The number of thresholds, which is one less than the number of regimes.
threshold_variable_ : str or int
    The chosen column's name, or its position if X has no names.
coef_ : ndarray of shape (n_regimes, n_columns)
    Each regime's coefficients. Zero where a column is no regressor, is omitted
    or is not identified.
intercept_ : ndarray of shape (n_regimes,)
    Each regime's intercept.
regime_sizes_ : ndarray of shape (n_regimes,)
    The number of rows of positive weight in each regime.
candidates_ : ndarray of shape (n_candidates,)
    The values that a search for one threshold tried; otherwise empty. Above 10,000 rows
    they may be thinned where a bound shows that none can win.
criterion_ : ndarray of shape (n_candidates,)
    The criterion at each candidate. Lower is better.
%(columns)s""",
    "attributes": "%(fit)s\n%(squares)s",
    "simulated": """\
as_frame : bool, default=False
    Return pandas objects instead of arrays.
random_state : int, Generator or RandomState, default=None
    Seeds the draws.""",
    # Whole sections.
    "takes_format": """\
Parameters
----------
return_X_y : bool, default=False
    Return ``(data, target)`` instead of a Bunch.
as_frame : bool, default=False
    Return pandas objects instead of arrays. A yearly series is indexed by its years.""",
    "takes_data": """\
Parameters
----------
X : array-like or data frame of shape (n_samples, n_features)
    Every variable of the model. Columns with no role are not read.
y : array-like of shape (n_samples,)
    The response.
sample_weight : array-like of shape (n_samples,), default=None
    Precision weights. Rows of weight zero are dropped.

Returns
-------
self : object
    The fitted estimator.""",
    "takes_X": """\
Parameters
----------
X : array-like or data frame of shape (n_samples, n_features)
    The columns seen in `fit`. Those with no role are not read, and a frame may lack them.""",
    "takes_q": """\
Parameters
----------
X : array-like or data frame of shape (n_samples, n_features)
    The columns seen in `fit`. Only those that decide the regimes are read.""",
    "takes_outcomes": """\
%(takes_X)s
y : array-like of shape (n_samples,)
    The response. Under ``missing="drop"``, incomplete rows are skipped.
sample_weight : array-like of shape (n_samples,), default=None
    The rows' weights.""",
}


def _filled(text: str) -> str:
    def fill(match: re.Match[str]) -> str:
        return textwrap.indent(_filled(_SHARED[match[2]]), match[1])

    return re.sub(r"(?m)^( *)%\((\w+)\)s$", fill, text)


def with_shared_docs(documented: Documented) -> Documented:
    """Fill in each line ``%(key)s`` of a function, or of a class and its methods."""
    methods = filter(inspect.isfunction, vars(documented).values())
    for each in (documented, *methods):
        each.__doc__ = each.__doc__ and _filled(each.__doc__)
    return documented
