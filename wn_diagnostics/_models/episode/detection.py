"""Finding the few rows that hold most of a series' variance."""

import numpy as np
from scipy.special import ndtri

from ..._numerics.linalg import Array, centre, column_squares
from ..._record import Residuals, extremes, filled, observed_cells, remembered

# In robust standard deviations. A normal error goes so far once in 500 million rows.
APART = 6
# In a shorter sample the robust standard deviation is too noisy to say what stands apart.
FEWEST_ROWS = 20
# One row with half the sum of squares of so short a sample raises the kurtosis above this.
LEAST_KURTOSIS = 5
# Rows that stand apart are one stretch while no more than so many rows lie between them, besides
# the model's lags.
PAUSE = 3
# More stretches than this, or a larger share of the rows, are the way in which the series behaves.
MOST_STRETCHES = 3
MOST_ROWS = 0.1
# Among many series some have a huge value by chance, and the tests still see all the others.
LEAST_SERIES = 0.1
# From this many rows on, so many of them give a first look at the spread, and spare a copy of all.
LONG = 20_000
SAMPLED_ROWS = 500

NO_ROWS = np.zeros(0, int)


def _far_reaching(record: Residuals) -> Array:
    """The series that may have a value which stands apart, judged by a sample of a long table."""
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
    """The series that could have an episode. It spares most records the sorting for medians."""
    columns = _far_reaching(record)
    which = slice(None) if len(columns) == len(record.names) else columns
    observed = observed_cells(record)
    observed = None if observed is None else observed[:, which]
    squares = centre(filled(record)[:, which], observed)
    squares *= squares
    rows = len(squares) if observed is None else observed.sum(0)
    return columns[rows * column_squares(squares)[0] > LEAST_KURTOSIS * squares.sum(0) ** 2]


def median_distances(values: Array) -> Array:
    """Distances from each series' median, with zeros in the gaps."""
    return np.nan_to_num(np.abs(values - np.nanmedian(values, 0)))


def robust_distances(values: Array) -> tuple[Array, Array]:
    """Those distances, and each series' robust deviation."""
    distances = median_distances(values)
    observed = np.where(np.isnan(values), np.nan, distances)
    return distances, np.nanmedian(observed, 0) / ndtri(0.75)


def _is_mostly_constant(record: Residuals, column: int) -> bool:
    """Whether the modelled series has one value in most rows, as rare events have."""
    model = record.model.members.get(record.names[column], record.model)
    if model.endog is None:
        return False
    data = np.asarray(model.endog, float).reshape(len(model.endog), -1)
    own = data[:, min(column, data.shape[1] - 1)]
    # A price that seldom moves has rare events too.
    return any(robust_distances(x)[1] == 0 for x in (own, np.diff(own)))


def stretches_of(record: Residuals, rows: Array) -> list[Array]:
    """The rows in groups. The echo of a row in the model's lags belongs to its group."""
    model = record.model
    is_differenced = model.specification is not None and model.specification.seasonal_differences
    reach = max(model.order, *model.lag_counts, (model.period or 0) if is_differenced else 0)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1 + PAUSE + reach) + 1)


def _heaviest_stretches(rows: Array, shares: Array, record: Residuals) -> Array:
    """Of these rows, those in the few stretches that hold the largest shares of the variance."""
    stretches = sorted(stretches_of(record, rows), key=lambda stretch: -shares[stretch].sum())
    chosen = stretches[:MOST_STRETCHES]
    fits = np.cumsum([len(stretch) for stretch in chosen]) <= MOST_ROWS * len(shares)
    return np.sort(np.concatenate([NO_ROWS, *chosen[: fits.sum()]]))


@remembered
def episode_rows(record: Residuals) -> Array:
    """The positions of the episode's rows, in order; empty if the record has none.

    They stand apart, lie in a few stretches and hold over half of a series' sum of squares. What
    is left must not rest on such rows in turn, as intermittent demand would.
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
