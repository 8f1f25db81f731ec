"""An autoregressive filter along series that may have gaps."""

import numpy as np

from .compile import Indices, OutMatrix, Vector, kernel

# Periods after which a gap leaves nothing of what came before.
_FORGOTTEN = 200


@kernel
def autoregress(
    coefficients: Vector, rows: Indices, steps: Indices, sign: float, values: OutMatrix
) -> None:
    """Turn innovations into their series in place, or with `sign` -1 the reverse.

    `rows` is the order of time, and `steps` counts the periods since the row before:
    zero where a series starts. A missing period has no innovation.
    """
    order, width = len(coefficients), values.shape[1]
    past, forecast = np.zeros((order, width)), np.empty(width)
    newest = 0
    for i in range(len(rows)):
        row, count = rows[i], steps[i]
        if count == 0 or count > _FORGOTTEN:
            past[:] = 0.0
            count = 1
        for _ in range(count):
            for t in range(width):
                forecast[t] = 0.0
            for lag in range(order):
                slot, weight = (newest + lag) % order, coefficients[lag]
                for t in range(width):
                    forecast[t] += weight * past[slot, t]
            newest = (newest + order - 1) % order
            for t in range(width):
                past[newest, t] = forecast[t]
        for t in range(width):
            given = values[row, t]
            values[row, t] = given + sign * forecast[t]
            past[newest, t] = values[row, t] if sign > 0 else given
