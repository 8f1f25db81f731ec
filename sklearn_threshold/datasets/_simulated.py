"""The simulation designs of the papers, and one for each kind of outcome."""

import math
from typing import Any

import numpy as np
from scipy import special

from .._checks import check_between, check_choice, check_generator, check_integer
from .._types import Seed
from ..estimators._shared.docs import with_shared_docs
from ._real import as_X_y

_BURN_IN = 60


def _start(n_samples: int, random_state: Seed, **numbers: float) -> np.random.Generator:
    check_integer("n_samples", n_samples, 1)
    for name, value in numbers.items():
        check_between(name, value, -math.inf)
    return check_generator(random_state)


@with_shared_docs
def make_threshold(
    n_samples: int = 100,
    *,
    effect: float = 1.0,
    regressor: str = "independent",
    errors: str = "normal",
    as_frame: bool = False,
    random_state: Seed = None,
) -> tuple[Any, Any]:
    """Simulate the design of Hansen (2000): ``y = effect * x * (q <= 2) + e``.

    The threshold variable q is normal with mean 2 and variance 1.

    Parameters
    ----------
    n_samples : int, default=100
        The number of rows.
    effect : float, default=1.0
        The slope of x at or below the threshold. Above, it is zero.
    regressor : {"independent", "threshold"}, default="independent"
        Whether x is standard normal, or is q itself.
    errors : {"normal", "t", "regime", "heteroskedastic"}, default="normal"
        Standard normal; Student's t(3) scaled to variance 1; normal times 0.5 below the
        threshold and 1.5 above; or normal times ``|x|`` (where x is q, times
        ``1.5 exp(-(q - 2)^2 / 2)``).
    %(simulated)s

    Returns
    -------
    X : ndarray or DataFrame of shape (n_samples, 2)
        The columns q and x.
    y : ndarray or Series of shape (n_samples,)
        The response.

    Examples
    --------
    >>> from sklearn_threshold.datasets import make_threshold
    >>> X, y = make_threshold(50, random_state=0)
    >>> X.shape
    (50, 2)
    """
    check_choice("regressor", regressor, ("independent", "threshold"))
    check_choice("errors", errors, ("normal", "t", "regime", "heteroskedastic"))
    rng = _start(n_samples, random_state, effect=effect)
    q = 2 + rng.standard_normal(n_samples)
    x = q if regressor == "threshold" else rng.standard_normal(n_samples)
    if errors == "t":
        noise = rng.standard_t(3, n_samples) / math.sqrt(3)
    else:
        noise = rng.standard_normal(n_samples)
    if errors == "regime":
        noise *= np.where(q <= 2, 0.5, 1.5)
    elif errors == "heteroskedastic":
        noise *= 1.5 * np.exp(-((q - 2) ** 2) / 2) if x is q else np.abs(x)
    return as_X_y({"q": q, "x": x}, effect * x * (q <= 2) + noise, "y", as_frame)


@with_shared_docs
def make_endogenous(
    n_samples: int = 500,
    *,
    effect: float = 1.0,
    kappa: float = 0.95,
    endogenous: str = "threshold",
    as_frame: bool = False,
    random_state: Seed = None,
) -> tuple[Any, Any]:
    """Simulate ``y = (1 + x) (1 + effect (q <= 2)) + u``, after Kourtellos, Stengos and Tan.

    With z, z2, v and e standard normal, ``q = 2 + z + v`` and ``u = 0.3 e + kappa v``.

    Parameters
    ----------
    n_samples : int, default=500
        The number of rows.
    effect : float, default=1.0
        How much higher the intercept and the slope are at or below the threshold.
    kappa : float, default=0.95
        The strength of the endogeneity.
    endogenous : {"threshold", "regressor", "both"}, default="threshold"
        What is correlated with u. An endogenous x is ``z2 + 0.5 u`` plus half a standard
        normal. For an exogenous q, u takes an independent normal in place of v.
    %(simulated)s

    Returns
    -------
    X : ndarray or DataFrame of shape (n_samples, 4)
        The columns q, x, z and z2.
    y : ndarray or Series of shape (n_samples,)
        The response.

    Examples
    --------
    >>> from sklearn_threshold.datasets import make_endogenous
    >>> list(make_endogenous(as_frame=True)[0])
    ['q', 'x', 'z', 'z2']
    """
    check_choice("endogenous", endogenous, ("threshold", "regressor", "both"))
    rng = _start(n_samples, random_state, effect=effect, kappa=kappa)
    z, z2, v, other, e, x = rng.standard_normal((6, n_samples))
    q = 2 + z + v
    u = 0.3 * e + kappa * (other if endogenous == "regressor" else v)
    if endogenous != "threshold":
        x = z2 + 0.5 * u + 0.5 * x
    y = (1 + x) * (1 + effect * (q <= 2)) + u
    return as_X_y({"q": q, "x": x, "z": z, "z2": z2}, y, "y", as_frame)


