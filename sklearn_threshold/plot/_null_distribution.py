"""A test's statistic among its draws."""

from dataclasses import dataclass
from typing import Any

from ..inference._hypotheses.results import HypothesisResult
from ._display import Display
from ._style import Style, as_text, colours, entry, legend, styled


@dataclass(eq=False, repr=False, kw_only=True)
class NullDistributionDisplay(Display):
    """The simulated null distribution of a test, with the observed statistic.

    Make one with `from_result`.

    Attributes
    ----------
    %(axes)s
    bars_ : matplotlib.container.BarContainer
        The histogram.
    statistic_line_, critical_line_ : matplotlib.lines.Line2D
        The observed statistic, and the 5% critical value.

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
    def from_result(
        cls, result: Any, *, ax: Any = None, **kwargs: Any
    ) -> "NullDistributionDisplay":
        """Plot the draws of a test.

        Parameters
        ----------
        result : HypothesisResult
            That of a test with a simulated p-value.
        %(ax_and_returns)s
        """
        if not (isinstance(result, HypothesisResult) and len(result.null_distribution)):
            raise ValueError(
                "result must be that of one test with simulated draws, such as "
                f"threshold_test's or one of sequential_test's results; got {result!r}."
            )
        return cls(_result=result).plot(ax, **kwargs)

    def plot(
        self,
        ax: Any = None,
        *,
        name: str | None = None,
        color: Any = None,
        hist_kwargs: Style = None,
        line_kwargs: Style = None,
    ) -> "NullDistributionDisplay":
        """Draw the plot.

        Parameters
        ----------
        %(ax)s
        %(name)s
        %(color)s
        hist_kwargs, line_kwargs : dict, default=None
            Arguments for matplotlib's `hist`, and for the statistic's `axvline`.

        %(returns_self)s
        """
        ax, result = self._open(ax), self._result
        [colour] = colours(ax, color, 1)
        look = {"bins": 40, "density": True, "color": colour, "alpha": 0.5}
        style = styled("hist_kwargs", hist_kwargs, **look)
        self.bars_ = ax.hist(result.null_distribution, **style)[2]
        statistics = result.by_statistic or {"observed": result}
        (first, leading), *others = statistics.items()
        observed = f"{first} {result.statistic:.4g} (p = {leading.pvalue:.3g})"
        look = {"color": colour, "linewidth": 2, "label": entry(observed, name)}
        style = styled("line_kwargs", line_kwargs, **look)
        self.statistic_line_ = ax.axvline(result.statistic, **style)
        critical, label = result.critical_values[0.05], entry("5% critical value", name)
        look = {"color": "0.2" if name is None else colour, "ls": "--", "lw": 1.2}
        self.critical_line_ = ax.axvline(critical, label=label, **look)
        palette = colours(ax, None, len(others))
        for (kind, other), own in zip(others, palette, strict=True):
            # Stretched to share the critical value, since its own scale is another.
            unit = critical / (other.critical_values[0.05] or 1.0)
            draws = unit * other.null_distribution
            ax.hist(draws, 40, density=True, histtype="step", color=own)
            label = entry(f"{kind}, rescaled (p = {other.pvalue:.3g})", name)
            ax.axvline(unit * other.statistic, color=own, lw=2, label=label)
        together = f"\ntogether: p = {result.pvalue:.3g}" * bool(others)
        ax.set_xlabel(as_text(leading.method) + together)
        ax.set_ylabel("density under the null")
        legend(ax)
        return self
