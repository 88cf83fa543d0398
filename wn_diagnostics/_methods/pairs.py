"""Finding the strongest lagged correlations without holding them all."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from .._calibration import draws as mc
from .._numerics.lagged import row_blocks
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
    correlations: Scores,
    draws: Array,
    lags: Sequence[int],
    names: Sequence[str],
    n: int,
    fitted: Collection[int] = (),
) -> None:
    """Add the table of pairs and the plots' data. `draws` are of the largest absolute score."""
    p = len(names)
    whole = p <= MAX_MAP
    kept: dict[int, tuple[Array, Array]] = {}
    found, involvement = np.empty((0, 5)), np.zeros(p)
    for lag in lags:
        for rows in row_blocks(p):
            signed, r = scores(lag, rows), correlations(lag, rows)
            if whole and len(r) == p:
                kept[lag] = signed, r
            block = np.abs(signed)
            involvement[rows] = np.maximum(involvement[rows], block.max(1))
            involvement = np.maximum(involvement, block.max(0))
            best = _top(block.ravel(), MAX_PAIRS)
            where = [rows.start + best // p, best % p, np.full(len(best), lag)]
            found = np.vstack([found, np.column_stack([block.flat[best], r.flat[best], *where])])
            found = found[_top(found[:, 0], MAX_PAIRS)] if len(found) > MAX_PAIRS else found
    pvalues = outcome.tail(found[:, 0]) if outcome.tail else mc.pvalues(found[:, 0], draws)
    # A missing lag also disturbs those that are fitted, as significantly.
    order = np.lexsort((-np.abs(found[:, 1]), np.isin(found[:, 4], list(fitted)), pvalues))
    lead, lagged, at = found[order, 2:].astype(int).T
    outcome.tables["pairs"] = {
        "series": [names[i] for i in lead],
        "lagged_series": [names[j] for j in lagged],
        "lag": at,
        "correlation": np.clip(found[order, 1], -1, 1),
        "pvalue": pvalues[order],
    }

    shown = np.sort(_top(involvement, MAX_MAP))
    grid = np.ix_(*[np.sort(_top(involvement[shown], MAX_GRID))] * 2)
    strongest, by_lag = np.zeros((2, len(shown), len(shown))), []
    for lag in lags:
        both = np.array(kept.get(lag) or [f(lag, shown)[:, shown] for f in (scores, correlations)])
        strongest = np.where(np.abs(both[0]) > np.abs(strongest[0]), both, strongest)
        by_lag.append([both[0][grid], both[1][grid]])
    # The map shows a pair at the lag that the table lists first.
    place = {float(j): k for k, j in enumerate(shown)}
    for score, r, i, j, _ in found[order[::-1]]:
        if i in place and j in place:
            strongest[:, place[i], place[j]] = np.copysign(score, r), r
    z, r = np.swapaxes(by_lag, 0, 1)
    # A score is its correlation over a standard error; both are stored in units of 1 / root n.
    errors = np.divide(r * np.sqrt(n), z, np.ones_like(z), where=z != 0)
    outcome.arrays.update(
        names=[names[j] for j in shown],
        strongest=strongest[1].astype(np.float32),
        strongest_scores=(strongest[0] / np.sqrt(n)).astype(np.float32),
        grid=grid[0][:, 0],
        correlogram=r,
        errors=errors,
        largest=draws / np.sqrt(n),
    )
