"""Responses to a shock in each regime, with their bands."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._checks import check_between, check_integer
from .._core.runtime.parallel import MAX_RESAMPLES, Resampler
from .._findings import Finding
from .._stored import stored
from .._types import Floats, Seed
from ..inference._hypotheses.results import keeps_findings
from ..inference._tables.notes import warnings_of
from ..inference._tables.render import Section, Summary
from ..inference._tables.rounding import numbers

MAX_STEPS = 1000
_DIFFERENCES = (), ("difference",), ("middle - lower", "upper - middle")


class Request(NamedTuple):
    """What the caller asks of `impulse_response`. An estimator checks the first four."""

    impulse: Any
    steps: int | None
    size: float
    cov_type: Any
    level: float
    n_paths: int
    n_resamples: int
    resampler: Resampler


@stored("ImpulseResponse")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ImpulseResponse:
    """What a shock does to each series, by the regime in which it strikes.

    Attributes
    ----------
    mean : ndarray of shape (n_regimes, steps + 1, n_responses)
        The responses, from the period of the shock on.
    bounds : ndarray of shape (n_regimes, steps + 1, n_responses, 2) or None
        Their pointwise bands, which allow for the uncertain thresholds. None if they need
        draws, and `n_resamples` was zero.
    difference : ndarray of shape (n_regimes - 1, steps + 1, n_responses)
        Each regime's response less that of the one below.
    difference_bounds : ndarray of shape (n_regimes - 1, steps + 1, n_responses, 2) or None
        Its bands.
    level : float
        The level of the bands.
    impulse : str
        The shock, in words.
    responses : list of str
        The series' names.
    regimes : list of str
        The range of each regime.
    method : str
        Where the bands come from.
    findings : tuple of Finding
        A `code` and a `message` for each of the package's warnings, the fit's too.
    """

    mean: Floats
    bounds: Floats | None
    difference: Floats
    difference_bounds: Floats | None
    level: float
    impulse: str
    responses: list[str]
    regimes: list[str]
    method: str
    findings: tuple[Finding, ...] = field(default=())

    def _with_findings(self, findings: tuple[Finding, ...]) -> "ImpulseResponse":
        return replace(self, findings=findings)

    @property
    def _versus(self) -> list[str]:
        return [f"({b}) minus ({a})" for a, b in pairwise(self.regimes)]

    def _figures(self) -> tuple[list[str], Floats]:
        """Return the regimes' and differences' labels, and a stack of estimate and any bounds."""
        count = len(self.mean)
        means = np.vstack([self.mean, self.difference])[..., None]
        labels = [
            *map(str, range(count)),
            *(f"{r + 1} - {r}" for r in range(count - 1)),
        ]
        if self.bounds is None or self.difference_bounds is None:
            return labels, means
        return labels, np.concatenate(
            [means, np.vstack([self.bounds, self.difference_bounds])], 3
        )

    def to_frame(self) -> Any:
        """Return a row for each response, regime or difference, and step.

        Returns
        -------
        pandas.DataFrame
            With ``response``, ``regime``, ``step``, ``estimate``, ``lower`` and ``upper``.
        """
        labels, figures = self._figures()
        keys = {
            "response": self.responses,
            "regime": labels,
            "step": range(figures.shape[1]),
        }
        index = pd.MultiIndex.from_product(list(keys.values()), names=list(keys))
        values = figures.transpose(2, 0, 1, 3).reshape(len(index), -1)
        return pd.DataFrame(
            values, index, ["estimate", "lower", "upper"][: values.shape[1]]
        ).reset_index()

    def summary(self) -> Summary:
        """Return the responses as a table, with a block for each series.

        Returns
        -------
        Summary
            Prints as text, and converts to other formats.
        """
        figures, regimes, sections = self._figures()[1], self.regimes, []
        for name, own in zip(
            self.responses, figures.transpose(2, 1, 0, 3), strict=True
        ):
            scale = np.abs(own[..., 0]).max() / 10
            texts = [[numbers(cell, scale, None) for cell in step] for step in own]
            cells = [
                [f"{x[0]} [{x[1]}, {x[2]}]" if x[1:] else x[0] for x in t]
                for t in texts
            ]
            sections.append(
                Section(name, [[str(h), *row] for h, row in enumerate(cells)])
            )
        facts = [("Shock", self.impulse)]
        if self.bounds is not None:
            facts.append((f"Pointwise {100 * self.level:g}% bands", self.method))
        header = ["step", *regimes, *_DIFFERENCES[len(self.difference)]]
        records = self.to_frame().to_dict("list")
        notes = warnings_of(self.findings)
        return Summary("Impulse responses", facts, header, sections, notes, records)

    def __repr__(self) -> str:
        return str(self.summary())


@keeps_findings
def impulse_response(
    estimator: Any,
    data: Any,
    *,
    impulse: str | int = 0,
    steps: int | None = None,
    size: float = 1.0,
    level: float = 0.95,
    cov_type: str = "auto",
    n_paths: int = 500,
    n_resamples: int = 199,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: bool | str = "auto",
) -> ImpulseResponse:
    """Fit a model of time series, and trace a shock through it from each regime.

    In an autoregression the shock may change the coming regimes, so its effect is the mean gap
    between paths with and without it, from the observed histories (Koop, Pesaran and Potter
    1996). The bands come from simulated series, on each of which the search is repeated.

    Parameters
    ----------
    estimator : SETAR, TVAR, TVECM or ThresholdLocalProjection
        The model. A clone is fitted.
    data : array-like, series or data frame
        The series, as `estimator` takes them.
    impulse : str or int, default=0
        The response that is shocked, by name or by its place in `response`. The shocks are those
        of a Cholesky factor in that order. A projection has its own `shock`.
    steps : int, default=None
        The last horizon. None is 20, or a projection's own.
    size : float, default=1.0
        The shock, in standard deviations by its regime's `noise_covariance_`; for a projection, in
        its own units.
    level : float, default=0.95
        The level of the bands.
    cov_type : str, default="auto"
        For a projection: "auto" is "hc3", and "hac" takes one lag more than the horizon.
    n_paths : int, default=500
        About how many pairs of paths start in each regime. With an outside threshold variable
        each history has one pair, and the result is exact.
    n_resamples : int, default=199
        The number of simulated series. 0 leaves out their bands.
    n_jobs : int, default=None
        Workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, default=None
        Seeds the paths and the series.
    verbose : bool or "auto", default="auto"
        Whether to show a progress bar.

    Returns
    -------
    ImpulseResponse
        With `mean`, `bounds`, `summary()` and `to_frame()`.

    References
    ----------
    Koop, G., Pesaran, M. H. and Potter, S. M. (1996). Impulse response analysis in nonlinear
    multivariate models. Journal of Econometrics 74, 119-147.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_threshold import TVAR, impulse_response
    >>> from sklearn_threshold.datasets import load_lynx
    >>> model, lynx = TVAR(lags=2, delay=2), np.log10(load_lynx().target)
    >>> impulse_response(model, lynx, steps=8, n_resamples=0, random_state=0).mean.shape
    (2, 9, 1)
    """
    if not hasattr(type(estimator), "_respond"):
        raise TypeError(
            "estimator must be a SETAR, TVAR, TVECM or ThresholdLocalProjection; got "
            f"{estimator!r}."
        )
    request = Request(
        impulse,
        None
        if steps is None
        else check_integer("steps", steps, 0, MAX_STEPS, also=", or None"),
        check_between("size", size, -np.inf),
        cov_type,
        check_between("level", level, 0, 1, also=", such as 0.95"),
        check_integer("n_paths", n_paths, 1, 100_000),
        check_integer("n_resamples", n_resamples, 0, MAX_RESAMPLES),
        Resampler(n_jobs, random_state, verbose),
    )
    return clone(estimator)._respond(data, request)
