"""Find the largest lagged cross-correlations, block by block, for a result's table and plots.

A pair is one series at time t (the leading series) and one at time t - lag (the lagged series). Its
t ratio is its correlation divided by the standard error.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from .._engine.calibration import monte_carlo
from .._engine.plan import Outcome
from .._numerics.lagged import row_blocks
from .._numerics.linalg import Array

# The table of pairs lists at most this many, since p series have p^2 pairs at every lag.
MAX_PAIRS = 100
# The largest numbers of series shown in the heat map and in the grid of correlograms.
MAX_MAP = 120
MAX_GRID = 6

PairValues = Callable[[int, slice | Array], Array]
"""Maps a lag and a block of leading series to their t ratios with all the lagged series."""
Among = Callable[[int], tuple[Array, Array, Array]]
"""Maps a lag to three square matrices for the series in `PairSearch.needed`.

They hold the t ratios, the ordinary correlations, and the correlations in the numerators of the t
ratios. The last two differ if the test weights the observations or corrects a bias.
"""


def _top(values: Array, count: int) -> Array:
    """The positions of the largest values, in increasing order of position."""
    return np.sort(np.argpartition(-values, min(count, len(values)) - 1)[:count])


class PairSearch:
    """Keeps the MAX_PAIRS most significant pairs seen so far.

    The "strength" of a pair is its absolute t ratio, or an increasing function of that. For each
    series, `involvement` holds the greatest strength of any pair that includes the series.
    """

    def __init__(self, p: int) -> None:
        self.involvement = np.zeros(p)
        self._p = p
        # A pair's key is (lag * p + leading series) * p + lagged series.
        self._keys = np.empty(0, int)
        self._strengths = np.empty(0)
        self._weakest = -np.inf

    def add(self, lag: int, rows: slice, strengths: Array) -> None:
        """Add a block of strengths: absolute t ratios, or any increasing function of them."""
        self.involvement[rows] = np.maximum(self.involvement[rows], strengths.max(1))
        self.involvement = np.maximum(self.involvement, strengths.max(0))
        cells = np.flatnonzero(strengths > self._weakest)
        self._keep((lag * self._p + rows.start) * self._p + cells, strengths.ravel()[cells])

    def strengthen(self, lag: int, lead: Array, lagged: Array, strengths: Array) -> None:
        """Raise the strengths of these pairs above the values that `add` received."""
        np.maximum.at(self.involvement, lead, strengths)
        np.maximum.at(self.involvement, lagged, strengths)
        keys = (lag * self._p + lead) * self._p + lagged
        others = ~np.isin(self._keys, keys)
        self._keys = self._keys[others]
        self._strengths = self._strengths[others]
        self._keep(keys, strengths)

    def _keep(self, keys: Array, strengths: Array) -> None:
        self._keys = np.concatenate([self._keys, keys])
        self._strengths = np.concatenate([self._strengths, strengths])
        if len(self._keys) > MAX_PAIRS:
            best = _top(self._strengths, MAX_PAIRS)
            self._keys = self._keys[best]
            self._strengths = self._strengths[best]
            self._weakest = float(self._strengths.min())

    @property
    def places(self) -> tuple[Array, Array, Array]:
        """The lag, the leading series and the lagged series of each pair."""
        lags, cells = np.divmod(self._keys, self._p**2)
        return lags, cells // self._p, cells % self._p

    @property
    def shown(self) -> Array:
        """The series in the heat map."""
        return _top(self.involvement, MAX_MAP)

    @property
    def needed(self) -> Array:
        """The series in the heat map or in the table."""
        return np.union1d(self.shown, self.places[1:])


class PairLabels(NamedTuple):
    """The lags, the series' names and the number of observations of a search for pairs."""

    lags: Sequence[int]
    names: Sequence[str]
    n: int
    fitted: Collection[int] = ()
    """The lags at which the model has coefficients."""


