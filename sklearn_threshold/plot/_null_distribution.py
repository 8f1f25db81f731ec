"""A test's statistic among its draws."""

from dataclasses import dataclass
from typing import Any

from ..inference._hypotheses.results import HypothesisResult
from ._display import Display, legend


@dataclass(eq=False, repr=False, kw_only=True)
class NullDistributionDisplay(Display):
    """The simulated null distribution of a test, with the observed statistic.

    Make one with `from_result`.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes.
    figure_ : matplotlib.figure.Figure
        Their figure.

    Examples
    --------
    >>> from sklearn_threshold import ThresholdRegressor, threshold_test
    >>> from sklearn_threshold.datasets import make_threshold
    >>> from sklearn_threshold.plot import NullDistributionDisplay
    >>> result = threshold_test(ThresholdRegressor(), *make_threshold(random_state=0))
    >>> NullDistributionDisplay.from_result(result).ax_.get_ylabel()
    'density under the null'
    """

    _result: HypothesisResult

    @classmethod
    def from_result(cls, result: Any, *, ax: Any = None) -> "NullDistributionDisplay":
        """Plot the draws of a test.

        Parameters
        ----------
        result : HypothesisResult
            That of a test with a simulated p-value.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        NullDistributionDisplay
            The display.
        """
        if not (isinstance(result, HypothesisResult) and len(result.null_distribution)):
            raise ValueError(
                "result must be that of one test with simulated draws, such as "
                f"threshold_test's or one of sequential_test's results; got {result!r}."
            )
        return cls(_result=result).plot(ax)

    def _draw(self, ax: Any) -> None:
        result = self._result
        ax.hist(result.null_distribution, bins=40, density=True, color="C0", alpha=0.5)
        observed = f"observed: {result.statistic:.4g} (p = {result.pvalue:.3g})"
        entries = {
            observed: ax.axvline(result.statistic, color="0.1", lw=2),
            "5% critical value": ax.axvline(
                result.critical_values[0.05], color="C3", ls="--", lw=1.2
            ),
        }
        ax.set(xlabel=result.method, ylabel="density under the null")
        legend(ax, entries)
