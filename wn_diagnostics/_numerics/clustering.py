"""Cheap measures of whether the variance moves over time."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from .linalg import Array, row_squares, sum_squares, transpose

WINDOW = 10
DECAY = 0.87


def _persistence(size: Array) -> float:
    """Correlation of each row with the mean of the WINDOW before it, as a z-score."""
    n = len(size)
    window = min(WINDOW, max(1, n // 6))
    size = size - size.sum(0) / n
    past = uniform_filter1d(size[:-1], window, 0, mode="constant", origin=(window - 1) // 2)
    # Summing over series row by row lets the spread reflect their dependence.
    products = np.einsum("ij,ij->i", size[1:], past) + sum_squares(size) / n**2
    return float(products.sum()) / max(float(products @ products) ** 0.5, 1e-300)


def clustering(x: Array) -> tuple[float, float]:
    """Z-scores for volatility that standardized series share, and for each one's own."""
    size = np.abs(x, dtype=np.float32)
    # Clipping keeps a few outliers from deciding the answer.
    np.minimum(size, 3 * size.sum(0) / len(size), out=size)
    own = _persistence(size)
    return own if size.shape[1] == 1 else _persistence(transpose(size).mean(0)[:, None]), own


def garch_score(x: Array) -> float:
    """The score test's z for a GARCH(1,1) in the rows' sums of squares.

    It finds fainter clustering than `clustering` does, unless outliers swamp it.
    """
    size = row_squares(x)[:, 0]
    level = size.sum() / len(size)
    size = size - level
    past = lfilter([0.0, 1.0], [1.0, -DECAY], size)
    # The floor keeps rounding from counting when all rows have one size.
    spread = size @ size + 1e-12 * level**2
    return float(size @ past / spread * np.sqrt(len(x) * (1 - DECAY**2)))
