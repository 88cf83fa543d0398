"""Computes p-values and critical values from bootstrap replications, and decides when to stop."""

from collections.abc import Callable
from math import ceil
from typing import Any

import numpy as np
from scipy.special import bdtrc

from ..._numerics.critical import allowed, critical_value
from ..._numerics.linalg import Array
from ..._utility.exceptions import DataError
from ..._utility.memory import check_memory
from ..._utility.notes import Note, as_notes
from ..plan import Job, Outcome, Settings

# A replication within this relative distance of the statistic is a tie, apart from rounding.
TIE = 1e-6
# A bootstrap counts as slow if one replication processes more than this many values, which takes
# about half a millisecond. Above VERY_SLOW_REPLICATION it counts as very slow.
SLOW_REPLICATION = 50_000
VERY_SLOW_REPLICATION = 20 * SLOW_REPLICATION
DEFAULT_REPLICATIONS = 999
# The preferred and the minimum number of replications that exceed the critical value. At the 5%
# level, 10 of them require 199 replications in all.
AMPLE_BEYOND = 10
FEWEST_BEYOND = 3
# A slow bootstrap stops and rejects if none of its first 199 replications exceeds the statistic.
# Running the rest would reverse about one such rejection in a million. A very slow bootstrap stops
# after half as many, where the figure is one in ten thousand.
EARLY_REJECTION_AFTER = 199
# A slow bootstrap also stops, without rejecting, once a binomial test at this level shows that the
# p-value from unlimited replications would exceed the significance level.
STOPPING_LEVEL = 1e-4
STOPPED_EARLY = "Stopped after"


def ample_replications(signif: float) -> int:
    return ceil(AMPLE_BEYOND / signif) - 1


def _threshold(observed: Array | float) -> Array:
    return observed - TIE * np.abs(observed)


def pvalues(observed: Array | float, replications: Array) -> Array:
    """Return (1 + replications at least as large) / (1 + replications) for each observed value."""
    larger = len(replications) - np.searchsorted(np.sort(replications), _threshold(observed))
    return (1 + larger) / (1 + len(replications))


def from_replications(statistics: Array, replications: Array, signif: float) -> Outcome:
    """Compute the bootstrap p-values.

    For statistics of shape (nlags, p), `replications` holds the maximum over the series. That
    controls the family-wise error rate (the max-T method of Westfall and Young, 1993).
    """
    overall = statistics if statistics.ndim == 1 else statistics.max(1)
    by_lag = np.array(
        [pvalues(x, column) for x, column in zip(overall, replications.T, strict=True)]
    )
    last = replications[:, -1].copy()
    outcome = Outcome(overall, by_lag, critical_value(last, signif), "resampled", draws=last)
    if statistics.ndim == 2:
        outcome.tables["by_series"] = {
            "statistic": statistics[-1],
            "adjusted_pvalue": pvalues(statistics[-1], last),
        }
    return outcome


def successful(replications: Array, judged: Any = ...) -> Array:
    """Drop the failed replications, and raise `DataError` if more than half failed.

    A replication has failed if any of its values in ``draws[judged]`` is not finite.
    """
    good = np.isfinite(replications[judged]).reshape(len(replications), -1).all(1)
    if good.mean() < 0.5:
        raise DataError(
            f"The estimation or the statistic failed in {np.sum(~good)} of {len(replications)} "
            "bootstrap replications. Check that the model converges, or use a test with an "
            'asymptotic p-value and calibration="asymptotic".'
        )
    return replications[good]


Rank = Callable[[Job, Array, float], Outcome]
"""A function that computes the `Outcome` in place of `from_replications`.

It serves a test whose replications have several columns, of which the first is the test statistic.
"""


