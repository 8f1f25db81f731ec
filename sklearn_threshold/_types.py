"""Type aliases."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Column = str | int
Columns = Column | Sequence[Column] | Callable[[Any], Any]
Seed = int | np.random.Generator | np.random.RandomState | None
