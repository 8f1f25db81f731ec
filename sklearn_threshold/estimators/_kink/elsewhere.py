"""Several kinks lie in one variable. A caller who lists several may have meant one in each."""

import numpy as np

from ..._calibration import KINK_ELSEWHERE_RATIO
from ..._findings import warn
from ..._types import Floats
from .._shared.setup import Fit

_MOST_ROWS, _KNOTS = 20_000, np.linspace(0.1, 0.9, 9)


def _persistence(errors: Floats) -> float:
    """Return the factor by which first-order serial correlation raises a variance."""
    rho = np.clip(errors[1:] @ errors[:-1] / (errors @ errors), 0.0, 0.99)
    return float((1 + rho) / (1 - rho))


def _bend_ratio(q: Floats, residuals: Floats, roots: Floats) -> float:
    """Return the cautious t ratio of the best kink in the residuals, among q's deciles."""
    q = q - q.mean()
    line = np.linalg.qr(np.column_stack([roots, roots * q]))[0]
    ramps = roots[:, None] * np.maximum(q[:, None] - np.quantile(q, _KNOTS), 0)
    columns = np.column_stack([roots * residuals, ramps])
    net = columns - line @ (line.T @ columns)
    lengths = np.linalg.norm(net, axis=0)
    is_left = lengths > 1e-8 * np.linalg.norm(columns, axis=0)
    if not (is_left[0] and is_left[1:].any()):
        return 0.0
    errors, *ramps = (net[:, is_left] / lengths[is_left]).T
    ramp = max(ramps, key=lambda each: abs(each @ errors))
    gain = ramp @ errors
    rest = errors - gain * ramp + 1e-100
    variance = max(np.sum((ramp * errors) ** 2), rest @ rest / len(q))
    variance *= max(_persistence(rest), _persistence(rest[q.argsort(kind="stable")]))
    return float(abs(gain) / np.sqrt(variance))


def warn_of_kinks_elsewhere(fit: Fit) -> None:
    """Point to the additive model, if a variable that lost has a clear kink too."""
    setup, problem, solution = fit
    chosen, weights = problem.variable, setup.data.weights
    if len(solution.thresholds) < 2 or len(setup.roles.threshold_columns) < 2:
        return
    if not problem.sample.has_rows or problem.is_exact():
        return
    places = problem.sample.order.argsort()[:: problem.n_rows // _MOST_ROWS + 1]
    rows, residuals = problem.sample.order[places], solution.residuals[places]
    roots = np.ones(len(rows)) if weights is None else np.sqrt(weights[rows])
    for position in setup.roles.threshold_columns:
        if position == chosen.position:
            continue
        ratio = _bend_ratio(setup.block.column(position)[rows], residuals, roots)
        if ratio > KINK_ELSEWHERE_RATIO:
            keys = map(setup.data.table.key, (chosen.position, position))
            terms = ", ".join(f"Kink({key!r})" for key in keys)
            warn(
                "kink_elsewhere",
                f"All {len(solution.thresholds)} kinks lie in {chosen.name!r}, the threshold "
                f"variable that fits best, but the residuals bend in "
                f"{setup.variable(position).name!r} (t = {ratio:.1f}). For a kink in each, "
                f"use AdditiveThresholdRegressor(terms=[{terms}]).",
            )
            return
