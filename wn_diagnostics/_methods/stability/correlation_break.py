"""A test for a break in the correlations between the series, at an unknown date."""

from functools import cache, partial
from itertools import combinations
from math import isqrt
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._core import Residuals
from ..._engine.plan import Lags, Needs, Null, Outcome, Plan, Trait, rules
from ..._numerics.linalg import (
    ROUNDING,
    Array,
    Sample,
    centre,
    column_squares,
    orthonormalize,
    row_squares,
    standardize,
    transform,
    transpose,
)
from ..._numerics.reference import BesselSupremum
from ..._tables.dates import label_text
from ..._utility.checks import check_between
from ..._utility.citations import cites
from ..._utility.exceptions import UnsupportedInputError
from ..._utility.notes import Note
from ..base import WhitenessTest
from ..least_squares.paths import store_break_dates, store_joint_path, store_path, trimmed_stops
from ..least_squares.rules import HARMFUL_INFLATION
from .correlation import NOBS_PER_SERIES


def locally_standardized(values: Array) -> Array:
    """Divide each value by its series' standard deviation in the nearest 2 sqrt(n) + 1 periods."""
    x = transpose(standardize(values))
    local = uniform_filter1d(x * x, 2 * isqrt(x.shape[-1]) + 1, mode="reflect")
    return standardize(transpose(x / np.sqrt(np.maximum(local, ROUNDING))))


def _pair_terms(x: Array) -> Array:
    """Each observation's influence on the correlation of each pair, (..., n, pairs)."""
    i, j = np.triu_indices(x.shape[-1], 1)
    products = x[..., i] * x[..., j]
    return products - products.mean(-2, keepdims=True) * (x[..., i] ** 2 + x[..., j] ** 2) / 2


def _series_terms(x: Array) -> Array:
    """For each series, the sum of `_pair_terms` over the pairs that include it, shape (..., n, p).

    The sums are computed directly, without the terms of the individual pairs.
    """
    correlations = transpose(x) @ x / x.shape[-2]
    squares = x * x
    expected = squares * correlations.sum(-2, keepdims=True) + transform(squares, correlations)
    return x * x.sum(-1, keepdims=True) - expected / 2


def _terms(values: Array, joint: bool) -> Array:
    """The influence terms whose cumulative sums the test examines, with mean 0 and norm 1.

    If `joint`, there is one column for each pair of series, and the columns are orthogonalized.
    Otherwise there is one column for each series.
    """
    x = locally_standardized(values)
    if joint:
        return orthonormalize(centre(_pair_terms(x)))
    terms = _series_terms(x)
    return terms / np.sqrt(column_squares(terms))


def _long_run_ratio(terms: Array, joint: bool) -> Array:
    """The ratio of the Newey-West long-run variance of the terms to their ordinary variance.

    There is one ratio for each column. If `joint`, they are averaged, to the shape (..., 1, 1).

    The long-run variance is computed from the squares of moving sums of sqrt(n) terms, which is
    equivalent to using Bartlett's kernel with that bandwidth.
    """
    window = isqrt(terms.shape[-2])
    sums = np.cumsum(np.pad(terms, [(0, 0)] * (terms.ndim - 2) + [(window, window), (0, 0)]), -2)
    long_run = column_squares(sums[..., window:, :] - sums[..., :-window, :]) / window
    ratios = long_run / column_squares(terms)
    return ratios.mean(-1, keepdims=True) if joint else ratios


def _paths(terms: Array, stops: Array, joint: bool) -> Array:
    """The statistic at each date: (..., dates, 1) if `joint`, and otherwise (..., dates, p)."""
    sums = np.cumsum(terms, -2)[..., stops[0] - 1 : stops[-1], :]
    share = stops[:, None] / terms.shape[-2]
    squares = row_squares(sums) if joint else sums**2
    return squares / (share * (1 - share) * _long_run_ratio(terms, joint))


def correlation_break(sample: Sample, stops: Array, joint: bool) -> Array:
    paths = _paths(_terms(sample.values, joint), stops, joint)
    return paths.max(-2, keepdims=not joint)


def _persistence(terms: Array, stops: Array, joint: bool) -> float:
    """Measure the autocorrelation of the terms that the most likely break does not explain.

    The result is their `_long_run_ratio` after demeaning them separately on each side of the break.
    """
    stop = stops[_paths(terms, stops, joint).max(1).argmax()]
    left = np.vstack([centre(part) for part in np.split(terms, [stop])])
    return _long_run_ratio(left, joint=True).item()


def _name_the_pair(outcome: Outcome, residuals: Residuals, series: int | None) -> None:
    """Add to the outcome the pair of series whose correlation changes most at the break.

    If `series` is not None, only the pairs that include that series are considered.
    """
    stop = outcome.arrays["position"] + 1
    x = locally_standardized(residuals.values)
    before, after = (
        part.T @ part / np.sqrt(column_squares(part) * column_squares(part).T + ROUNDING)
        for part in np.split(x, [stop])
    )
    # Fisher's transformation makes changes of weak and of strong correlations comparable.
    first, second = (np.arctanh(r * (1 - ROUNDING)) for r in (before, after))
    pairs = [pair for pair in combinations(range(x.shape[1]), 2) if series in (None, *pair)]
    i, j = max(pairs, key=lambda pair: abs(first[pair] - second[pair]))
    outcome.details |= {
        "pair": (residuals.names[i], residuals.names[j]),
        "before": float(before[i, j]),
        "after": float(after[i, j]),
    }
    text = (
        f"If there is a break, it is most likely after {label_text(residuals.index[stop - 1])}. "
        f"The correlation of the residuals of {residuals.names[i]} and {residuals.names[j]} "
        f"changes most there, from {before[i, j]:.2f} to {after[i, j]:.2f}."
    )
    outcome.notes.append(Note(text, "detail"))


