"""The statistic: a weighted mean of 1 / p over the shapes and the lags."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.linalg import Array, Sample
from .distant import DISTANT_SHARES, Distant
from .ranks import RankSearch
from .scores import Scores
from .shapes import SHARES, Measures, PairScan, ScoreTail, measure, shape_evidence

# The exponential of anything within this of zero is a normal double, with room for sums.
SAFE_EXPONENT = 600


def _log_cumulative_sum(logs: Array) -> Array:
    """np.logaddexp.accumulate along the last axis, which is slow and seldom needed."""
    if np.abs(logs).max() < SAFE_EXPONENT:
        return np.log(np.cumsum(np.exp(logs), -1))
    return np.logaddexp.accumulate(logs, -1)


class Parts(NamedTuple):
    """All that is combined."""

    measures: Measures
    evidence: Array
    """For each shape at each lag, shape (shapes, ..., lags)."""
    distant: Array | None
    """The evidence in the far lags and in the spectrum, shape (2, ...)."""
    scan: PairScan | None = None
    """For the observed sample, the pass that found its strongest pairs."""


@dataclass(frozen=True)
class Adaptive:
    """Gives each of its `columns` for each cumulative lag, shape (..., lags, columns)."""

    lags: tuple[int, ...]
    weights: Array
    """Of the lags."""
    partialled: frozenset[int]
    dynamic: bool
    """Whether the regressors include lags of the series."""
    loading: Array
    """The first principal component, which shuffling the rows does not move."""
    tail: ScoreTail = field(default_factory=ScoreTail)
    distant: Distant | None = None
    ranked: bool = False
    """Whether strong pairs are also sought in the ranks."""
    skews: Array | None = None
    """See `RankSearch`."""
    scale: Array | None = None
    """A factor for each row."""
    weighs_pairs: bool = True
    """Whether the strongest pair has its share."""
    _last: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def columns(self) -> tuple[str, ...]:
        """The first decides; the others are reported."""
        names = ["combined", *SHARES, "middle"]
        if self.ranked:
            names.append("ranks")
        if self.distant is not None:
            names += DISTANT_SHARES
        return tuple(names)

    @property
    def near_share(self) -> float:
        """The share of the whole weight that the tested lags have."""
        return 1.0 if self.distant is None else 1 - sum(DISTANT_SHARES.values())

    def scores(self, sample: Sample) -> Scores:
        return Scores(sample, self.partialled, self.dynamic, self.scale)

    def rank_search(self, scores: Scores) -> RankSearch | None:
        return RankSearch(scores, self.skews) if self.ranked else None

    def parts(self, sample: Sample) -> Parts:
        scores = self.scores(sample)
        is_observed = sample.values.ndim == 2
        scan = PairScan(scores, self.rank_search(scores), keep=is_observed)
        measures = measure(scores, self.lags, self.loading, scan)
        evidence = shape_evidence(measures, scores.n, scores.p, self.tail)
        distant = None if self.distant is None else self.distant(scores.series)
        return Parts(measures, evidence, distant, scan if is_observed else None)

    def observed(self, sample: Sample) -> Parts:
        """`parts` of the one observed sample, which a result asks for several times."""
        if self._last.get("values") is not sample.values:
            self._last.update(values=sample.values, parts=self.parts(sample))
        return self._last["parts"]

    def terms(self, parts: Parts) -> Array:
        """The log of weight / p for each shape at each lag."""
        log_shares = np.log(list(SHARES.values()))
        if not self.weighs_pairs:
            log_shares[list(SHARES).index("sparse")] = -np.inf
        log_shares = log_shares.reshape(-1, *[1] * (parts.evidence.ndim - 1))
        return log_shares + np.log(self.weights) + parts.evidence

    def combine(self, parts: Parts) -> Array:
        measures = parts.measures
        with np.errstate(invalid="ignore"):
            so_far = _log_cumulative_sum(self.terms(parts)) - np.log(np.cumsum(self.weights))
            heaviest = so_far.max(0)
            combined = heaviest + np.log(np.exp(so_far - heaviest).sum(0))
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
                # Only the last row, the test itself, reaches beyond its lags.
                whole = combined[..., -1] + np.log(self.near_share)
                for name, evidence in zip(DISTANT_SHARES, parts.distant, strict=True):
                    whole = np.logaddexp(whole, evidence + np.log(DISTANT_SHARES[name]))
                    found[name] = np.broadcast_to(evidence[..., None], combined.shape)
                combined[..., -1] = whole
        return np.stack([found[name] for name in self.columns], -1)

    def __getstate__(self) -> dict[str, Any]:
        # Workers have no use for the observed sample's parts.
        return vars(self) | {"_last": {}}

    def __call__(self, sample: Sample) -> Array:
        is_stack = sample.values.ndim > 2
        return self.combine(self.parts(sample) if is_stack else self.observed(sample))