@with_shared_docs
def make_variance_threshold(
    n_samples: int = 100,
    *,
    effect: float = 0.4,
    as_frame: bool = False,
    random_state: Seed = None,
) -> tuple[Any, Any]:
    """Simulate the design of Yu (2012), with a jump in the mean and in the variance.

    With q uniform on (0, 1) and e standard normal, y is ``effect + 0.2 e`` where q is at
    most 0.5, and ``0.4 e`` above.

    Parameters
    ----------
    n_samples : int, default=100
        The number of rows.
    effect : float, default=0.4
        The mean at or below the threshold.
    %(simulated)s

    Returns
    -------
    X : ndarray or DataFrame of shape (n_samples, 1)
        The column q.
    y : ndarray or Series of shape (n_samples,)
        The response.

    Examples
    --------
    >>> from sklearn_threshold.datasets import make_variance_threshold
    >>> make_variance_threshold()[0].shape
    (100, 1)
    """
    rng = _start(n_samples, random_state, effect=effect)
    q, noise = rng.uniform(size=n_samples), rng.standard_normal(n_samples)
    y = np.where(q <= 0.5, effect + 0.2 * noise, 0.4 * noise)
    return as_X_y({"q": q}, y, "y", as_frame)


@with_shared_docs
def make_kink(
    n_samples: int = 200,
    *,
    effect: float = 1.0,
    errors: str = "normal",
    as_frame: bool = False,
    random_state: Seed = None,
) -> tuple[Any, Any]:
    """Simulate a kink: ``y = effect * max(q - 2, 0) + x + e``.

    The threshold variable q is normal with mean 2 and variance 1; x is standard normal.

    Parameters
    ----------
    n_samples : int, default=200
        The number of rows.
    effect : float, default=1.0
        The slope of q above the kink. Below, it is zero.
    errors : {"normal", "heteroskedastic"}, default="normal"
        Standard normal, or normal times ``(1 + |q - 2|) / 2``.
    %(simulated)s

    Returns
    -------
    X : ndarray or DataFrame of shape (n_samples, 2)
        The columns q and x.
    y : ndarray or Series of shape (n_samples,)
        The response.

    Examples
    --------
    >>> from sklearn_threshold.datasets import make_kink
    >>> make_kink()[0].shape
    (200, 2)
    """
    check_choice("errors", errors, ("normal", "heteroskedastic"))
    rng = _start(n_samples, random_state, effect=effect)
    distance, x, noise = rng.standard_normal((3, n_samples))
    if errors == "heteroskedastic":
        noise *= (1 + np.abs(distance)) / 2
    y = effect * np.maximum(distance, 0) + x + noise
    return as_X_y({"q": 2 + distance, "x": x}, y, "y", as_frame)


