"""The best place for one more knot, by least squares."""

from typing import NamedTuple

import numpy as np

from ..._kernels.kink import sweep_ramp
from ..._kernels.parabola import sweep_parabola
from ..._types import Floats, Ints
from ..linalg.regression import COLLINEAR, remaining
from ..runtime.progress import tracked_if_long
from ..score.net_sweep import as_slice
from ..score.null_model import NullModel
from ..search.candidates import Splits
from ..search.sample import Sample

_CHUNK_CELLS = 1 << 18
_FEWEST_ROWS = 256


class RampSearch(NamedTuple):
    """The SSR at the splits, the best knot between two with its SSR, and their error."""

    ssr: Floats
    knot: float
    least: float
    rounding: float


def search_ramps(
    null: NullModel,
    sample: Sample,
    q: Floats,
    splits: Splits,
    turn: float,
    power: int = 1,
) -> RampSearch:
    """Add a ramp in `q` to the null: from below at knots up to `turn`, else from above.

    With a `power` of 2, the ramp is squared.
    """
    middle = int(splits.values.searchsorted(turn))
    gains, best = np.empty(len(splits.stops)), (0.0, np.nan)
    for sign, part in ((1, slice(0, middle + (middle > 0))), (-1, slice(middle, None))):
        knots, stops = splits.take(part)
        if not len(knots):
            continue
        way = slice(None, None, sign)
        if sign < 0:  # rows at a knot belong to the gap that is searched next
            stops = len(q) - _first_at_or_above(sample.q, knots, stops)[way]
        results = _sweep(null, sample, q, sign, knots[way], stops, power)
        gains[part], top = results[0, way], results[1].argmax()
        best = max(best, (results[1, top], knots[way][top] + sign * results[2, top]))
    total = float(null.residuals @ null.residuals)
    least = float(remaining(total, np.array(best[:1]))[0])
    return RampSearch(remaining(total, gains), best[1], least, 1e-13 * total)


def _sweep(
    null: NullModel,
    sample: Sample,
    q: Floats,
    sign: int,
    knots: Floats,
    stops: Ints,
    power: int,
) -> Floats:
    """Return the results of the kernel, in chunks, since minor effects' rows are dense."""
    entities, shares, n_entities = null.entity_arrays()
    width, end = null.basis_width, int(stops[-1])
    sweep, totals = (sweep_ramp, (8,)) if power == 1 else (sweep_parabola, (3, 5))
    state = (
        np.zeros(totals),
        np.zeros((power + 1, width)),
        np.zeros((n_entities, 1 + (power + 1) * shares.shape[1])),
    )
    results = np.empty((3, len(knots)))
    length = max(_CHUNK_CELLS // (width + 4), _FEWEST_ROWS)
    first = 0
    for start in tracked_if_long(range(0, max(end, 1), length), "block"):
        stop = min(start + length, end)
        last = len(stops) - 1 if stop == end else int(stops.searchsorted(stop))
        rows = as_slice(range(len(q))[::sign][start:stop])
        part = slice(first, last + 1)
        sweep(
            q[rows],
            sign,
            sample.roots[rows],
            null.basis(rows),
            null.residuals[rows],
            entities[rows],
            shares[rows],
            knots[part],
            np.minimum(stops[part], stop) - start,
            COLLINEAR,
            *state,
            results[:, part],
        )
        first = last
    return results


def _first_at_or_above(q: Floats, knots: Floats, stops: Ints) -> Ints:
    """Return `q.searchsorted(knots)`, which is slow, from the rows at or below each."""
    firsts = stops - (q.take(stops - 1) == knots)
    tied = np.flatnonzero(q.take(firsts - 1) == knots)
    firsts[tied] = q.searchsorted(knots[tied])
    return firsts
