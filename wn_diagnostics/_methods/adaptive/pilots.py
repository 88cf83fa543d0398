"""A small pilot bootstrap that calibrates the fast, approximate bootstrap for many series.

The pilot has a fixed seed, so that the statistic depends on the data alone.
"""

from functools import partial
from math import ceil

import numpy as np

from ..._engine.calibration.monte_carlo import successful
from ..._engine.calibration.resampling import SampleGenerator
from ..._numerics.linalg import Array, Sample, standardize
from ..._utility.memory import how_many_fit
from ..._utility.parallel import Runner
from .choices import statistic_of
from .distant import DISTANT_SHARES
from .patterns import PairScan, TailApproximation
from .statistic import Adaptive
from .t_ratios import TRatios
from .wild_sums import WildSums

# The pilot bootstraps have a fixed seed, so that the statistic does not depend on `rng`.
SEED = 0
# The pilot finds the largest t ratio at each lag of a few bootstrap samples, until it has at least
# this many values. A Gumbel distribution is fitted to them.
PILOT_LAGS = 20
# The number of replications that re-estimate a list of fits, to measure how estimation affects the
# series' own autocorrelations.
PILOT_REFITS = 40
# A lower bound for the standard deviation of the pooled t ratio in the pilot. Estimating the models
# can make that standard deviation nearly zero. Dividing by it would then magnify the error in the t
# ratio's mean, which the small pilot estimates only roughly.
LEAST_OWN_SD = 0.5
# At lag 1, the largest t ratio rejects at 5% when minus its log p-value is about this.
CRITICAL_NEG_LOG_P = 5
GUMBEL_SD = np.pi / np.sqrt(6)
# Matrix products reach their full speed on blocks of this many series.
SERIES_PER_BLOCK = 256


def single_precision(statistic: Adaptive, sample: Sample) -> TRatios:
    x = standardize(sample.values, sample.observed).astype(np.float32)
    return statistic.ratios(Sample(x, sample.observed))


def series_per_block(p: int) -> int:
    return how_many_fit(16.0 * p, SERIES_PER_BLOCK, share=0.25)


def _sums_over_series(statistic: Adaptive, stack: Sample) -> Array:
    """The statistics that sum over the series, with one row for each sample of the stack.

    A row holds the pooled t ratio at each lag, then the relative sum of squared cross-products at
    each lag, and last minus the log p-values of the long lags and of the periodogram.
    """
    nlags = len(statistic.lags)
    found = np.zeros((len(stack.values), 2 * nlags + len(DISTANT_SHARES)))
    for row, values in zip(found, stack.values, strict=True):
        ratios = single_precision(statistic, Sample(values, stack.observed))
        sums = WildSums(statistic, ratios)
        row[:nlags] = sums.own(sums.unflipped)[0]
        row[nlags : 2 * nlags] = sums.relative_sums_of_squares(sums.unflipped)[0]
        if statistic.distant is not None:
            row[2 * nlags :] = statistic.distant(ratios.series)
    return found


class Estimation:
    """Corrects the statistics that sum over the series for the estimation of many separate fits.

    Each fit biases its correlations a little, and over many series the biases add up.
    """

    def __init__(self, source: SampleGenerator, runner: Runner, share: float) -> None:
        statistic = statistic_of(source.job)
        nlags = len(statistic.lags)
        shape = (2 * nlags + len(DISTANT_SHARES),)
        compute = partial(_sums_over_series, statistic)
        refits = successful(
            source.few_replications(compute, shape, PILOT_REFITS, SEED, runner, share)
        )
        self.failed = PILOT_REFITS - len(refits)
        self._own, self._squares, self._distant = np.split(refits, [nlags, 2 * nlags], 1)

    def own(self, ratios: Array) -> Array:
        """The pooled t ratios, standardized by their mean and standard deviation in the pilot."""
        count = len(self._own)
        sd = np.maximum(self._own.std(0, ddof=1), LEAST_OWN_SD) * np.sqrt(1 + 1 / count)
        t = (ratios - self._own.mean(0)) / sd
        # Wallace's approximation converts Student's t to a standard normal without overflow.
        df = count - 1
        return np.sign(t) * np.sqrt((df - 0.5) * np.log1p(t * t / df))

    def chi_square(self, sums: Array) -> Array:
        """The sums of squared cross-correlations, divided by their inflation in the pilot.

        If all the fits have d trends or seasonal dummies, the variance of each cross-correlation is
        about 1 / (n - d), whereas a wild bootstrap without re-estimation gives about 1 / n.
        """
        return sums / np.maximum(self._squares.mean(0), 1)

    def distant(self, neg_log_p: Array) -> Array:
        """Adjust the tests of the long lags and of the periodogram for the effect of estimation.

        `neg_log_p` holds minus the logs of their p-values. For a uniform p-value, -log p has a mean
        and a standard deviation of 1. Where the pilot found a larger mean the excess is subtracted,
        and a larger standard deviation is divided out.
        """
        shift = np.maximum(self._distant.mean(0) - 1, 0)
        return (neg_log_p - shift) / np.maximum(self._distant.std(0, ddof=1), 1)


