"""The settings of the statistic that are fixed from the data before the bootstrap.

They are its lags and their weights, the first principal component, and the volatility weights.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft
from scipy.signal import lfilter
from scipy.sparse.linalg import svds

from ..._core import Residuals, cached, observed_cells, seasons, shares_regressors
from ..._engine.plan import Job, rules, with_regressors
from ..._engine.plan.evidence import CLEAR_CLUSTERING, Evidence, standardized
from ..._numerics.linalg import Array, column_squares
from .distant import Distant, lagged_sums
from .patterns import TailApproximation
from .statistic import Adaptive
from .t_ratios import effective_sample_size

# The default lags run to DEFAULT_LAST_LAG, or to the model's order plus BEYOND_ORDER if that is
# more. A short sample has fewer, but at least the order plus LEAST_BEYOND_ORDER if possible.
DEFAULT_LAST_LAG = 20
BEYOND_ORDER = 8
LEAST_BEYOND_ORDER = 3
# The sample must have this many more observations than the last lag.
SPARE_NOBS = 4
# If a seasonal lag is this close to the last lag, the lags between are tested too. Monthly data
# thus have lags 1 to 24.
JOINED_WITHIN = 6
# The weight of lag k is k ** -DECAY, and at least LEAST_WEIGHT.
DECAY = 1.5
LEAST_WEIGHT = 0.03
# The minimum weights of the first and second seasonal lag, relative to the weight of lag 1.
SEASONAL_WEIGHTS = {1: 0.5, 2: 0.15}
# From this many series on, a cross-sectional mean estimates their common volatility or skewness.
MIN_SERIES_TO_POOL = 10
# Up to this many series a full eigendecomposition is quicker than an iterative one.
FULL_EIGEN = 200
# The common variance is an exponentially weighted moving average of past mean squares, with weight
# LATEST_WEIGHT on the latest. It starts from the mean of the first INITIAL_NOBS observations, and
# LEAST_VARIANCE is added to keep it away from zero.
LATEST_WEIGHT = 0.2
INITIAL_NOBS = 10
LEAST_VARIANCE = 0.02
# Weighting by the estimated volatility adds noise. It is used only if the common variance has a
# coefficient of variation above this.
WORTH_SCALING = 0.5
# With d regressors, the bias of a t ratio at a long lag is at most d / sqrt(n). A smaller bias than
# this is ignored.
NEGLIGIBLE_BIAS = 0.5
# Below this excess kurtosis, ordinary correlations have as much power as rank correlations.
HEAVY_TAILS = 2


def default_lags(residuals: Residuals) -> tuple[int, ...]:
    n = len(residuals.values)
    order = residuals.model.order
    wanted = min(max(DEFAULT_LAST_LAG, order + BEYOND_ORDER), n // 4)
    needed = min(order + LEAST_BEYOND_ORDER, n - SPARE_NOBS)
    last = max(wanted, needed, 1)
    multiples = {k * period for period in seasons(residuals) for k in SEASONAL_WEIGHTS}
    seasonal = {lag for lag in multiples if 2 * lag <= n}
    joined = [lag for lag in seasonal if lag <= min(DEFAULT_LAST_LAG, last) + JOINED_WITHIN]
    last = max([last, *joined])
    return tuple(sorted({*range(1, last + 1), *seasonal}))


def decaying_weights(steps: Array) -> Array:
    """Weights that decline with `steps`, the position of each lag counted from 1.

    The count may start at lag 1, at the model's first omitted lag, or at the forecast horizon.
    """
    return np.maximum(steps**-DECAY, LEAST_WEIGHT)


def lag_weights(residuals: Residuals, lags: Array) -> Array:
    """Weights that decline from lag 1, and decline afresh from the model's first omitted lag."""
    order = residuals.model.order
    weights = decaying_weights(np.where(lags > order, lags - order, lags))
    for period in seasons(residuals):
        for multiple, least in SEASONAL_WEIGHTS.items():
            seasonal = lags == multiple * period
            weights[seasonal] = np.maximum(weights[seasonal], least)
    return weights


def uses_regressors(residuals: Residuals) -> bool:
    """Whether all series share one set of regressors, which can be partialled out of the lags."""
    model = residuals.model
    if shares_regressors(residuals):
        return True
    models_the_mean = model.order > 0 or not model.has_variance
    return len(residuals.names) == 1 and model.fitted and models_the_mean


