"""The default test's usual p-value, from a bootstrap that re-estimates the model."""

import numpy as np

from ..._core import observed_cells
from ..._engine.calibration import monte_carlo
from ..._engine.calibration.resampling import EXCHANGEABLE, Resampling, usual_scheme
from ..._engine.plan import Evidence, Job, Outcome, rules, standardized
from ..._numerics.linalg import Array
from .choices import MIN_SERIES_TO_POOL, inverse_volatility, statistic_of, with_changes
from .findings import add_findings, add_strongest_pairs
from .patterns import TailApproximation
from .rules import wild_loses_skewness
from .statistic import Parts
from .t_ratios import effective_sample_size


def _scheme(e: Evidence) -> str:
    """Choose the bootstrap scheme, preferring permutation for skewed series.

    The wild bootstrap removes skewness, on which the distribution of the largest t ratio depends.
    """
    skewed = observed_cells(e.record) is None and rules.SKEWED.fires(e)
    if skewed and (e.p >= MIN_SERIES_TO_POOL or e.clustering <= EXCHANGEABLE):
        return "permutation"
    return usual_scheme(e)


def _suited_to(job: Job, scheme: str) -> Job:
    """Adapt the statistic to the bootstrap scheme.

    The wild bootstrap changes only the signs of the observations, so weights computed from their
    volatility are the same in every replication, and the statistic can use them. Random signs also
    remove skewness, on which the distribution of the largest t ratio depends. With many skewed
    series, that t ratio is therefore left out of the statistic.
    """
    scale = inverse_volatility(job.record) if scheme == "wild" else None
    if scale is not None:
        tail = TailApproximation(effective_sample_size(standardized(job.record) * scale))
        job = with_changes(job, scale=scale, tail=tail)
    if wild_loses_skewness(Evidence(job.record, job.nlags, scheme)):
        job = with_changes(job, weighs_pairs=False)
    return job


def outcome_of(job: Job, parts: Parts, replications: Array, signif: float) -> Outcome:
    """Build the outcome from the bootstrap replications `replications`.

    It holds the p-values of the combined statistic and of each component test, the most significant
    pattern and lag, and the table of the most correlated pairs of series.
    """
    statistic = statistic_of(job)
    statistics = statistic.combine(parts)
    outcome = monte_carlo.from_replications(statistics[:, 0], replications[..., 0], signif)
    observed = dict(zip(statistic.columns, statistics[-1], strict=True))
    drawn = dict(zip(statistic.columns, replications[:, -1].T, strict=True))
    for name in statistic.columns[1:]:
        outcome.details[f"{name}_statistic"] = float(observed[name])
        outcome.details[f"{name}_pvalue"] = float(monte_carlo.pvalues(observed[name], drawn[name]))
    largest = drawn["sparse"]
    if statistic.ranked:
        by_ranks = statistic.tail.matching(drawn["ranks"], len(job.record.values))
        largest = np.maximum(largest, by_ranks)
    add_findings(job, outcome, parts, signif)
    add_strongest_pairs(job, outcome, parts, largest)
    return outcome


def _outcome(job: Job, replications: Array, signif: float) -> Outcome:
    return outcome_of(job, statistic_of(job).observed(job.sample), replications, signif)


BOOTSTRAP = Resampling(_outcome, _scheme, sequential=True, adapt=_suited_to)
