"""Sign flips, permutations and parametric draws, with the model refitted in each draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._exceptions import MissingDataError, OptionError
from .._memory import check_memory, how_many_fit, keep_pages
from .._notes import Note
from .._numerics.linalg import Array, Sample
from .._parallel import Runner
from .._plan.evidence import Evidence, independent_shares
from .._plan.outcome import Outcome
from .._plan.plan import Job, Needs, Null, Settings
from .._plan.rules import PILED_UP
from .._refit.base import Refit, Shuffle, Unfitted, Wants
from .._residuals import filled, observed_cells, refit_of
from .draws import Rank, Tally, stream

# Numbers in a batch: enough to hide Python's overhead, few enough to stay in cache.
BATCH_NUMBERS = 2**21
SLOW_BATCH = 8
PARTS = ("regressors", "variance_gradient", "scores", "normal_scores")
# Clustering z-score above which the rows are not treated as exchangeable.
EXCHANGEABLE = 1.3
ESTIMATION_IGNORED = "Estimation was ignored in the draws, because this model cannot be refitted."


def usual_scheme(e: Evidence) -> str:
    """Permutation is exact for independent rows; signs also allow a changing variance."""
    if observed_cells(e.record) is not None:
        return "wild"
    if e.record.model.fitted or e.model_df or e.record.refit is not None:
        # Signs cannot imitate rare events, whose clustering is mostly their serial correlation.
        return "permutation" if PILED_UP.fires(e) else "wild"
    return "wild" if e.clustering > EXCHANGEABLE and e.balance > 0 else "permutation"


@dataclass(frozen=True)
class _Statistic:
    """A job's statistic, in the form that travels to a worker."""

    compute: Callable[[Sample], Array]
    template: Sample
    """The observed sample's gaps and regressors, used where the refit gives none."""
    needs: Needs
    shape: tuple[int, ...]

    def __call__(self, sample: Sample) -> Array:
        template, given = self.template, dict[str, Any]()
        if not self.needs.regressors or (sample.basis is None and sample.derivatives is None):
            given |= {"basis": template.basis, "derivatives": template.derivatives}
        if not self.needs.variance_gradient or sample.variance_gradient is None:
            given["variance_gradient"] = template.variance_gradient
        return self.compute(replace(sample, observed=template.observed, **given))


