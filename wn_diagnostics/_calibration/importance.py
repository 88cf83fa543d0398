"""The multiplier bootstrap's p-value by importance sampling (Owen, Maximov and Chertkov, 2019).

Given the data, the p^2 K weighted sums G are Gaussian, and the p-value is the chance that any
exceeds the statistic. Each draw picks one sum, about in proportion to its own chance, and makes
it exceed. The draw's weight is then one over the sum of (chance of being picked) / (chance of
exceeding) for all sums that exceed. Its mean is the p-value, however rough the proportions are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from .._memory import check_memory
from .._numerics.kernels import Kernel, Multipliers
from .._numerics.lagged import row_blocks
from .._numerics.linalg import Array
from .._parallel import Runner
from .._plan.outcome import Outcome

FEWEST, MOST = 16, 800
# Beyond these expected numbers of exceeding sums, in all draws and in ours, plain draws are better.
CROWDED, CLUSTERED = 2.0, 400
KERNEL_LAGS = 4
BINS = 256


@dataclass(frozen=True)
class Sums:
    """The weighted sums. Number (k p + i) p + j is of series i and series j at lag k + 1."""

    x: Array
    """(n, p) standardized, float32."""
    scales: Array | None
    """(lags, p, p) factors that studentize, or allow for gaps."""
    nlags: int

    def products(self, numbers: Array) -> Array:
        """The centred series that the multipliers weigh."""
        (n, p), rows = self.x.shape, np.arange(len(self.x) - self.nlags)
        k, i, j = np.unravel_index(numbers, (self.nlags, p, p))
        f = self.x[rows + k[:, None] + 1, i[:, None]] * self.x[rows, j[:, None]].astype(float)
        f = (f - f.mean(1, keepdims=True)) / np.sqrt(n - self.nlags)
        return f if self.scales is None else f * self.scales[k, i, j, None]

    def exceeding(self, task: tuple[Array, float]) -> Array:
        """The numbers of the sums that these multipliers put beyond the threshold."""
        (eta, threshold), p, found = task, self.x.shape[1], []
        m = len(eta)
        weighted = self.x[:m] * ((eta - eta.mean()) / np.sqrt(m)).astype(np.float32)[:, None]
        for k in range(self.nlags):
            for rows in row_blocks(p):
                sums = self.x[k + 1 : k + 1 + m, rows].T @ weighted
                if self.scales is not None:
                    sums *= self.scales[k, rows]
                if np.abs(sums, out=sums).max() > threshold:
                    found.append((k * p + rows.start) * p + np.flatnonzero(sums > threshold))
        return np.concatenate(found) if found else np.zeros(0, int)


def _sums(x: Array, observed: Array | None, studentize: bool, nlags: int) -> Sums:
    m, scales = len(x) - nlags, None

    def means(v: Array) -> Array:
        return np.array([v[k : k + m].T @ v[:m] / m for k in range(1, nlags + 1)], np.float32)

    if studentize:
        scales = np.maximum(means(x * x) - means(x) ** 2, 1e-12) ** -0.5
    elif observed is not None:
        scales = np.maximum(means(observed.astype(np.float32)), 1 / m) ** -0.5
    return Sums(np.ascontiguousarray(x, np.float32), scales, nlags)


class Importance:
    def __init__(
        self,
        x: Array,
        observed: Array | None,
        studentize: bool,
        kernel: Kernel,
        bandwidth: float,
        multipliers: Multipliers,
        seed: int,
    ) -> None:
        nlags, p = len(x) - multipliers.n, x.shape[1]
        check_memory(28.0 * nlags * p * p, "Importance sampling", 'Use calibration="multiplier"')
        self._sums, self._multipliers = _sums(x, observed, studentize, nlags), multipliers
        self._weights = kernel.weight(np.arange(KERNEL_LAGS + 1) / bandwidth)
        self._rng, self.draws = np.random.default_rng([seed, 1, 1]), 0

    def _exact(self, numbers: Array) -> tuple[Array, Array]:
        """The standard deviations of these sums, and their covariances with the multipliers."""
        f = self._sums.products(numbers)
        covariances = self._multipliers.covariance_times(f)
        return np.sqrt(np.maximum(np.sum(f * covariances, 1), 1e-12)), covariances

    def _exact_sd(self, numbers: Array) -> Array:
        step = max(1, 2**19 // self._multipliers.n)
        return np.concatenate(
            [self._exact(numbers[at : at + step])[0] for at in range(0, len(numbers), step)]
        )

    @cached_property
    def _sd(self) -> Array:
        """Rough standard deviations of all sums, exact for the largest."""
        x, m, nlags = self._sums.x, self._multipliers.n, self._sums.nlags
        out = np.empty((nlags, x.shape[1], x.shape[1]), np.float32)
        lags = [h for h, weight in enumerate(self._weights) if abs(weight) > 0.03 and h < m]
        neighbours = [x[h:] * x[: len(x) - h] for h in lags]
        for k, variance in enumerate(out, 1):
            squared_mean = (x[k : k + m].T @ x[:m] / m) ** 2
            variance[:] = own = neighbours[0][k : k + m].T @ neighbours[0][:m] / m - squared_mean
            for h, v in zip(lags[1:], neighbours[1:], strict=True):
                covariance = v[k : k + m - h].T @ v[: m - h] / m - squared_mean
                variance += np.float32(2 * self._weights[h]) * covariance
            np.maximum(variance, 0.2 * own + 1e-12, out=variance)
        sd = (
            np.sqrt(out, out=out) if self._sums.scales is None else np.sqrt(out) * self._sums.scales
        ).ravel()
        top = np.argpartition(sd, -min(BINS, len(sd)))[-BINS:]
        sd[top] = self._exact_sd(top)
        return sd

    @cached_property
    def _histogram(self) -> tuple[Array, Array]:
        """A grid of standard deviations, and how many sums over lags 1 to k have each."""
        step = self._sd.max() / (4 * BINS)
        bins = np.rint(self._sd / step).astype(np.intp).reshape(self._sums.nlags, -1)
        counts = np.cumsum([np.bincount(row, minlength=4 * BINS + 1) for row in bins], 0)
        return np.maximum(np.arange(4 * BINS + 1), 0.5) * step, counts

    def _log_expected(self, threshold: Array | float, lag: int = -1) -> Array:
        """The log of the expected number of sums beyond each threshold."""
        sd, counts = self._histogram
        used = counts[lag] > 0
        tails = special.log_ndtr(-np.asarray(threshold)[..., None] / sd[used])
        return special.logsumexp(tails + np.log(2 * counts[lag, used]), -1)

    def _where_expected(self, number: float) -> float:
        return optimize.brentq(
            lambda t: self._log_expected(t) - np.log(number), 0, 50 * self._sd.max()
        )

    def estimate(
        self, threshold: float, runner: Runner, plain: int | None
    ) -> tuple[float, float] | None:
        """The log of the tail and its relative error; None if plain draws would be better.

        The error is at most that of `plain` draws, and a tenth. Without them a rough one will do.
        """
        log_bound = float(self._log_expected(threshold))
        if log_bound > np.log(CROWDED):
            return None
        z = np.maximum(np.float32(threshold) / self._sd, 0.5)
        log_q = -z * z / 2 - np.log(z)
        log_q -= log_q.max()
        cumulative = np.cumsum(np.exp(np.maximum(log_q, -80)), dtype=float)
        logs: list[float] = []
        wanted = FEWEST
        while True:
            size = wanted - len(logs)
            picked = np.searchsorted(cumulative, self._rng.random(size) * cumulative[-1])
            eta = self._multipliers.draw(self.draws, self.draws + size).astype(float)
            self.draws += size
            sd, covariances = self._exact(picked)
            goal = -sd * special.ndtri_exp(
                special.log_ndtr(-threshold / sd) + np.log1p(-self._rng.random(size))
            )
            eta += (
                covariances
                * ((goal - np.sum(eta * self._sums.products(picked), 1)) / sd**2)[:, None]
            )
            small = len(self._sd) * eta.shape[1] < 1e7
            found = list(
                runner.map(
                    self._sums.exceeding,
                    [(row, threshold) for row in eta],
                    0.1,
                    1 if small else None,
                )
            )
            if (
                plain
                and np.mean([len(numbers) for numbers in found]) > CLUSTERED
                and log_bound > -7
            ):
                return None
            for own, numbers in zip(picked, found, strict=True):
                numbers = np.union1d(numbers, [own])
                log_tails = np.log(2) + special.log_ndtr(-threshold / self._exact_sd(numbers))
                logs.append(
                    np.log(cumulative[-1])
                    - special.logsumexp(np.maximum(log_q[numbers], -80) - log_tails)
                )
            log_tail = min(special.logsumexp(logs) - np.log(len(logs)), -1e-3)
            weights, bound = (
                np.exp(np.array(logs) - log_tail),
                np.exp(min(log_bound - log_tail, 20)),
            )
            # Skewed weights understate their own spread, so it is given a draw at either extreme.
            variance = (np.sum((weights - 1) ** 2) + max(bound - 1, 0) ** 2 + 0.25) / len(logs)
            tail, error = np.exp(log_tail), np.sqrt(variance / len(logs))
            goal_error = min(np.sqrt((1 - tail) / max(tail, 1e-9) / plain), 0.1) if plain else 0.2
            if error <= goal_error:
                break
            needed = variance / goal_error**2
            if plain and 2 * needed > plain and len(logs) >= 4 * FEWEST and tail * plain > 10:
                return None
            if len(logs) >= MOST:
                break
            wanted = int(min(max(1.1 * needed, len(logs) + 8), 2 * len(logs), MOST))
        return log_tail, error

    def outcome(
        self, statistics: Array, signif: float, plain: int, runner: Runner
    ) -> Outcome | None:
        """The test, or None. Other tails than the p-value are interpolated.

        Exceedances come in clusters, so a tail is 1 - exp(-clusters), and the share of clusters
        in the expected exceedances changes slowly. It is estimated at up to three thresholds.
        """
        statistic = float(statistics[-1])
        if (found := self.estimate(statistic, runner, plain)) is None:
            return None
        shares: dict[float, float] = {}

        def learn(threshold: float, log_tail: float) -> None:
            log_clusters = log_tail if log_tail < -30 else np.log(-np.log1p(-np.exp(log_tail)))
            shares[threshold] = log_clusters - float(self._log_expected(threshold))

        def share(threshold: Array | float) -> Array:
            return np.interp(threshold, *np.transpose(sorted(shares.items())))

        def tail(threshold: Array | float, lag: int = -1) -> Array:
            return -np.expm1(-np.exp(share(threshold) + self._log_expected(threshold, lag)))

        learn(statistic, found[0])
        for level in (signif, 0.7):
            threshold = self._where_expected(level)
            far = abs(self._log_expected(statistic) - np.log(level)) > 2
            needed = far and (level == signif or share(threshold) < np.log(0.75))
            if needed and (rough := self.estimate(threshold, runner, None)):
                learn(threshold, rough[0])
        grid = np.linspace(0, max(self._where_expected(1e-3 * min(signif, 0.01)), 1e-9), 400)
        quantiles = np.interp(
            -np.arange(0.5, 2000)[::-1] / 2000, -np.minimum.accumulate(tail(grid)), grid
        )
        critical = (
            optimize.brentq(lambda t: tail(t) - signif, 0, grid[-1]) if tail(0) > signif else 0.0
        )
        pvalue = max(float(np.exp(found[0])), 1e-300)
        pvalues = np.array([*(tail(x, k) for k, x in enumerate(statistics[:-1])), pvalue])
        outcome = Outcome(
            statistics, np.maximum(pvalues, 1e-300), critical, "resampled", draws=quantiles
        )
        outcome.details = {"pvalue_se": pvalue * found[1], "draws": self.draws, "failed_refits": 0}
        outcome.tail = lambda x: np.where(
            np.isclose(x, statistic, 1e-9), pvalue, np.maximum(tail(x), 1e-300)
        )
        outcome.notes.append(
            "The critical value and the p-values of lags and pairs are interpolated."
        )
        return outcome
