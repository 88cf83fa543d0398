"""Estimates the multiplier bootstrap's p-value by importance sampling.

This is the sampler for a union of rare events of Owen, Maximov and Chertkov (2019). Given the
data, the weighted sums are Gaussian, and the p-value is the probability that any of them exceeds
the statistic. Each replication selects one sum, with a probability roughly proportional to its
exceedance probability, and samples the multipliers given that this sum exceeds. The importance
weight is 1 / sum(selection probability / exceedance probability) over all sums that exceed. The
mean weight is unbiased for the p-value, whatever the selection probabilities are.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..._numerics.kernels import Multipliers
from ..._numerics.linalg import TINY, Array
from ..._utility.memory import check_memory
from ..._utility.parallel import Runner
from ..plan.outcome import REPLICATION_COUNT, STANDARD_ERROR, Outcome
from .weighted_sums import Marginals, Sums

# Limits on the number of replications for one tail probability. Replications are added in rounds,
# up to REPLICATION_MARGIN times the number that the estimated variance says is needed.
MIN_REPLICATIONS = 16
MAX_REPLICATIONS = 800
FEWEST_IN_A_ROUND = 8
REPLICATION_MARGIN = 1.1
# The target relative standard errors of the p-value and of the other tail probabilities.
PVALUE_ERROR = 0.1
ROUGH_ERROR = 0.2

# The ordinary bootstrap is more efficient if more than this many sums are expected to exceed.
MOST_EXPECTED_EXCEEDANCES = 2.0
# The ordinary bootstrap is also preferred if, on average, more than LARGEST_CLUSTER sums exceed the
# threshold in one importance-sampling replication, as with nearly collinear series. The exception
# is a log p-value below LOG_TAIL_BEYOND_PLAIN, which is too small for the ordinary bootstrap to
# estimate.
LARGEST_CLUSTER = 400
LOG_TAIL_BEYOND_PLAIN = -7
# The sampler also switches to the ordinary bootstrap if, after TRIAL_REPLICATIONS replications, it
# would save less than half of the work and more than ENOUGH_PLAIN_EXCEEDANCES ordinary replications
# are expected to exceed the statistic.
TRIAL_REPLICATIONS = 64
ENOUGH_PLAIN_EXCEEDANCES = 10

# The selection probabilities use the approximation exp(-z^2 / 2) / z to the normal tail. It is
# infinite at z = 0, so z is raised to at least this value.
SMALLEST_Z = 0.5
# This floor keeps every selection probability positive in single precision.
SMALLEST_LOG_PROBABILITY = -80
# One thread is used if a replication needs fewer multiplications than this.
THREADS_FROM_OPERATIONS = 1e7
# The part of the progress bar that one round fills.
PROGRESS_SHARE = 0.1
# Numerical bounds, which keep an estimated tail probability below 1, a divisor above 0, and a
# squared importance weight finite.
LARGEST_LOG_TAIL = -1e-3
SMALLEST_DIVISOR = 1e-9
LARGEST_LOG_WEIGHT = 20

# If the log of a tail probability q is below this, -log(1 - q) equals q up to rounding error.
LOG_TAIL_EQUAL_TO_CLUSTERS = -30
# Besides the p-value, `_TailCurve` may use estimated tail probabilities at two other thresholds:
# one near the critical value, and one that BODY_EXCEEDANCES sums are expected to exceed. Each is
# used only if the log of its expected number of exceedances differs from that at the statistic by
# more than FAR_IN_LOGS. The second also requires exceedances to occur in clusters, which means an
# extremal index below HIGH_EXTREMAL_INDEX.
FAR_IN_LOGS = 2
BODY_EXCEEDANCES = 0.7
HIGH_EXTREMAL_INDEX = 0.75
# The null distribution is given as quantiles, interpolated on a grid of thresholds. The grid
# ends at a tail of GRID_END_SHARE times the significance level, or times 1% if that is less.
QUANTILES = 2000
GRID_POINTS = 400
GRID_END_SHARE = 1e-3
GRID_END_LEVEL = 0.01
SHORTEST_GRID = 1e-9
# A value within this relative distance of the statistic gets the statistic's p-value.
SAME_STATISTIC = 1e-9


class TailProbability(NamedTuple):
    """The estimated probability that any sum exceeds a threshold."""

    log_probability: float
    relative_error: float


class _Proposal:
    """The probability with which each sum is selected, up to a common factor."""

    def __init__(self, threshold: float, sd: Array) -> None:
        z = np.maximum(np.float32(threshold) / sd, SMALLEST_Z)
        log_probs = -z * z / 2 - np.log(z)
        log_probs -= log_probs.max()
        self._log_probs = np.maximum(log_probs, SMALLEST_LOG_PROBABILITY, out=log_probs)
        self._cumulative = np.cumsum(np.exp(self._log_probs), dtype=float)

    def pick(self, count: int, rng: np.random.Generator) -> Array:
        """Select `count` sums at random, and return their numbers."""
        return np.searchsorted(self._cumulative, rng.random(count) * self._cumulative[-1])

    def log_weight(self, numbers: Array, log_tails: Array) -> float:
        """Return the log importance weight of a replication in which these sums exceed."""
        log_ratios = self._log_probs[numbers] - log_tails
        return np.log(self._cumulative[-1]) - special.logsumexp(log_ratios)


def _relative_variance(log_weights: list[float], log_tail: float, log_bound: float) -> float:
    """Return the variance of the importance weights divided by their squared mean.

    `log_tail` is the log of their mean, and `log_bound` the log of the largest possible weight.
    """
    weights = np.exp(np.array(log_weights) - log_tail)
    largest = np.exp(min(log_bound - log_tail, LARGEST_LOG_WEIGHT))
    # The sample variance of skewed weights is usually too small, so two extreme weights are added.
    high_draw = max(largest - 1, 0) ** 2
    low_draw = 0.25
    return (np.sum((weights - 1) ** 2) + high_draw + low_draw) / len(weights)


def _error_to_reach(tail: float, plain_replications: int | None) -> float:
    if not plain_replications:
        return ROUGH_ERROR
    plain_error = np.sqrt((1 - tail) / max(tail, SMALLEST_DIVISOR) / plain_replications)
    return min(plain_error, PVALUE_ERROR)


class _TailCurve:
    """Interpolates the tail probability between the few thresholds at which it was estimated.

    By the Poisson clumping heuristic (Aldous, 1989), the probability is 1 - exp(-c), where c is
    the expected number of clusters of exceedances. The extremal index, which is c divided by the
    expected number of exceedances, changes slowly with the threshold, so it is interpolated.
    """

    def __init__(self, marginals: Marginals) -> None:
        self._marginals = marginals
        self._log_indices: dict[float, float] = {}

    def add(self, threshold: float, log_tail: float) -> None:
        if log_tail < LOG_TAIL_EQUAL_TO_CLUSTERS:
            log_clusters = log_tail
        else:
            log_clusters = np.log(-np.log1p(-np.exp(log_tail)))
        log_expected = float(self._marginals.log_expected(threshold))
        self._log_indices[threshold] = log_clusters - log_expected

    def log_extremal_index(self, threshold: Array | float) -> Array | float:
        """Return the log of the extremal index at each threshold."""
        thresholds, log_indices = np.transpose(sorted(self._log_indices.items()))
        return np.interp(threshold, thresholds, log_indices)

    def tail(self, threshold: Array | float, last: int = -1) -> Array:
        """The probability that any sum up to lag `last` + 1 exceeds each threshold."""
        log_clusters = self.log_extremal_index(threshold) + self._marginals.log_expected(
            threshold, last
        )
        return -np.expm1(-np.exp(log_clusters))

    def quantiles_and_critical_value(self, signif: float) -> tuple[Array, float]:
        last_tail = GRID_END_SHARE * min(signif, GRID_END_LEVEL)
        end = max(self._marginals.threshold_exceeded_by(last_tail), SHORTEST_GRID)
        grid = np.linspace(0, end, GRID_POINTS)
        tails = np.minimum.accumulate(self.tail(grid))
        levels = np.arange(0.5, QUANTILES)[::-1] / QUANTILES
        # Tails fall along the grid, and np.interp needs points that rise.
        quantiles = np.interp(-levels, -tails, grid)
        if self.tail(0) > signif:
            return quantiles, optimize.brentq(lambda t: self.tail(t) - signif, 0, end)
        return quantiles, 0.0


class Importance:
    """The importance sampler for one data set. `draws` counts its replications so far."""

    def __init__(
        self,
        x: Array,
        observed: Array | None,
        studentize: bool,
        multipliers: Multipliers,
        seed: int,
    ) -> None:
        n, p = x.shape
        nlags = n - multipliers.n
        check_memory(28.0 * nlags * p * p, "Importance sampling", 'Use calibration="multiplier"')
        self._sums = Sums.of(x, observed, studentize, nlags)
        self._marginals = Marginals(self._sums, multipliers)
        self._multipliers = multipliers
        self._rng = np.random.default_rng([seed, 1, 1])
        self.draws = 0

    def _multipliers_exceeding(self, picked: Array, threshold: float) -> Array:
        """Sample the multipliers for each selected sum, given that it exceeds the threshold."""
        count = len(picked)
        multipliers = self._multipliers.draw(self.draws, self.draws + count).astype(float)
        self.draws += count
        sd, covariances = self._marginals.exact_moments(picked)
        # Sample each sum from its truncated normal, and condition the multipliers on that value.
        log_levels = special.log_ndtr(-threshold / sd) + np.log1p(-self._rng.random(count))
        wanted = -sd * special.ndtri_exp(log_levels)
        actual = np.sum(multipliers * self._sums.products(picked), 1)
        multipliers += covariances * ((wanted - actual) / sd**2)[:, None]
        return multipliers

    def _exceeding_sums(self, picked: Array, threshold: float, runner: Runner) -> list[Array]:
        """For each selected sum, return all sums that exceed in a replication in which it does."""
        tasks = [(row, threshold) for row in self._multipliers_exceeding(picked, threshold)]
        operations = len(self._marginals.rough_sd) * self._multipliers.n
        threads = 1 if operations < THREADS_FROM_OPERATIONS else None
        return list(runner.map(self._sums.exceeding, tasks, PROGRESS_SHARE, threads))

    def estimate(
        self, threshold: float, runner: Runner, plain_replications: int | None
    ) -> TailProbability | None:
        """Estimate the tail probability, or return None if the ordinary bootstrap is better.

        The target error is that of `plain_replications` ordinary replications, and at most
        PVALUE_ERROR. If `plain_replications` is None, it is ROUGH_ERROR.
        """
        log_bound = float(self._marginals.log_expected(threshold))
        if log_bound > np.log(MOST_EXPECTED_EXCEEDANCES):
            return None
        proposal = _Proposal(threshold, self._marginals.rough_sd)
        log_weights: list[float] = []
        wanted = MIN_REPLICATIONS
        while True:
            picked = proposal.pick(wanted - len(log_weights), self._rng)
            exceeding = self._exceeding_sums(picked, threshold, runner)
            clustered = np.mean([len(numbers) for numbers in exceeding]) > LARGEST_CLUSTER
            if plain_replications and clustered and log_bound > LOG_TAIL_BEYOND_PLAIN:
                return None
            for own, numbers in zip(picked, exceeding, strict=True):
                # Single precision may leave the picked sum just short of the threshold.
                numbers = np.union1d(numbers, [own])
                sd = self._marginals.exact_sd(numbers)
                log_tails = np.log(2) + special.log_ndtr(-threshold / sd)
                log_weights.append(proposal.log_weight(numbers, log_tails))

            made = len(log_weights)
            log_tail = min(special.logsumexp(log_weights) - np.log(made), LARGEST_LOG_TAIL)
            tail = np.exp(log_tail)
            variance = _relative_variance(log_weights, log_tail, log_bound)
            estimate = TailProbability(log_tail, np.sqrt(variance / made))
            goal = _error_to_reach(tail, plain_replications)
            if estimate.relative_error <= goal:
                return estimate

            needed = variance / goal**2
            if plain_replications and made >= TRIAL_REPLICATIONS:
                saves_little = 2 * needed > plain_replications
                if saves_little and tail * plain_replications > ENOUGH_PLAIN_EXCEEDANCES:
                    return None
            if made >= MAX_REPLICATIONS:
                return estimate
            enough = max(REPLICATION_MARGIN * needed, made + FEWEST_IN_A_ROUND)
            wanted = int(min(enough, 2 * made, MAX_REPLICATIONS))

    def _tail_curve(
        self, statistic: float, log_pvalue: float, signif: float, runner: Runner
    ) -> _TailCurve:
        """Return a `_TailCurve` through the p-value and up to two other tail probabilities."""
        curve = _TailCurve(self._marginals)
        curve.add(statistic, log_pvalue)
        log_expected = self._marginals.log_expected(statistic)
        for expected in (signif, BODY_EXCEEDANCES):
            threshold = self._marginals.threshold_exceeded_by(expected)
            far = abs(log_expected - np.log(expected)) > FAR_IN_LOGS
            clustered = curve.log_extremal_index(threshold) < np.log(HIGH_EXTREMAL_INDEX)
            if far and (expected == signif or clustered):
                rough = self.estimate(threshold, runner, None)
                if rough is not None:
                    curve.add(threshold, rough.log_probability)
        return curve

    def outcome(
        self, statistics: Array, signif: float, plain_replications: int, runner: Runner
    ) -> Outcome | None:
        """Compute the test's outcome, or return None if the ordinary bootstrap is better."""
        statistic = float(statistics[-1])
        estimate = self.estimate(statistic, runner, plain_replications)
        if estimate is None:
            return None
        pvalue = max(float(np.exp(estimate.log_probability)), TINY)
        curve = self._tail_curve(statistic, estimate.log_probability, signif, runner)
        quantiles, critical = curve.quantiles_and_critical_value(signif)
        at_fewer_lags = [curve.tail(value, last) for last, value in enumerate(statistics[:-1])]
        pvalues = np.maximum(np.append(at_fewer_lags, pvalue), TINY)

        def tail(values: Array) -> Array:
            interpolated = np.maximum(curve.tail(values), TINY)
            return np.where(np.isclose(values, statistic, SAME_STATISTIC), pvalue, interpolated)

        return Outcome(
            statistics,
            pvalues,
            critical,
            "resampled",
            draws=quantiles,
            tail=tail,
            details={
                STANDARD_ERROR: pvalue * estimate.relative_error,
                REPLICATION_COUNT: self.draws,
                "failed_refits": 0,
            },
            notes=["The critical value and the p-values of lags and pairs are interpolated."],
        )