@dataclass(frozen=True)
class Resampler:
    """Computes statistics on any range of draws.

    Draw b reads its own stretch of one random stream, so batches and workers do not
    change it.
    """

    statistics: tuple[_Statistic, ...]
    refit: Refit
    scheme: str
    dtype: Any
    seed: int

    def draw(self, runner: Runner, n_draws: int, start: int, stop: int) -> list[Array]:
        """Each statistic in draws start to stop; NaN where a refit failed."""
        refit = self.refit
        numbers = refit.n * (refit.held(self._wants) + 2 * refit.p)
        nbytes = 3 * numbers * np.dtype(self.dtype).itemsize
        nbytes += max(each.needs.memory for each in self.statistics)
        check_memory(nbytes, "One resampled draw", "Use fewer series or the published calibration")
        wanted = SLOW_BATCH if refit.slow else max(1, BATCH_NUMBERS // (refit.n * refit.working))
        batch = how_many_fit(nbytes, wanted, share=0.25)
        ranges = [(first, min(first + batch, stop)) for first in range(start, stop, batch)]
        prefer = "processes" if refit.slow else "threads"
        threads = how_many_fit(nbytes * batch, len(ranges))
        keep_pages(nbytes * (ranges[0][1] - start))
        found = runner.map(self, ranges, (stop - start) / n_draws, threads, prefer)
        return [np.concatenate(parts) for parts in zip(*found, strict=True)]

    def __call__(self, bounds: tuple[int, int]) -> list[Array]:
        start, stop = bounds
        try:
            with np.errstate(all="ignore"):
                sample = self._samples(start, stop)
                return [statistic(sample) for statistic in self.statistics]
        except np.linalg.LinAlgError:
            # numpy fails a whole stack for one singular matrix, so find the culprit.
            if stop - start > 1:
                found = [self((b, b + 1)) for b in range(start, stop)]
                return [np.concatenate(parts) for parts in zip(*found, strict=True)]
            if len(self.statistics) > 1:
                return [replace(self, statistics=(each,))(bounds)[0] for each in self.statistics]
            return [np.full((1, *self.statistics[0].shape), np.nan)]

    def _samples(self, start: int, stop: int) -> Sample:
        n, observed = self.refit.n, self.statistics[0].template.observed
        bits = np.random.PCG64(self.seed)
        bits.advance(start * (n + self.refit.spare))
        uniforms = np.random.Generator(bits).random((stop - start, n + self.refit.spare))
        movable = np.arange(n) if observed is None else np.flatnonzero(observed.all(1))
        shuffle = Shuffle(self.scheme, uniforms[:, :n], uniforms[:, n:], movable, self.dtype)
        return self.refit(shuffle, self._wants)

    @property
    def _wants(self) -> Wants:
        return frozenset(name for s in self.statistics for name in PARTS if getattr(s.needs, name))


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
    """The calibration behind "resample" and the schemes that it chooses from."""

    rank: Rank | None = None
    choose: Callable[[Evidence], str] = usual_scheme
    """Between signs and permutation, where the null allows both."""
    sequential: bool = False
    adapt: Callable[[Job, str], Job] | None = None
    """Changes the job to suit the scheme."""
    about: Callable[..., Array] = np.nanmedian
    """The centre of unfitted signs. The median finds it whatever the tails."""

    def __call__(self, job: Job, settings: Settings, runner: Runner) -> Outcome:
        member = Member(self, job, settings)
        resample([member], runner)
        return member.outcome()


def _refit(job: Job) -> Refit | None:
    null, model = job.plan.null, job.record.model
    # A refitted constant would leave no mean at all, and another distribution no normality.
    other = model.has_variance and model.distribution != "Normal"
    if null is Null.ZERO_MEAN or (null is Null.NORMALITY and other):
        return None
    try:
        return refit_of(job.record, not null.of_mean)
    except np.linalg.LinAlgError:
        return None


class Member:
    """A job that is to be resampled. Those with the same `key` can share their draws."""

    def __init__(self, how: Resampling, job: Job, settings: Settings) -> None:
        record, plan, observed = job.record, job.plan, observed_cells(job.record)
        scheme, self.settings = str(settings.calibration), settings
        if scheme == "resample":
            schemes = plan.null.schemes
            scheme = schemes[0] if len(schemes) == 1 else how.choose(Evidence(record, job.nlags))
        if scheme == "permutation" and observed is not None and observed.all(1).mean() < 0.5:
            raise MissingDataError(
                "Permutation moves only complete rows, and most rows have a gap. Use "
                'calibration="wild" with a test of serial correlation.'
            )
        self.refit = _refit(job)
        if self.refit is not None and self.refit.signs_only and scheme != "wild":
            if settings.calibration == "resample" and "wild" in plan.null.schemes:
                scheme = "wild"
            else:
                self.refit = None
        if (plan.needs.scores or plan.needs.normal_scores) and not (
            self.refit and self.refit.simulates
        ):
            raise OptionError('This model cannot be simulated. Use calibration="asymptotic".')
        if how.adapt is not None:
            job = how.adapt(job, scheme)
        self.estimated = record.model.fitted or record.model_df > 0 or self.refit is not None
        centred = scheme == "wild" and plan.null is not Null.ZERO_MEAN
        self.scheme, self.maker = (
            scheme,
            self.refit or Unfitted(record.values - (how.about(record.values, 0) if centred else 0)),
        )
        self.key = (
            id(record.values),
            scheme,
            plan.null.of_mean,
            bool(self.refit) or (centred and how.about),
        )
        self.single = plan.needs.float32 and self.maker.single_precision and _well_scaled(job)
        work = self.maker.n * (self.maker.width + self.maker.p * len(job.lags))
        settings = settings._replace(sequential=settings.sequential or how.sequential)
        self.tally = Tally(job, settings, 999, how.rank, work * (100 if self.maker.slow else 1))
        # Each round of draws has a fixed cost, of about this many cheap ones.
        self.least = max(1, 400_000 // work)
        compute, shape = job.plan.statistic, job.statistics.shape
        if len(shape) == 2 and how.rank is None:
            compute, shape = partial(_largest_series, compute), shape[:1]
        template = replace(job.sample, values=np.empty((0, 0)), scores=None, normal_scores=None)
        self.statistic = _Statistic(compute, template, plan.needs, shape)

    def outcome(self) -> Outcome:
        outcome, refit = self.tally.outcome(), self.refit
        if refit or self.estimated:
            text = f"Resampling: {refit.description}." if refit else ESTIMATION_IGNORED
            outcome.notes.insert(0, Note(text, "resampling"))
        refitted = refit is not None or not self.estimated
        return replace(outcome, calibration=self.scheme, resampled=True, refitted=refitted)


def resample(members: Sequence[Member], runner: Runner) -> None:
    """Give members of one key the same draws, each for as long as it needs."""
    first, start = members[0], 0
    dtype = np.float32 if all(member.single for member in members) else np.float64
    seed = stream(first.settings)
    while active := [member for member in members if member.tally.wanted()]:
        stop = min(member.tally.wanted() for member in active)
        stop = min(max(stop, start + first.least), *(member.tally.limit for member in active))
        statistics = tuple(member.statistic for member in active)
        resampler = Resampler(statistics, first.maker, first.scheme, dtype, seed)
        found = resampler.draw(runner, first.tally.total, start, stop)
        for member, draws in zip(active, found, strict=True):
            member.tally.add(draws)
        start = stop
