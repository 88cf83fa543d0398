"""Looks for a unit root or an explosive root, in the fitted model or in its residuals.

A series counts as nonstationary if the augmented Dickey-Fuller (ADF) test does not reject a unit
root and the KPSS test rejects stationarity.
"""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

import numpy as np
from arch.unitroot import ADF, KPSS
from statsmodels.tsa.adfvalues import mackinnonp

from ..._core import cached
from ..._core.changes import Difference
from ..._core.contents import Contents
from ..._core.derived import Derived
from ..._models.var.long_run import long_run_of
from ..._numerics.linalg import TINY, Array, column_basis, lag_matrix, partial_out
from ..._numerics.recursion import companion
from ..._numerics.reference import SquaredBridges
from ..._utility.parallel import quietly
from ..context import Context
from ..fault import Candidate, Fault, Part
from ..impact import is_volatility_model
from ..outcomes import AsymptoticCheck
from ..view import OWN_LAGS, View, view_of, whole_of

# The checks in this module reject only if the fitted root and the Dickey-Fuller test both point to
# nonstationarity. That is rare in a correct model, so this share of the significance level is
# reserved for them.
OWN_SHARE = 0.5
UNIT_ROOT_LEVEL = 0.05
# The asymptotic unit root and rank tests need this many observations for each coefficient.
NOBS_PER_TERM = 10
# The most series that are tested, the most lags of the ADF test, and the number of observations
# above which a series is subsampled.
MOST_TESTED = 5
MOST_LAGS = 12
MAX_NOBS = 20_000
# MacKinnon's tables end at this number of series.
MOST_SERIES = 6
# A series is taken to be stationary if its von Neumann ratio (the sum of its squared differences
# over the sum of its squares) exceeds this.
STATIONARY_VON_NEUMANN_RATIO = 0.6
# A fitted root below this is never taken for a unit root, however short the sample.
LEAST_ROOT = 0.9


class Nonstationarity(NamedTuple):
    """The evidence that one series is nonstationary."""

    series: str
    statistic: float
    """The KPSS statistic."""
    pvalue: float
    evidence: str
    is_fitted: bool
    """Whether the fitted model has the unit root, in which case its residuals are stationary."""


def kpss_pvalue(statistic: float) -> float:
    return float(SquaredBridges(np.ones(1)).sf(np.array([statistic]))[0])


def _prepared(y: Array) -> Array:
    """Return the series standardized, without missing values, and subsampled if it is very long."""
    y = y[~np.isnan(y)][:: ceil(len(y) / MAX_NOBS)]
    return (y - y.mean()) / y.std()


