"""P-values and critical values from Monte Carlo draws of a statistic."""

from collections.abc import Callable

import numpy as np

from .._numerics.linalg import Array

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
