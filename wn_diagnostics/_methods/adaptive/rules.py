"""The warning rules of the default test."""

from dataclasses import replace

import numpy as np

from ..._core import observed_cells
from ..._engine.plan import rules
from ..._engine.plan.evidence import CLEAR_CLUSTERING, Evidence, standardized
from ..._numerics.lagged import autocorrelations
from ..._numerics.linalg import Array, row_squares
from ..ties import ONE_WAY_STEPS
from .choices import MIN_SERIES_TO_POOL
from .t_ratios import PRODUCT_LAGS

# The rule `_predictable` warns of series that are uncorrelated but nonlinearly predictable. It does
# not apply if the mean squared autocorrelation at lag 1 exceeds its sampling noise by this much,
# because the series are then autocorrelated.
CORRELATED = 0.01
# If the first few autocorrelations of the products x_t x_(t-1) add up to less than this, the size
# of the test is unaffected.
HARMLESS_AUTOCORRELATION = 0.02
# The first five lags have nearly all the weight in the statistic.
LEADING_LAGS = 5
# For `_predictable` to warn, the sum of the autocorrelations of the products x_t x_(t-1), averaged
# over the series, must be this many standard errors above zero.
CLEAR_AUTOCORRELATION = 3
# The same average must also exceed its value in each of this many random permutations of the
# observations.
PERMUTATIONS = 19
# The data count as rare events if the median squared distance of an observation from the series'
# medians is below this share of the mean squared distance.
RARE_EVENT_RATIO = 0.05


def _product_autocorrelations(x: Array) -> Array:
    """For each series, the sum of the first few autocorrelations of the products x_t x_(t-1)."""
    # The tiny multiple of x avoids a division by zero when the products are constant.
    varying = x[1:] * x[:-1] + 1e-12 * x[1:]
    return autocorrelations(varying, PRODUCT_LAGS).sum(0) + PRODUCT_LAGS / len(x)


def _predictable(e: Evidence) -> bool:
    """Whether many uncorrelated series have autocorrelated lagged products.

    The products of a martingale difference sequence are uncorrelated, as the bootstrap assumes.
    """
    if e.p < MIN_SERIES_TO_POOL:
        return False
    x = standardized(e.record)
    products = x[1:] * x[:-1]
    if np.mean(products.mean(0) ** 2) > CORRELATED + 4 / e.n:
        return False
    autocorrelation = _product_autocorrelations(x)
    standard_error = autocorrelation.std() / np.sqrt(e.p)
    if not autocorrelation.mean() > max(
        HARMLESS_AUTOCORRELATION, CLEAR_AUTOCORRELATION * standard_error
    ):
        return False
    # A large value enters two consecutive products, which correlates them even for independent
    # skewed series. Permuted data show how much. The seed is fixed, so that the warning depends on
    # the data alone.
    rng = np.random.default_rng(0)
    return all(
        autocorrelation.mean() > _product_autocorrelations(rng.permutation(x)).mean()
        for _ in range(PERMUTATIONS)
    )


def wild_loses_skewness(e: Evidence) -> bool:
    """Whether a wild bootstrap is used for many skewed series.

    Its samples are symmetric, so it misjudges the distribution of the largest t ratio.
    """
    return e.calibration == "wild" and e.p >= MIN_SERIES_TO_POOL and rules.SKEWED.fires(e)


def _skewed_with_gaps(e: Evidence) -> bool:
    return observed_cells(e.record) is not None and wild_loses_skewness(e)


def _rare_events_wild(e: Evidence) -> bool:
    """Whether a wild bootstrap is used for skewed series that move in only a few periods.

    Their skewness then does not average out, even in sums over all the series.
    """
    if not wild_loses_skewness(e):
        return False
    x = standardized(e.record)
    squared_norms = row_squares(x - np.median(x, 0))
    return bool(np.median(squared_norms) < RARE_EVENT_RATIO * squared_norms.mean())


def _too_large(e: Evidence) -> bool:
    return rules.TOO_LARGE.fires(replace(e, nlags=min(e.nlags, LEADING_LAGS)))


def _clustering_permuted(e: Evidence) -> bool:
    return (
        e.calibration == "permutation"
        and e.p >= MIN_SERIES_TO_POOL
        and e.clustering > CLEAR_CLUSTERING
    )


_PAIRS_LEFT_OUT = rules.UNFLIPPABLE._replace(
    fires=wild_loses_skewness,
    cause="the {e.p} series are skewed, which the wild bootstrap does not reproduce. The largest "
    "cross-correlation was therefore left out of the test, and the p-values in `pairs` are "
    "too small",
)
_PREDICTABLE = rules.Rule(
    _predictable,
    "the {e.p} series look uncorrelated but nonlinearly predictable, which makes the test reject "
    "too often",
    "Expect a 5% test to reject up to 25% of correct models, or test fewer series at a time",
    resampled=True,
)
_TOO_LARGE = rules.TOO_LARGE._replace(fires=_too_large)
_RARE_EVENTS_PERMUTED = rules.DESTROYED[1]
_CLUSTERING_PERMUTED = rules.Rule(
    _clustering_permuted,
    rules.CLUSTERING.cause + ", which a permutation does not preserve",
    "If the series are skewed, expect a 5% test to reject up to 10% of correct models; if not, "
    'use calibration="wild"',
    resampled=True,
)
_RARE_EVENTS_WILD = rules.UNFLIPPABLE._replace(
    fires=_rare_events_wild,
    cause="the {e.p} series are skewed and move together in a minority of the periods, which the "
    "wild bootstrap does not reproduce",
)
_COMMON_RULES = (_PREDICTABLE, _TOO_LARGE, _RARE_EVENTS_PERMUTED, _CLUSTERING_PERMUTED)
RULES = (_PAIRS_LEFT_OUT, rules.UNFLIPPABLE, ONE_WAY_STEPS, *_COMMON_RULES)
# With many series, the wild bootstrap is used only for sums over all series, in which skewness
# averages out. The largest t ratio is calibrated by permutation where necessary, unless there are
# missing values.
MANY_SERIES_RULES = (
    _PAIRS_LEFT_OUT._replace(fires=_skewed_with_gaps),
    _RARE_EVENTS_WILD,
    *_COMMON_RULES,
)
