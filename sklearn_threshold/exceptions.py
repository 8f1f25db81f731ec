"""Warnings that the package issues."""

__all__ = ["NoSplitWarning", "ThresholdWarning", "UnreliableInferenceWarning"]


class ThresholdWarning(UserWarning):
    """Base class of every warning of this package."""


class NoSplitWarning(ThresholdWarning):
    """The data leave no admissible split, so the fit is the linear model."""


class UnreliableInferenceWarning(ThresholdWarning):
    """An interval or a test may not keep its stated level on these data."""
