"""A threshold tree."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..inference._wrappers.unwrap import last_step
from ._display import Display
from ._style import as_text


@dataclass(eq=False, repr=False, kw_only=True)
class TreeDisplay(Display):
    """The rules of a tree, with each node's size and p-value.

    Make one with `from_estimator`.

    Attributes
    ----------
    %(axes)s

    Examples
    --------
    >>> from sklearn_threshold import ThresholdTreeRegressor
    >>> from sklearn_threshold.datasets import make_threshold
    >>> from sklearn_threshold.plot import TreeDisplay
    >>> tree = ThresholdTreeRegressor().fit(*make_threshold(300, random_state=0))
    >>> display = TreeDisplay.from_estimator(tree)
    """

    _nodes: Any
    _texts: list[str]

    @classmethod
    def from_estimator(cls, tree: Any, *, ax: Any = None) -> "TreeDisplay":
        """Plot a fitted tree.

        Parameters
        ----------
        tree : ThresholdTreeRegressor
            A fitted one, or a Pipeline, search or FrozenEstimator that ends in one.
        %(ax)s

        Returns
        -------
        TreeDisplay
            The display.
        """
        tree = last_step(tree).estimator
        if not hasattr(tree, "_describe"):
            raise TypeError(
                f"tree must be a fitted ThresholdTreeRegressor; got {tree!r}."
            )
        check_is_fitted(tree)
        texts = ["\n".join(tree._describe(index)) for index in range(len(tree.nodes_))]
        return cls(_nodes=tree.nodes_, _texts=texts).plot(ax)

    def plot(self, ax: Any = None) -> "TreeDisplay":
        """Draw the plot.

        Parameters
        ----------
        %(ax)s

        %(returns_self)s
        """
        ax, nodes = self._open(ax), self._nodes
        x, depth = nodes.leaf * 1.0, np.zeros(len(nodes))
        splits = np.flatnonzero(nodes.leaf < 0).tolist()
        for index in splits:  # parents come before their children
            depth[[nodes.left[index], nodes.right[index]]] = depth[index] + 1
        for index in splits[::-1]:
            x[index] = (x[nodes.left[index]] + x[nodes.right[index]]) / 2
        size = max(min(10, 55 / (x.max() + 1), 45 / (depth.max() + 1)), 3)
        style = {"ha": "center", "va": "center", "fontsize": size}
        for index in splits:
            for child, answer in (nodes.left[index], "yes"), (nodes.right[index], "no"):
                ends = [index, child]
                ax.plot(x[ends], depth[ends], color="0.5", lw=1)
                middle = x[ends].mean(), depth[ends].mean()
                ax.text(*middle, answer, backgroundcolor="white", **style)
        for index, text in enumerate(self._texts):
            fill = "0.95" if index in splits else "#dcebf7"
            box = {"boxstyle": "round", "fc": fill, "ec": "0.4"}
            rule = as_text(text.replace(" <= ", " ≤ "))
            ax.text(x[index], depth[index], rule, bbox=box, **style)
        ax.set(xlim=(-0.5, x.max() + 0.5), ylim=(depth.max() + 0.4, -0.4))
        ax.set_axis_off()
        return self
