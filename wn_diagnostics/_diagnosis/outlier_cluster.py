"""Tests for a cluster of outliers, and finds the observations that need dummies for it."""

import numpy as np
from scipy import special

from .._core import Residuals, cached
from .._models.outliers import outlier_cluster, outlier_groups
from .._models.outliers.detection import NO_OUTLIERS, median_distances, robust_distances
from .._models.outliers.removal import LEAST_KEPT
from .._numerics.linalg import TINY, Array, column_basis, row_squares
from .outcomes import AsymptoticCheck
from .view import SPANNED, View, whole_of

# A neighbouring observation joins the cluster if its Mahalanobis distance has a p-value below this.
NEIGHBOUR_PVALUE = 0.001
# Two consecutive outliers, such as a crash and its rebound, form a cluster if they hold PAIR_SHARE
# of a series' sum of squares. Each must exceed PAIR_SDS robust standard deviations, both of the
# whole series and of the NEIGHBOURHOOD observations on either side.
PAIR_SHARE = 0.2
PAIR_SDS = 4.0
NEIGHBOURHOOD = 10
# The test allows for tails as heavy as those of a t with this many degrees of freedom.
TAIL_INDEX = 2.5


def _shares(residuals: Residuals, rows: Array) -> Array:
    """Return the share of each series' sum of squares that these observations hold."""
    squares = median_distances(residuals.values) ** 2
    return squares[rows].sum(0) / squares.sum(0)


def _crash_and_rebound(residuals: Residuals) -> Array:
    """Return two consecutive observations that far exceed their neighbours, if a series has them.

    Heavy tails seldom produce two such values in a row, so they need a smaller share of the sum of
    squares than other clusters do.
    """
    magnitudes = median_distances(residuals.values)
    shares = (magnitudes[:-1] ** 2 + magnitudes[1:] ** 2) / np.sum(magnitudes**2, 0)
    smaller = np.minimum(magnitudes[:-1], magnitudes[1:])
    for row, column in np.argwhere(shares > PAIR_SHARE).tolist():
        own = magnitudes[:, column]
        around = np.r_[
            own[max(row - NEIGHBOURHOOD, 0) : max(row - 1, 0)],
            own[row + 3 : row + 2 + NEIGHBOURHOOD],
        ]
        usual = max(np.median(own), np.median(around)) / special.ndtri(0.75)
        if smaller[row, column] > PAIR_SDS * usual > 0:
            return np.array([row, row + 1])
    return NO_OUTLIERS


@cached
def _dominant_cluster(residuals: Residuals) -> Array:
    """Return the positions of the cluster that holds over half of a series' variance, if any.

    Several smaller clusters are volatile periods, which a changing variance describes better.
    """
    rows = outlier_cluster(residuals)
    stretches = outlier_groups(residuals, rows) if len(rows) else []
    if heavy := [each for each in stretches if _shares(residuals, each).max() > 0.5]:
        return np.concatenate(heavy)
    return (
        _crash_and_rebound(residuals) if len(residuals.values) > 2 * NEIGHBOURHOOD else NO_OUTLIERS
    )


def cluster_test(view: View) -> AsymptoticCheck | None:
    """Test whether independent observations with heavy tails could produce the cluster.

    If the tail is Pareto with index a, the largest value exceeds x times the second largest with
    probability x^-a. This gives a first p-value, for the cluster's largest residual against the
    largest one outside the cluster. A second p-value is the probability that a residual adjacent to
    the largest is as large as observed. The result is the smaller of the first p-value and Fisher's
    combination of both.
    """
    residuals = view.context.residuals
    rows = _dominant_cluster(residuals)
    if not len(rows):
        return None
    shares = _shares(residuals, rows)
    distances, usual = robust_distances(residuals.values)
    magnitudes = (distances / np.where(usual > 0, usual, np.inf)).max(1)
    top = rows[magnitudes[rows].argmax()]
    # Leave out the observations whose lags lie in the cluster, because their residuals are affected
    # too.
    others = np.delete(magnitudes, _with_lagged(view, rows))
    lead = min(others.max(initial=0) / max(magnitudes[top], TINY), 1) ** TAIL_INDEX
    neighbour = np.r_[magnitudes, 0][[top - 1, top + 1]].max()
    neighbour_pvalue = min(2 * (1 + np.sum(others >= neighbour)) / view.n, 1)
    both = special.chdtrc(4, -2 * np.log(max(lead * neighbour_pvalue, TINY)))
    null = "The largest residuals are consistent with a heavy tail"
    return AsymptoticCheck(
        "episode", null, view.names[int(shares.argmax())], float(min(lead, both))
    )


def in_the_cluster(view: View, outliers: list[int]) -> list[int]:
    """Return the outliers that belong to the cluster, or all of them if none does.

    Outliers elsewhere in the sample may be no more than heavy tails.
    """
    residuals = view.context.residuals
    cluster = _dominant_cluster(residuals)
    stretches = outlier_groups(residuals, np.union1d(cluster, outliers))
    own = [row for each in stretches if np.isin(each, cluster).any() for row in each]
    return [row for row in outliers if row in own] or outliers


def pulses(view: View, rows: Array) -> Array:
    """Return an impulse dummy for each of these positions, weighted as the residuals are."""
    return (np.arange(view.n)[:, None] == rows) * view.weights


def _with_lagged(view: View, rows: Array) -> Array:
    """Return `rows`, and the positions of later observations whose lags include one of them."""
    model = view.model
    lags = range(model.order + 1) if view.is_in_system else [0, *model.lag_counts]
    covered = np.unique(np.add.outer(rows, list(lags)))
    return covered[covered < view.n]


def _are_outlying(view: View, covered: Array) -> Array:
    """Whether each observation is a multivariate outlier, given impulse dummies at `covered`."""
    whole = whole_of(view.context) if view.is_in_system else view
    errors = whole.controlling_for(pulses(view, covered)).errors
    distances = row_squares(column_basis(errors, SPANNED))[:, 0] * (view.n - len(covered))
    return special.chdtrc(errors.shape[1], distances) < NEIGHBOUR_PVALUE


def covered_observations(view: View, outliers: Array) -> Array:
    """Return the observations that need dummies in a model with lagged dependent variables.

    An isolated outlier needs only its own dummy. Consecutive outliers and clusters also distort the
    observations that have them as lags.
    """
    cluster = _dominant_cluster(view.context.residuals)
    if not view.is_in_system:
        cluster = cluster if np.isin(outliers, cluster).any() else cluster[:0]
    has_neighbour = np.isin(outliers - 1, outliers) | np.isin(outliers + 1, outliers)
    distorted = np.union1d(cluster, outliers[has_neighbour])
    covered = np.union1d(outliers, cluster)
    while len(distorted):
        wider = np.union1d(outliers, _with_lagged(view, distorted))
        if len(wider) > (1 - LEAST_KEPT) * view.df_resid:
            break
        covered = wider
        # Check whether the cluster extends by one observation at either end. The observation just
        # after the cluster already has a dummy, because its lags lie in the cluster, so its
        # residual is zero. If it is an outlier, that shows only in the first later observation that
        # has it as a lag and has no dummy.
        is_far = np.r_[_are_outlying(view, covered), False]
        before = np.setdiff1d(distorted - 1, covered)
        after = np.setdiff1d(_with_lagged(view, distorted + 1), covered)
        joining = np.r_[before[is_far[before]], distorted + 1 if is_far[after].any() else []]
        if not len(joining):
            break
        distorted = np.union1d(distorted, joining).astype(int)
    return covered
