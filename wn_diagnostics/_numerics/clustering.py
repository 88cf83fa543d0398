"""Cheap measures of whether the variance moves over time."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .linalg import Array, sum_squares, tr

WINDOW = 10


def _persistence(size: Array) -> float:
    """Correlation of each row with the mean of the WINDOW before it, as a z-score."""
    n = len(size)
    window = min(WINDOW, max(1, n // 6))
    size = size - size.mean(0)
    past = uniform_filter1d(size[:-1], window, 0, mode="constant", origin=(window - 1) // 2)
    # Summing over series row by row lets the spread reflect their dependence.
    products = np.einsum("ij,ij->i", size[1:], past) + sum_squares(size) / n**2
    return float(products.sum()) / max(float(np.linalg.norm(products)), 1e-300)


def clustering(x: Array) -> tuple[float, float]:
    """Z-scores for volatility that standardized series share, and for each one's own."""
    size = np.abs(x, dtype=np.float32)
    # Clipping keeps a few outliers from deciding the answer.
    np.minimum(size, 3 * size.mean(0), out=size)
    return _persistence(tr(size).mean(0)[:, None]), _persistence(size)