@with_shared_docs
def make_panel(
    n_entities: int = 100,
    *,
    n_periods: int = 10,
    effect: float = 1.0,
    autocorrelation: float = 0.5,
    as_frame: bool = False,
    random_state: Seed = None,
) -> tuple[Any, Any]:
    """Simulate a panel: ``y = a + effect * x * (q <= 2) + e``, with an effect a by entity.

    Both q (mean 2) and x (mean 0) have variance 1, half of it from a. The errors follow
    an autoregression within each entity, and are multiplied by ``(1 + |x|) / 2``.

    Parameters
    ----------
    n_entities : int, default=100
        The number of entities.
    n_periods : int, default=10
        The rows of each.
    effect : float, default=1.0
        The slope of x at or below the threshold. Above, it is zero.
    autocorrelation : float, default=0.5
        That of the errors, between -1 and 1.
    %(simulated)s

    Returns
    -------
    X : ndarray or DataFrame of shape (n_entities * n_periods, 4)
        The columns q, x, entity and time.
    y : ndarray or Series of shape (n_entities * n_periods,)
        The response.

    Examples
    --------
    >>> from sklearn_threshold.datasets import make_panel
    >>> make_panel(5, n_periods=3)[0].shape
    (15, 4)
    """
    n_entities = check_integer("n_entities", n_entities, 1)
    shape = n_entities, check_integer("n_periods", n_periods, 1)
    check_between("autocorrelation", autocorrelation, -1, 1)
    rng = _start(n_entities, random_state, effect=effect)
    effects, noise = rng.standard_normal((n_entities, 1)), rng.standard_normal(shape)
    q, x = (effects + rng.standard_normal((2, *shape))) / math.sqrt(2)
    fresh = math.sqrt(1 - autocorrelation**2)
    for t in range(1, n_periods):
        noise[:, t] = autocorrelation * noise[:, t - 1] + fresh * noise[:, t]
    y = effects + effect * x * (q <= 0) + noise * (1 + np.abs(x)) / 2
    entity, time = np.indices(shape).reshape(2, -1)
    columns = {"q": 2 + q.ravel(), "x": x.ravel(), "entity": entity, "time": time}
    return as_X_y(columns, y.ravel(), "y", as_frame)


@with_shared_docs
def make_dynamic_panel(
    n_entities: int = 200,
    *,
    n_periods: int = 8,
    effect: float = 1.0,
    persistence: float = 0.6,
    feedback: str = "predetermined",
    shape: str = "jump",
    errors: str = "normal",
    as_frame: bool = False,
    random_state: Seed = None,
) -> tuple[Any, Any]:
    """Simulate ``y = persistence * y_lag1 + q + effect * change + a + e``, with a by entity.

    The threshold is 0.25. q follows an autoregression of 0.7, whose mean depends on a.

    Parameters
    ----------
    n_entities : int, default=200
        The number of entities.
    n_periods : int, default=8
        The rows of each. The first lacks `y_lag1`.
    effect : float, default=1.0
        The size of the change.
    persistence : float, default=0.6
        The coefficient of the lagged response, between -1 and 1.
    feedback : {"exogenous", "predetermined", "endogenous"}, default="predetermined"
        Whether q responds to no error, to the last one, or to the present one.
    shape : {"jump", "segmented"}, default="jump"
        Above the threshold, the change is ``0.5 + 2 q``, or ``2 (q - 0.25)``.
    errors : {"normal", "skewed"}, default="normal"
        With a standard deviation of 0.5; or chi-square(4), with one for each entity from
        0.2 to 0.8.
    %(simulated)s

    Returns
    -------
    X : ndarray or DataFrame of shape (n_entities * n_periods, 4)
        The columns q, y_lag1, entity and time.
    y : ndarray or Series of shape (n_entities * n_periods,)
        The response.

    Examples
    --------
    >>> from sklearn_threshold.datasets import make_dynamic_panel
    >>> make_dynamic_panel(5, n_periods=3)[0].shape
    (15, 4)
    """
    check_integer("n_entities", n_entities, 1)
    size = check_integer("n_periods", n_periods, 1) + _BURN_IN, n_entities
    check_between("persistence", persistence, -1, 1)
    check_choice("feedback", feedback, ("exogenous", "predetermined", "endogenous"))
    check_choice("shape", shape, ("jump", "segmented"))
    level = 0.5 if shape == "jump" else -0.5
    rng = _start(n_entities, random_state, effect=effect)
    effects = 0.3 * rng.standard_normal(n_entities)
    shocks, moves = rng.standard_normal((2, *size))
    spread: Any = 0.5
    if check_choice("errors", errors, ("normal", "skewed")) == "skewed":
        shocks = (rng.chisquare(4, size) - 4) / math.sqrt(8)
        spread = rng.uniform(0.2, 0.8, n_entities)
    if feedback != "exogenous":
        felt = np.roll(shocks, feedback == "predetermined", 0)
        moves = math.sqrt(0.75) * moves + felt / 2
    y, q = np.zeros((2, *size))
    for t in range(1, len(y)):
        q[t] = 0.7 * q[t - 1] + 0.3 * effects + moves[t]
        change = effect * (level + 2 * q[t]) * (q[t] > 0.25)
        y[t] = persistence * y[t - 1] + q[t] + change + effects + spread * shocks[t]
    y, q = y[_BURN_IN:].T, q[_BURN_IN:].T
    lagged = np.column_stack([np.full(n_entities, np.nan), y[:, :-1]])
    entity, time = np.indices(y.shape).reshape(2, -1)
    columns = {"q": q.ravel(), "y_lag1": lagged.ravel(), "entity": entity, "time": time}
    return as_X_y(columns, y.ravel(), "y", as_frame)


