"""The subspace portmanteau tests."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._calibration.reference import Reference, WeightedChiSquare
from .._checks import check_choice, check_int
from .._exceptions import OptionError
from .._numerics.linalg import (
    Array,
    Sample,
    centre,
    inverse_root,
    orthonormalize,
    side_by_side,
    sum_squares,
    tr,
)
from .base import Statistic, WhitenessTest


def _blocks(nlags: int, past: int | None, future: int | None) -> tuple[int, int]:
    """Past and future blocks; one that is not given is as small as reaches lag nlags."""
    if past is None:
        past = nlags // 2 + 1 if future is None else max(1, nlags + 1 - future)
        return past, future or past
    return past, future or max(1, nlags + 1 - past)


def _lag_terms(z: Array, past: int, future: int, period: int, kind: str) -> Array:
    """T* times the squared norm of the average block of each lag."""
    *stack, n, p = z.shape
    columns = n - (past + future - 1) * period
    hankel = side_by_side(
        *(z[..., j * period : j * period + columns, :] for j in range(past + future))
    )
    before, after = hankel[..., : past * p], hankel[..., past * p :]
    if kind == "beta":
        # The Cholesky factorization is there to refuse a singular matrix.
        gram = tr(before) @ before
        np.linalg.cholesky(gram - 1e-13 * np.eye(past * p))
        a = tr(np.linalg.solve(gram, tr(before) @ after))
    else:
        a = (
            inverse_root(tr(after) @ after)
            @ (tr(after) @ before)
            @ inverse_root(tr(before) @ before)
        )
    a = a.reshape(*stack, future, p, past, p)
    averages = (
        np.diagonal(a, past - lag, axis1=-4, axis2=-2).mean(-1) for lag in range(1, past + future)
    )
    return columns * np.stack([sum_squares(average) for average in averages], -1)


def subspace(
    sample: Sample, weights: Array, past: int | None, future: int | None, period: int, kind: str
) -> Array:
    # Any whitening gives the statistic of the symmetric one, because they differ by a rotation.
    z = orthonormalize(centre(sample.values))
    terms: dict[tuple[int, int], Array] = {}
    cumulative = []
    for k in range(1, len(weights) + 1):
        blocks = _blocks(k, past, future)
        if blocks not in terms:
            terms[blocks] = _lag_terms(z, *blocks, period, kind)
        cumulative.append(terms[blocks][..., :k] @ weights[:k])
    return np.stack(cumulative, -1)


class SubspaceTest(WhitenessTest):
    r"""Subspace portmanteau test of the null hypothesis of no serial correlation.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.
    statistic : {"cca", "beta"}
        The canonical correlation statistic :math:`S_O`, or the regression one.
    period : int, optional
        Test the seasonal lags period, 2 period, ..., and subtract only the coefficients
        at such lags. `nlags` then defaults to one more than their order, at least 2.
    past, future : int, optional
        Blocks in the Hankel matrices, by default ``nlags // 2 + 1`` each.
    lag_weights : sequence of float, optional
        A non-negative weight for each lag. The null distribution is then a weighted sum
        of chi-squares, with the model's coefficients taken from the first lags.

    Notes
    -----
    With :math:`P` and :math:`F` the past and future block Hankel matrices of the whitened
    series, each of :math:`T_*` columns,

    .. math:: A_\beta = F P' (P P')^{-1}, \quad A_O = (F F')^{-1/2} F P' (P P')^{-1/2}.

    The blocks of :math:`A` that estimate the same lag are averaged. The statistic is
    :math:`T_*` times the sum of the averages' squared entries, compared with a chi-square
    on :math:`p^2 K` - `model_df` degrees of freedom.

    References
    ----------
    Garcia-Hiernaux (2013), Revista Colombiana de Estadistica 36, 221-235.

    Examples
    --------
    >>> result = wn.SubspaceTest(macro["realinv"], period=4, nlags=2).run()
    >>> result.null_hypothesis
    'No serial correlation at lags 4 to 8 in steps of 4'
    """

    method = "subspace"

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        statistic: str = "cca",
        period: int | None = None,
        past: int | None = None,
        future: int | None = None,
        lag_weights: Sequence[float] | None = None,
        **common: Any,
    ) -> None:
        self._kind = check_choice("statistic", statistic, ("cca", "beta"))
        self._title = f"Subspace portmanteau test ({statistic})"
        self._period = 1 if period is None else check_int("period", period)
        self._past = None if past is None else check_int("past", past)
        self._future = None if future is None else check_int("future", future)
        self._weights = None if lag_weights is None else _checked_weights(lag_weights)
        if nlags is None and self._weights is not None:
            nlags = len(self._weights)
        elif nlags is None and past and future:
            nlags = past + future - 1
        super().__init__(data, nlags, **common)

    def _check(self) -> None:
        if self._weights is not None and len(self._weights) != self._nlags:
            raise OptionError(
                f"lag_weights has {len(self._weights)} entries; give one for each of the "
                f"{self._nlags} lags."
            )
        reach = sum(_blocks(self._nlags, self._past, self._future)) - 1
        if reach < self._nlags:
            raise OptionError(
                f"past and future reach lag {reach} only. Make their sum at least nlags + 1."
            )
        super()._check()
        if self._weights is not None and not self._weights @ self._df_by_lag():
            raise OptionError("lag_weights is zero at every lag that has degrees of freedom left.")

    def _statistic(self) -> Statistic:
        return partial(
            subspace,
            weights=np.ones(self._nlags) if self._weights is None else self._weights,
            past=self._past,
            future=self._future,
            period=self._period,
            kind=self._kind,
        )

    def _df(self, lags: Array) -> Array:
        spent = self._record.model_df
        if self._period > 1 and not self._df_given:
            counts = self._record._facts.lag_counts
            spent = sum(count for lag, count in counts.items() if lag % self._period == 0)
        return self._p**2 * lags - spent

    def _df_by_lag(self) -> Array:
        return np.diff(np.maximum(self._df(self._lags), 0), prepend=0)

    def _reference(self, lags: Array) -> Reference:
        if self._weights is None:
            return super()._reference(lags)
        return WeightedChiSquare(self._weights, self._df_by_lag())

    def _rows_needed(self, nlags: int) -> int:
        blocks = _blocks(nlags, self._past, self._future)
        return (sum(blocks) - 1) * self._period + self._p * max(blocks) + 2

    def _workspace(self) -> float:
        width = self._p * sum(_blocks(self._nlags, self._past, self._future))
        return 16.0 * width * (self._n + width)

    def _trust_key(self) -> str:
        return f"subspace_{self._kind}"


def _checked_weights(lag_weights: Sequence[float]) -> Array:
    try:
        weights = np.array(lag_weights, dtype=float)
        if weights.ndim == 1 and np.isfinite(weights).all() and weights.min() >= 0 < weights.max():
            return weights
    except (TypeError, ValueError):
        pass
    raise OptionError(
        f"lag_weights must be non-negative numbers, not all zero; got {lag_weights!r}."
    )
