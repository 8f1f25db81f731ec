"""The columns of the moment conditions at one split, with or without absorbed effects."""

import numpy as np

from ..._core.linalg.absorber import Absorber
from ..._core.linalg.design import Design
from ..._core.linalg.regression import Regression, regress
from ..._core.search.sample import Sample
from ..._core.squares.absorbed import Within
from ..._types import Floats, Ints

_FAR = 10.0  # in ranges of a regime's column


class RegimeColumns:
    """A design's weighted rows in each regime, about an origin of the regime's own.

    `slots[r]` holds the coefficient of each of regime r's columns, as in a `Layout`.
    """

    def __init__(self, design: Design, sample: Sample, edges: list[int]) -> None:
        self.layout = design.layout(len(edges) - 2)
        self.slots = self.layout.slots
        self.slices = list(map(slice, edges, edges[1:]))
        shifts, self.rows = [], []
        for part in self.slices:
            rows, shift = design.rows[part], design.shift(part.start, part.stop)
            # Shifting copies the rows, so it is kept for a regime that lies far out.
            ranges = np.ptp(rows[:: len(rows) // 16 + 1], axis=0)
            if (np.abs(shift) > _FAR * ranges).any():
                rows = rows - shift
            else:
                shift = 0 * shift
            shifts.append(shift)
            self.rows.append(sample.weigh(rows, part))
        self._to_raw = self.layout.to_raw(map(design.shifted_transform, shifts))

    def grams(self, factors: Floats | None = None) -> list[Floats]:
        """Return each regime's cross-products, of its rows times `factors`."""
        parts = self.rows
        if factors is not None:
            pairs = zip(parts, self.slices, strict=True)
            parts = [rows * factors[part, None] for rows, part in pairs]
        return [(rows.T @ rows)[None] for rows in parts]

    def assemble(self, grams: list[Floats]) -> Floats:
        """Add up cross-products by coefficient, without the response."""
        return self.layout.assemble(grams)[0, :-1, :-1]

    def expanded(self) -> Floats:
        """Return the rows with one column for each coefficient."""
        columns = np.zeros((self.slices[-1].stop, self.layout.size), order="F")
        for regime, part in enumerate(self.slices):
            self.layout.spread(self.rows[regime], regime, columns[part])
        return columns

    def regress(self, gram: Floats, order: Ints, floor: Floats) -> Regression:
        """Solve normal equations in these columns."""
        return regress(gram[None], self._to_raw, order, floor).at(0)

    def times(self, vectors: Floats) -> Floats:
        """Return mixes of the columns. `vectors` has a row for each, and may for the response."""
        padded = np.zeros((self.layout.size + 2, vectors.shape[1]))
        padded[: len(vectors)] = vectors
        return np.concatenate(list(map(np.matmul, self.rows, padded[self.slots])))

    def residuals(self, working: Floats) -> Floats:
        """Return the weighted residuals under these coefficients."""
        vectors = np.append(-working, [1.0, 0.0])[self.slots]
        return np.concatenate(list(map(np.matmul, self.rows, vectors)))

    def set_apart(self, variance: Floats, ssr: float) -> Floats:
        """Return the variance of these instruments' moments, as their weights need it."""
        return variance


class WithinColumns(RegimeColumns):
    """What the effects leave. Each regime's rows then reach every coefficient's column."""

    def __init__(
        self,
        design: Design,
        sample: Sample,
        edges: list[int],
        effects: Absorber,
        centres: bool,
    ) -> None:
        self._within = within = Within(design, effects, edges)
        self.layout, self.slices = within.layout, list(map(slice, edges, edges[1:]))
        columns = within.columns
        if centres:
            others = columns[:, int(within.has_constant) :]
            others -= np.average(others, axis=0, weights=sample.given_weights)
            squares = np.einsum("ij,ij,i->j", columns, columns, sample.weights)
            columns[:, squares <= within.floor] = 0.0
        self._columns = sample.weigh(columns)
        self.rows = [self._columns[part] for part in self.slices]
        self.slots = np.tile(np.arange(columns.shape[1]), (len(self.rows), 1))

    def assemble(self, grams: list[Floats]) -> Floats:
        return np.sum(grams, axis=0)[0, :-1, :-1]

    def expanded(self) -> Floats:
        return self._columns[:, :-1]

    def regress(self, gram: Floats, order: Ints, floor: Floats) -> Regression:
        return self._within.regress(gram, order, floor)

    def set_apart(self, variance: Floats, ssr: float) -> Floats:
        """The constant's moment stands for the effects', which hold exactly."""
        if self._within.has_constant:
            variance[0] = variance[:, 0] = 0.0
            variance[0, 0] = ssr
        return variance
