"""Sign flips and permutations, with the model refitted in each draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._exceptions import MissingDataError
from .._memory import check_memory, how_many_fit
from .._notes import Note
from .._numerics.linalg import Array, Sample
from .._parallel import Runner
from .._plan.evidence import Evidence, independent_shares
from .._plan.outcome import Outcome
from .._plan.plan import Job, Needs, Settings
from .._refit.base import Refit, Shuffle, Unfitted
from .._residuals import filled, observed_cells, refit_of
from .draws import budget, from_draws, simulate

# Numbers in a batch: enough to hide Python's overhead, few enough to stay in cache.
BATCH_NUMBERS = 2**21
SLOW_BATCH = 8
# Clustering z-score above which the rows are not treated as exchangeable.
EXCHANGEABLE = 1.3
ESTIMATION_IGNORED = "Estimation was ignored in the draws, because this model cannot be refitted."


def scheme_for_data(evidence: Evidence, gaps: bool) -> str:
    """Permutation is exact for independent rows; signs also allow a changing variance."""
    # Signs cannot imitate rare events, whose clustering is mostly their serial correlation.
    moving = evidence.clustering > EXCHANGEABLE and evidence.balance > 0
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
    needs: Needs
    dtype: Any
    seed: int
    shape: tuple[int, ...]

    def draw(self, runner: Runner, n_draws: int, start: int, stop: int) -> Array:
        """The statistics of draws start to stop; NaN where a refit failed."""
        numbers = self.refit.n * (self.refit.width + 2 * self.refit.p)
        nbytes = 3 * numbers * np.dtype(self.dtype).itemsize + self.needs.memory
        check_memory(nbytes, "One resampled draw", "Use fewer series or the published calibration")
        wanted = SLOW_BATCH if self.refit.slow else max(1, BATCH_NUMBERS // numbers)
        batch = how_many_fit(nbytes, wanted, share=0.25)
        ranges = [(first, min(first + batch, stop)) for first in range(start, stop, batch)]
        prefer = "processes" if self.refit.slow else "threads"
        threads = how_many_fit(nbytes * batch, len(ranges))
        return np.concatenate(
            list(runner.map(self, ranges, (stop - start) / n_draws, threads, prefer))
        )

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
        sample = self.refit(shuffle, self.needs.regressors or self.needs.variance_gradient)
        if sample.basis is None and sample.derivatives is None:
            sample = replace(sample, basis=template.basis, derivatives=template.derivatives)
        if sample.variance_gradient is None:
            sample = replace(sample, variance_gradient=template.variance_gradient)
        return replace(sample, observed=observed)


def _largest_series(statistic: Callable[[Sample], Array], sample: Sample) -> Array:
    return statistic(sample).max(-1)


def _well_scaled(job: Job) -> bool:
    """Whether float32 holds the squares, the centring and the whitening of these data."""
    values = filled(job.record)
    sd = values.std(0)
    if sd.min() < 1e-12 or sd.max() > 1e12 or (np.abs(values.mean(0)) > 100 * sd).any():
        return False
    return not job.plan.needs.inverse or bool(independent_shares(job.record).min() > 1e-3)


@dataclass(frozen=True)
class Resampling:
    """The calibration behind "wild", "permutation" and "resample"."""

    rank: Callable[..., Outcome] | None = None
    """For a statistic with parts: takes the scheme, then the arguments of `from_draws`."""

    def __call__(self, job: Job, settings: Settings, runner: Runner) -> Outcome:
        record, plan, needs = job.record, job.plan, job.plan.needs
        n_draws, seed = budget(job, settings, 999)
        statistic, shape, observed = plan.statistic, job.statistics.shape, observed_cells(record)
        try:
            refit = refit_of(record, not plan.null.of_mean)
        except np.linalg.LinAlgError:
            refit = None
        estimated = record.model.fitted or record.model_df > 0 or refit is not None
        scheme = str(settings.calibration)
        if scheme == "resample" and plan.null.of_mean:
            gaps = observed is not None
            scheme = "wild" if estimated else scheme_for_data(Evidence(record), gaps)
        elif scheme == "resample":
            scheme = "permutation"
        if scheme == "permutation" and observed is not None and observed.all(1).mean() < 0.5:
            raise MissingDataError(
                "Permutation moves only complete rows, and most rows have a gap. Use "
                'calibration="wild" with a test of serial correlation.'
            )
        notes = [f"Resampling: {refit.description}."] if refit else [ESTIMATION_IGNORED] * estimated
        maker = refit or Unfitted(record.values, scheme)
        if len(shape) == 2 and self.rank is None:
            statistic, shape = partial(_largest_series, statistic), shape[:1]
        single = needs.float32 and maker.single_precision and _well_scaled(job)
        template = replace(job.sample, values=np.empty((0, 0)))
        dtype = np.float32 if single else np.float64
        resampler = Resampler(statistic, maker, scheme, template, needs, dtype, seed, shape)
        rank = from_draws if self.rank is None else partial(self.rank, scheme)
        outcome = simulate(job, settings, n_draws, partial(resampler.draw, runner, n_draws), rank)
        outcome.notes[:0] = [Note(note, "resampling") for note in notes]
        refitted = refit is not None or not estimated
        return replace(outcome, calibration=scheme, resampled=True, refitted=refitted)
