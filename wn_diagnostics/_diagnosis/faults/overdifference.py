"""Looks for overdifferencing, including a VAR in the differences of cointegrated series."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._core import cached
from ..._core.changes import Cointegrate, Difference
from ..._models.arima.varmax import Varmax
from ..._numerics.johansen import gamma_pvalue
from ..._numerics.linalg import TINY, Array, column_basis, lag_matrix, partial_out
from ..._numerics.recursion import companion
from ..calendar_terms import MOST_DUMMIES
from ..context import Context
from ..fault import Candidate, Fault, Part
from ..outcomes import AsymptoticCheck
from ..view import (
    FEW_SERIES,
    SPANNED,
    SPURIOUS_INCREASE,
    View,
    increase_from_r2,
    view_of,
    views_of,
    whole_of,
)
from .difference import MOST_LAGS, NOBS_PER_TERM, OWN_SHARE, differenced_data, unit_root_pvalue

# In 95% of samples, the estimate of an MA unit root is within MA_ROOT_MARGIN / n of one (Davis and
# Dunsmuir, 1996).
MA_ROOT_MARGIN = 7
# However short the sample, a root further from one than this is not taken for a unit root.
FARTHEST_ROOT = 0.05
# Only Johansen's test detects omitted levels in a VAR, so it gets this share of the significance
# level to itself.
JOHANSEN_SHARE = 0.2
# Dropping a difference, and the MA term that cancels it, can lower the log likelihood by this much
# by chance.
LARGEST_LOSS = 3.0
# The differences are taken to have a drift if their mean is more than this many standard errors
# from zero.
DRIFT_T_RATIO = 2.5
# Response surfaces for the mean and variance of Johansen's statistic (Doornik, 1998), by whether
# the cointegrating relations have a trend. Without one, they are those for a restricted constant,
# with the mean lowered by one.
MOMENTS = {
    False: np.array(
        [[5.950, -0.566, 0.048, 0.018, -2.367], [2.223, -7.906, 0.586, -0.034, 12.058]]
    ),
    True: np.array([[5.866, 2.560, -0.344, -0.078, -1.755], [1.996, -5.543, 1.243, 0.419, 12.841]]),
}
NULL = "The levels do not predict the differences"


def johansen_pvalue(statistic: float, series: int, has_trend: bool) -> float:
    """Return the maximum eigenvalue test's p-value, by Doornik's (1998) gamma approximation."""
    terms = np.array([series, 1, series == 1, series == 2, np.sqrt(series)])
    mean, variance = MOMENTS[has_trend] @ terms
    return gamma_pvalue(statistic, mean, variance)


def _has_levels_to_lose(view: View) -> bool:
    """Whether Johansen's test of omitted levels applies to this model.

    The model must be an autoregression without MA terms, whose data are or may be differences.
    """
    spec = view.specification
    series = len(view.names)
    coefficients = view.design.shape[1]
    # A VECM can keep stochastic regressors, and they do not change the test's distribution.
    others = len(view.exogenous) if series > 1 else 0
    if (
        len(view.regressors) > others
        or view.has_trending_lags
        or series > FEW_SERIES
        or NOBS_PER_TERM * (series + coefficients) > view.n
    ):
        return False
    if spec.moving_average is not None and spec.polynomials is not None:
        return bool(spec.differences) and len(spec.polynomials[1]) == 1
    # A trend or seasonal dummies would change the test's distribution.
    if isinstance(spec, Varmax):
        return not spec.options["order"][1] and spec.options["trend"] in ("n", "c")
    is_plain = 0 < series * view.model.order >= coefficients - others - 1
    return view.model.response is not None and is_plain and not spec.differences


@cached
def _levels(context: Context) -> tuple[Array, bool] | None:
    """Return the lagged cumulative sums of the modelled series, and whether they have a drift."""
    view = whole_of(context)
    changes = differenced_data(view)
    if changes is None or np.isnan(changes).any() or not _has_levels_to_lose(view):
        return None
    errors = np.std(changes, 0) / np.sqrt(len(changes))
    has_trend = bool((np.abs(changes.mean(0)) > DRIFT_T_RATIO * errors).any())
    sums = np.cumsum(changes, 0) - changes
    sums = np.pad(sums, [(max(view.n - len(sums), 0), 0), (0, 0)])[-view.n :]
    return (np.column_stack([sums, np.arange(view.n)]) if has_trend else sums), has_trend


def _johansen(view: View, levels: Array) -> Array:
    """Return Johansen's maximum eigenvalue statistics: rank 0 against 1, 1 against 2, and so on."""
    products = view.new_directions(levels).T @ column_basis(view.errors, SPANNED)
    shares = np.linalg.svd(products, compute_uv=False) ** 2
    return 2 * increase_from_r2(shares, view.df_resid)


