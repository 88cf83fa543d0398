"""Finds the few outlying observations that account for most of a series' variance."""

import numpy as np
from scipy.special import ndtri

from ..._numerics.linalg import Array, centre, column_squares
from ..._record import Residuals, extremes, filled, observed_cells, remembered

# An outlier is more than this many robust standard deviations from the median. A normal error is so
# far out once in 500 million observations.
APART = 6
# In a shorter sample the robust standard deviation is too noisy to identify outliers.
FEWEST_ROWS = 20
# A series with a lower kurtosis is skipped. One observation with half the sum of squares implies a
# kurtosis above n / 4, which is this value in the shortest sample.
LEAST_KURTOSIS = 5
# Two outliers belong to one group if at most this many observations, plus the model's longest lag,
# lie between them.
PAUSE = 3
# Outliers in more groups than this, or in a larger share of the sample, are a feature of the
# distribution and not an isolated event.
MOST_STRETCHES = 3
MOST_ROWS = 0.1
# At least this share of the series must be affected. Among many series a few have an extreme value
# by chance, and the tests keep their power in the others.
LEAST_SERIES = 0.1
# From this many observations on, a subsample of the following size screens the series first, which
# avoids copying all the data.
LONG = 20_000
SAMPLED_ROWS = 500

NO_ROWS = np.zeros(0, int)


def _far_reaching(record: Residuals) -> Array:
    """Return the series that may have an outlier, judging a long sample by a subsample."""
    n, p = record.values.shape
    if n < LONG:
        return np.arange(p)
    sample = record.values[:: n // SAMPLED_ROWS]
    if np.isnan(sample).any():
        return np.arange(p)
    middle = np.median(sample, 0)
    deviations = np.median(np.abs(sample - middle), 0) / ndtri(0.75)
    low, high = extremes(record)
    reach = np.maximum(high - middle, middle - low)
    return np.flatnonzero(reach > APART * deviations)


def _heavy_tailed(record: Residuals) -> Array:
    """Return the series with a high kurtosis, so that medians are computed for those only."""
    columns = _far_reaching(record)
    which = slice(None) if len(columns) == len(record.names) else columns
    observed = observed_cells(record)
    observed = None if observed is None else observed[:, which]
    squares = centre(filled(record)[:, which], observed)
    squares *= squares
    rows = len(squares) if observed is None else observed.sum(0)
    return columns[rows * column_squares(squares)[0] > LEAST_KURTOSIS * squares.sum(0) ** 2]


def median_distances(values: Array) -> Array:
    """Return the absolute deviations from each series' median, with zeros for missing values."""
    return np.nan_to_num(np.abs(values - np.nanmedian(values, 0)))


def robust_distances(values: Array) -> tuple[Array, Array]:
    """Return the absolute deviations from the median, and each series' scaled MAD.

    The MAD is the median absolute deviation, scaled to estimate a normal standard deviation.
    """
    distances = median_distances(values)
    observed = np.where(np.isnan(values), np.nan, distances)
    return distances, np.nanmedian(observed, 0) / ndtri(0.75)


def _is_mostly_constant(record: Residuals, column: int) -> bool:
    """Whether the dependent variable or its difference mostly has one value, as rare events do."""
    model = record.model.members.get(record.names[column], record.model)
    if model.endog is None:
        return False
    data = np.asarray(model.endog, float).reshape(len(model.endog), -1)
    own = data[:, min(column, data.shape[1] - 1)]
    # The difference is checked for series such as a price that seldom changes.
    return any(robust_distances(x)[1] == 0 for x in (own, np.diff(own)))


def stretches_of(record: Residuals, rows: Array) -> list[Array]:
    """Split outliers into groups. Those within the model's lags of each other share a group."""
    model = record.model
    is_differenced = model.specification is not None and model.specification.seasonal_differences
    reach = max(model.order, *model.lag_counts, (model.period or 0) if is_differenced else 0)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1 + PAUSE + reach) + 1)


def _heaviest_stretches(rows: Array, shares: Array, record: Residuals) -> Array:
    """Return the outliers in the few groups that account for the largest shares of the variance."""
    stretches = sorted(stretches_of(record, rows), key=lambda stretch: -shares[stretch].sum())
    chosen = stretches[:MOST_STRETCHES]
    fits = np.cumsum([len(stretch) for stretch in chosen]) <= MOST_ROWS * len(shares)
    return np.sort(np.concatenate([NO_ROWS, *chosen[: fits.sum()]]))


@remembered
def episode_rows(record: Residuals) -> Array:
    """Return the sorted positions of the cluster of outliers, or an empty array if there is none.

    The outliers must form a few groups that account for over half of a series' sum of squares.
    Further outliers must not dominate the rest of the series, as they do in intermittent demand.
    """
    n, p = record.values.shape
    if n < FEWEST_ROWS:
        return NO_ROWS
    suspects = _heavy_tailed(record)
    if len(suspects) < LEAST_SERIES * p:
        return NO_ROWS

    distances, deviations = robust_distances(record.values[:, suspects])
    is_apart = distances > APART * deviations
    shares = distances**2 / np.sum(distances**2, 0)
    apart_shares = shares * is_apart
    is_dominated = (deviations > 0) & (apart_shares.sum(0) > 0.5)
    is_dominated[is_dominated] = [
        not _is_mostly_constant(record, column) for column in suspects[is_dominated]
    ]
    shares = shares[:, is_dominated]
    apart_shares = apart_shares[:, is_dominated]

    by_row = apart_shares.sum(1)
    rows = _heaviest_stretches(np.flatnonzero(by_row), by_row, record)
    held = shares[rows].sum(0)
    still_apart = np.delete(apart_shares, rows, 0).sum(0)
    is_blinded = (held > 0.5) & (still_apart < (1 - held) / 2)
    return rows if is_blinded.sum() >= LEAST_SERIES * p else NO_ROWS
