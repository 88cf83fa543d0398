"""Detect a strongly correlated pair among heavy-tailed or skewed series by rank correlation.

A robust t ratio cannot much exceed sqrt(n / kurtosis), which is too small to be significant among
many pairs. The t ratio of the ranks has no such bound. But ranks can be correlated when the values
are not, as when the sign of one series affects the variance of a skewed one. The search therefore
has two steps. A pair of different series is "nominated" if its rank correlation is large. A nominee
is "confirmed", and enters the test, if its ordinary t ratio is also significant with the same sign.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._numerics.lagged import as_right_factor, cross
from ..._numerics.linalg import Array, centre, column_squares, transform, transpose
from ..._numerics.ties import average_ranks
from .t_ratios import TINY32, TRatios

# The significance level of the second step, in which the ordinary t ratios of the nominated pairs
# are tested. Skewness doubles the true size, but a lower level would miss more of the correlated
# pairs among lognormal series.
CONFIRMATION_LEVEL = 0.025
# A rank t ratio below this could not cause a rejection, even with two series.
LEAST_NOMINATED = 2.5
# If more pairs than this are nominated, the correlation is widespread and the ranks are not used.
MOST_NOMINEES = 500
# The kurtosis of a product of independent ranks (1.8) and normal quantiles (nearly 3).
PRODUCT_KURTOSIS = 5.2


class Pairs(NamedTuple):
    """Selected pairs of series at one lag, with the index of the sample that each belongs to."""

    sample: Array
    lead: Array
    lagged: Array
    rank_t_ratio: Array
    plain_t_ratio: Array

    def where(self, kept: Array) -> "Pairs":
        return Pairs(*(field[kept] for field in self))


def _unit_columns(x: Array, observed: Array | None) -> Array:
    x = centre(x, observed)
    x *= np.sqrt(x.shape[-2] / (column_squares(x) + TINY32))
    return x


class RankSearch:
    """Searches the lagged rank correlations of all pairs of series.

    At each lag, call `nominate` for every block of series, and then call `confirmed` once.

    The series at time t (the leading series) are replaced by their ranks, which bounds their
    outliers. The lagged series are replaced by the normal quantiles of their ranks, which keep more
    of the information in large values.

    A common volatility shifts the ranks of all skewed series at once. `skews` is the unit vector in
    the direction of that shift, or None. It is partialled out of the lagged series.
    """

    def __init__(self, ratios: TRatios, skews: Array | None) -> None:
        self._n = ratios.n
        self._p = ratios.p
        stack = ratios.series.values.reshape(-1, self._n, self._p)
        self._values = stack
        ranks = average_ranks(transpose(stack))
        # Ties give ranks that end in a half.
        possible = np.arange(2 * self._n - 1) / 2
        quantiles = ndtri((possible + 1) / (self._n + 1)).astype(ranks.dtype)
        lagged = transpose(quantiles.take((2 * ranks).astype(np.intp)))
        if skews is not None:
            direction = skews.astype(ranks.dtype)[:, None]
            lagged -= transform(transform(lagged, direction), direction.T)
        self._ranks = _unit_columns(transpose(ranks), ratios.observed)
        self._past_ranks = as_right_factor(_unit_columns(lagged, ratios.observed))
        self._nominees: list[Pairs] = []
        self._counts = np.zeros(len(stack), int)
        self._lags_done = 0

    def nominate(self, lag: int, rows: slice, plain_sums: Array, plain_variances: Array) -> None:
        """Keep the pairs whose rank correlation is large, given the number of pairs so far."""
        searched = self._p**2 * (self._lags_done + 1)
        bar = max(np.sqrt(2 * np.log(searched)), LEAST_NOMINATED)
        standard_error = np.sqrt(self._n - lag)
        sums = cross(self._ranks[..., rows], self._past_ranks, lag)
        cells = np.flatnonzero(np.abs(sums) > float(bar * standard_error))
        sample, lead, lagged = np.unravel_index(cells, sums.shape)
        plain = plain_sums.flat[cells] / np.sqrt(plain_variances.flat[cells])
        found = Pairs(sample, rows.start + lead, lagged, sums.flat[cells] / standard_error, plain)
        found = found.where(found.lead != found.lagged)
        self._counts += np.bincount(found.sample, minlength=len(self._counts))
        self._nominees.append(found.where(self._counts[found.sample] <= MOST_NOMINEES))

    def confirmed(self, lag: int) -> Pairs:
        """The nominees whose ordinary t ratio is significant, Bonferroni-adjusted for them all."""
        found = Pairs(*map(np.concatenate, zip(*self._nominees, strict=True)))
        self._nominees = []
        self._lags_done += 1
        found = found.where(self._counts[found.sample] <= MOST_NOMINEES)
        plain = self._allowing_for_skewness(found, lag)
        bar = -ndtri(CONFIRMATION_LEVEL / self._counts[found.sample])
        found = found.where(plain * np.sign(found.rank_t_ratio) > bar)
        # A volatility common to both series raises the variance of their products above one.
        products = self._ranks[found.sample, lag:, found.lead]
        products *= self._past_ranks[found.sample, :-lag, found.lagged]
        excess = np.maximum(np.mean(products**2, -1), 1)
        return found._replace(rank_t_ratio=found.rank_t_ratio / np.sqrt(excess))

    def _allowing_for_skewness(self, found: Pairs, lag: int) -> Array:
        """The ordinary t ratios, shrunk if their sign is opposite to the products' skewness.

        A sample that lacks the rare large products has too small a mean and standard error, so that
        tail of the t ratio is heavy. The correction is the first term of the Edgeworth expansion.
        """
        products = self._values[found.sample, lag:, found.lead]
        products *= self._values[found.sample, :-lag, found.lagged]
        squares = products * products
        skewness_of_sum = np.sum(squares * products, -1) / (np.sum(squares, -1) ** 1.5 + TINY32)
        z = found.plain_t_ratio
        against = np.maximum(-np.sign(z) * skewness_of_sum, 0)
        return np.sign(z) * np.maximum(np.abs(z) - against * (2 * z * z + 1) / 6, 0)

    def largest(self, confirmed: Pairs) -> Array:
        """Each sample's largest absolute rank t ratio among these pairs; 0 if it has none."""
        largest = np.zeros(len(self._counts))
        np.maximum.at(largest, confirmed.sample, np.abs(confirmed.rank_t_ratio))
        return largest