@cites("Wied, Krämer and Dehling (2012)", "Wied (2017)", "Andrews (1993)")
class CorrelationBreakTest(WhitenessTest):
    r"""Sup-LM test of the null hypothesis that the correlations between the series never change.

    It dates the most likely break, and ``result.plot()`` shows the statistic at each date. The
    variances may change freely.

    Parameters
    ----------
    data, **common
        See `WhitenessTest`. `data` has two or more series, such as a VAR or a list of arch fits.
        The residuals of a multivariate GARCH fit are whitened, so the test asks whether the model
        misses a shift. The test has no lags.
    trim : float, default 0.15
        The least share of the observations on each side of the break.

    Raises
    ------
    UnsupportedInputError
        If there is only one series.
    SingularCovarianceError
        If a series is a linear combination of the others.

    See Also
    --------
    EngleSheppardTest : Correlations that move all the time, as in a DCC model.
    SupFTest : With ``system=True``, a break in the coefficients of a VAR.

    Notes
    -----
    Each series is divided by its standard deviation in the nearest :math:`2 \sqrt n + 1` of the
    :math:`n` observations, so that a change in its variance does not pass for one in its
    correlations. With :math:`x_{it}` the result, standardized, and :math:`r_{ij}` its correlations,

    .. math:: u_{ijt} = x_{it} x_{jt} - r_{ij} (x_{it}^2 + x_{jt}^2) / 2

    is the influence of observation :math:`t` on :math:`r_{ij}`. Its running sum is, to first
    order, the fluctuation process of Wied, Krämer and Dehling. With :math:`s_t` those sums for all
    :math:`m` pairs and :math:`V` the sum of the terms' outer products, the statistic is

    .. math:: \max_t s_t' V^{-1} s_t \big/ \{c\, (t / n) (1 - t / n)\},

    which has Andrews' limit with :math:`m` degrees of freedom. The factor :math:`c` allows for
    autocorrelation. It is the mean Newey-West variance, with a bandwidth of :math:`\sqrt n`, of the
    terms whitened by :math:`V`. The bootstrap permutes the observations and estimates the model
    again.

    With fewer than 10 observations for each pair, each series' average correlation with the others
    is tested instead, and the p-values get Holm's adjustment.

    `details` has ``row``, the label of the last observation before the break, the ``pair`` whose
    correlation changes most there, and that correlation ``before`` and ``after``.

    Examples
    --------
    >>> from arch.data import sp500, wti
    >>> prices = {"stocks": sp500.load()["Adj Close"], "oil": wti.load()["DCOILWTICO"]}
    >>> returns = pd.DataFrame(prices).dropna().pct_change().dropna()
    >>> result = wn.CorrelationBreakTest(returns).run()
    >>> result.details["row"][:4], round(result.details["after"], 1), result.conclusion
    ('2008', 0.3, 'reject')
    """

    method = "correlation_break"
    _traits = (Trait.PATH,)
    aliases = ("wied",)
    requires = "two or more series"

    def __init__(
        self, data: Any, nlags: int | None = None, *, trim: float = 0.15, **common: Any
    ) -> None:
        self._trim = check_between("trim", trim, 0, 0.5)
        super().__init__(data, nlags, **common)

    def plan(self, record: Residuals, nlags: int) -> Plan:
        n, p = record.values.shape
        if p < 2:
            raise UnsupportedInputError(
                "'correlation_break' tests the correlations between series, so it needs two or "
                "more series. For a break in the variance of one, use 'cusum_squares'."
            )
        pairs = p * (p - 1) // 2
        joint = p == 2 or NOBS_PER_SERIES * pairs <= n
        df = pairs if joint else 1
        stops = trimmed_stops(n, self._trim, 2)

        @cache
        def terms() -> Array:
            return _terms(record.values, joint)

        def finish(outcome: Outcome) -> None:
            paths = _paths(terms(), stops, joint)
            label = "LM statistic of a break"
            series = None
            if joint:
                store_joint_path(outcome, record, stops - 1, paths, label, "all correlations")
            else:
                series = store_break_dates(outcome, record, stops[paths.argmax(0)] - 1)
                band = (None, np.full(len(stops), outcome.crit_value))
                store_path(
                    outcome, record, stops - 1, paths, label, band, [outcome.arrays["position"]]
                )
                text = (
                    f"{n} observations are too few to test {pairs} correlations jointly, so each "
                    "series' average correlation with the others was tested."
                )
                outcome.notes.append(Note(text, "method"))
            _name_the_pair(outcome, record, series)

        short = rules.Rule(
            lambda _: stops[0] < NOBS_PER_SERIES * pairs,
            f"the shortest subsample has only {stops[0]} observations for {p} series",
        )
        autocorrelated = rules.Rule(
            lambda _: _persistence(terms(), stops, joint) > HARMFUL_INFLATION,
            "the correlations also move between breaks, or the series are autocorrelated, which "
            "can make this test reject",
            "Model that dependence first, for example with a DCC model or more lags",
        )
        return Plan(
            "Sup-LM test of a break in the correlations",
            Null.NO_CORRELATION_BREAK,
            partial(correlation_break, stops=stops, joint=joint),
            (short, autocorrelated, autocorrelated._replace(resampled=True)),
            reference=lambda _: BesselSupremum(np.full((1,) * (2 - joint), df), stops[0] / n, n),
            needs=Needs(
                NOBS_PER_SERIES,
                8.0 * (6 * n * (df + p) + 8 * p * p),
                inverse=joint,
                otherwise="Test fewer series at a time",
            ),
            lags=Lags(0),
            finish=finish,
        )
