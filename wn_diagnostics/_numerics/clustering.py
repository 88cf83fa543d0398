"""Fast z statistics for volatility clustering, on which the warning rules rely."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from .linalg import TINY, Array, row_squares, sum_squares, transpose

# The absolute residual is predicted by its mean over the last WINDOW observations. The window is
# shortened so that the sample holds at least FEWEST_WINDOWS of them.
WINDOW = 10
FEWEST_WINDOWS = 6
# Absolute residuals are capped at this multiple of their mean, to limit the influence of outliers.
CLIP_AT_MEANS = 3
# The score test has the most power against a GARCH(1,1) with this coefficient beta.
GARCH_BETA = 0.87
# This share of the squared mean is added to the denominator, so that the statistic is zero when the
# squares vary only by rounding error.
ROUNDING_SHARE = 1e-12


def _persistence_z(absolute: Array) -> float:
    """The z statistic for the correlation of the absolute residuals with their recent mean."""
    n = len(absolute)
    window = min(WINDOW, max(1, n // FEWEST_WINDOWS))
    absolute = absolute - absolute.sum(0) / n
    past = uniform_filter1d(absolute[:-1], window, 0, mode="constant", origin=(window - 1) // 2)
    # Summing over the series at each date makes the standard error robust to their correlation.
    products = np.einsum("ij,ij->i", absolute[1:], past) + sum_squares(absolute) / n**2
    scale = float(products @ products) ** 0.5
    return float(products.sum()) / max(scale, TINY)


def clustering(x: Array) -> tuple[float, float]:
    """Two z statistics for volatility clustering.

    The first tests the volatility common to all series, and the second each series' own, pooled.
    """
    absolute = np.abs(x, dtype=np.float32)
    np.minimum(absolute, CLIP_AT_MEANS * absolute.sum(0) / len(absolute), out=absolute)
    own = _persistence_z(absolute)
    if absolute.shape[1] == 1:
        return own, own
    mean_absolute = transpose(absolute).mean(0)[:, None]
    return _persistence_z(mean_absolute), own


def garch_score(x: Array) -> float:
    """The z statistic of the score test for a GARCH(1,1) in the sum of the squared series.

    It detects weaker clustering than `clustering` does, but is more sensitive to outliers.
    """
    squares = row_squares(x)[:, 0]
    mean = squares.sum() / len(squares)
    squares = squares - mean
    past = lfilter([0.0, 1.0], [1.0, -GARCH_BETA], squares)
    scale = squares @ squares + ROUNDING_SHARE * mean**2
    return float(squares @ past / scale * np.sqrt(len(x) * (1 - GARCH_BETA**2)))
