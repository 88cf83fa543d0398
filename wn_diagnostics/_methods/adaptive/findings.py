"""The details of the default test's result: the most significant pattern, lag and pairs."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core import Residuals
from ..._engine.plan import Job, Outcome
from ..._numerics.linalg import Array, Sample
from ..._utility.notes import Note
from ..pairs import PairLabels, add_pairs, describe_pairs
from .choices import statistic_of
from .distant import DISTANT_SHARES, season_of_harmonic
from .patterns import SHARES, TailApproximation
from .ranks import Pairs
from .statistic import Adaptive, Parts
from .t_ratios import TRatios

WORDS = {
    "own": "the series' own lags",
    "factor": "a factor common to the series",
    "sparse": "the correlation of a single pair of series",
    "dense": "many pairs of series together",
    "far": "a series' own long lags",
    "cycle": "a regular cycle",
}
PART_LABELS: dict[str, str | None] = {
    "own": "own autocorrelations (own)",
    "factor": "first principal component (factor)",
    "sparse": "largest cross-correlation (sparse)",
    # This pattern has no weight in the test, so only `details` reports it.
    "middle": None,
    "dense": "all cross-correlations (dense)",
    "ranks": "largest rank correlation (ranks)",
    "far": "autocorrelations at long lags (far)",
    "cycle": "periodogram peak (cycle)",
}
# Strong correlation of any pattern also raises the sum over all pairs (the "dense" pattern), but
# naming the specific pattern tells the user more. When the most significant pattern is chosen, the
# log of the dense term is therefore multiplied by this factor. The p-value is not affected.
DENSE_DISCOUNT = 0.6
# A term of the statistic is log(weight / p) for one component test. A term of this size would give
# a combined p-value of about 10% by itself.
NOTABLE_TERM = np.log(10)


def _largest_term(job: Job, parts: Parts) -> dict[str, Any]:
    """The details (pattern, lag, series, period) of the statistic's largest term."""
    statistic = statistic_of(job)
    names = job.record.names
    terms = statistic.terms(parts)
    dense = list(SHARES).index("dense")
    terms[dense] = np.minimum(terms[dense], DENSE_DISCOUNT * terms[dense])
    if len(names) == 1:
        # With one series the patterns coincide, so "own" gets the lag's whole weight.
        terms = np.log(statistic.weights) + parts.neg_log_p[:1]
    shape, at = np.unravel_index(terms.argmax(), terms.shape)
    near = {"shape": list(SHARES)[shape], "lag": statistic.lags[at]}
    if statistic.distant is None or parts.distant is None:
        return near

    largest_term = terms.max() + np.log(statistic.near_share / statistic.weights.sum())
    far, cycle = parts.distant + np.log(list(DISTANT_SHARES.values()))
    if max(far, cycle) <= largest_term:
        return near
    series = statistic.ratios(job.sample).series
    if cycle > far:
        peak = statistic.distant.peak(series)
        # Autocorrelation at short lags also raises the periodogram, but over a broad band. A cycle
        # must stand out from the neighbouring frequencies.
        stands_out = peak.prominence + np.log(DISTANT_SHARES["cycle"]) > largest_term
        if stands_out or largest_term < NOTABLE_TERM:
            name = names[peak.series]
            season = season_of_harmonic(series.values[:, peak.series], peak.period)
            if season is not None:
                return _own_lag(statistic, season, name)
            return near | {"shape": "cycle", "period": peak.period, "series": name}
    if far > largest_term:
        which, lag = statistic.distant.strongest_lag(series)
        return _own_lag(statistic, lag, names[which])
    return near


def _own_lag(statistic: Adaptive, lag: int, series: str) -> dict[str, Any]:
    if lag in statistic.lags:
        return {"shape": "own", "lag": lag}
    return {"shape": "far", "lag": lag, "series": series}


