"""Lo and MacKinlay's variance ratio test, over several horizons."""

from collections.abc import Sequence
from functools import partial
from math import isqrt, log, sqrt
from typing import Any

import numpy as np
from scipy import fft, special

from .._core import Residuals
from .._engine.plan import Lags, Needs, Null, Outcome, Plan, rules
from .._models.prepare import check_nobs
from .._numerics.linalg import Array, Sample, standardize, transpose
from .._numerics.reference import MaximumModulus
from .._utility.checks import check_int, listing
from .._utility.citations import cites
from .._utility.exceptions import OptionError
from .._utility.notes import Note
from .base import WhitenessTest
from .each_series import ROBUST_RULES
from .least_squares.paths import strongest_first
from .stability.correlation import NOBS_PER_SERIES


def default_horizons(nobs: int) -> tuple[int, ...]:
    """The horizons 2, 8, 32 and so on, up to twice the square root of the sample size.

    With more closely spaced horizons, the ratios would be so correlated that Chow and Denning's
    bound on the p-value would lose power.
    """
    longest = max(min(isqrt(4 * nobs), nobs // 2), 2)
    return tuple(2**k for k in range(1, longest.bit_length(), 2))


def variance_ratios(values: Array, horizons: Sequence[int]) -> tuple[Array, Array]:
    """The (..., horizons, p) ratios and their heteroskedasticity-robust standard errors."""
    x = transpose(standardize(values))
    n = x.shape[-1]
    sums = np.cumsum(np.insert(x, 0, 0, -1), -1)
    length = fft.next_fast_len(n + max(horizons), real=True)
    products_of_squares = fft.irfft(np.abs(fft.rfft(x * x, length)) ** 2, length)
    ratios, variances = [], []
    for q in horizons:
        squares = np.sum((sums[..., q:] - sums[..., :-q]) ** 2, -1)
        ratios.append(squares * (n - 1) / (q * (n - q + 1) * (n - q)))
        weights = 2 * (1 - np.arange(1, q) / q) / n
        variances.append(products_of_squares[..., 1:q] @ weights**2)
    return np.stack(ratios, -2), np.sqrt(np.stack(variances, -2))


def variance_ratio(sample: Sample, horizons: Sequence[int]) -> Array:
    ratios, errors = variance_ratios(sample.values, horizons)
    return np.abs((ratios - 1) / errors).max(-2, keepdims=True)


def rests_on_few_values(errors: Array, horizons: Sequence[int], nobs: int) -> Array:
    """Which of the (horizons, p) standard errors are under half of those for i.i.d. data.

    A robust standard error is that small if a few isolated values account for most of the variance.
    The variance ratio has a small error because its overlapping sums give less weight to the two
    ends of the sample, and this error is then large relative to the standard error.
    """
    q = np.array(horizons)[:, None]
    usual = np.sqrt(2 * (2 * q - 1) * (q - 1) / (3 * q * nobs))
    return errors < usual / 2


def _looks_like_levels(values: Array) -> bool:
    """Whether a series is as persistent as a random walk.

    The Durbin-Watson ratio is of order 1 / n for a random walk and near 2 for returns, so a bound
    of order 1 / sqrt(n) separates them.
    """
    steps = np.diff(standardize(values), axis=0)
    return bool(np.any(np.mean(steps**2, 0) < 2 / sqrt(len(values))))


def _checked_horizons(horizons: Any) -> tuple[int, ...]:
    is_list = np.iterable(horizons) and not isinstance(horizons, str)
    given = np.ravel(np.array(list(horizons) if is_list else horizons, object))
    if not len(given):
        raise OptionError("horizons is empty. Give one or more, such as horizons=[2, 4, 8, 16].")
    return tuple(sorted({check_int("Each of horizons", each, 2) for each in given}))


def _add_ratios(outcome: Outcome, residuals: Residuals, horizons: Sequence[int]) -> None:
    ratios, errors = variance_ratios(residuals.values, horizons)
    z = (ratios - 1) / errors
    largest = np.abs(z).argmax(0)
    outcome.tables["by_series"] |= {
        "horizon": np.take(horizons, largest),
        "ratio": ratios[largest, np.arange(len(largest))],
    }
    j = int(strongest_first(outcome)[0])
    outcome.details |= {
        "series": residuals.names[j],
        "horizon": horizons[largest[j]],
        "horizons": list(horizons),
        "ratios": ratios[:, j],
        "statistics": z[:, j],
        "pvalues": 2 * special.ndtr(-np.abs(z[:, j])),
    }
    text = (
        f"The variance ratio of {residuals.names[j]} is {ratios[largest[j], j]:.2f} at horizon "
        f"{horizons[largest[j]]}"
    )
    if len(horizons) > 1:
        text += (
            f", the most significant of the horizons tested ({listing(horizons, len(horizons))})"
        )
    outcome.notes.append(Note(text + ". Without serial correlation it is close to 1.", "detail"))


@cites("Lo and MacKinlay (1988)", "Chow and Denning (1993)")
class VarianceRatioTest(WhitenessTest):
    r"""Lo-MacKinlay variance ratio test of the null hypothesis of no serial correlation.

    It adds up many autocorrelations of one sign, so it finds slow mean reversion that a
    portmanteau test misses. Several series are tested one by one, and their p-values get Holm's
    adjustment.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` holds residuals or returns, not their running sums or prices.
        The test takes `horizons` in place of `nlags`.
    horizons : int or sequence of int, optional
        The numbers of observations that are summed, each from 2 to half the sample. The default
        is 2, 8, 32 and so on, up to twice the square root of the number of observations.

    Raises
    ------
    OptionError
        If a horizon is not an integer of at least 2.
    InsufficientDataError
        If a horizon exceeds half the sample.

    See Also
    --------
    AdaptiveTest : The default test, for serial correlation of any pattern.

    Notes
    -----
    For :math:`n` centred residuals :math:`u_t`, the ratio :math:`VR(q)` is the variance of the
    overlapping sums of :math:`q` of them over :math:`q` times their own variance, both corrected
    for bias. It is below 1 under mean reversion. The heteroskedasticity-robust statistic is

    .. math:: z(q) = \{VR(q) - 1\} \Big/ \Big\{\sum_{k=1}^{q-1} 4 (1 - k/q)^2
              \sum_t u_t^2 u_{t-k}^2 \Big/ \big(\sum_t u_t^2\big)^2\Big\}^{1/2}.

    The result is the largest :math:`|z(q)|`. Its asymptotic p-value is Chow and Denning's bound,
    which takes the horizons as independent. The bootstrap allows for their dependence and for the
    estimation of the model.

    For the ``series`` with the smallest p-value, `details` has the ``horizons`` with their
    ``ratios``, signed ``statistics`` and unadjusted normal ``pvalues``, and the most significant
    ``horizon``. `by_series` has each series' ``horizon`` and ``ratio``.

    Examples
    --------
    >>> from arch.data import sp500
    >>> returns = np.log(sp500.load()["Adj Close"]).diff().dropna()
    >>> result = wn.VarianceRatioTest(returns, horizons=[2, 4, 8, 16]).run()
    >>> result.details["ratios"].round(2).tolist(), result.conclusion
    ([0.93, 0.85, 0.77, 0.72], 'reject')
    """

    method = "variance_ratio"
    aliases = ("lo_mackinlay", "chow_denning")

    def __init__(
        self,
        data: Any,
        nlags: int | None = None,
        *,
        horizons: int | Sequence[int] | None = None,
        **common: Any,
    ) -> None:
        self._horizons = None if horizons is None else _checked_horizons(horizons)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        n, p = record.values.shape
        horizons = self._horizons or default_horizons(n)
        what = f"'variance_ratio' at horizon {horizons[-1]}"
        check_nobs(record, 2 * horizons[-1], what, "Use shorter horizons.")
        # The skewness of a variance ratio grows with sqrt(horizon / n). It distorts the normal
        # approximation most in the far tail, which the adjustment of the p-value for many series
        # uses.
        far_tail_error = log(p) * sqrt(horizons[-1] / n)
        skewed = rules.Rule(
            lambda _: horizons[-1] > 4 * isqrt(n) or far_tail_error > rules.TOLERATED_BIAS,
            f"the ratio at horizon {horizons[-1]} is far from normal in {n} observations",
        )
        short = rules.Rule(lambda _: n < 2 * NOBS_PER_SERIES, f"there are only {n} observations")
        dominated = rules.Rule(
            lambda _: bool(
                rests_on_few_values(variance_ratios(record.values, horizons)[1], horizons, n).any()
            ),
            "a few large values account for most of the variance",
        )
        # Other packages take prices, and their users would otherwise get a certain rejection.
        levels = rules.Rule(
            lambda _: not record.model.fitted and _looks_like_levels(record.values),
            "a series looks like a price or another level, and this test takes its changes",
            "To test for a random walk, pass the returns or first differences",
        )
        return Plan(
            "Lo-MacKinlay variance ratio test",
            Null.NO_CORRELATION,
            partial(variance_ratio, horizons=horizons),
            (*ROBUST_RULES, skewed, short, dominated, levels, levels._replace(resampled=True)),
            reference=lambda _: MaximumModulus(len(horizons)),
            needs=Needs(memory=8.0 * p * (10 * n + 4 * len(horizons))),
            lags=Lags(0),
            finish=partial(_add_ratios, residuals=record, horizons=horizons),
            self_normalized=True,
        )
