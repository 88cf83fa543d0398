"""Runs the wild, permutation and parametric bootstraps, which re-estimate the model each time."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._core import filled, observed_cells, refit_of
from ..._core.refit import Refit, Shuffle, Unfitted, Wants
from ..._numerics.linalg import Array, Sample
from ..._utility.exceptions import MissingDataError, OptionError
from ..._utility.memory import check_memory, how_many_fit, keep_pages
from ..._utility.notes import Note
from ..._utility.parallel import Runner
from ..plan import Job, Needs, Null, Outcome, Settings
from ..plan.evidence import Evidence, unexplained_shares
from ..plan.rules import PILED_UP
from .monte_carlo import DEFAULT_REPLICATIONS, Rank, ReplicationCollector, stream, uniform_rows

# Only complete observations are permuted, so they must be at least this share of the sample.
LEAST_COMPLETE = 0.5

# A batch holds this many values, which makes Python's overhead small and still fits in the cache.
BATCH_NUMBERS = 2**21
# The replications in a batch when the model's own package must estimate them one at a time.
SLOW_BATCH = 8
# Re-estimating with the model's own package takes about this many times as long as this package's
# vectorized re-estimation.
SLOW_WORK = 100
# The fixed cost of a round of replications is about that of processing this many values.
ROUND_WORK = 400_000
# If a replication processes more values, the user is told how long the bootstrap may take.
TIMED_WORK = 500_000
# The bootstrap uses single precision only if, for every series, the standard deviation is between 1
# / SINGLE_RANGE and SINGLE_RANGE, and the mean is within SINGLE_MEAN standard deviations of zero.
# If the test inverts the covariance matrix, 1 - R^2 from regressing each series on the preceding
# ones must also exceed SINGLE_INDEPENDENCE.
SINGLE_RANGE = 1e12
SINGLE_MEAN = 100
SINGLE_INDEPENDENCE = 1e-3
PARTS = ("regressors", "variance_gradient", "scores", "normal_scores")
# Above this z statistic for volatility clustering, the data are not treated as exchangeable.
EXCHANGEABLE = 1.3
ESTIMATION_IGNORED = "Estimation was ignored in the bootstrap: this model cannot be re-estimated."


def usual_scheme(e: Evidence) -> str:
    """Choose permutation, exact for i.i.d. data, or the heteroskedasticity-robust wild scheme."""
    if observed_cells(e.record) is not None:
        return "wild"
    if e.record.model.fitted or e.model_df or e.record.refit is not None:
        # The wild bootstrap assumes symmetry, which fails badly for series of rare events.
        return "permutation" if PILED_UP.fires(e) else "wild"
    return "wild" if e.clustering > EXCHANGEABLE and e.balance > 0 else "permutation"


@dataclass(frozen=True)
class _Statistic:
    """A job's statistic, in a form that can be pickled and sent to a worker."""

    compute: Callable[[Sample], Array]
    template: Sample
    """The observed sample's pattern of missing values, and its regressors.

    A bootstrap sample uses these regressors if the re-estimation returns none of its own.
    """
    needs: Needs
    shape: tuple[int, ...]

    def __call__(self, sample: Sample) -> Array:
        template = self.template
        given: dict[str, Any] = {}
        if not self.needs.regressors or (sample.basis is None and sample.derivatives is None):
            given["basis"] = template.basis
            given["derivatives"] = template.derivatives
        if not self.needs.variance_gradient or sample.variance_gradient is None:
            given["variance_gradient"] = template.variance_gradient
        return self.compute(replace(sample, observed=template.observed, **given))