def note_strongest(outcome: Outcome, residuals: Residuals, signif: float) -> None:
    """After a rejection, add a note that names the most significant pattern and lag."""
    if outcome.pvalues[-1] > signif:
        return
    details = outcome.details
    where = f"at lag {details['lag']}"
    if "period" in details:
        where = f"with a period of {details['period']:.1f} observations"
    if len(residuals.names) > 1 and "series" in details:
        where += f", mainly in {details['series']}"
    text = f"The largest part of the statistic comes from {WORDS[details['shape']]}, {where}."
    outcome.notes.append(Note(text, "detail"))


def add_findings(job: Job, outcome: Outcome, parts: Parts, signif: float) -> None:
    """Add the pattern and the lag or period that contribute most to the statistic."""
    statistic = statistic_of(job)
    outcome.details |= _largest_term(job, parts)
    if statistic.distant is not None:
        outcome.details["last_far_lag"] = statistic.distant.lags[-1]
        outcome.also_tested = "a series' own far lags"
    note_strongest(outcome, job.record, signif)
    if statistic.scale is not None:
        text = "The observations were weighted by the inverse of the series' common volatility."
        outcome.notes.append(Note(text, "detail"))
    outcome.arrays["partialled"] = sorted(statistic.partialled & set(statistic.lags))


def add_strongest_pairs(job: Job, outcome: Outcome, parts: Parts, largest: Array) -> None:
    """Add the table of pairs. `largest` holds replications of the largest absolute t ratio."""
    statistic = statistic_of(job)
    residuals = job.record
    n, p = residuals.values.shape
    labels = PairLabels(statistic.lags, residuals.names, n, residuals.model.lag_counts)
    if p == 1:
        one = statistic.ratios(job.sample)
        add_pairs(outcome, one.pair_t_ratios, one.correlations, largest, labels)
        return
    assert parts.scan is not None and parts.scan.search is not None
    search = parts.scan.search
    raised = {}
    for lag, confirmed in parts.scan.confirmed.items():
        if len(confirmed.lead):
            raised[lag] = found = _stronger_by_ranks(confirmed, n, statistic.tail)
            search.strengthen(lag, found.lead, found.lagged, found.plain_t_ratio**2)

    needed = search.needed
    sample = job.sample if len(needed) == p else _of_series(job.sample, needed)
    ratios = statistic.ratios(sample)
    unscaled = ratios
    if statistic.scale is not None:
        unscaled = TRatios(sample, statistic.partialled, statistic.dynamic)
        outcome.arrays["scaled"] = True

    def among(lag: int) -> tuple[Array, Array, Array]:
        signed = ratios.pair_t_ratios(lag, slice(None))
        if lag in raised:
            found = raised[lag]
            found = found.where(np.isin(found.lead, needed) & np.isin(found.lagged, needed))
            cells = np.searchsorted(needed, found.lead), np.searchsorted(needed, found.lagged)
            signed[cells] = found.plain_t_ratio
        tested = ratios.correlations(lag, slice(None))
        plain = tested if unscaled is ratios else unscaled.correlations(lag, slice(None))
        return signed, plain, tested

    describe_pairs(outcome, search, among, largest, labels)


def _stronger_by_ranks(confirmed: Pairs, n: int, tail: TailApproximation) -> Pairs:
    """The pairs whose rank correlation is more significant than their ordinary one.

    In the result, each pair's ordinary t ratio is raised to the value whose p-value equals that of
    the pair's rank correlation.
    """
    equivalent = tail.matching(np.abs(confirmed.rank_t_ratio), n)
    raised = confirmed._replace(plain_t_ratio=np.copysign(equivalent, confirmed.plain_t_ratio))
    return raised.where(equivalent > np.abs(confirmed.plain_t_ratio))


def _of_series(sample: Sample, which: Array) -> Sample:
    observed = None if sample.observed is None else sample.observed[:, which]
    return replace(sample, values=sample.values[:, which], observed=observed)