def _moving_average_root(view: View) -> float | None:
    """Return the MA root that cancels a difference, if the model has one."""
    spec = view.specification
    if not spec.differences or spec.moving_average is None:
        return None
    roots = np.roots(spec.moving_average)
    near = roots[np.abs(roots - 1) < min(MA_ROOT_MARGIN / view.n, FARTHEST_ROOT)]
    return float(near.real.max()) if len(near) else None


class CancelledDifference(NamedTuple):
    """The evidence that an MA unit root cancels a difference that the user took before the fit."""

    series: str
    pvalue: float
    evidence: str
    increase: float = 0.0


@cached
def _cancelled_in_system(context: Context) -> CancelledDifference | None:
    """Test a VARMA model A(L) y = M(L) e for an MA unit root.

    If w'M(1) = 0, then w'A(1) times the cumulative sums of y is stationary. Engle and Granger's
    test is applied to this combination, and the series with the largest weight in it is named.
    """
    view = whole_of(context)
    spec = view.specification
    if not isinstance(spec, Varmax) or spec.ma_matrices is None:
        return None
    p = len(view.names)
    roots = np.linalg.eigvals(companion(-np.hstack(list(spec.ma_matrices)).T))
    root = roots[np.abs(roots - 1).argmin()]
    data = differenced_data(view)
    if abs(root - 1) >= min(MA_ROOT_MARGIN / view.n, FARTHEST_ROOT) or data is None:
        return None
    values, vectors = np.linalg.eig(np.eye(p) + spec.ma_matrices.sum(0).T)
    weights = vectors[:, np.abs(values).argmin()].real
    if view.model.coefs is not None:
        weights = (np.eye(p) - view.model.coefs.reshape(-1, p, p).sum(0)) @ weights
    sums = np.nancumsum(data - np.nanmean(data, 0), 0)
    pvalue = unit_root_pvalue(sums @ weights, p - 1, "ct")
    name = view.names[int(np.argmax(np.abs(weights) * np.nanstd(data, 0)))]
    evidence = f"An MA root of {root.real:.3f} cancels a difference, mainly in {name}"
    return CancelledDifference(name, pvalue, evidence)


def _seasonal_ma_likelihoods(series: Array, period: int, coefficients: Array) -> Array:
    """Return the exact log likelihood of x_t = e_t - c e_(t-period) for each coefficient c.

    x is the series after partialling out its lags below the period. Each season is then an MA(1)
    over the years, whose covariance matrix the discrete sine transform makes diagonal.
    """
    lags = min(period - 1, MOST_LAGS)
    design = np.column_stack([lag_matrix(series[:, None], lags), np.ones(len(series))])[lags:]
    x = partial_out(series[lags:, None], column_basis(design))
    years = len(x) // period
    table = x[len(x) - years * period :].reshape(years, period)
    squares = np.sum(fft.dst(table, 1, axis=0, norm="ortho") ** 2, 1)
    cosines = np.cos(np.pi * np.arange(1, years + 1) / (years + 1))
    c = coefficients[:, None]
    variances = 1 + c**2 - 2 * c * cosines
    scale = np.maximum(np.sum(squares / variances, 1), TINY)
    return -period / 2 * (np.log(variances).sum(1) + years * np.log(scale))


