"""Critical values from bootstrap replications."""

import numpy as np

from .linalg import Array


def allowed(n_draws: int, signif: float) -> int:
    """The smallest number of replications at or above the statistic that prevents a rejection."""
    return int(np.sum(np.arange(1, n_draws + 2) / (n_draws + 1) <= signif))


def critical_value(draws: Array, signif: float) -> float:
    count = allowed(len(draws), signif)
    return float(np.sort(draws)[-count]) if count else np.inf
