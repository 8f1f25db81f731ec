"""Findings: the package's warnings, each with a code, kept by the result that they concern."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from . import exceptions
from ._stored import stored

# Codes are public and permanent. doc/findings.rst explains each.
CATEGORIES: dict[str, type[exceptions.ThresholdWarning]] = {
    "absorbed_instrument": exceptions.AbsorbedWarning,
    "absorbed_regressor": exceptions.AbsorbedWarning,
    "narrow_bandwidth": exceptions.BandwidthWarning,
    "wide_bandwidth": exceptions.BandwidthWarning,
    "ar2_untested": exceptions.DataWarning,
    "binary_response": exceptions.DataWarning,
    "effect_across_gap": exceptions.DataWarning,
    "empty_lag": exceptions.DataWarning,
    "lookalike_labels": exceptions.DataWarning,
    "nan_predictions": exceptions.DataWarning,
    "no_equilibrium": exceptions.DataWarning,
    "one_level": exceptions.DataWarning,
    "response_among_columns": exceptions.DataWarning,
    "routing_ignored": exceptions.DataWarning,
    "single_rows": exceptions.DataWarning,
    "term_held_fixed": exceptions.DataWarning,
    "threshold_within_strata": exceptions.DataWarning,
    "unused_instruments": exceptions.DataWarning,
    "weekend_gaps": exceptions.DataWarning,
    "no_first_stage_split": exceptions.NoSplitWarning,
    "no_split": exceptions.NoSplitWarning,
    "chains_not_mixed": exceptions.SamplingWarning,
    "count_at_limit": exceptions.SearchWarning,
    "exact_fit": exceptions.SearchWarning,
    "excluded_optimum": exceptions.SearchWarning,
    "few_periods_for_lags": exceptions.SearchWarning,
    "kink_elsewhere": exceptions.SearchWarning,
    "search_unfinished": exceptions.SearchWarning,
    "skipped_candidates": exceptions.SearchWarning,
    "slope_at_limit": exceptions.SearchWarning,
    "transition_at_limit": exceptions.SearchWarning,
    "weak_index": exceptions.SearchWarning,
    "separation": exceptions.SeparationWarning,
    "curved_first_stage": exceptions.UnreliableInferenceWarning,
    "discrete_response": exceptions.UnreliableInferenceWarning,
    "drifting_noise": exceptions.UnreliableInferenceWarning,
    "explosive_paths": exceptions.UnreliableInferenceWarning,
    "failed_resamples": exceptions.UnreliableInferenceWarning,
    "few_clusters": exceptions.UnreliableInferenceWarning,
    "few_donors": exceptions.UnreliableInferenceWarning,
    "few_periods": exceptions.UnreliableInferenceWarning,
    "few_resamples": exceptions.UnreliableInferenceWarning,
    "lone_unit": exceptions.UnreliableInferenceWarning,
    "many_instruments": exceptions.UnreliableInferenceWarning,
    "mills_inconsistent": exceptions.UnreliableInferenceWarning,
    "one_way_resamples": exceptions.UnreliableInferenceWarning,
    "overidentification": exceptions.UnreliableInferenceWarning,
    "replication_only": exceptions.UnreliableInferenceWarning,
    "serial_errors": exceptions.UnreliableInferenceWarning,
    "skewed_residuals": exceptions.UnreliableInferenceWarning,
    "smoothing_bias": exceptions.UnreliableInferenceWarning,
    "time_order": exceptions.UnreliableInferenceWarning,
    "unequal_variance": exceptions.UnreliableInferenceWarning,
    "idle_instrument": exceptions.WeakInstrumentWarning,
    "weak_instruments": exceptions.WeakInstrumentWarning,
}
_PACKAGE = __name__.partition(".")[0]


@stored("Finding")
@dataclass(frozen=True)
class Finding:
    """Something that a reader of a result must know.

    Attributes
    ----------
    code : str
        What kind it is, such as "few_clusters". A code keeps its meaning in later releases.
    message : str
        The warning's text, with the figures and the remedy. Its wording may change.
    """

    code: str
    message: str


# The findings of the result in the making, and whether the user hears of them.
_collected: ContextVar[list[Finding] | None] = ContextVar("collected", default=None)
_is_muted = ContextVar("is_muted", default=False)


def keep(findings: Iterable[Finding]) -> None:
    """Add findings, once each, to the result in the making."""
    if (collected := _collected.get()) is not None:
        collected += [each for each in findings if each not in collected]


def warn(code: str, message: str) -> None:
    """Keep a finding, and warn the caller of the package."""
    warning = CATEGORIES[code](message)
    warning.code = code
    keep([Finding(code, message)])
    if _is_muted.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def collecting() -> Iterator[list[Finding]]:
    """Yield the list of the block's findings. A fit within the block has a list of its own."""
    findings: list[Finding] = []
    token = _collected.set(findings)
    try:
        yield findings
    finally:
        _collected.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Keep the findings of trial fits, as on resamples, from the user and from the result."""
    token = _is_muted.set(True)
    try:
        with collecting():
            yield
    finally:
        _is_muted.reset(token)


@contextmanager
def fitting(estimator: Any) -> Iterator[None]:
    """Surround a `fit`: set `findings_` at its end, or undo it all if it fails."""
    before = dict(vars(estimator))
    try:
        with collecting() as findings:
            yield
        estimator.findings_ = tuple(findings)
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise
