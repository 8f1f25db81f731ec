"""The least-squares fit at every split, with all that does not switch taken out once."""

import numpy as np

from ..._kernels.rows import shift_and_scale
from ..._types import Floats, Ints
from ..linalg.absorber import Absorber
from ..linalg.design import Design
from ..score.net_sweep import NetSweep
from ..score.null_model import NullModel
from ..search.sample import Sample


def unsplit_null(
    design: Design, sample: Sample, effects: Absorber | None, fixed: Floats, j: int
) -> NullModel:
    """Fit the model with `fixed`, whose regime `j` has the terms that both its halves will."""
    layout, edges = design.layout(len(fixed) + 1), sample.edges(fixed)
    lower, upper = layout.slots[j : j + 2, :-1]
    is_shared = (lower >= 0) & (upper >= 0)
    is_whole = not len(fixed) and is_shared.all()
    if is_whole and effects is None and design.gram is not None:
        rows, gram = sample.weigh(design.rows), design.gram[:-1, :-1]
        return NullModel.least_squares(rows[:, :-1], rows[:, -1], gram=gram)
    if not len(fixed):
        kept = slice(None) if is_shared.all() else np.append(is_shared, True)
        return NullModel.of(design.rows[:, kept], sample, effects, design.squares[kept])
    # All of the regime goes to its upper half.
    rows = layout.expand(design.rows, [*edges[: j + 1], *edges[j:]], order="C")
    unused = np.append(lower[lower != upper], upper[~is_shared])
    unused = unused[unused >= 0]
    return NullModel.of(np.delete(rows, unused, axis=1), sample, effects)


def _turn(rows: Floats, columns: Ints) -> int:
    """Return the rows to sweep from below: half, unless one half is far smaller in scale."""
    halves = np.array_split(rows[:: len(rows) // 128 + 1, columns], 2)
    lower, upper = (np.ptp(half, axis=0) for half in halves)
    grows, shrinks = (
        (b > 100 * a)[a > 0].any() for a, b in ((lower, upper), (upper, lower))
    )
    return len(rows) // 2 if grows == shrinks else len(rows) * grows


def partialled_ssr(
    design: Design, sample: Sample, null: NullModel, fixed: Floats, j: int, stops: Ints
) -> Floats:
    """Return the SSR with regime `j` split at each stop, given its `unsplit_null`.

    Each split is reached from the nearer or smaller end, about an origin there.
    """
    slots = design.layout(len(fixed) + 1).slots[j : j + 2, :-1]
    switching = np.flatnonzero(slots[0] != slots[1])
    start, stop = sample.edges(fixed)[j : j + 2]
    own, parts = design.rows[start:stop], []
    middle = stops.searchsorted(start + _turn(own, switching), "right")
    from_each_end = stops[:middle] - start, stop - stops[middle:][::-1]
    for side, sizes in enumerate(from_each_end):
        if not len(sizes):
            continue
        way = slice(None, None, 1 - 2 * side)
        is_ahead = slots[side, switching] < 0
        ends = (stop - sizes[0], stop) if side else (start, start + sizes[0])
        # Rows well past the last split matter only to a column that starts ahead.
        count = len(own) if is_ahead.any() else min(sizes[-1] * 9 // 8 + 1024, len(own))
        added, roots = np.empty((count, len(switching))), sample.roots[start:stop][way]
        shift_and_scale(own[way][:count], switching, design.shift(*ends), roots, added)
        sweep = NetSweep(null, added, range(start, stop)[way][:count], is_ahead)
        parts.append(sweep.ssr(sizes)[way])
    return np.concatenate(parts)
