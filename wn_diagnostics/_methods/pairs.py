"""Finding the strongest lagged correlations without holding them all."""

from collections.abc import Callable, Sequence

import numpy as np

from .._calibration import draws as mc
from .._numerics.lagged import pair_counts, row_blocks
from .._numerics.linalg import Array
from .._plan.outcome import Outcome

MAX_PAIRS = 100
MAX_MAP = 120
MAX_GRID = 6

Scores = Callable[[int, slice | Array], Array]
"""From a lag and a block of leading series to their signed scores against all lagged ones."""


def _top(values: Array, count: int) -> Array:
    return np.argpartition(-values, min(count, len(values)) - 1)[:count]


def add_pairs(
    outcome: Outcome,
    scores: Scores,
    draws: Array,
    x: Array,
    observed: Array | None,
    lags: Sequence[int],
    names: Sequence[str],
) -> None:
    """Add the table of pairs and the plots' data. `draws` are of the largest absolute score."""
    n, p = x.shape
    found = np.empty((0, 4))
    involvement = np.zeros(p)
    for lag in lags:
        for rows in row_blocks(p):
            block = np.abs(scores(lag, rows))
            involvement[rows] = np.maximum(involvement[rows], block.max(1))
            involvement = np.maximum(involvement, block.max(0))
            best = _top(block.ravel(), MAX_PAIRS)
            new = [block.ravel()[best], rows.start + best // p, best % p, np.full(len(best), lag)]
            found = np.vstack([found, np.column_stack(new)])
            found = found[_top(found[:, 0], MAX_PAIRS)]
    places = found[:, 1:].astype(int)
    lead, lagged, at = places.T
    correlations = np.array([x[k:, i] @ x[:-k, j] for i, j, k in places]) / n
    if observed is not None:
        counts = [pair_counts(observed[:, [i, j]], k)[0, 1] for i, j, k in places]
        correlations *= (n - at) / np.maximum(counts, 1)
    pvalues = mc.pvalues(found[:, 0], draws)
    # A missing lag also disturbs the shorter ones, as significantly but less strongly.
    order = np.lexsort((-np.abs(correlations), pvalues))
    outcome.tables["pairs"] = {
        "series": [names[i] for i in lead[order]],
        "lagged_series": [names[j] for j in lagged[order]],
        "lag": at[order],
        "correlation": np.clip(correlations[order], -1, 1),
        "pvalue": pvalues[order],
    }

    shown = np.sort(_top(involvement, MAX_MAP))
    grid = np.sort(_top(involvement[shown], MAX_GRID))
    strongest, by_lag = np.zeros((len(shown), len(shown))), []
    for lag in lags:
        block = scores(lag, shown)[:, shown] / np.sqrt(n)
        strongest = np.where(np.abs(block) > np.abs(strongest), block, strongest)
        by_lag.append(block[np.ix_(grid, grid)])
    outcome.arrays.update(
        names=[names[j] for j in shown],
        strongest=strongest.astype(np.float32),
        grid=grid,
        correlogram=np.array(by_lag),
        largest=draws / np.sqrt(n),
    )
