"""The default test for h-step forecast errors, which may be autocorrelated at lags below h.

Under the null the errors are a moving average of order h - 1. The statistic divides each sum of
lagged products by a standard error that allows for this. Its p-value is from a bootstrap that
simulates a moving average fitted to each series.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy import linalg, signal

from ..._core import Residuals, observed_cells, seasons
from ..._core.refit import Refit, Shuffle, Wants
from ..._engine.calibration import monte_carlo
from ..._engine.calibration.resampling import Resampler, deciding_statistic, usual_scheme
from ..._engine.plan import Job, Lags, Needs, Null, Outcome, Plan, Rule, Settings
from ..._engine.plan.evidence import Evidence, standardized
from ..._engine.plan.overlap import AllowsOverlap
from ..._numerics.lagged import autocorrelations, cross
from ..._numerics.linalg import Array, Sample, standardize, transpose
from ..._utility.exceptions import InsufficientDataError
from ..._utility.notes import Note
from ..._utility.parallel import Runner
from ..pairs import PairLabels, add_pairs
from .choices import SEASONAL_WEIGHTS, decaying_weights
from .findings import note_strongest
from .patterns import normal_neg_log_p

# The default number of lags, starting at the horizon.
LAGS_FROM_HORIZON = 12
# Each replication computes the t ratios of all pairs, which takes minutes beyond this many series.
MOST_PAIRED = 60
# The long-run variance of the pooled products is averaged over this many lags to reduce its noise.
POOLED_LAGS = 8
# The test needs FEWEST_NON_OVERLAPPING observations per step of the horizon, and warns below
# RELIABLE_NON_OVERLAPPING.
FEWEST_NON_OVERLAPPING = 3
RELIABLE_NON_OVERLAPPING = 8
# A replication needs memory for this many copies of the sample.
SAMPLE_COPIES = 10
MULTISTEP_PATTERNS = ("own", "sparse")


def nobs_needed(horizon: int, last_lag: int) -> int:
    return max(FEWEST_NON_OVERLAPPING * horizon, last_lag + horizon + 3)


def check_overlap(residuals: Residuals, horizon: int) -> None:
    """Raise an error if the sample is too short for errors that overlap at this horizon."""
    n = len(residuals.values)
    if horizon > 1 and n < nobs_needed(horizon, horizon):
        raise InsufficientDataError(
            f"Too few observations. The errors of {horizon}-step forecasts need at least "
            f"{nobs_needed(horizon, horizon)} observations, and the sample has {n} usable ones. "
            "Test a shorter horizon, or use a longer sample; in cross-validation, raise "
            "n_windows."
        )


def few_non_overlapping(horizon: int) -> Rule:
    """The warning rule for a sample that contains few non-overlapping errors."""
    return Rule(
        lambda e: horizon > 1 and e.n < RELIABLE_NON_OVERLAPPING * horizon,
        f"{{e.n}} observations are too few for the overlapping errors of {horizon}-step forecasts",
        f"Use {RELIABLE_NON_OVERLAPPING * horizon} observations or more, or test a shorter horizon",
        resampled=True,
    )


def _allowed_correlations(x: Array, horizons: Array) -> Array:
    """The sample autocorrelations at lags below each series' horizon, which the null allows.

    The shape is (..., lags, p). The entries at the horizon and at longer lags are zero.
    """
    longest = int(horizons.max())
    below = np.arange(1, longest + 1)[:, None] < horizons
    return autocorrelations(x, longest) * below


class _TRatios:
    """The t ratios of the lagged products of a stack of samples, allowing for the overlap.

    The variance of a sum of products is estimated by the sum of their squares, which allows for
    heteroskedasticity, times Bartlett's factor for a moving average. When large values are rare,
    the sum of squares can be far too small, so it is not allowed to fall below its expected value
    under independence.
    """

    def __init__(self, sample: Sample, horizons: Array) -> None:
        self.x = standardize(sample.values, sample.observed)
        self._squares = self.x**2
        self._horizons = horizons
        self._allowed = _allowed_correlations(self.x, horizons)
        self._pooled_factors: dict[int, Array] = {}
        shape = self.x.shape[-2:]
        self._present = np.ones(shape) if sample.observed is None else sample.observed * 1.0

    def _own_factors(self) -> Array:
        return 1 + 2 * np.sum(self._allowed**2, -2)

    def _own_counts(self, lag: int) -> Array:
        return np.maximum(np.sum(self._present[lag:] * self._present[:-lag], 0), 1)

    def _demeaning_bias(self, lag: int) -> Array:
        """The expected downward bias that demeaning causes in each series' sum of products."""
        long_run_variance = np.maximum(1 + 2 * self._allowed.sum(-2), 0)
        return long_run_variance * self._own_counts(lag) / self._present.sum(0)

    def _pooled_products(self, lag: int, tested: Array) -> Array:
        return np.einsum("...tj,...tj->...t", self.x[..., lag:, :] * tested, self.x[..., :-lag, :])

    def _pooled_factor(self, tested: Array) -> Array:
        """The ratio of the pooled products' long-run variance to their variance.

        One series may lead another, so the ratio does not follow from the series' own
        autocorrelations. Under the null it is the same at every lag, so several lags are averaged.
        """
        if tested.sum() == 1:
            return self._own_factors()[..., tested][..., 0]
        n = self.x.shape[-2]
        horizon = int(self._horizons[tested].max())
        variance = np.zeros(self.x.shape[:-2])
        covariances = np.zeros(self.x.shape[:-2])
        for lag in range(horizon, n // 2 + 1, horizon)[:POOLED_LAGS]:
            products = self._pooled_products(lag, tested)
            products -= products.mean(-1, keepdims=True)
            totals = np.cumsum(products, -1)
            # totals[ends] - totals is the sum of the later products that overlap each product.
            ends = np.minimum(np.arange(n - lag) + horizon - 1, n - lag - 1)
            variance += np.sum(products**2, -1)
            covariances += np.sum(products * (totals[..., ends] - totals), -1)
        return np.fmax(1 + 2 * covariances / variance, 1)

    def pooled(self, lag: int) -> Array:
        """The t ratio of the sum of all series' own lagged products."""
        tested = self._horizons <= lag
        count = int(tested.sum())
        if count not in self._pooled_factors:
            self._pooled_factors[count] = self._pooled_factor(tested)
        products = self._pooled_products(lag, tested)
        variance = np.maximum(np.sum(products**2, -1), self._own_counts(lag)[tested].sum())
        total = products.sum(-1) + self._demeaning_bias(lag)[..., tested].sum(-1)
        return total / np.sqrt(variance * self._pooled_factors[count])

    def own(self, lag: int) -> Array:
        """The t ratio of each series' own autocorrelation."""
        products = self.x[..., lag:, :] * self.x[..., :-lag, :]
        variance = np.maximum(np.sum(products**2, -2), self._own_counts(lag))
        totals = products.sum(-2) + self._demeaning_bias(lag)
        ratios = totals / np.sqrt(variance * self._own_factors())
        return np.where(self._horizons <= lag, ratios, 0)

    def pairs(self, lag: int, rows: slice | Array = slice(None)) -> Array:
        """The t ratios of the series in `rows` with each lagged series; 0 for untested pairs."""
        p = self.x.shape[-1]
        is_own = np.arange(p)[rows, None] == np.arange(p)
        if p > MOST_PAIRED:
            return np.where(is_own, self.own(lag)[..., None, :], 0)
        counts = np.maximum(cross(self._present[:, rows], self._present, lag), 1)
        variance = np.maximum(cross(self._squares[..., rows], self._squares, lag), counts)
        factors = np.maximum(1 + 2 * transpose(self._allowed[..., rows]) @ self._allowed, 1)
        totals = cross(self.x[..., rows], self.x, lag)
        totals += np.where(is_own, self._demeaning_bias(lag)[..., None, :], 0)
        ratios = totals / np.sqrt(variance * factors)
        return np.where(self._horizons[rows, None] <= lag, ratios, 0)

    def correlations(self, lag: int, rows: slice | Array) -> Array:
        """The correlations of the pairs that `pairs` tests; zero for the others."""
        correlations = cross(self.x[..., rows], self.x, lag) / self.x.shape[-2]
        return np.where(self.pairs(lag, rows) != 0, correlations, 0)

    def recentred(self, lag: int, rows: slice | Array) -> Array:
        """The correlations, with each own autocorrelation corrected for the bias from demeaning."""
        n, p = self.x.shape[-2:]
        correlations = self.correlations(lag, rows)
        is_own = (np.arange(p)[rows, None] == np.arange(p)) & (correlations != 0)
        return correlations + is_own * self._demeaning_bias(lag)[..., None, :] / n

    def largest(self, lag: int) -> tuple[Array, int]:
        """The largest absolute t ratio among the tested pairs, and the number of those pairs."""
        p = self.x.shape[-1]
        leading = int(np.sum(self._horizons <= lag))
        if p > MOST_PAIRED:
            return np.abs(self.own(lag)).max(-1), leading
        return np.abs(self.pairs(lag)).max((-2, -1)), leading * p


@dataclass(frozen=True)
class Multistep:
    """The log of a weighted mean of 1 / p over patterns and lags, and the largest t ratio."""

    lags: tuple[int, ...]
    weights: Array
    horizons: Array

    def terms(self, sample: Sample) -> tuple[Array, Array]:
        """Return log(weight / p) for each lag and pattern, and each lag's largest t ratio.

        The shapes are (..., lags, patterns) and (..., lags).
        """
        ratios = _TRatios(sample, self.horizons)
        terms = []
        largest = []
        for lag in self.lags:
            pooled = ratios.pooled(lag)
            if len(self.horizons) == 1:
                terms.append(normal_neg_log_p(pooled)[..., None])
                largest.append(np.abs(pooled))
                continue
            best, count = ratios.largest(lag)
            terms.append(
                np.stack([normal_neg_log_p(pooled), normal_neg_log_p(best) - np.log(count)], -1)
            )
            largest.append(best)
        return np.stack(terms, -2) + np.log(self.weights)[:, None], np.stack(largest, -1)

    def __call__(self, sample: Sample) -> Array:
        terms, largest = self.terms(sample)
        combined = np.logaddexp.accumulate(np.logaddexp.reduce(terms, -1), -1)
        combined -= np.log(terms.shape[-1] * np.cumsum(self.weights))
        return np.stack([combined, np.maximum.accumulate(largest, -1)], -1)


def _moving_averages(x: Array, horizons: Array) -> tuple[Array, Array]:
    """Each series' moving average coefficients, shape (longest horizon, p), and its shocks.

    The coefficients are the impulse responses of a long autoregression, truncated at the horizon.
    Unlike maximum likelihood, this needs no optimizer and works with a unit root in the MA part.
    """
    n, p = x.shape
    longest = int(horizons.max())
    correlations = np.vstack([np.ones(p), autocorrelations(x, 2 * longest)])
    weights = np.zeros((longest, p))
    shocks = np.array(x)
    for j, horizon in enumerate(horizons):
        if horizon == 1:
            weights[0, j] = 1
            continue
        order = max(min(2 * horizon, n // 4), horizon - 1)
        coefs = linalg.solve_toeplitz(correlations[:order, j], correlations[1 : order + 1, j])
        polynomial = np.r_[1, -coefs]
        weights[:horizon, j] = signal.lfilter([1], polynomial, signal.unit_impulse(horizon))
        shocks[:, j] = signal.lfilter(polynomial, [1], x[:, j])
    # The first shocks are dropped, because they depend on presample values.
    return weights, shocks[longest - 1 :]


class _MovingAverage(Refit):
    """Builds bootstrap samples by resampling the shocks of each series' moving average."""

    def __init__(self, residuals: Residuals, horizons: Array) -> None:
        self._weights, self.shocks = _moving_averages(standardized(residuals), horizons)
        length = len(residuals.values) + len(self._weights) - 1
        # The presample shocks are taken from the end of the sample. The others keep their dates.
        super().__init__(self.shocks[np.arange(-length, 0) % len(self.shocks)])
        self.width = SAMPLE_COPIES * self.p

    def __call__(self, shuffle: Shuffle, wants: Wants) -> Sample:
        # Unlike the errors, the shocks have no missing values, so all of them can be permuted.
        shuffle.movable = np.arange(self.n)
        shocks = shuffle(self.errors)
        return Sample(signal.fftconvolve(shocks, self._weights[None], "valid", axes=1))


@dataclass(frozen=True)
class MovingAverageBootstrap(AllowsOverlap):
    """The bootstrap that applies random signs or permutations to a moving average's shocks."""

    rank: monte_carlo.Rank | None = None
    """The function that turns the bootstrap replications into an outcome.

    If it is None, the test is based on the largest statistic of any series.
    """

    def __call__(self, job: Job, settings: Settings, runner: Runner) -> Outcome:
        residuals = job.record
        n, p = residuals.values.shape
        horizons = np.array(residuals.model.horizons_of(residuals.names, self.horizon))
        maker = _MovingAverage(residuals, horizons)
        scheme = str(settings.calibration)
        if scheme == "resample":
            gaps = observed_cells(residuals) is not None
            scheme = "wild" if gaps else usual_scheme(Evidence(Residuals(maker.shocks)))
        statistics = (deciding_statistic(job, self.rank),)
        resampler = Resampler(statistics, maker, scheme, np.float64, monte_carlo.stream(settings))
        settings = settings._replace(sequential=settings.sequential or self.rank is not None)
        collector = monte_carlo.ReplicationCollector(
            job, settings, monte_carlo.DEFAULT_REPLICATIONS, self.rank, n * p * len(job.lags)
        )
        outcome = collector.filled_by(
            lambda *bounds: resampler.draw(runner, collector.total, *bounds)[0]
        )
        text = f"Resampling: the shocks of a fitted MA({self.horizon - 1}) were resampled."
        outcome.notes.insert(0, Note(text, "resampling"))
        return replace(outcome, calibration=scheme, resampled=True, refitted=not residuals.model_df)


def _bootstrap_outcome(job: Job, replications: Array, signif: float) -> Outcome:
    """The bootstrap p-value, with the pairs and the most significant pattern and lag."""
    statistic = job.plan.statistic
    assert isinstance(statistic, Multistep)
    residuals = job.record
    outcome = monte_carlo.from_replications(job.statistics[:, 0], replications[..., 0], signif)
    terms = statistic.terms(job.sample)[0]
    at, column = np.unravel_index(terms.argmax(), terms.shape)
    shape = MULTISTEP_PATTERNS[column]
    lag = statistic.lags[at]
    outcome.details |= {"shape": shape, "lag": lag, "horizon": int(statistic.horizons.max())}
    outcome.notes.append(Note(_allowance(statistic.horizons), "method"))
    if len(residuals.names) > MOST_PAIRED:
        text = f"With over {MOST_PAIRED} series, only each series' own autocorrelations are tested."
        outcome.notes.append(Note(text, "method"))
    note_strongest(outcome, residuals, signif)
    ratios = _TRatios(job.sample, statistic.horizons)
    largest = replications[:, -1, 1]
    labels = PairLabels(statistic.lags, residuals.names, len(residuals.values))
    add_pairs(outcome, ratios.pairs, ratios.correlations, largest, labels, ratios.recentred)
    pairs = outcome.tables["pairs"]
    tested = pairs["correlation"] != 0
    outcome.tables["pairs"] = {name: np.asarray(column)[tested] for name, column in pairs.items()}
    outcome.arrays["partialled"] = []
    return outcome


def _allowance(horizons: Array) -> str:
    if horizons.min() < horizons.max():
        return "Each horizon's errors are tested from the first lag at which they do not overlap."
    return (
        f"Forecast errors fewer than {horizons[0]} periods apart overlap, so those lags may be "
        "autocorrelated and are not tested."
    )


def _default_lags(residuals: Residuals, horizons: Array) -> tuple[int, ...]:
    n = len(residuals.values)
    first = int(horizons.min())
    longest = int(horizons.max())
    last = max(longest, min(first + LAGS_FROM_HORIZON - 1, n // 4))
    seasonal = {_seasonal_lag(period, first) for period in seasons(residuals)}
    possible = {lag for lag in seasonal if 2 * lag <= n and nobs_needed(longest, lag) <= n}
    return tuple(sorted({*range(first, last + 1), *possible}))


def _seasonal_lag(period: int, horizon: int) -> int:
    """The first multiple of the period at which the errors do not overlap."""
    return period * ceil(horizon / period)


def multistep_plan(
    residuals: Residuals, nlags: int, horizon: int, default_lags: bool, period: int = 1
) -> Plan:
    """The test of no correlation from lag `horizon` on, within or between the series.

    Unless `default_lags` is set, it covers `nlags` lags from the horizon. With a `period`,
    it covers the first `nlags` multiples of it that are not below the horizon.
    """
    n, p = residuals.values.shape
    horizons = np.array(residuals.model.horizons_of(residuals.names, horizon))
    horizon = int(horizons.max())
    check_overlap(residuals, horizon)
    first = _seasonal_lag(period, int(horizons.min()))
    if default_lags and period == 1:
        lags = _default_lags(residuals, horizons)
        usual = lags[-1]
    else:
        lags = tuple(range(first, first + period * min(nlags, n), period))
        usual = 2
    weights = decaying_weights((np.array(lags) - first) // period + 1)
    seasonal = np.isin(lags, [_seasonal_lag(each, first) for each in seasons(residuals)])
    weights[seasonal] = np.maximum(weights[seasonal], SEASONAL_WEIGHTS[1])
    return Plan(
        "Adaptive test of multi-step forecast errors",
        Null.NO_CORRELATION,
        Multistep(lags, weights, horizons),
        (few_non_overlapping(horizon),),
        needs=Needs(
            rows=nobs_needed(horizon, lags[-1]),
            memory=48.0 * min(p, MOST_PAIRED) ** 2 + 32.0 * n * p,
            gaps=True,
        ),
        lags=Lags(usual, tested=lags),
        calibrations={"resample": MovingAverageBootstrap(horizon, _bootstrap_outcome)},
        self_normalized=True,
    )
