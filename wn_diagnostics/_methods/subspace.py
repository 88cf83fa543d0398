"""García-Hiernaux's portmanteau tests, which regress future residuals on past ones."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._core import Residuals
from .._engine.plan import Lags, Needs, Null, Plan, rules
from .._numerics.linalg import (
    Array,
    Sample,
    centre,
    inverse_root,
    orthonormalize,
    side_by_side,
    sum_squares,
    transpose,
)
from .._numerics.reference import WeightedChiSquare
from .._utility.checks import check_choice, check_int
from .._utility.citations import cites
from .._utility.exceptions import OptionError
from .base import WhitenessTest
from .portmanteau import BLOCK_MATRICES

# In the size study (benchmarks/levels_grid.py), the regression form has the wrong size once p^2 *
# lags^1.5 exceeds this share of the observations.
REGRESSION_FORM_LIMIT = 0.9


def _blocks(nlags: int, past: int | None, future: int | None) -> tuple[int, int]:
    """The numbers of past and future blocks. Each defaults to the fewest that cover nlags lags."""
    if past is None:
        past = nlags // 2 + 1 if future is None else max(1, nlags + 1 - future)
        return past, future or past
    return past, future or max(1, nlags + 1 - past)


def _lag_terms(z: Array, past: int, future: int, period: int, kind: str) -> Array:
    """Each lag's contribution to the statistic, shape (..., past + future - 1).

    The matrix that relates future to past residuals consists of p by p blocks, each of which
    belongs to one lag. A lag contributes the squared Frobenius norm of the average of its blocks,
    times the number of observations in the regression.
    """
    *stack, n, p = z.shape
    columns = n - (past + future - 1) * period
    hankel = side_by_side(
        *(z[..., j * period : j * period + columns, :] for j in range(past + future))
    )
    before = hankel[..., : past * p]
    after = hankel[..., past * p :]
    if kind == "beta":
        # This call only serves to raise LinAlgError if the matrix is singular.
        gram = transpose(before) @ before
        np.linalg.cholesky(gram - 1e-13 * np.eye(past * p))
        a = transpose(np.linalg.solve(gram, transpose(before) @ after))
    else:
        a = (
            inverse_root(transpose(after) @ after)
            @ (transpose(after) @ before)
            @ inverse_root(transpose(before) @ before)
        )
    a = a.reshape(*stack, future, p, past, p)
    averages = (
        np.diagonal(a, past - lag, axis1=-4, axis2=-2).mean(-1) for lag in range(1, past + future)
    )
    return columns * np.stack([sum_squares(average) for average in averages], -1)


def subspace(
    nlags: int, weights: Any, sizes: tuple[Any, Any], period: int, kind: str, sample: Sample
) -> Array:
    # The paper whitens with the symmetric root. Any other root differs from it by a rotation, which
    # does not change the statistic.
    z = orthonormalize(centre(sample.values))
    terms: dict[tuple[int, int], Array] = {}
    cumulative = []
    weights = np.ones(nlags) if weights is None else weights
    for k in range(1, nlags + 1):
        blocks = _blocks(k, *sizes)
        if blocks not in terms:
            terms[blocks] = _lag_terms(z, *blocks, period, kind)
        cumulative.append(terms[blocks][..., :k] @ weights[:k])
    return np.stack(cumulative, -1)


@cites("García-Hiernaux (2013)")
class SubspaceTest(WhitenessTest):
    r"""Subspace portmanteau test of the null hypothesis of no serial correlation.

    Parameters
    ----------
    data, nlags, **common
        See `WhitenessTest`.
    statistic : {"cca", "beta"}
        Use the canonical correlations :math:`A_O` or the regression coefficients :math:`A_\beta`.
    period : int, optional
        Test the seasonal lags period, 2 period, ..., and reduce the degrees of freedom only for
        coefficients at such lags. `nlags` then defaults to the seasonal order plus one, and at
        least 2.
    past, future : int, optional
        The numbers of past and future periods in the Hankel matrices, by default ``nlags // 2 + 1``
        each.
    lag_weights : sequence of float, optional
        A non-negative weight for each lag. The null distribution is then a weighted sum
        of chi-squares, in which the first lags lose the degrees of freedom of the model's
        coefficients.

    See Also
    --------
    AdaptiveTest : The default test, which also covers seasonal lags.

    Notes
    -----
    The :math:`p` series are first made contemporaneously uncorrelated. Each of the :math:`T_*`
    columns of the block Hankel matrix :math:`P` stacks `past` consecutive observations, and the
    same column of :math:`F` stacks the `future` observations that follow. Then

    .. math:: A_\beta = F P' (P P')^{-1}, \quad A_O = (F F')^{-1/2} F P' (P P')^{-1/2}.

    The blocks of :math:`A` that estimate the same lag are averaged. The statistic is
    :math:`T_*` times the sum of the averages' squared entries, over :math:`K` = `nlags` lags. Under
    the null it is asymptotically chi-square with :math:`p^2 K` - `model_df` degrees of freedom.

    Examples
    --------
    >>> levels = sm.datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    >>> macro = 100 * np.log(levels).diff().dropna().reset_index(drop=True)
    >>> result = wn.SubspaceTest(macro["realinv"], period=4, nlags=2).run()
    >>> result.null_hypothesis
    'No serial correlation at lags 4 to 8 in steps of 4'
    """

    method = "subspace"
    requires = "many more observations than series"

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
        self._df_given = common.get("model_df") is not None
        self._period = 1 if period is None else check_int("period", period)
        self._past = None if past is None else check_int("past", past)
        self._future = None if future is None else check_int("future", future)
        self._weights = None if lag_weights is None else _checked_weights(lag_weights)
        if nlags is None and self._weights is not None:
            nlags = len(self._weights)
        elif nlags is None and past and future:
            nlags = past + future - 1
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        n, p = record.values.shape
        weights = self._weights
        period = self._period
        blocks = _blocks(nlags, self._past, self._future)
        fitted = record.model_df
        if period > 1 and not self._df_given:
            fitted = sum(c for lag, c in record.model.lag_counts.items() if lag % period == 0)
        if weights is not None and len(weights) != nlags:
            raise OptionError(
                f"lag_weights has {len(weights)} entries; give one for each of the {nlags} lags."
            )
        if sum(blocks) - 1 < nlags:
            raise OptionError(
                f"The given past and future cover lags up to {sum(blocks) - 1} only. Make their "
                "sum at least nlags + 1."
            )

        def weighted(lags: Array) -> WeightedChiSquare:
            by_lag = np.diff(np.maximum(p * p * lags - fitted, 0), prepend=0)
            if weights is None or not weights @ by_lag:
                raise OptionError(
                    "lag_weights is positive only at lags whose degrees of freedom are used up "
                    "by the model's coefficients. Give a higher lag a positive weight."
                )
            return WeightedChiSquare(weights, by_lag)

        beta = self._kind == "beta"
        form = "regression coefficients" if beta else "canonical correlations"
        width = p * sum(blocks)
        tighter = rules.few_observations(
            lambda e: beta and e.p > 1 and e.p**2 * e.nlags**1.5 > REGRESSION_FORM_LIMIT * e.n
        )
        return Plan(
            f"García-Hiernaux subspace portmanteau test ({form})",
            Null.NO_CORRELATION,
            partial(subspace, nlags, weights, (self._past, self._future), period, self._kind),
            (tighter, *BLOCK_MATRICES),
            df=lambda lags: p * p * lags - fitted,
            reference=None if weights is None else weighted,
            needs=Needs(
                rows=(sum(blocks) - 1) * period + p * max(blocks) + 2,
                memory=16.0 * width * (n + width),
                inverse=True,
            ),
            lags=Lags(step=period),
        )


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