def unit_root_pvalue(y: Array, regressors: int = 0, trend: str = "c") -> float:
    """Return the ADF test's p-value, or Engle and Granger's for the residuals of a regression."""
    y = _prepared(y)
    with quietly():
        try:
            test = ADF(
                y, trend=trend, max_lags=min(len(y) // NOBS_PER_TERM, MOST_LAGS), method="bic"
            )
            statistic = test.stat
        except (ValueError, RuntimeError):
            # An exact trend leaves the regression singular.
            statistic = 0.0
    return float(mackinnonp(statistic, trend, min(regressors + 1, MOST_SERIES)))


def _nonstationary_column(series: Array, regressors: int) -> tuple[int, float] | None:
    """Return the most persistent column that may have a unit root, and its KPSS statistic."""
    x = np.nan_to_num(series - np.nanmean(series, 0))
    roughness = np.sum(np.diff(x, axis=0) ** 2, 0) / np.maximum(np.sum(x * x, 0), TINY)
    for j in np.argsort(roughness)[:MOST_TESTED]:
        if (
            0 < roughness[j] < STATIONARY_VON_NEUMANN_RATIO
            and unit_root_pvalue(series[:, j], regressors) > UNIT_ROOT_LEVEL
        ):
            y = _prepared(series[:, j])
            # The KPSS bandwidth is Schwert's rule c (n / 100)^(1/4) with c = 1, because a larger
            # bandwidth loses most of the test's power.
            lags = int((len(y) / 100) ** 0.25)
            with quietly():
                return int(j), float(KPSS(y, lags=lags).stat)
    return None


def differenced_data(view: View, fewer: int = 0) -> Array | None:
    """Return the (n, p) data after the model's differences, with `fewer` ordinary ones left out."""
    endog = view.model.endog
    spec = view.specification
    if endog is None:
        return None
    data = np.reshape(np.asarray(endog, dtype=float), (len(endog), -1))
    period = view.model.period or 1
    for lag in [period] * spec.seasonal_differences + [1] * (spec.differences - fewer):
        data = data[lag:] - data[:-lag]
    return data if data.shape[1] == len(view.names) else None


def _static_residuals(view: View, y: Array) -> Array:
    """Return the residuals of a static regression of the series on its regressors.

    A series that is cointegrated with its regressors has a unit root itself, so only these
    residuals can show whether a difference is needed.
    """
    columns = [y, *(each.values for each in view.exogenous)]
    table = np.column_stack([*(each[-view.n :] for each in columns), np.ones(view.n)])
    table = table[~np.isnan(table).any(1)]
    return partial_out(table[:, :1], column_basis(table[:, 1:]))


def _explosive_pvalue(view: View) -> float:
    """Return a conservative p-value for a root above one.

    Under a unit root, the upper tail of n (root - 1) is lighter than that of an exponential.
    """
    return float(np.exp(-view.n * max(view.context.evidence.root - 1, 0)))


def _explosive_system(view: View) -> Nonstationarity | None:
    """If the largest root is clearly above one, return the series that loads most on it."""
    coefs = view.model.coefs
    if coefs is None or view.context.evidence.root <= 1:
        return None
    # If the error variance is higher late in the sample, the estimated root has a proportionally
    # larger standard error. `rise` measures this, and the p-value is raised to allow for it.
    magnitudes = np.abs(view.values) / np.nanstd(view.values, 0)
    rise = np.nanmedian(magnitudes[-view.n // 4 :]) / max(np.nanmedian(magnitudes), TINY)
    pvalue = _explosive_pvalue(view) ** (1 / max(rise**2, 1))
    if pvalue > OWN_SHARE * view.context.signif:
        return None
    roots, vectors = np.linalg.eig(companion(coefs))
    loadings = np.abs(vectors[: len(view.names), np.abs(roots).argmax()])
    name = view.names[int(np.argmax(loadings / np.nanstd(view.values, 0)))]
    words = (
        f"The model is explosive (largest root {view.context.evidence.root:.3f}), mainly in {name}"
    )
    return Nonstationarity(name, 0.0, pvalue, words, True)


def _fitted_root(view: View) -> Nonstationarity | None:
    """Return the evidence that the fitted model has a unit or explosive root, if there is any."""
    evidence = view.context.evidence
    root = evidence.root if evidence.root > 1 else evidence.real_root
    if not evidence.near_unit_root or root < LEAST_ROOT or (data := differenced_data(view)) is None:
        return None
    coefs = view.model.coefs
    if root <= 1 and view.is_alone and coefs is not None and coefs.sum() < LEAST_ROOT:
        # The roots are complex and describe a long cycle.
        return None
    regressors = 0
    is_level = not (view.specification.differences or view.specification.seasonal_differences)
    if view.is_alone and view.exogenous and is_level and view.data is not None:
        data = _static_residuals(view, view.data)
        regressors = len(view.exogenous)
    column, statistic = _nonstationary_column(data, regressors) or (0, 0.0)
    pvalue = min(kpss_pvalue(statistic), _explosive_pvalue(view))
    what = "is explosive" if root > 1 else "has a root that cannot be distinguished from one"
    words = f"The model {what} (largest root {root:.3f})"
    return Nonstationarity(view.names[column], statistic, pvalue, words, True)


def _unstandardized(view: View) -> Array:
    """Return a volatility model's series, or its mean equation's errors if it has regressors."""
    if view.model.has_variance and len(view.names) > 1:
        return np.hstack([_unstandardized(view_of(view.context, name)) for name in view.names])
    if view.model.has_variance and view.data is not None and not view.regressors:
        return view.data[-view.n :, None]
    if view.model.has_variance:
        return view.values / np.where(view.weights > 0, view.weights, np.nan)
    residuals: Contents = view.context.residuals
    while isinstance(residuals.model.estimator, Derived):
        residuals = residuals.model.estimator.source
    if residuals.names != view.context.residuals.names:
        return view.values
    return residuals.values[:, [residuals.names.index(name) for name in view.names]]


def _price_level(view: View) -> Nonstationarity | None:
    """Return the evidence that a volatility model was fitted to prices instead of returns.

    Such a model takes the price's distance from its mean for volatility. Its standardized residuals
    then look stationary, so the test uses the series before it was standardized.
    """
    regressors = len(view.exogenous) if view.is_alone else 0
    if (found := _nonstationary_column(_unstandardized(view), regressors)) is None:
        return None
    column, statistic = found
    name = view.names[column]
    words = (
        f"{name} appears to have a unit root, like a price, but a volatility model needs returns"
    )
    has_lags = bool(view_of(view.context, name).model.order)
    return Nonstationarity(name, statistic, kpss_pvalue(statistic), words, has_lags)


def _nonstationary_residuals(view: View) -> Nonstationarity | None:
    if is_volatility_model(view):
        return _price_level(view)
    if view.autocorrelation.max() < 1 - STATIONARY_VON_NEUMANN_RATIO:
        return None
    regressors = len(view.exogenous) if view.is_alone else 0
    if (found := _nonstationary_column(view.values, regressors)) is None:
        return None
    column, statistic = found
    name = view.names[column]
    correlation = view.autocorrelation[column]
    words = f"The residuals of {name} appear to have a unit root (r = {correlation:.2f} at lag 1)"
    if regressors:
        words += (
            ", so the regression may be spurious (statsmodels' coint() tests for cointegration)"
        )
    return Nonstationarity(name, statistic, kpss_pvalue(statistic), words, False)


@cached
def _found(context: Context) -> Nonstationarity | None:
    view = whole_of(context)
    if view.is_in_system:
        # A VAR in levels is valid with unit roots (Sims, Stock and Watson, 1990). If its residuals
        # are nonstationary, it lacks lags.
        is_of_returns = is_volatility_model(view) and not view.model.order
        return _price_level(view) if is_of_returns else _explosive_system(view)
    both = [_fitted_root(view), _nonstationary_residuals(view)]
    return min(filter(None, both), key=lambda each: each.pvalue, default=None)


def remark_on_roots(context: Context) -> str:
    """Return a note on the largest root of a system, where a unit root is no misspecification."""
    view = whole_of(context)
    if view.is_in_system and _explosive_system(view) is not None:
        return f"The largest root is {context.evidence.root:.3f}, so the model is explosive."
    if not (view.is_in_system and view.has_trending_lags):
        return ""
    text = (
        f"The largest root is {context.evidence.root:.3f}, which is acceptable for a system in "
        "levels."
    )
    if context.evidence.root > 1:
        text = text.replace("which is", "which cannot be told from one. A unit root is")
    if (found := long_run_of(context.residuals)) is not None:
        text += f" Johansen's trace test gives a rank of {found.rank_at(context.signif)}."
    return text


def checks(context: Context) -> Iterator[AsymptoticCheck]:
    if (found := _found(context)) is None:
        return
    if found.is_fitted and whole_of(context).is_in_system:
        null = "No root is above one"
        yield AsymptoticCheck("largest root", null, found.series, found.pvalue, own_share=OWN_SHARE)
    else:
        null = "The series is stationary"
        yield AsymptoticCheck(
            "ADF and KPSS",
            null,
            found.series,
            found.pvalue,
            found.statistic,
            kpss_pvalue,
            "KPSS",
            OWN_SHARE,
        )


def _increase_from_returns(view: View) -> float:
    """Estimate the increase in the log likelihood from modelling returns instead of the level.

    The estimate is n times the log of the ratio of their mean absolute deviations. It is zero if
    the first-order autocorrelation of the returns is below -1/4. A random walk gives 0, whereas
    white noise around a shifting mean, which should not be differenced, gives -1/2.
    """
    level = _unstandardized(view)[:, 0]
    level = level[~np.isnan(level)]
    returns = np.diff(level) - np.diff(level).mean()
    if 4 * returns[1:] @ returns[:-1] <= -returns @ returns:
        return 0.0
    return view.n * float(np.log(np.abs(level - level.mean()).mean() / np.abs(returns).mean()))


def candidates(view: View) -> Iterator[Candidate]:
    found = _found(view.context)
    if found is not None and found.series != view.name and view.context.residuals.model.members:
        found = _nonstationary_residuals(view)
    if found is None or found.series != view.name:
        return
    if view.remainder is not None and view.autocorrelation[0] < LEAST_ROOT:
        return
    added = view.add(lag_matrix(view.errors, OWN_LAGS))
    remedy = None
    extra_penalty = 0.0
    increase = 0.0 if found.is_fitted else added.increase
    if view.is_in_system and found.is_fitted:
        # This advice has no trial fit. The log p-value serves as a negative penalty, so that a more
        # significant test ranks it higher among the candidates.
        extra_penalty = np.log(max(found.pvalue, TINY))
        remedy = (
            "check the last observations for errors or a jump, and take logs or differences of "
            "any series that grows exponentially"
        )
    elif is_volatility_model(view):
        remedy = f"use the returns of {view.name}, which are its differences or those of its logs"
        if (
            not found.is_fitted
            and view.remainder is None
            and (shrinks := _increase_from_returns(view))
        ):
            # When a volatility model is fitted to prices, its standardized residuals are little
            # more than the signs of the errors. Step dummies fit those as well as lags do, which is
            # no evidence of a break. The negative penalty credits the difference with that increase
            # too.
            increase, extra_penalty = shrinks, -added.increase
    yield Candidate(
        kind="difference",
        series=view.name,
        evidence=found.evidence,
        change=None if view.is_in_system else Difference(1, replaces_term=found.is_fitted),
        otherwise=remedy,
        extra_penalty=extra_penalty,
        increase=increase,
        coefficients=-1 if found.is_fitted else 0,
        # The difference replaces an estimated root near one, so the log likelihood may fall a
        # little.
        min_increase=-np.inf if found.is_fitted else 0,
        explained=added.explained,
    )


def impact(view: View) -> str:
    if is_volatility_model(view):
        return (
            "A volatility model assumes a stationary series, so its variance forecasts and risk "
            "figures are unreliable."
        )
    if view.is_in_system:
        return (
            "Forecasts and impulse responses grow without bound, and the usual standard errors "
            "are invalid."
        )
    if view.model.is_data:
        return (
            "The series has no fixed mean or variance, so the usual standard errors and tests "
            "are invalid."
        )
    return (
        "The usual standard errors and t tests may be invalid, and long-horizon forecasts and "
        "their intervals are unreliable."
    )


FAULT = Fault(
    "difference",
    "stability",
    "The data are nonstationary",
    "nonstationarity",
    Part.MEAN,
    checks,
    candidates,
    impact,
    needs_own_test=True,
    adds_lags=True,
    comes_first=True,
    note=remark_on_roots,
    min_df_resid=20,
)
