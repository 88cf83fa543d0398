"""Fast linear interpolation on an evenly spaced grid."""

import numpy as np

from .linalg import Array


def interpolate_evenly(x: Array, low: Array | float, high: Array | float, values: Array) -> Array:
    """Like `np.interp`, for `values` at even steps from `low` to `high`, in the precision of x.

    If x is two-dimensional, each of its rows may have its own row of `values`, `low` and `high`.
    """
    count = values.shape[-1]
    values = values.astype(x.dtype, copy=False)
    rises = np.diff(values, append=values[..., -1:])
    position = x - np.asarray(low, x.dtype)
    position *= np.asarray((count - 1) / (high - low), x.dtype)
    np.clip(position, 0, count - 1, out=position)
    whole = np.floor(position)
    position -= whole
    # A NaN in x gives an arbitrary index, which `take` clips. The result is NaN because `position`
    # is.
    with np.errstate(invalid="ignore"):
        cell = whole.astype(np.intp)
    if values.ndim == 2:
        cell += count * np.arange(len(values))[:, None]
    position *= rises.take(cell, mode="clip")
    position += values.take(cell, mode="clip")
    return position
