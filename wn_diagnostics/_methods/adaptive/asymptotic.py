"""The default test's asymptotic p-value, for very long samples.

The t ratios are then standard normal and nearly independent.
"""

import numpy as np
from scipy import special

from ..._core import Residuals, cached, observed_cells
from ..._engine.calibration import monte_carlo
from ..._engine.calibration.asymptotic import from_reference
from ..._engine.plan import Evidence, Job, Outcome, Settings
from ..._numerics.linalg import Array
from ..._numerics.reference import HarmonicMean
from ..._utility.parallel import Runner
from .choices import MIN_SERIES_TO_POOL, statistic_of, uses_regressors, with_changes
from .distant import DISTANT_SHARES
from .findings import add_findings, add_strongest_pairs
from .patterns import SHARES
from .statistic import Adaptive

# The asymptotic distribution is accurate from this many observations per series.
LONG_SAMPLE_NOBS = 10_000
# The sample size must also be this many times the kurtosis of the lagged products, which is the
# square of the series' kurtosis.
NOBS_PER_KURTOSIS = 200
# The "middle" statistic is the log of the sum of exp(z^2 / 4) over the t ratios z of all pairs. Its
# null distribution has no closed form, so it is simulated with a fixed seed, from
# MIDDLE_REPLICATIONS samples of at most MIDDLE_NORMALS normal variables.
MIDDLE_REPLICATIONS = 999
MIDDLE_NORMALS = 4000
# The table of pairs expects bootstrap replications of the largest t ratio. It is given this many
# quantiles of the asymptotic distribution instead.
QUANTILES = 9999


@cached
def is_long(residuals: Residuals) -> bool:
    n, p = residuals.values.shape
    if p > MIN_SERIES_TO_POOL or n < LONG_SAMPLE_NOBS * p or observed_cells(residuals) is not None:
        return False
    if residuals.model_df and not uses_regressors(residuals):
        return False
    return n >= NOBS_PER_KURTOSIS * (Evidence(residuals).kurtosis + 3) ** 2


def _reference(statistic: Adaptive, p: int) -> HarmonicMean:
    """The asymptotic null distribution of the combined statistic.

    Its weights have one row for each tested lag. If the long lags and the periodogram are also
    searched (see `Distant`), each of these two searches adds a row.
    """
    shares = list(SHARES.values()) if p > 1 else [1.0]
    near = np.outer(statistic.weights / statistic.weights.sum(), shares)
    if statistic.distant is None:
        return HarmonicMean(near)
    distant = np.zeros((len(DISTANT_SHARES), len(shares)))
    distant[:, 0] = list(DISTANT_SHARES.values())
    return HarmonicMean(np.vstack([statistic.near_share * near, distant]))


def _middle_pvalue(middle: float, count: int) -> Array:
    normals = np.random.default_rng(0).standard_normal(
        (MIDDLE_REPLICATIONS, min(count, MIDDLE_NORMALS))
    )
    replications = special.logsumexp(normals**2 / 4, 1) + np.log(count / normals.shape[1])
    return monte_carlo.pvalues(middle, replications)


def asymptotic_outcome(job: Job, settings: Settings, runner: Runner) -> Outcome:
    # In a sample this long, ordinary correlations have enough power without the ranks.
    job = with_changes(job, ranked=False)
    if job.plan.needs.regressors:
        job = with_changes(job, partialled=frozenset(statistic_of(job).lags))
    statistic = statistic_of(job)
    p = len(job.record.names)
    reference = _reference(statistic, p)
    outcome = from_reference(job.statistics[:, 0], reference, settings.signif)
    observed = dict(zip(statistic.columns, job.statistics[-1], strict=True))
    outcome.pvalues[-1] = reference.pvalue(observed["combined"])

    parts = statistic.observed(job.sample)
    one_pattern = HarmonicMean(statistic.weights[:, None])
    count = p * p * len(job.lags)
    pvalues = {
        "own": one_pattern.pvalue(observed["own"] - np.log(SHARES["own"])),
        "factor": one_pattern.pvalue(observed["factor"] - np.log(SHARES["factor"])),
        "sparse": -np.expm1(count * np.log1p(-2 * special.ndtr(-observed["sparse"]))),
        "dense": special.chdtrc(parts.measures.df.sum(), observed["dense"]),
        "middle": _middle_pvalue(observed["middle"], count),
    }
    if statistic.distant is not None:
        pvalues |= {name: np.exp(-observed[name]) for name in DISTANT_SHARES}
    for name, pvalue in pvalues.items():
        outcome.details[f"{name}_statistic"] = float(observed[name])
        outcome.details[f"{name}_pvalue"] = float(pvalue)
    outcome.details["failed_refits"] = 0

    levels = np.arange(1, QUANTILES + 1) / (QUANTILES + 1)
    largest = -special.ndtri(-np.expm1(np.log(levels) / count) / 2)
    add_findings(job, outcome, parts, settings.signif)
    add_strongest_pairs(job, outcome, parts, largest)
    return outcome