@dataclass(frozen=True)
class Resampler:
    """Computes statistics on any range of bootstrap replications.

    Each replication uses a fixed segment of one random stream, so the results do not depend on
    the batch size or the number of workers.
    """

    statistics: tuple[_Statistic, ...]
    refit: Refit
    scheme: str
    dtype: Any
    seed: int

    @property
    def _bytes_per_replication(self) -> float:
        refit = self.refit
        numbers = refit.n * (refit.peak_memory(self._wants) + 2 * refit.p)
        working = max(each.needs.memory for each in self.statistics)
        return 3 * numbers * np.dtype(self.dtype).itemsize + working

    @property
    def batch(self) -> int:
        """The number of replications that are computed together."""
        refit = self.refit
        wanted = SLOW_BATCH if refit.slow else max(1, BATCH_NUMBERS // (refit.n * refit.working))
        return how_many_fit(self._bytes_per_replication, wanted, share=0.25)

    def draw(self, runner: Runner, n_replications: int, start: int, stop: int) -> list[Array]:
        """Compute each statistic in replications `start` to `stop`, with NaN for a failed one."""
        nbytes = self._bytes_per_replication
        check_memory(
            nbytes, "One bootstrap replication", "Use fewer series or an asymptotic p-value"
        )
        batch = self.batch
        ranges = [(first, min(first + batch, stop)) for first in range(start, stop, batch)]
        prefer = "processes" if self.refit.slow else "threads"
        threads = how_many_fit(nbytes * batch, len(ranges))
        keep_pages(nbytes * min(batch, stop - start))
        found = runner.map(self, ranges, (stop - start) / n_replications, threads, prefer)
        return [np.concatenate(parts) for parts in zip(*found, strict=True)]

    def __call__(self, bounds: tuple[int, int]) -> list[Array]:
        start, stop = bounds
        try:
            with np.errstate(all="ignore"):
                sample = self._samples(start, stop)
                return [statistic(sample) for statistic in self.statistics]
        except np.linalg.LinAlgError:
            # numpy fails a whole stack for one singular matrix, so compute each one separately.
            if stop - start > 1:
                found = [self((b, b + 1)) for b in range(start, stop)]
                return [np.concatenate(parts) for parts in zip(*found, strict=True)]
            if len(self.statistics) > 1:
                return [replace(self, statistics=(each,))(bounds)[0] for each in self.statistics]
            return [np.full((1, *self.statistics[0].shape), np.nan)]

    def _samples(self, start: int, stop: int) -> Sample:
        n = self.refit.n
        observed = self.statistics[0].template.observed
        uniforms = uniform_rows(self.seed, start, stop, n + self.refit.spare)
        movable = np.arange(n) if observed is None else np.flatnonzero(observed.all(1))
        shuffle = Shuffle(self.scheme, uniforms[:, :n], uniforms[:, n:], movable, self.dtype)
        return self.refit(shuffle, self._wants)

    @property
    def _wants(self) -> Wants:
        return frozenset(name for s in self.statistics for name in PARTS if getattr(s.needs, name))


def _largest_series(statistic: Callable[[Sample], Array], sample: Sample) -> Array:
    return statistic(sample).max(-1)


def _picklable_statistic(
    job: Job, compute: Callable[[Sample], Array], shape: tuple[int, ...]
) -> _Statistic:
    template = replace(job.sample, values=np.empty((0, 0)), scores=None, normal_scores=None)
    return _Statistic(compute, template, job.plan.needs, shape)


def deciding_statistic(job: Job, rank: Rank | None) -> _Statistic:
    """Return the statistic to bootstrap. Without `rank`, it is the maximum over the series."""
    shape = job.statistics.shape
    if len(shape) == 2 and rank is None:
        return _picklable_statistic(job, partial(_largest_series, job.plan.statistic), shape[:1])
    return _picklable_statistic(job, job.plan.statistic, shape)


def _well_scaled(job: Job) -> bool:
    """Whether single precision is accurate enough to square, centre and whiten these data."""
    values = filled(job.record)
    sd = values.std(0)
    if sd.min() < 1 / SINGLE_RANGE or sd.max() > SINGLE_RANGE:
        return False
    if (np.abs(values.mean(0)) > SINGLE_MEAN * sd).any():
        return False
    if not job.plan.needs.inverse:
        return True
    return bool(unexplained_shares(job.record).min() > SINGLE_INDEPENDENCE)


@dataclass(frozen=True)
class Resampling:
    """The calibration for "resample", "wild", "permutation" and "parametric"."""

    rank: Rank | None = None
    choose: Callable[[Evidence], str] = usual_scheme
    """Chooses between the wild bootstrap and permutation, where the null allows both."""
    sequential: bool = False
    adapt: Callable[[Job, str], Job] | None = None
    """An optional function that returns the job adapted to the chosen bootstrap scheme."""
    about: Callable[..., Array] = np.nanmedian
    """The function that centres the data for a wild bootstrap when no model is re-estimated.

    The default is the median, which is robust to heavy tails.
    """
    of_signs: Callable[[Array, Sample], Array] | None = None
    """An optional faster function for the statistic in a wild bootstrap without a model.

    It takes the centred data and the random signs of a batch of replications.
    """

    def __call__(self, job: Job, settings: Settings, runner: Runner) -> Outcome:
        member = ResampledJob(self, job, settings)
        resample([member], runner)
        return member.outcome()


def _refit(job: Job) -> Refit | None:
    null = job.plan.null
    model = job.record.model
    # Re-estimating a constant would make every mean zero, and simulating from a fitted
    # non-normal distribution would not impose the null of normality.
    not_normal = model.has_variance and model.distribution != "Normal"
    if null is Null.ZERO_MEAN or (null is Null.NORMALITY and not_normal):
        return None
    try:
        refit = refit_of(job.record, not null.of_mean)
    except np.linalg.LinAlgError:
        return None
    return refit.in_any_order() if refit is not None and job.plan.needs.any_order else refit


def _scheme(how: Resampling, job: Job, settings: Settings) -> str:
    scheme = str(settings.calibration)
    if scheme == "resample":
        schemes = job.plan.null.schemes
        scheme = schemes[0] if len(schemes) == 1 else how.choose(Evidence(job.record, job.nlags))
    observed = observed_cells(job.record)
    has_many_gaps = observed is not None and observed.all(1).mean() < LEAST_COMPLETE
    if scheme == "permutation" and has_many_gaps:
        raise MissingDataError(
            "Only complete observations can be permuted, and most have a missing value. Use "
            'calibration="wild" with a test of autocorrelation.'
        )
    return scheme


class SampleGenerator:
    """Generates a job's bootstrap samples. It holds the scheme and the model to re-estimate."""

    def __init__(self, how: Resampling, job: Job, settings: Settings) -> None:
        residuals = job.record
        plan = job.plan
        self.scheme = _scheme(how, job, settings)
        self.refit = _refit(job)
        if self.refit is not None and self.refit.signs_only and self.scheme != "wild":
            if settings.calibration == "resample" and "wild" in plan.null.schemes:
                self.scheme = "wild"
            else:
                self.refit = None
        simulates = self.refit is not None and self.refit.simulates
        if (plan.needs.scores or plan.needs.normal_scores) and not simulates:
            raise OptionError('This model cannot be simulated. Use calibration="asymptotic".')
        self.job = job if how.adapt is None else how.adapt(job, self.scheme)

        centre = None
        if self.refit is None and self.scheme == "wild" and plan.null is not Null.ZERO_MEAN:
            centre = how.about
        self.maker = self.refit or Unfitted(
            residuals.values if centre is None else residuals.values - centre(residuals.values, 0)
        )
        self.of_signs = None
        """The faster form of the statistic, if the bootstrap samples hold only the signs."""
        if centre is not None and how.of_signs is not None:
            self.of_signs = partial(how.of_signs, self.maker.errors)
            self.maker = Unfitted(np.ones((self.maker.n, 1)))
        made = (self.refit is None, centre, self.maker.p, self.maker.description)
        self.key = (id(residuals.values), self.scheme, plan.null.of_mean, *made)
        """Jobs with the same key can share their bootstrap samples."""
        self.single = plan.needs.float32 and self.maker.single_precision and _well_scaled(job)
        needs = plan.needs
        self.demands = self.single, needs.variance_gradient, needs.scores, needs.normal_scores
        """The job's requirements that affect the bootstrap samples themselves.

        If jobs share samples, one job's requirements change the samples of all. For example, a
        volatility model that is asked for scores also updates its variance gradient.
        """

    def few_replications(
        self,
        compute: Callable[[Sample], Array],
        shape: tuple[int, ...],
        count: int,
        seed: int,
        runner: Runner,
        share: float,
    ) -> Array:
        """Bootstrap another statistic `count` times, which fills `share` of the progress bar."""
        dtype = np.float32 if self.single else np.float64
        statistics = (_picklable_statistic(self.job, compute, shape),)
        resampler = Resampler(statistics, self.maker, self.scheme, dtype, seed)
        if count == 1 or not (self.maker.slow and runner.wants_estimate()):
            return resampler.draw(runner, round(count / share), 0, count)[0]
        first = _timed_replications(resampler, runner, round(count / share), 1, count)[0]
        return np.concatenate([first, resampler.draw(runner, round(count / share), 1, count)[0]])

    def annotated(self, outcome: Outcome) -> Outcome:
        """Add to the outcome the scheme, and a note on whether the model was re-estimated."""
        residuals = self.job.record
        ignored = self.refit is None and (residuals.model.fitted or residuals.model_df > 0)
        if self.refit is not None:
            outcome.notes.insert(0, Note(f"Resampling: {self.refit.description}.", "resampling"))
        elif ignored:
            outcome.notes.insert(0, Note(ESTIMATION_IGNORED, "resampling"))
        return replace(outcome, calibration=self.scheme, resampled=True, refitted=not ignored)


class ResampledJob:
    """A job that is to be resampled, with its replications so far."""

    def __init__(self, how: Resampling, job: Job, settings: Settings) -> None:
        self.source = SampleGenerator(how, job, settings)
        self.settings = settings._replace(sequential=settings.sequential or how.sequential)
        job = self.source.job
        maker = self.source.maker
        numbers = maker.n * (maker.width + maker.p * len(job.lags))
        self.work = numbers * SLOW_WORK if maker.slow else numbers
        self.collector = ReplicationCollector(
            job, self.settings, DEFAULT_REPLICATIONS, how.rank, self.work
        )
        self.smallest_round = max(1, ROUND_WORK // numbers)
        self.statistic = deciding_statistic(job, how.rank)
        if self.source.of_signs is not None:
            self.statistic = replace(self.statistic, compute=self.source.of_signs)

    def outcome(self) -> Outcome:
        return self.source.annotated(self.collector.outcome())


def _timed_replications(
    resampler: Resampler, runner: Runner, n_replications: int, count: int, most: int
) -> list[Array]:
    """Time the first `count` replications, and tell the user how long `most` would take."""
    started = time.perf_counter()
    found = resampler.draw(runner, n_replications, 0, count)
    runner.announce(most, (time.perf_counter() - started) / count)
    return found


def resample(members: Sequence[ResampledJob], runner: Runner) -> None:
    """Bootstrap jobs with the same `SampleGenerator.key` on shared samples, until all can stop."""
    first = members[0]
    source = first.source
    total = max(member.collector.total for member in members)
    dtype = np.float32 if all(member.source.single for member in members) else np.float64
    seed = stream(first.settings)
    timed = max(member.work for member in members) > TIMED_WORK and runner.wants_estimate()
    start = 0
    while active := [member for member in members if member.collector.wanted()]:
        stop = max(
            min(member.collector.wanted() for member in active), start + first.smallest_round
        )
        stop = min(stop, *(member.collector.limit for member in active))
        statistics = tuple(member.statistic for member in active)
        resampler = Resampler(statistics, source.maker, source.scheme, dtype, seed)
        if timed and start == 0:
            stop = 1 if source.maker.slow else min(stop, resampler.batch)
            found = _timed_replications(resampler, runner, total, stop, total)
        else:
            found = resampler.draw(runner, total, start, stop)
        for member, replications in zip(active, found, strict=True):
            member.collector.add(replications)
        start = stop
