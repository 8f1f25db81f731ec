"""The labels of entities and periods."""

import numpy as np

from ..._core.columns.labels import (
    Labels,
)


def refuse_repeats(entities: Labels, periods: Labels) -> None:
    """Refuse two rows of one entity in one period."""
    pairs = np.sort(entities[1] * len(periods[0]) + periods[1])
    repeats = pairs[1:][pairs[1:] == pairs[:-1]]
    if len(repeats):
        entity, period = divmod(repeats[0], len(periods[0]))
        raise ValueError(
            f"{len(repeats)} row(s) repeat a pair of entity and time, such as entity "
            f"{entities[0][entity]} at time {periods[0][period]}. Drop or combine them."
        )
