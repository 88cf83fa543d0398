"""Critical values from bootstrap replications."""

import numpy as np

from .linalg import Array


def allowed(n_replications: int, signif: float) -> int:
    """The smallest number of replications at or above the statistic that prevents a rejection."""
    return int(np.sum(np.arange(1, n_replications + 2) / (n_replications + 1) <= signif))


def critical_value(replications: Array, signif: float) -> float:
    count = allowed(len(replications), signif)
    return float(np.sort(replications)[-count]) if count else np.inf
