"""The tree estimator."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_integer
from .._core.columns.block import Block
from .._core.columns.lazy import refuse_partitions
from .._core.columns.table import Table
from .._findings import fitting
from .._stored import stored
from .._types import Columns, Floats, Ints, Seed
from ..estimators._shared.columns import ColumnRegressor, in_chunks, read_aligned
from ..estimators._shared.docs import with_shared_docs
from ..estimators._shared.prediction import PREDICTIONS
from ..estimators._shared.protocol import Specification
from ..estimators._shared.setup import Setup, coefficient_table
from ._node_splitter import NodeSplitter
from ._shrinkage import shrunk_lines

_FIELDS = ("variable", "threshold", "pvalue", "n_samples", "left", "right", "leaf")


@stored("ThresholdTreeRegressor")
@with_shared_docs
class ThresholdTreeRegressor(ColumnRegressor):
    """Split the sample while a test finds a threshold, with a regression in each leaf.

    A node splits on the variable with the smallest p-value of its own, at the
    least-squares threshold. P-values below the root do not allow for earlier splits.

    Parameters
    ----------
    threshold_variable : str, int, list or callable, default=None
        The columns that may split. None stands for all.
    regressors : list, str or callable, default=None
        The columns that have coefficients, or a formula. None stands for all.
    trim : "auto", float or int, default="auto"
        The smallest child, as in `ThresholdRegressor`. A float is a share of its node's weight.
    significance : float, default=0.1
        A node splits if its p-value is below this.
    joint : bool, default=True
        Whether that p-value is of the joint test over all variables. False takes the
        smallest separate one, as the paper does, and splits too often.
    max_depth : int, default=None
        The most splits on the way to a leaf.
    test_params : dict, default=None
        Options of `threshold_test`: kind, functional, cov_type, trim, multiplier,
        restudentize, n_resamples and verbose.
    n_jobs : int, default=None
        Workers for the tests, as in joblib.
    random_state : int, Generator or RandomState, default=0
        Seeds the tests.
    %(missing)s
    prediction : {"auto", "plain", "average"}, default="auto"
        "plain" predicts by `coef_`. The others shrink each node's regression towards its
        parent's, by as much as the evidence for their difference falls short.

    Attributes
    ----------
    coef_ : ndarray of shape (n_leaves, n_columns)
        Each leaf's own least squares. Leaves are numbered from left (lower) to right.
    intercept_ : ndarray of shape (n_leaves,)
        Each leaf's intercept.
    regime_sizes_ : ndarray of shape (n_leaves,)
        The rows of positive weight in each leaf.
    nodes_ : record array of shape (n_nodes,)
        The root first, with fields variable, threshold, pvalue, n_samples, left, right
        and leaf. A leaf has no variable and -1 for its children; other nodes have -1 for
        leaf. The p-value is NaN where no test was possible.
    %(predicted)s
    %(columns)s

    References
    ----------
    Hansen, B. E. (2000). Sample splitting and threshold estimation.
    Econometrica 68, 575-603.

    Examples
    --------
    >>> from sklearn_threshold import ThresholdTreeRegressor
    >>> from sklearn_threshold.datasets import make_threshold
    >>> tree = ThresholdTreeRegressor(regressors=[1], max_depth=1)
    >>> tree.fit(*make_threshold(500, random_state=0)).nodes_[0].variable
    0
    """

    _shrunk: Floats | None = None

    def __init__(
        self,
        *,
        threshold_variable: Columns | None = None,
        regressors: Columns | None = None,
        trim: float | str = "auto",
        significance: float = 0.1,
        joint: bool = True,
        max_depth: int | None = None,
        test_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        missing: str = "raise",
        prediction: str = "auto",
    ) -> None:
        self.threshold_variable = threshold_variable
        self.regressors = regressors
        self.trim = trim
        self.significance = significance
        self.joint = joint
        self.max_depth = max_depth
        self.test_params = test_params
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.missing = missing
        self.prediction = prediction

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None
    ) -> "ThresholdTreeRegressor":
        """Grow the tree.

        %(takes_data)s
        """
        if self.max_depth is not None:
            check_integer("max_depth", self.max_depth, 0, also=", or None")
        check_choice("prediction", self.prediction, PREDICTIONS)
        splitter = NodeSplitter.of(self)
        refuse_partitions(type(self).__name__, X, y, sample_weight)
        with fitting(self):
            root = splitter.model._specify(X, y, sample_weight)
            self._remember_features(root.setup.data.table)
            rows = self._grow(root, splitter)
            self.prediction_, self._shrunk = "plain", None
            if self.prediction != "plain":
                self.prediction_ = "average"
                self._shrunk = shrunk_lines(root.setup, self.nodes_, rows)
        return self

    def _grow(self, model: Specification, splitter: NodeSplitter) -> list[Ints]:
        """Grow and store the tree, and return the rows of each node."""
        root, table = model.setup, model.setup.data.table
        nodes: list[dict[str, Any]] = []
        leaves: list[Floats] = []
        self._rules: dict[int, tuple[int, float, str]] = {}
        members: list[Ints] = []
        waiting: list[tuple[Setup, Ints, int, dict[str, Any], str]]
        waiting = [(root, np.arange(len(root.data.y)), 0, {}, "")]
        while waiting:
            setup, own, depth, parent, side = waiting.pop()
            members.append(own)
            parent[side] = len(nodes)
            here = replace(model, setup=setup)
            pvalue, fit = (np.nan, None) if depth == self.max_depth else splitter(here)
            size, leaf = len(setup.data.y), -1 if fit else len(leaves)
            fields = None, np.nan, pvalue, size, -1, -1, leaf
            node: dict[str, Any] = dict(zip(_FIELDS, fields, strict=True))
            nodes.append(node)
            if fit is None:
                problem = setup.jump_problem(setup.roles.threshold_columns[0])
                linear = problem.solve(np.empty(0))
                leaves.append(coefficient_table(linear, table.n_columns)[0])
                continue
            (position, name, axis), sample = fit.problem.variable, fit.problem.sample
            cut, stop = fit.solution.thresholds, fit.solution.edges[1]
            node.update(variable=table.key(position), threshold=axis.decode(cut)[0])
            text = f"{name} <= {axis.format(cut[0], sample.q[stop])}"
            self._rules[len(nodes) - 1] = (position, cut[0], text)
            sides = {"right": sample.order[stop:], "left": sample.order[:stop]}
            for child, rows in sides.items():
                rows = np.sort(rows)
                waiting.append((setup.take(rows), own[rows], depth + 1, node, child))
        self._store(root, nodes, np.array(leaves))
        return members

    def _store(self, root: Setup, nodes: list[dict[str, Any]], leaves: Floats) -> None:
        self._regressors = root.roles.regressors
        self._remember_columns(root.data, list(root.block.places))
        self._axes = {p: root.block.axes[p] for p, _, _ in self._rules.values()}
        has_dates = any(axis.dates for axis in self._axes.values())
        kinds = [object, object if has_dates else float, float, *[np.int64] * 4]
        dtype = list(zip(_FIELDS, kinds, strict=True))
        records = [tuple(node.values()) for node in nodes]
        self.nodes_ = np.array(records, dtype).view(np.recarray)
        self.coef_, self.intercept_ = leaves[:, :-1], leaves[:, -1]
        self.regime_sizes_ = self.nodes_.n_samples[self.nodes_.leaf >= 0]

    def _read(self, table: Table, numbers: bool) -> tuple[Block, Ints]:
        block = read_aligned(table, self._regressors if numbers else [], self._axes, {})
        places = np.zeros(len(block.values), dtype=np.int64)
        for index, (position, cut, _) in self._rules.items():  # parents come first
            here, node = places == index, self.nodes_[index]
            q = block.column(position)[here]
            q = self._axes[position].align(q, block.axes[position], [cut])
            places[here] = np.where(q <= cut, node.left, node.right)
        return block, self.nodes_.leaf[places]

    def apply(self, X: Any) -> Ints:
        """Return each row's leaf.

        %(takes_q)s

        Returns
        -------
        ndarray of shape (n_samples,)
            The leaf numbers, which index `coef_`.
        """
        return self._read(self._table(X), numbers=False)[1]

    def predict(self, X: Any) -> Floats:
        """Predict with the regression of each row's leaf, shrunk unless it is "plain".

        %(takes_X)s

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        return in_chunks(self._table(X), self._predict, self._drops_rows)

    def _predict(self, table: Table) -> Floats:
        block, leaves = self._read(table, numbers=True)
        slopes, levels = self.coef_[:, self._regressors], self.intercept_
        if self._shrunk is not None:
            slopes, levels = self._shrunk[:, :-1], self._shrunk[:, -1]
        return levels[leaves] + np.einsum(
            "ij,ij->i", block.columns(self._regressors), slopes[leaves]
        )

    def _describe(self, index: int) -> list[str]:
        """Return a node's rule or leaf number, and its figures."""
        node = self.nodes_[index]
        title = f"leaf {node.leaf}" if node.leaf >= 0 else self._rules[index][-1]
        pvalue = [] if np.isnan(node.pvalue) else [f"p = {node.pvalue:.3g}"]
        return [title, f"{node.n_samples:,} rows", *pvalue]

    def _lines(self) -> Iterator[str]:
        waiting = [(0, "", "")]
        while waiting:
            index, indent, answer = waiting.pop()
            title, *figures = self._describe(index)
            yield f"{indent}{answer}{title} ({', '.join(figures)})"
            node, indent = self.nodes_[index], indent + "    "
            if node.leaf < 0:
                waiting += [(node.right, indent, "no:  "), (node.left, indent, "yes: ")]

    def export_text(self) -> str:
        """Return the rules, with each node's size and p-value.

        Returns
        -------
        str
            One line for each node.
        """
        check_is_fitted(self)
        return "\n".join(self._lines())