class ReplicationCollector:
    """Collects the bootstrap replications of one statistic, and decides how many more are needed.

    With `early_stop` or `sequential`, the bootstrap stops when a rejection has become impossible
    (Besag and Clifford, 1991). The decision is the same as with all replications, and the p-value
    is valid at every level. If `work`, the number of values that one replication processes, is
    large, a sequential bootstrap also stops when a different decision has become very unlikely.
    """

    def __init__(
        self,
        job: Job,
        settings: Settings,
        default: int,
        rank: Rank | None = None,
        work: float = 0,
    ) -> None:
        ample = ample_replications(settings.signif)
        self.total = settings.n_resamples or max(default, ample)
        advice = "Lower n_resamples (99,999 resolve p-values to 0.00001), or raise signif"
        check_memory(
            64.0 * self.total * len(job.lags), f"Keeping {self.total:,} replications", advice
        )
        sequential = settings.sequential and settings.n_resamples is None
        self._job = job
        self._signif = settings.signif
        self._rank = rank
        stops = settings.early_stop or sequential
        self._stop_at = max(1, allowed(self.total, self._signif)) if stops else self.total + 1
        reject_after = max(ample, EARLY_REJECTION_AFTER)
        if work > VERY_SLOW_REPLICATION:
            reject_after //= 2
        self._reject_after = (
            min(reject_after, self.total) if sequential and work > SLOW_REPLICATION else 0
        )
        if settings.brief and self._reject_after:
            self.total = self._reject_after
        last = job.statistics[-1]
        self._observed = _threshold(last.max() if rank is None else last[0])
        self._batches: list[Array] = []
        self._count = 0
        self._exceedances = 0
        """The number of replications that are at least as large as the observed statistic."""

    def _settled(self, count: Any, exceedances: Any) -> Any:
        settled = (exceedances >= self._stop_at) | (count == self.total)
        if not self._reject_after:
            return settled
        has_critical_value = count >= FEWEST_BEYOND / self._signif - 1
        passes = has_critical_value & (bdtrc(exceedances - 1, count, self._signif) < STOPPING_LEVEL)
        return settled | passes | ((exceedances == 0) & (count == self._reject_after))

    def wanted(self) -> int:
        """Return the total number of replications at which to check again, or 0 to stop."""
        count = self._count
        exceedances = self._exceedances
        if self._settled(count, exceedances):
            return 0
        # Aim below the predicted stopping point, because replications beyond it are discarded.
        predicted = int(0.8 * count * self._stop_at / max(exceedances, 1))
        stop = max(predicted, count + (self._stop_at - exceedances) * 3 // 2)
        # Check more often if the p-value so far exceeds signif / 2, as an early stop is possible.
        if self._reject_after and exceedances >= count * self._signif / 2:
            stop = min(stop, max(count * 3 // 2, ceil(FEWEST_BEYOND / self._signif) - 1))
        return min(stop, self.limit)

    @property
    def limit(self) -> int:
        """The largest total number of replications before the stopping rule must be checked."""
        return self._reject_after if self._reject_after and not self._exceedances else self.total

    def add(self, replications: Array) -> None:
        deciding = replications[:, -1].reshape(len(replications), -1)[:, 0]
        exceedances = self._exceedances + np.cumsum(deciding >= self._observed)
        settled = self._settled(self._count + np.arange(1, len(replications) + 1), exceedances)
        kept = int(settled.argmax()) + 1 if settled.any() else len(replications)
        self._batches.append(replications[:kept])
        self._count += kept
        self._exceedances = int(exceedances[kept - 1])

    def filled_by(self, draw: Callable[[int, int], Array]) -> Outcome:
        while stop := self.wanted():
            self.add(draw(self._count, stop))
        return self.outcome()

    def outcome(self) -> Outcome:
        """Compute the p-value from the replications that did not fail."""
        count = self._count
        signif = self._signif
        notes: list[str] = []
        if count < self.total:
            stopped = f"{STOPPED_EARLY} {count} of {self.total} replications (decision settled)."
            notes.append(Note(stopped, "detail"))
        replications = successful(np.concatenate(self._batches), np.s_[:, -1])
        failed = count - len(replications)
        if failed:
            notes.append(f"{failed} of {count} bootstrap replications failed and were left out.")
        if self._rank is None:
            outcome = from_replications(self._job.statistics, replications, signif)
        else:
            outcome = self._rank(self._job, replications, signif)
        outcome.notes += as_notes(notes, "resampling")
        outcome.details["failed_refits"] = failed
        outcome.reaches_level = allowed(self.total - failed, signif) > 0
        return outcome


def stream(settings: Settings) -> int:
    """Draw the seed from which all replications of one call are generated."""
    return int(settings.rng.integers(2**63))


def uniform_rows(seed: int, start: int, stop: int, width: int) -> Array:
    """Return a row of `width` uniform random numbers for each replication from `start` to `stop`.

    A replication gets the same numbers however the replications are divided into batches.
    """
    bits = np.random.PCG64(seed)
    bits.advance(start * width)
    return np.random.Generator(bits).random((stop - start, width))
