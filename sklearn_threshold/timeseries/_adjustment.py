"""The test that a level reverts in no regime, which both public tests run, and its result."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._calibration import EXPLOSIVE_RANGES
from .._checks import check_between, is_number
from .._core.linalg.regression import invert
from .._core.runtime.parallel import Resampler, check_resamples
from .._core.systems.unit_roots import NullDraws, Rows, UnitRootRegression
from .._core.systems.walks import NullWalk
from .._findings import keep
from .._stored import stored
from .._types import Floats, Seed
from ..estimators._least_squares import ThresholdRegressor
from ..inference._hypotheses.results import Hypothesis, HypothesisResult
from ..inference._hypotheses.threshold import threshold_test
from ..inference._tables.render import Summary
from ._data.series import Series, check_size
from ._data.state import ROUNDING, tied
from ._vector import listed

_CHUNK_CELLS = 1 << 16
STATISTICS = {
    "caner_hansen": "Caner and Hansen's one-sided Wald",
    "tar": "F of both speeds, split by the level (TAR)",
    "mtar": "F of both speeds, split by the change (M-TAR)",
    "band": "Seo's Wald, outside a band",
}


@stored("UnitRootResult")
@dataclass(frozen=True, eq=False, kw_only=True)
class UnitRootResult(HypothesisResult):
    """A `HypothesisResult`, with the adjustment that fits best.

    Attributes
    ----------
    statistic, pvalue, critical_values, null_hypothesis, method, null_distribution, findings
        As in `HypothesisResult`.
    by_functional, by_variable, by_statistic : dict
        Empty.
    thresholds : ndarray of shape (1,), or (2,) for a band
        A row equal to one lies below it.
    speeds : ndarray of shape (2,), or (2, n_series) for a band
        The coefficients on the last level, below and above.
    window : int or None
        The periods of the change that splits the rows. None if the level does.
    cointegration : ndarray of shape (n_series,) or None
        The vector, in a test of cointegration.
    symmetry : HypothesisResult or None
        For "tar" and "mtar", the test that the speeds are equal. It allows for the search, and
        holds only where the first null is false.
    """

    thresholds: Floats
    speeds: Floats
    window: int | None
    cointegration: Floats | None
    symmetry: HypothesisResult | None = field(repr=False)

    def summary(self) -> Summary:
        """Return the result as a table, with its reading in plain words.

        Returns
        -------
        Summary
            Prints as text, and converts to other formats.
        """
        table, test = super().summary(), self.symmetry
        facts = {
            "Cointegrating vector": self.cointegration is not None
            and listed(self.cointegration),
            "Band" if len(self.thresholds) > 1 else "Threshold": listed(self.thresholds)
            + f", in the change over {self.window} period(s)" * bool(self.window),
            "Speed below": listed(self.speeds[0]),
            "Speed above": listed(self.speeds[1]),
            "Test of equal speeds": test
            and f"{test.statistic:.4g} (p = {test.pvalue:.3g})",
        }
        return replace(
            table, _facts=[*table._facts, *((k, v) for k, v in facts.items() if v)]
        )


def _check_thresholds(threshold: Any, kind: str) -> Floats | None:
    if threshold is None:
        return None
    if kind != "band":
        return np.array(
            [check_between("threshold", threshold, -np.inf, also=", or None")]
        )
    is_pair = np.shape(threshold) == (2,) and all(map(is_number, threshold))
    if not (
        is_pair
        and np.isfinite(ends := np.array(threshold, float)).all()
        and ends[0] <= ends[1]
    ):
        raise ValueError(
            f"threshold must be a band's (low, high), or None; got {threshold!r}."
        )
    return ends


def _refuse_dependence(series: Series, lags: int) -> None:
    """Refuse series whose changes have no noise of their own."""
    values = series.values
    past = np.lib.stride_tricks.sliding_window_view(
        np.diff(values, axis=0), lags + 1, axis=0
    )
    columns = past.swapaxes(1, 2).reshape(len(past), -1)
    columns = columns - columns.mean(axis=0)
    floor = len(past) * np.tile(ROUNDING * np.abs(values).max(axis=0), lags + 1) ** 2
    if not (is_free := invert(columns.T @ columns, floor=floor)[1] > 0).all():
        raise ValueError(
            f"The change of {series.names[is_free.argmin() % values.shape[1]]!r} is constant, or "
            "an exact linear function of the other series and the lags. There is no noise to test."
        )


def _symmetry(
    regression: UnitRootRegression, rows: Rows, resampler: Resampler, **draws: Any
) -> HypothesisResult:
    q = tied(rows.states[0, 0].copy(), regression.rounding)
    known = regression.thresholds
    model = ThresholdRegressor(
        threshold_variable=0,
        regressors=[1],
        common=list(range(2, 2 + regression.lags)) or None,
        fit_intercept=False,
        trim=regression.trim,
        candidates=None if known is None else known + regression.rounding,
    )
    X = np.column_stack([q, rows.levels[0], rows.others[0]])
    rng = np.random.default_rng(resampler.entropy())
    result = threshold_test(
        model,
        X,
        rows.targets[0, :, 0],
        kind="lm",
        cov_type="robust",
        random_state=rng,
        **draws,
    )
    keep(result.findings)
    null = "one speed of adjustment, below and above the threshold"
    return replace(
        result,
        null_hypothesis=null,
        _subject="symmetry",
        _caution="",
        by_variable={},
        by_functional={},
    )


def adjustment_test(
    series: Series,
    hypothesis: Hypothesis,
    kind: str,
    lags: int,
    *,
    windows: list[int],
    trend: bool = False,
    vector: Floats | None = None,
    threshold: Any,
    trim: Any,
    random_state: Seed,
    **draws: Any,
) -> UnitRootResult:
    """Search the series and each walk alike. `draws` has `n_resamples`, `n_jobs` and `verbose`."""
    resampler = Resampler(draws["n_jobs"], random_state, draws["verbose"])
    values, count = series.values, check_resamples(draws["n_resamples"])
    known = _check_thresholds(threshold, kind)
    (n_times, m) = values.shape
    is_band = kind == "band"
    share = check_between("trim", trim, 0, 1 / (2 + is_band), also=", such as 0.15")
    n_rows, width = n_times - 1 - max([lags, *windows]), m * (lags + 1) + 1 + trend
    check_size(width + len(windows), series)
    if n_rows < (needed := 2 * width + 4):
        raise ValueError(
            f"There are {n_times:,} time(s), but with lags={lags} the test needs at least "
            f"{n_times - n_rows + needed}. Use fewer lags, or a shorter window."
        )
    _refuse_dependence(series, lags)
    # A drift looks like two speeds of opposite sign in the level. It lowers the other statistics.
    null = NullWalk.of(values, lags, drifts=kind == "tar")
    if null.root > EXPLOSIVE_RANGES ** (1 / n_times):
        raise ValueError(
            f"The changes themselves grow by a factor of {null.root:.3g} a period, so simulated "
            "series would explode. Take logarithms or differences first."
        )
    fewest = 1 + (width if kind == "caner_hansen" else 1)
    least = max(math.ceil(share * n_rows * (1 - 1e-12)), fewest)
    rounding = (
        ROUNDING * np.abs(values[:, 0] if vector is None else values * vector).max()
    )
    regression = UnitRootRegression(
        kind, lags, windows, trend, vector, known, least, rounding
    )
    found = regression.search(rows := regression.rows(values[None]))
    q, statistic = rows.states[0, found.places[0]], found.statistics[0]
    if known is not None:
        sides = np.sum(q <= known[0] + rounding), np.sum(q > known[-1] + rounding)
        if min(sides) < fewest:
            raise ValueError(
                f"threshold={threshold!r} leaves {sides[0]:,} row(s) below and {sides[1]:,} above, "
                f"but each side needs {fewest}. Choose it within {q.min():.4g} to {q.max():.4g}."
            )
    if np.isnan(statistic):
        raise ValueError(
            f"No split leaves {least:,} of the {n_rows:,} rows in each regime, with "
            f"trim={share:g} and these ties. Lower trim, or use fewer lags."
        )
    chunk = min(_CHUNK_CELLS // (n_times * width) + 1, 50)
    simulated = np.concatenate(resampler.run(NullDraws(regression, null), count, chunk))
    method = f"{STATISTICS[kind]}; wild bootstrap"
    result = hypothesis.simulated(statistic, simulated[~np.isnan(simulated)], method)
    speeds = regression.speeds(rows, found)
    if vector is None and m > 1:
        vector = regression.long_run(values[None])[1][0]
    return UnitRootResult(
        **vars(result),
        thresholds=found.thresholds[0, : 1 + is_band] if known is None else known,
        speeds=speeds if is_band else speeds[:, 0],
        window=windows[found.places[0]] if windows else None,
        cointegration=vector,
        symmetry=_symmetry(regression, rows, resampler, **draws)
        if "tar" in kind
        else None,
    )