@with_shared_docs
def make_dose_response(
    n_samples: int = 500,
    *,
    outcome: str = "binary",
    shape: str = "jump",
    effect: float = 1.0,
    baseline: float = 0.0,
    as_frame: bool = False,
    random_state: Seed = None,
) -> tuple[Any, Any]:
    """Simulate an outcome whose linear predictor is ``baseline + x / 2 + effect * change``.

    The dose q is uniform from 0 to 4, x is standard normal, and the threshold is 2.

    Parameters
    ----------
    n_samples : int, default=500
        The number of rows.
    outcome : {"binary", "count", "overdispersed", "gamma", "survival", "skewed"}, default="binary"
        Logistic; Poisson; negative binomial of size 2; Gamma of shape 2; exponential times,
        censored at a rate of 0.4; or the predictor plus an exponential less its median.
    shape : {"jump", "flat_below"}, default="jump"
        Whether the change is ``q > 2``, or ``max(q - 2, 0)``.
    effect : float, default=1.0
        The size of the change.
    baseline : float, default=0.0
        The intercept. At -4, events are rare.
    %(simulated)s

    Returns
    -------
    X : ndarray or DataFrame of shape (n_samples, 2)
        The columns q and x.
    y : ndarray, Series or DataFrame of shape (n_samples,) or (n_samples, 2)
        The response. For "survival", the columns event and time.

    Examples
    --------
    >>> from sklearn_threshold.datasets import make_dose_response
    >>> make_dose_response(50, outcome="survival")[1].shape
    (50, 2)
    """
    check_choice("shape", shape, ("jump", "flat_below"))
    rng = _start(n_samples, random_state, effect=effect, baseline=baseline)
    q, x = rng.uniform(0, 4, n_samples), rng.standard_normal(n_samples)
    change = q > 2 if shape == "jump" else np.maximum(q - 2, 0)
    linear = baseline + x / 2 + effect * change
    draws = {
        "binary": lambda: rng.binomial(1, special.expit(linear)),
        "count": lambda: rng.poisson(np.exp(linear)),
        "overdispersed": lambda: rng.poisson(rng.gamma(2, np.exp(linear) / 2)),
        "gamma": lambda: rng.gamma(2, np.exp(linear) / 2),
        "survival": lambda: rng.exponential(np.exp(-linear)),
        "skewed": lambda: linear + rng.exponential(size=n_samples) - math.log(2),
    }
    y = draws[check_choice("outcome", outcome, tuple(draws))]()
    X, target = as_X_y({"q": q, "x": x}, y, "y", as_frame)
    if outcome == "survival":
        end = rng.exponential(1 / 0.4, n_samples)
        observed = {"event": y <= end, "time": np.minimum(y, end)}
        target = as_X_y(observed, y, "y", as_frame)[0]
    return X, target