@cached
def _cancelled_season(context: Context) -> CancelledDifference | None:
    """Return the series with the clearest evidence of an unnecessary seasonal difference, if any.

    The evidence is a seasonal MA root that cannot be distinguished from one. The p-value is the
    ratio of the likelihoods without and with that root, which is valid by Markov's inequality.
    """
    found = []
    for view in views_of(context) if context.periods else ():
        period = context.periods[0]
        # Only autoregressions are tested. An ARIMA can instead be given the seasonal MA term that
        # cancels the difference.
        is_autoregression = view.is_in_system or view.specification.moving_average is None
        if not (is_autoregression and view.model.order) or view.data is None:
            continue
        if np.isnan(view.data).any() or view.n < MA_ROOT_MARGIN * period:
            continue
        series = np.diff(view.data, view.specification.differences)
        likelihoods = _seasonal_ma_likelihoods(series, period, np.linspace(0, 1, 51))
        increase = float(likelihoods[-1] - likelihoods[0])
        if increase > 0 and likelihoods[-1] > likelihoods.max() - LARGEST_LOSS:
            evidence = (
                f"{view.name} has an MA root of one at lag {period}, as a series with a fixed "
                "seasonal pattern has after a seasonal difference"
            )
            found.append(
                CancelledDifference(
                    view.name, np.exp(-increase) * len(context.residuals.names), evidence, increase
                )
            )
    return min(found, key=lambda each: each.pvalue, default=None)


def overdifferenced_period(context: Context) -> int | None:
    """Return the period of a seasonal difference that the test has shown to be unnecessary."""
    found = _cancelled_season(context)
    is_shown = found is not None and found.pvalue <= OWN_SHARE * context.signif
    return context.periods[0] if is_shown else None


def checks(context: Context) -> Iterator[AsymptoticCheck]:
    view = whole_of(context)
    if cancelled := _cancelled_in_system(context):
        null = "The cumulative sums of the series are not cointegrated"
        yield AsymptoticCheck(
            "MA root and ADF", null, cancelled.series, cancelled.pvalue, own_share=OWN_SHARE
        )
    if cancelled := _cancelled_season(context):
        null = "The series has no seasonal MA term"
        pvalue = min(cancelled.pvalue, 1.0)
        yield AsymptoticCheck(
            "seasonal MA root", null, cancelled.series, pvalue, own_share=OWN_SHARE
        )
    if _moving_average_root(view) and (levels := differenced_data(view, fewer=1)) is not None:
        pvalue = unit_root_pvalue(
            levels[:, 0], trend="ct" if view.specification.has_constant else "c"
        )
        null = "The series with one difference fewer has a unit root"
        yield AsymptoticCheck("MA root and ADF", null, view.name, pvalue, own_share=OWN_SHARE)
    if (found := _levels(context)) is not None and len(statistics := _johansen(view, found[0])):
        pvalue_of = partial(johansen_pvalue, series=len(view.names), has_trend=found[1])
        increases = [view_of(context, name).add(found[0]).increase for name in view.names]
        name = view.names[int(np.argmax(increases))]
        statistic = float(statistics[0])
        yield AsymptoticCheck(
            "Johansen",
            NULL,
            name,
            pvalue_of(statistic),
            statistic,
            pvalue_of,
            "largest eigenvalue",
            JOHANSEN_SHARE,
        )


def _rank(view: View, levels: Array, has_trend: bool) -> int:
    """Return the cointegrating rank by Johansen's sequence of tests, given that it is not zero."""
    statistics = _johansen(view, levels)
    for rank in range(1, len(statistics)):
        if (
            johansen_pvalue(statistics[rank], len(statistics) - rank, has_trend)
            > view.context.signif
        ):
            return rank
    return len(statistics)


