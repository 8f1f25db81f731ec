"""Accept X as an array or as any library's frame."""

from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from .convert import as_series


def with_plain_names(X: Any) -> Any:
    """If some names are text, turn all into `str`: scikit-learn checks no others."""
    if type(X) is not np.ndarray and nw.dependencies.is_pandas_like_dataframe(X):
        kinds = set(map(type, X.columns))
        if kinds != {str} and any(issubclass(kind, str) for kind in kinds):
            names = [
                str.__str__(n) if isinstance(n, str) else str(n) for n in X.columns
            ]
            return X.set_axis(names, axis=1)
    return X


def as_source(X: Any) -> Any:
    """Return a two-dimensional array or a narwhals frame."""
    if type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype.kind != "c":
        return X
    if sparse.issparse(X):
        raise TypeError(
            "X is a sparse matrix, but dense data is required. Use X.toarray(), or "
            "OneHotEncoder(sparse_output=False) in a Pipeline."
        )
    if nw.dependencies.is_polars_lazyframe(X):
        raise TypeError(
            "X is a lazy polars frame. Call its collect() first. If it is too large, write it "
            "with sink_parquet, and pass dask.dataframe.read_parquet of that."
        )
    if nw.dependencies.is_into_dataframe(X):
        # In pandas a column passes for an attribute, so ask the class.
        names = list(X.column_names if hasattr(type(X), "column_names") else X.columns)
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"X has two columns named {repeated!r}. Rename one.")
        frame = nw.from_native(X, eager_only=True)
        if 0 in frame.shape:
            raise ValueError(
                f"X has {frame.shape[0]} sample(s) and {frame.shape[1]} feature(s), "
                "while a minimum of 1 is required of each."
            )
        return frame
    if isinstance(X, np.ma.MaskedArray):
        X = as_series(X)
    elif isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, dtype=object)  # one text column must not turn the rest to text
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")