def _strongest_and_middle(statistic: Adaptive, stack: Sample) -> Array:
    found = np.empty((len(stack.values), len(statistic.lags), 2))
    for by_lag, values in zip(found, stack.values, strict=True):
        ratios = single_precision(statistic, Sample(values, stack.observed))
        scan = PairScan(ratios, ranks=None, series_per_block=series_per_block(ratios.p))
        for at, lag in enumerate(statistic.lags):
            largest, _, middle = scan(ratios.past(lag))
            by_lag[at] = largest, middle
    return found


def _gumbel(uniforms: Array) -> Array:
    return -np.log(-np.log1p(-uniforms))


class NullPairs:
    """The null distribution of each lag's largest t ratio and middle statistic, from the pilot."""

    def __init__(self, source: SampleGenerator, runner: Runner, share: float) -> None:
        statistic = statistic_of(source.job)
        self._statistic = statistic
        self._n, p = source.job.record.values.shape
        self._log_pairs = np.log(p * p)
        nlags = len(statistic.lags)
        self.width = PILOT_LAGS + 2 * nlags
        """The number of uniform random numbers that one replication needs."""
        samples = ceil(PILOT_LAGS / nlags)
        compute = partial(_strongest_and_middle, statistic)
        pilot = successful(
            source.few_replications(compute, (nlags, 2), samples, SEED, runner, share)
        )
        largest, self._middles = pilot.reshape(-1, 2).T
        # The largest of many values of -log p has a Gumbel distribution, whose scale is 1 if the
        # p-values are accurate. Skewed or strongly correlated series raise the scale.
        neg_log_p = statistic.tail.neg_log_p(largest)
        self._mean = neg_log_p.mean()
        self._scale = max(neg_log_p.std(ddof=1) / GUMBEL_SD, 1)

    @property
    def tail(self) -> TailApproximation:
        """The tail approximation of a t ratio, made heavier if the pilot found a heavier tail.

        Otherwise the p-value of the largest t ratio would be too small, and would dominate the
        combined statistic.
        """
        found = self._mean + self._scale * (CRITICAL_NEG_LOG_P - np.euler_gamma)
        excess = max(found - self._log_pairs - CRITICAL_NEG_LOG_P, 0)
        return self._statistic.tail._replace(excess=excess)

    def draw(self, uniforms: Array) -> tuple[Array, Array, Array]:
        """Simulate the largest t ratio, the largest by ranks and the middle statistic by lag."""
        # Each replication also simulates the pilot, to allow for the pilot's estimation error.
        pilot, by_lag = np.split(_gumbel(uniforms), [PILOT_LAGS], 1)
        plain, ranks = np.split(by_lag, 2, 1)
        departures = plain - pilot.mean(1, keepdims=True)
        largest = self._statistic.tail.t_ratio(self._mean + self._scale * departures)
        middle = self._middles.mean() + self._middles.std() * departures / pilot.std(1)[:, None]
        by_ranks = np.zeros_like(largest)
        if self._statistic.ranked:
            by_ranks = TailApproximation.of_ranks(self._n).t_ratio(self._log_pairs + ranks)
        return largest, by_ranks, middle