def _of_the_users_differences(view: View) -> Iterator[Candidate]:
    """Yield the advice to undo a difference taken before the fit.

    It has no code, because only the user has the undifferenced series.
    """
    context = view.context
    if (found := _cancelled_in_system(context)) and found.series == view.name:
        yield Candidate(
            kind="overdifference",
            series=view.name,
            evidence=found.evidence,
            change=None,
            increase=0,
            # This advice has no trial fit. The log p-value serves as a negative penalty, so that a
            # more significant test ranks it higher among the candidates.
            extra_penalty=np.log(max(found.pvalue, TINY)),
            coefficients=-1,
            otherwise=(
                f"if the series are differences, take one difference fewer of {view.name}, or "
                "fit a VECM to the levels"
            ),
        )
    period = overdifferenced_period(context)
    if period and (found := _cancelled_season(context)) and found.series == view.name:
        yield Candidate(
            kind="overdifference",
            series=view.name,
            evidence=found.evidence,
            change=None,
            increase=found.increase,
            coefficients=0,
            lag=period,
            otherwise="fit the series without the seasonal difference, and with seasonal dummies",
        )


def _omitted_seasons(view: View) -> Array:
    """Return the seasonal dummies that the BIC would add to the model, which may be none."""
    for period in view.context.periods:
        if period <= min(MOST_DUMMIES, view.df_resid / 2):
            dummies = np.eye(period)[np.arange(view.n) % period]
            if view.add(dummies).increase > (period - 1) * np.log(view.n) / 2:
                return dummies
    return np.empty((view.n, 0))


def candidates(view: View) -> Iterator[Candidate]:
    context = view.context
    yield from _of_the_users_differences(view)
    if root := _moving_average_root(view):
        yield Candidate(
            kind="overdifference",
            series=view.name,
            evidence=f"An MA root of {root:.3f} cancels a difference",
            change=Difference(-1, replaces_term=True),
            increase=0,
            coefficients=-1,
            min_increase=-LARGEST_LOSS,
        )
    if (found := _levels(context)) is None:
        return
    levels = found[0]
    series = len(context.residuals.names)
    # Control for a trend and for omitted seasonal dummies, so that the levels get no credit for
    # what those explain. In particular, the cumulative sum of a fixed seasonal pattern is
    # stationary, and would be mistaken for a cointegrating relation.
    deterministic = np.hstack([levels[:, series:], _omitted_seasons(view)])
    increase = view.add(np.hstack([levels[:, :series], deterministic])).increase
    if deterministic.size:
        increase -= view.add(deterministic).increase
    change: Cointegrate | Difference = Difference(-1)
    evidence = f"The level of {view.name} predicts its next change, so the level is mean-reverting"
    if not view.is_alone:
        change = Cointegrate(_rank(whole_of(context), *found))
        evidence = (
            f"The cumulative sums of the series predict {view.name}. If the series are "
            "differences, their "
            "levels are cointegrated"
        )
    yield Candidate(
        kind="overdifference",
        series=view.name,
        evidence=evidence,
        change=change,
        increase=increase,
        # The lagged level of the series itself is not counted as a new coefficient, because it
        # replaces the unit root that differencing imposed.
        coefficients=series - 1,
        # Several cumulative sums can imitate a trend or a lag. Those changes are preferred, because
        # they are valid whether or not the series are differences.
        extra_penalty=SPURIOUS_INCREASE if view.is_in_system else 0.0,
        explained=view.add(levels).explained,
    )


FAULT = Fault(
    "overdifference",
    "stability",
    "The series may be overdifferenced",
    "overdifferencing",
    Part.MEAN,
    checks,
    candidates,
    lambda view: (
        "If so, the standard errors are unreliable, and long-horizon forecasts may be less "
        "accurate than those of a model with one difference fewer."
    ),
    needs_own_test=True,
    min_df_resid=25,
)
