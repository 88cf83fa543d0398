"""P-values and critical values from Monte Carlo draws of a statistic."""

from collections.abc import Callable

import numpy as np

from .._exceptions import DataError
from .._memory import check_memory
from .._notes import as_notes
from .._numerics.linalg import Array
from .._plan.outcome import Outcome
from .._plan.plan import Job, Settings

# Draws this close to the observed value are ties that rounding has separated.
TIE = 1e-6


def _threshold(observed: Array | float) -> Array:
    return observed - TIE * np.abs(observed)


def pvalues(observed: Array | float, draws: Array) -> Array:
    """(1 + draws at least as large) / (1 + draws), for each observed value."""
    larger = len(draws) - np.searchsorted(np.sort(draws), _threshold(observed))
    return (1 + larger) / (1 + len(draws))


def allowed(n_draws: int, signif: float) -> int:
    """The number of draws at or above the statistic that rules out a rejection."""
    return int(np.sum(np.arange(1, n_draws + 2) / (n_draws + 1) <= signif))


def critical_value(draws: Array, signif: float) -> float:
    count = allowed(len(draws), signif)
    return float(np.sort(draws)[-count]) if count else np.inf


def until_settled(
    draw: Callable[[int, int], Array], observed: float, n_draws: int, signif: float
) -> Array:
    """Draw until a rejection is impossible (Besag and Clifford, 1991).

    The decision is that of all `n_draws`, and the usual p-value of the draws returned
    stays valid at every level.
    """
    enough = max(1, allowed(n_draws, signif))
    draws = draw(0, min(2 * enough, n_draws))
    while True:
        hits = np.flatnonzero(draws[:, -1] >= _threshold(observed))
        if len(hits) >= enough:
            return draws[: hits[enough - 1] + 1]
        if len(draws) == n_draws:
            return draws
        expected = int(1.1 * len(draws) * enough / max(len(hits), 1))
        draws = np.concatenate(
            [draws, draw(len(draws), min(max(expected, len(draws) + enough), n_draws))]
        )


def from_draws(statistics: Array, draws: Array, signif: float) -> Outcome:
    """For (nlags, p) statistics the draws are of the largest, which adjusts family-wise."""
    overall = statistics if statistics.ndim == 1 else statistics.max(1)
    by_lag = np.array([pvalues(x, column) for x, column in zip(overall, draws.T, strict=True)])
    last = draws[:, -1].copy()
    outcome = Outcome(overall, by_lag, critical_value(last, signif), "resampled", draws=last)
    if statistics.ndim == 2:
        outcome.tables["by_series"] = {
            "statistic": statistics[-1],
            "adjusted_pvalue": pvalues(statistics[-1], last),
        }
    return outcome


def budget(job: Job, settings: Settings, default: int) -> tuple[int, int]:
    """The number of draws, and the seed of their stream."""
    n_draws = settings.n_resamples or default
    advice = "Lower n_resamples (99,999 resolve p-values to 0.00001)"
    check_memory(64.0 * n_draws * job.nlags, f"Keeping {n_draws:,} draws", advice)
    return n_draws, int(settings.rng.integers(2**63))


def simulate(
    job: Job,
    settings: Settings,
    n_draws: int,
    draw: Callable[[int, int], Array],
    rank: Callable[[Array, Array, float], Outcome] = from_draws,
) -> Outcome:
    """Make the draws, leave out those that failed, and rank the statistic among the rest."""
    statistics, signif, notes = job.statistics, settings.signif, []
    if settings.early_stop:
        draws = until_settled(draw, statistics[-1].max(), n_draws, signif)
    else:
        draws = draw(0, n_draws)
    if len(draws) < n_draws:
        notes.append(f"Stopped after {len(draws)} of {n_draws} draws: the decision was settled.")
    good = np.isfinite(draws[:, -1]).reshape(len(draws), -1).all(1)
    failed = int(np.sum(~good))
    if failed > len(draws) / 2:
        raise DataError(
            f"The refit or the statistic failed in {failed} of {len(draws)} draws. Check "
            "that the model converges, or use the published calibration."
        )
    if failed:
        notes.append(f"{failed} of {len(draws)} refits failed and were left out.")
    if not allowed(len(draws) - failed, signif) and not settings.early_stop:
        notes.append(f"{len(draws) - failed} draws are too few to reject at {signif:g}.")
    outcome = rank(statistics, draws[good], signif)
    outcome.notes += as_notes(notes, "resampling")
    outcome.details["failed_refits"] = failed
    return outcome
