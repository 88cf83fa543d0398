"""The resampling engine that serves every method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._memory import fitting, require
from .._numerics.linalg import Array, Sample
from .._parallel import Runner
from .evidence import Evidence
from .refit import Refit, Shuffle

# Numbers in a batch: enough to hide Python's overhead, few enough to stay in cache.
BATCH_NUMBERS = 2**21
SLOW_BATCH = 8
# Clustering z-score above which the rows are not treated as exchangeable.
EXCHANGEABLE = 1.3


def scheme_for_data(evidence: Evidence, gaps: bool) -> str:
    """Permutation is exact for independent rows; signs also allow a changing variance."""
    # Signs cannot imitate rare events, whose clustering is mostly their serial correlation.
    moving = max(evidence.common, evidence.own) > EXCHANGEABLE and evidence.balance > 0
    return "wild" if gaps or moving else "permutation"


@dataclass(frozen=True)
class Resampler:
    """Computes a statistic on any range of draws.

    Draw b reads its own stretch of one random stream, so batches and workers do not
    change it.
    """

    statistic: Callable[[Sample], Array]
    refit: Refit
    scheme: str
    template: Sample
    """The observed sample's gaps and regressors, used where the refit gives none."""
    regressors: bool
    dtype: Any
    seed: int
    shape: tuple[int, ...]
    workspace: float
    """Bytes that the statistic needs per draw."""

    def draw(self, start: int, stop: int, runner: Runner, share: float) -> Array:
        """The statistics of draws start to stop; NaN where a refit failed."""
        numbers = self.refit.n * (self.refit.width + 2 * self.refit.p)
        nbytes = 3 * numbers * np.dtype(self.dtype).itemsize + self.workspace
        require(nbytes, "One resampled draw", "Use fewer series or the published calibration")
        wanted = SLOW_BATCH if self.refit.slow else max(1, BATCH_NUMBERS // numbers)
        batch = fitting(nbytes, wanted, share=0.25)
        ranges = [(first, min(first + batch, stop)) for first in range(start, stop, batch)]
        prefer = "processes" if self.refit.slow else "threads"
        threads = fitting(nbytes * batch, len(ranges))
        return np.concatenate(list(runner.map(self, ranges, share, threads, prefer)))

    def __call__(self, bounds: tuple[int, int]) -> Array:
        start, stop = bounds
        try:
            with np.errstate(all="ignore"):
                return self.statistic(self._samples(start, stop))
        except np.linalg.LinAlgError:
            # numpy fails a whole stack for one singular matrix, so find the culprit.
            if stop - start == 1:
                return np.full((1, *self.shape), np.nan)
            return np.concatenate([self((b, b + 1)) for b in range(start, stop)])

    def _samples(self, start: int, stop: int) -> Sample:
        n, template = self.refit.n, self.template
        stream = np.random.PCG64(self.seed)
        stream.advance(start * (n + self.refit.spare))
        uniforms = np.random.Generator(stream).random((stop - start, n + self.refit.spare))
        observed = template.observed
        movable = np.arange(n) if observed is None else np.flatnonzero(observed.all(1))
        shuffle = Shuffle(self.scheme, uniforms[:, :n], uniforms[:, n:], movable, self.dtype)
        sample = self.refit(shuffle, self.regressors)
        if sample.basis is None and sample.derivatives is None:
            sample = replace(sample, basis=template.basis, derivatives=template.derivatives)
        if sample.variance_gradient is None:
            sample = replace(sample, variance_gradient=template.variance_gradient)
        return replace(sample, observed=observed)
