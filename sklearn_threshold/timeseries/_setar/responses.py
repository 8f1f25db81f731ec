"""A SETAR's impulse responses, which are those of a system of one equation."""

from typing import Any

import numpy as np

from ..._types import Bools
from ...estimators._least_squares import ThresholdRegressor
from ...estimators._shared.setup import Fit
from .._data.series import Series
from .._impulse import ImpulseResponse, Request
from .._systems.base import Lagged
from .._systems.tvar import TVAR
from .dynamics import Dynamics

_SEARCH = (
    "n_thresholds",
    "max_thresholds",
    "trim",
    "candidates",
    "missing",
    "prediction",
)


class _OneEquation(TVAR):
    """It keeps to the SETAR's times, which have the lags of every delay that was tried."""

    is_fitted_time: Bools

    def _arrange(self, series: Series) -> Lagged:
        lagged = super()._arrange(series)
        y = np.where(self.is_fitted_time, series.values[:, 0], np.nan)
        return lagged._replace(responses={series.names[0]: y})


def check_plain(template: Any) -> None:
    """Refuse a template whose equations a system cannot have."""
    usual = ThresholdRegressor().get_params()
    if template is not None and not (
        type(template) is ThresholdRegressor
        and all(
            getattr(template, k) is v or np.array_equal(getattr(template, k), v)
            for k, v in usual.items()
            if k not in _SEARCH
        )
    ):
        raise ValueError(
            "impulse_response needs a sharp split by least squares, in which every coefficient "
            f"switches; SETAR has estimator={template!r}. Leave it out, or use a "
            "ThresholdRegressor that sets only candidates, trim and n_thresholds."
        )


def responses_of(
    model: Any,
    dynamics: Dynamics,
    series: Series,
    is_fitted_time: Bools,
    request: Request,
) -> ImpulseResponse:
    """Return the responses of a regression `model`, at its own lags, delay and thresholds."""
    columns, count = dynamics.columns, len(dynamics.thresholds)
    if count > TVAR._most_thresholds:
        raise ValueError(
            f"impulse_response takes at most {TVAR._most_thresholds} thresholds, and the fit has "
            f"{count}. Set n_thresholds lower."
        )
    system = _OneEquation(
        lags=columns.lags,
        **columns.state(dynamics.delay)[1]._asdict(),
        n_thresholds=count,
        trim=model.trim,
        candidates=model.candidates if count else None,
    )
    system.is_fitted_time = is_fitted_time
    roles = series.roles | {"state": [columns.variable if count else 0]}
    setup = system._setup(series._replace(roles=roles))
    problem = system._problem(setup, setup.roles.threshold_columns[0])
    return system._responses_of(
        Fit(setup, problem, problem.solve(dynamics.thresholds)), request
    )
