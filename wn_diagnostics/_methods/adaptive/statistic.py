"""The default test's statistic: the log of a weighted mean of 1 / p over patterns and lags.

This is minus the log of the harmonic mean p-value of Wilson (2019).
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.linalg import Array, Sample
from .distant import DISTANT_SHARES, Distant
from .patterns import SHARES, Measures, PairScan, TailApproximation, measure, pattern_neg_log_p
from .ranks import RankSearch
from .t_ratios import TRatios

# For exponents within this of zero, exp and its sums neither overflow nor underflow.
SAFE_EXPONENT = 600


def _log_cumulative_sum(logs: Array) -> Array:
    """np.logaddexp.accumulate along the last axis, computed faster if exp cannot overflow."""
    if np.abs(logs).max() < SAFE_EXPONENT:
        return np.log(np.cumsum(np.exp(logs), -1))
    return np.logaddexp.accumulate(logs, -1)


class Parts(NamedTuple):
    """The statistics and p-values that the test combines."""

    measures: Measures
    neg_log_p: Array
    """Minus the log p-value of each pattern at each lag, shape (patterns, ..., lags)."""
    distant: Array | None
    """Minus the log p-values of the long lags and of the periodogram, shape (2, ...)."""
    scan: PairScan | None = None
    """For the observed sample, the scan that holds its strongest pairs."""


@dataclass(frozen=True)
class Adaptive:
    """The default test's statistic, as a function of a `Sample`.

    A call returns an array of shape (..., lags, columns). Row k holds the statistics that use the
    first k lags, and the property `columns` names them.
    """

    lags: tuple[int, ...]
    weights: Array
    """The weight of each lag."""
    partialled: frozenset[int]
    dynamic: bool
    """Whether the regressors include lags of the series."""
    loading: Array
    """The loadings of the first principal component, which resampling does not change."""
    tail: TailApproximation = field(default_factory=TailApproximation)
    distant: Distant | None = None
    ranked: bool = False
    """Whether the rank correlations are also searched."""
    skews: Array | None = None
    """The direction of the series' common skewness; see `RankSearch`."""
    scale: Array | None = None
    """The weight of each observation, which is the inverse of the common volatility, or None."""
    weighs_pairs: bool = True
    """Whether the largest t ratio enters the statistic."""
    _last: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the test statistic ("combined") and of the parts reported with it."""
        names = ["combined", *SHARES, "middle"]
        if self.ranked:
            names.append("ranks")
        if self.distant is not None:
            names += DISTANT_SHARES
        return tuple(names)

    @property
    def near_share(self) -> float:
        """The total weight of `lags`. The long lags and the periodogram have the remainder."""
        return 1.0 if self.distant is None else 1 - sum(DISTANT_SHARES.values())

    def ratios(self, sample: Sample) -> TRatios:
        return TRatios(sample, self.partialled, self.dynamic, self.scale)

    def rank_search(self, ratios: TRatios) -> RankSearch | None:
        return RankSearch(ratios, self.skews) if self.ranked else None

    def parts(self, sample: Sample) -> Parts:
        ratios = self.ratios(sample)
        is_observed = sample.values.ndim == 2
        scan = PairScan(ratios, self.rank_search(ratios), keep=is_observed)
        measures = measure(ratios, self.lags, self.loading, scan)
        neg_log_p = pattern_neg_log_p(measures, ratios.n, ratios.p, self.tail)
        distant = None if self.distant is None else self.distant(ratios.series)
        return Parts(measures, neg_log_p, distant, scan if is_observed else None)

    def observed(self, sample: Sample) -> Parts:
        """`parts` of the observed sample, cached because the result needs them several times."""
        if self._last.get("values") is not sample.values:
            self._last.update(values=sample.values, parts=self.parts(sample))
        return self._last["parts"]

    def terms(self, parts: Parts) -> Array:
        """The log of weight / p for each pattern at each lag."""
        log_shares = np.log(list(SHARES.values()))
        if not self.weighs_pairs:
            log_shares[list(SHARES).index("sparse")] = -np.inf
        log_shares = log_shares.reshape(-1, *[1] * (parts.neg_log_p.ndim - 1))
        return log_shares + np.log(self.weights) + parts.neg_log_p

    def combine(self, parts: Parts) -> Array:
        measures = parts.measures
        with np.errstate(invalid="ignore"):
            so_far = _log_cumulative_sum(self.terms(parts)) - np.log(np.cumsum(self.weights))
            largest_term = so_far.max(0)
            combined = largest_term + np.log(np.exp(so_far - largest_term).sum(0))
            found = {
                "combined": combined,
                "own": so_far[0],
                "factor": so_far[1],
                "sparse": np.maximum.accumulate(measures.largest, -1),
                "dense": np.cumsum(measures.chi_square, -1),
                "middle": _log_cumulative_sum(measures.middle),
            }
            if self.ranked:
                found["ranks"] = np.maximum.accumulate(measures.by_ranks, -1)
            if parts.distant is not None:
                # The long lags and the periodogram enter only the statistic for all the lags, which
                # is the last one. They do not enter the statistics for fewer lags.
                whole = combined[..., -1] + np.log(self.near_share)
                for name, neg_log_p in zip(DISTANT_SHARES, parts.distant, strict=True):
                    whole = np.logaddexp(whole, neg_log_p + np.log(DISTANT_SHARES[name]))
                    found[name] = np.broadcast_to(neg_log_p[..., None], combined.shape)
                combined[..., -1] = whole
        return np.stack([found[name] for name in self.columns], -1)

    def __getstate__(self) -> dict[str, Any]:
        # The cache is left out, because parallel workers do not need it.
        return vars(self) | {"_last": {}}

    def __call__(self, sample: Sample) -> Array:
        is_stack = sample.values.ndim > 2
        return self.combine(self.parts(sample) if is_stack else self.observed(sample))