def add_pairs(
    outcome: Outcome,
    t_ratios: PairValues,
    correlations: PairValues,
    replications: Array,
    labels: PairLabels,
    tested: PairValues | None = None,
) -> None:
    """Search all pairs, and add the table of pairs and the data for the plots to the outcome.

    `replications` are bootstrap replications of the largest absolute t ratio. `tested` gives the
    correlations in the numerators of the t ratios, if they are not the ordinary ones.
    """
    p = len(labels.names)
    search = PairSearch(p)
    kept = {}
    for lag in labels.lags:
        for rows in row_blocks(p):
            signed = t_ratios(lag, rows)
            search.add(lag, rows, np.abs(signed))
            if p <= MAX_MAP and len(signed) == p:
                kept[lag] = signed
    needed = search.needed

    def among(lag: int) -> tuple[Array, Array, Array]:
        signed = kept[lag] if lag in kept else t_ratios(lag, needed)[:, needed]
        plain = correlations(lag, needed)[:, needed]
        return signed, plain, plain if tested is None else tested(lag, needed)[:, needed]

    describe_pairs(outcome, search, among, replications, labels)


def describe_pairs(
    outcome: Outcome, search: PairSearch, among: Among, replications: Array, labels: PairLabels
) -> None:
    """Add the table of pairs and the data for the plots, from a completed search."""
    lags, names, n, fitted = labels
    needed = search.needed
    shown = search.shown
    grid = _top(search.involvement[shown], MAX_GRID)
    at, lead, lagged = search.places

    in_table = np.searchsorted(needed, lead) * len(needed) + np.searchsorted(needed, lagged)
    rows_shown = np.searchsorted(needed, shown)
    in_map = rows_shown[:, None] * len(needed) + rows_shown
    in_grid = in_map[np.ix_(grid, grid)]

    # In these three arrays, index 0 of the first axis is the t ratio and index 1 the correlation.
    listed = np.zeros((2, len(at)))
    strongest = np.zeros((2, *in_map.shape))
    correlograms = np.zeros((2, len(lags), *in_grid.shape))
    for position, lag in enumerate(lags):
        found = np.array(among(lag)).reshape(3, -1)
        both = found[:2]
        np.copyto(listed, both.take(in_table, 1), where=at == lag)
        mapped = both.take(in_map, 1)
        np.copyto(strongest, mapped, where=np.abs(mapped[0]) > np.abs(strongest[0]))
        correlograms[:, position] = found[::2].take(in_grid, 1)

    absolute = np.abs(listed[0])
    pvalues = (
        outcome.tail(absolute) if outcome.tail else monte_carlo.pvalues(absolute, replications)
    )
    # Among equal p-values, list omitted lags first: an omitted lag also causes significant
    # correlation at the lags that the model includes.
    order = np.lexsort((-np.abs(listed[1]), np.isin(at, list(fitted)), pvalues))
    outcome.tables["pairs"] = {
        "series": [names[i] for i in lead[order]],
        "lagged_series": [names[j] for j in lagged[order]],
        "lag": at[order],
        "correlation": np.clip(listed[1, order], -1, 1),
        "pvalue": pvalues[order],
    }

    # If the table has a pair at several lags, the heat map shows the first of them.
    cells, first = np.unique(in_table[order], return_index=True)
    on_map = np.isin(cells, in_map)
    positions = np.searchsorted(in_map.ravel(), cells[on_map])
    strongest.reshape(2, -1)[:, positions] = listed[:, order[first[on_map]]]
    z, r = correlograms
    # The plots use t ratios divided by sqrt(n), and standard errors multiplied by sqrt(n).
    outcome.arrays.update(
        label="correlation",
        names=[names[j] for j in shown],
        strongest=strongest[1].astype(np.float32),
        strongest_scores=(strongest[0] / np.sqrt(n)).astype(np.float32),
        grid=grid,
        correlogram=r,
        errors=np.divide(r * np.sqrt(n), z, np.ones_like(z), where=z != 0),
        largest=replications / np.sqrt(n),
    )