def partialled_lags(residuals: Residuals) -> frozenset[int]:
    """The lags at which the regressors are partialled out of the lagged residuals."""
    if not uses_regressors(residuals):
        return frozenset()
    order = residuals.model.order
    seasonal = [lag for lag in residuals.model.lag_counts if lag > order]
    # Partialling out is slow, so it is limited to lags 1 and 2, the first two lags beyond the
    # model's order, and its seasonal lags. Doing it at the model's other lags would add little.
    return frozenset([1, 2, order + 1, order + 2, *seasonal])


def distant_search(residuals: Residuals, tested: tuple[int, ...]) -> Distant | None:
    """Set up the search of the long lags, from the first lag not in `tested` to lag n / 4.

    The result is None if there is no such lag.
    """
    n = len(residuals.values)
    first = min(set(range(1, len(tested) + 2)) - set(tested))
    lags = range(first, n // 4 + 1)
    if not lags:
        return None
    basis = with_regressors(residuals).basis if shares_regressors(residuals) else None
    if basis is None or basis.shape[1] < NEGLIGIBLE_BIAS * np.sqrt(n):
        return Distant(lags, (np.arange(lags.start, lags.stop) - n) / (n * (n - 1)))
    # Regressors bias the residual autocorrelations. Seasonal dummies, for example, make them
    # negative at every seasonal lag.
    length = fft.next_fast_len(n + lags.stop, real=True)
    absorbed = np.sum([lagged_sums(column, length, lags)[1] for column in basis.T], 0)
    return Distant(lags, -absorbed / max(n - basis.shape[1], 1))


@cached
def first_component(residuals: Residuals) -> Array:
    x = standardized(residuals)
    if x.shape[1] <= FULL_EIGEN:
        return np.linalg.eigh(x.T @ x)[1][:, -1]
    fixed_start = np.cos(np.arange(min(x.shape)))
    return svds(x, 1, v0=fixed_start)[2][0]


@cached
def tail_approximation(residuals: Residuals) -> TailApproximation:
    if len(residuals.names) == 1:
        return TailApproximation()
    return TailApproximation(effective_sample_size(standardized(residuals)))


def needs_ranks(residuals: Residuals) -> bool:
    """Whether there are several series and any of them has heavy tails, as skewed series do."""
    if len(residuals.names) == 1:
        return False
    x = standardized(residuals)
    squares = x * x
    kurtosis = column_squares(squares) / column_squares(x) - 3
    return bool(kurtosis.max() > HEAVY_TAILS)


def skew_direction(residuals: Residuals) -> Array | None:
    """The signs of the series' skewness as a unit vector, if several series are skewed."""
    if len(residuals.names) < MIN_SERIES_TO_POOL or not rules.SKEWED.fires(Evidence(residuals)):
        return None
    x = standardized(residuals)
    signs = np.where(np.sign(x).sum(0) < 0, 1.0, -1.0)
    return signs / np.sqrt(len(signs))


@cached
def inverse_volatility(residuals: Residuals) -> Array | None:
    """The reciprocal of the volatility common to many series; None if it hardly varies.

    It uses past observations only, so a martingale difference sequence remains one when weighted.
    """
    if len(residuals.names) < MIN_SERIES_TO_POOL or observed_cells(residuals) is not None:
        return None
    if Evidence(residuals).shared_clustering <= CLEAR_CLUSTERING:
        return None
    squared_norms = np.mean(standardized(residuals) ** 2, 1)
    start = [squared_norms[:INITIAL_NOBS].mean()]
    variance = (
        lfilter([0, LATEST_WEIGHT], [1, LATEST_WEIGHT - 1], squared_norms, zi=start)[0]
        + LEAST_VARIANCE
    )
    if variance.std() <= WORTH_SCALING * variance.mean():
        return None
    return variance[:, None] ** -0.5


def statistic_of(job: Job) -> Adaptive:
    assert isinstance(job.plan.statistic, Adaptive)
    return job.plan.statistic


def with_changes(job: Job, **changes: Any) -> Job:
    """A copy of the job in which these fields of the statistic are replaced."""
    statistic = replace(statistic_of(job), **changes)
    return replace(job, plan=replace(job.plan, statistic=statistic))
