"""A fast, approximate bootstrap of the default test for many series.

The sums over all series get a wild bootstrap, which `wild_sums` computes without forming the pairs.
The largest t ratio is nearly independent of those sums, and is simulated from a Gumbel distribution
fitted to a pilot bootstrap. The long lags and the periodogram use their asymptotic distributions.
"""

from dataclasses import replace

import numpy as np

from ..._core import Residuals, cached, observed_cells, refit_of
from ..._engine.calibration import monte_carlo
from ..._engine.calibration.resampling import SampleGenerator
from ..._engine.plan import Job, Outcome, Settings
from ..._numerics.linalg import Array
from ..._utility.memory import how_many_fit
from ..._utility.notes import Note
from ..._utility.parallel import Runner
from .bootstrap import BOOTSTRAP, outcome_of
from .choices import statistic_of, uses_regressors, with_changes
from .distant import DISTANT_SHARES
from .patterns import Measures, PairScan, pattern_neg_log_p
from .pilots import PILOT_REFITS, Estimation, NullPairs, series_per_block, single_precision
from .statistic import Parts
from .wild_sums import WildSums

# With at least this many series and observations, the approximations give the correct size.
MIN_SERIES = 100
MIN_NOBS = 30
# The number of random signs in one batch of replications.
BATCH_SIGNS = 2**20
# Shares of the progress bar. The t ratios of all pairs are computed twice, for the pilot bootstrap
# and for the data, and each pass gets PASS_SHARE. The bootstrap replications get
# REPLICATIONS_SHARE, and so does the re-estimation of the fits in the pilot.
PASS_SHARE = 0.4
REPLICATIONS_SHARE = 0.1


@cached
def has_many_series(residuals: Residuals) -> bool:
    """Whether the fast bootstrap applies: many series that were not estimated as one system."""
    n, p = residuals.values.shape
    # The fast bootstrap works with the n by n inner products of the observations. If n exceeds the
    # number of pairs of series, p^2, those cost more to compute than the pairs themselves.
    if p < MIN_SERIES or not MIN_NOBS <= n <= p * p or uses_regressors(residuals):
        return False
    is_panel = residuals.model.series_df is not None and residuals.refit is None
    return is_panel or refit_of(residuals, False) is None


class _FastBootstrap:
    """The approximate bootstrap of the adaptive test for many series.

    `observe` computes the sample's statistic. `draw` computes the replications numbered from
    `start` to `stop`, so that they can be generated in batches.
    """

    def __init__(self, source: SampleGenerator, seed: int, runner: Runner) -> None:
        self._seed = seed
        self._n, self._p = source.job.record.values.shape
        self.estimation = None
        if source.refit is not None:
            self.estimation = Estimation(source, runner, REPLICATIONS_SHARE)
        self._null_pairs = NullPairs(source, runner, PASS_SHARE)
        self.job = with_changes(source.job, tail=self._null_pairs.tail)
        self._statistic = statistic_of(self.job)
        self._ratios = single_precision(self._statistic, self.job.sample)
        self._sums = WildSums(self._statistic, self._ratios)

    def _neg_log_p(self, measures: Measures) -> Array:
        return pattern_neg_log_p(measures, self._n, self._p, self._statistic.tail)

    def observe(self, runner: Runner) -> Parts:
        statistic = self._statistic
        ratios = self._ratios
        ranks = statistic.rank_search(ratios)
        scan = PairScan(ratios, ranks, keep=True, series_per_block=series_per_block(self._p))
        by_lag = [scan(ratios.past(lag)) for lag in runner.in_turn(statistic.lags, PASS_SHARE)]
        of_pairs = np.array(by_lag, float).T
        stack_of_one = self._sums.measures(self._sums.unflipped, *of_pairs[:, None])
        measures = Measures(*(each[0] for each in stack_of_one))
        distant = None if statistic.distant is None else statistic.distant(ratios.series)
        if self.estimation is not None:
            measures = measures._replace(
                own=self.estimation.own(measures.own),
                chi_square=self.estimation.chi_square(measures.chi_square),
            )
            distant = None if distant is None else self.estimation.distant(distant)
        return Parts(measures, self._neg_log_p(measures), distant, scan)

    def draw(self, start: int, stop: int) -> Array:
        ends = np.cumsum([self._n, len(DISTANT_SHARES), self._null_pairs.width])
        uniforms = monte_carlo.uniform_rows(self._seed, start, stop, int(ends[-1]))
        for_signs, for_distant, for_pairs = np.split(uniforms, ends[:-1], 1)
        signs = np.where(for_signs < 0.5, np.float32(1), np.float32(-1))
        measures = self._sums.measures(signs, *self._null_pairs.draw(for_pairs))
        distant = None if self._statistic.distant is None else -np.log1p(-for_distant.T)
        return self._statistic.combine(Parts(measures, self._neg_log_p(measures), distant))


def fast_bootstrap(job: Job, settings: Settings, runner: Runner) -> Outcome:
    if settings.calibration == "permutation":
        return BOOTSTRAP(job, settings, runner)
    distant = statistic_of(job).distant
    if distant is not None:
        job = with_changes(job, distant=replace(distant, observed=observed_cells(job.record)))
    source = SampleGenerator(BOOTSTRAP, job, settings._replace(calibration="resample"))
    test = _FastBootstrap(source, monte_carlo.stream(settings), runner)
    observed = test.observe(runner)
    statistics = statistic_of(test.job).combine(observed)

    def rank(_: Job, replications: Array, signif: float) -> Outcome:
        return outcome_of(test.job, observed, replications, signif)

    computed = replace(job, plan=replace(job.plan, statistic=lambda sample: statistics))
    collector = monte_carlo.ReplicationCollector(
        computed, settings._replace(sequential=True), monte_carlo.DEFAULT_REPLICATIONS, rank
    )
    n = len(job.record.values)
    batch = how_many_fit(32.0 * n, max(BATCH_SIGNS // n, 1), share=0.25)

    def draw(start: int, stop: int) -> Array:
        share = REPLICATIONS_SHARE * (stop - start) / collector.total
        firsts = runner.in_turn(range(start, stop, batch), share)
        return np.concatenate([test.draw(first, min(first + batch, stop)) for first in firsts])

    outcome = source.annotated(collector.filled_by(draw))
    outcome.calibration = "wild"
    text = (
        "With this many series, the distribution of the largest cross-correlation is "
        "approximated by a Gumbel distribution fitted to resampled data."
    )
    if test.estimation is not None:
        outcome.details["failed_refits"] = test.estimation.failed
        refitted = (
            "Resampling: the effect of estimation was measured by re-estimating all the fits in "
            f"{PILOT_REFITS} bootstrap samples."
        )
        outcome.notes[0] = Note(refitted, "resampling")
    outcome.notes.append(Note(text, "resampling"))
    return outcome
