"""Looks for serial correlation, and proposes the AR or MA terms that would remove it."""

from collections.abc import Iterator
from dataclasses import replace
from math import log
from typing import Any

import numpy as np
from scipy import signal, special

from ..._core import cached
from ..._core.changes import AddLag, AddMovingAverage
from ..._engine.result import TestResult, arrays_of
from ..._methods.adaptive import WORDS, AdaptiveTest
from ..._methods.pairs import MAX_PAIRS
from ..._models.arima.varmax import Varmax
from ..._models.prepare import Checked
from ..._numerics.linalg import TINY, Array, column_basis, lag_matrix, partial_out
from ..._report.summary import format_pvalue
from ..._utility.checks import counted, listing
from ..auxiliary_regressions import increases_by_lag, moving_average_increase, starting_at
from ..context import Context
from ..fault import Candidate, Fault, Part, RegisteredCheck
from ..impact import of_serial_correlation
from ..outcomes import AsymptoticCheck
from ..reversion import reversion_candidates, reversion_checks
from ..strongest_series import MAX_CONSECUTIVE_LAGS, strongest_own_lag
from ..view import View, increase_from_r2, stable, view_of, views_of
from .overdifference import overdifferenced_period

# The search for a single distant lag extends to this share of the sample size.
MAX_LAG_SHARE = 0.25


def checks(context: Context) -> Iterator[RegisteredCheck | AsymptoticCheck]:
    yield RegisteredCheck(
        AdaptiveTest(Checked(context.all_residuals), context.nlags, missing=context.missing)
    )
    yield from reversion_checks(context)


def _included_lags(view: View) -> set[int]:
    """Return the AR lags that the model already has."""
    model = view.model
    if isinstance(view.specification, Varmax):
        return set(range(1, view.specification.options["order"][0] + 1))
    if view.specification.moving_average is None:
        return set(model.lag_counts)
    return set() if model.coefs is None else set((np.flatnonzero(model.coefs) + 1).tolist())


def autoregressive_part(view: View) -> Array:
    """Return the residuals passed through the inverse of the fitted AR polynomial.

    To test a further AR term at lag k, the residuals are regressed on lag k of this series.
    """
    coefs = view.model.coefs
    if coefs is None or not view.is_alone:
        return view.errors[:, 0]
    return signal.lfilter([1], stable(np.r_[1, -np.ravel(coefs)]), view.errors[:, 0])


@cached
def _lies_between_series(context: Context) -> bool:
    """Whether a panel's serial correlation is spread over many pairs of different series.

    That is so if the default test found many weak correlations, and adding a lag to any one fit
    would raise its log likelihood by less than the BIC penalty plus a penalty for the search over
    series and lags.
    """
    residuals = context.residuals
    result = context.results("lags")[0]
    if not residuals.model.members or result.details["shape"] != "dense":
        return False
    n, p = residuals.values.shape
    correlation = strongest_own_lag(residuals, result)[1]
    return bool(increase_from_r2(correlation**2, n) < log(n) / 2 + log(MAX_CONSECUTIVE_LAGS * p))


@cached
def _significant_pairs(context: Context) -> tuple[TestResult, list[Any]]:
    result = context.results("lags")[0]
    pairs = result.pairs
    assert pairs is not None
    return result, [pair for pair in pairs.itertuples() if pair.pvalue <= result.signif]


def _dependence(pair: Any, result: TestResult) -> str:
    source = "its own past" if pair.series == pair.lagged_series else pair.lagged_series
    partial = "partial " if pair.lag in arrays_of(result).get("partialled", ()) else ""
    return (
        f"{pair.series} depends on {source} at lag {pair.lag} ({partial}r = "
        f"{pair.correlation:.2f}, adjusted p = {format_pvalue(pair.pvalue)})"
    )


def _other_pairs(pairs: list[Any]) -> str:
    if len(pairs) < 2:
        return ""
    count = f"At least {MAX_PAIRS}" if len(pairs) == MAX_PAIRS else len(pairs)
    lags = sorted({pair.lag for pair in pairs})
    return (
        f" {count} correlations are significant, at {'lags' if len(lags) > 1 else 'lag'} "
        f"{listing(lags)}."
    )


def own_dependence(view: View, lags: list[int]) -> str:
    """Describe the strongest autocorrelation at these lags, in the test's figures if possible."""
    result, pairs = _significant_pairs(view.context)
    for pair in pairs:
        if pair.series == pair.lagged_series == view.name and pair.lag in lags:
            return _dependence(pair, result)
    errors = view.errors[:, 0]
    correlations = {lag: errors[lag:] @ errors[:-lag] / view.squares[0] for lag in lags}
    lag = max(correlations, key=lambda k: abs(correlations[k]))
    own = [pair for pair in pairs if pair.series == pair.lagged_series == view.name]
    if own and view.n * correlations[lag] ** 2 < special.chdtri(1, result.signif):
        # An insignificant correlation is no evidence, so the test's finding is quoted instead.
        return _dependence(own[0], result)
    return f"{view.name} depends on its own past at lag {lag} (r = {correlations[lag]:.2f})"


def _general_remedy(view: View, lag: int, is_joint: bool, are_several: bool = False) -> str:
    """Return the advice in words, for a model to which the change cannot be applied."""
    residuals = view.context.residuals
    if view.context.overlaps or residuals.model.series_horizons:
        # The columns are one model's horizons, so a VAR of them would make no sense.
        return f"give the forecasting model AR, MA or seasonal terms that reach lag {lag}"
    if is_joint or (
        residuals.model.is_data and not residuals.model_df and len(residuals.names) > 1
    ):
        return f"try a VAR with {counted(max(lag, view.model.order), 'lag')}"
    terms = "AR or MA terms up to" if are_several else "an AR or MA term at"
    return f"try {terms} lag {lag} in the mean equation"


def _own(view: View, lags: list[int], change: Any, increase: float, explained: Array) -> Candidate:
    """Return a candidate that adds lags of the series itself."""
    return Candidate(
        kind="lags",
        series=view.name,
        evidence=own_dependence(view, lags),
        more=_other_pairs(_significant_pairs(view.context)[1]),
        change=change,
        increase=increase,
        coefficients=len(lags),
        alternatives=MAX_CONSECUTIVE_LAGS,
        lag=lags[-1],
        explained=explained,
        otherwise=_general_remedy(view, lags[-1], False, len(lags) > 1),
    )


def _near(view: View, free: list[int]) -> Iterator[Candidate]:
    """Yield the candidates that add the next one, two or three lags that the model lacks."""
    past = autoregressive_part(view)
    # In a regression, autoregressive errors correspond to lags of both the series and the
    # regressors.
    spec = view.specification
    is_regression = view.model.response is not None or view.model.has_variance
    has_both = spec.polynomials is None and is_regression and view.is_alone
    has_both = has_both and bool(view.exogenous)
    for count in range(1, min(MAX_CONSECUTIVE_LAGS, len(free)) + 1):
        lags = free[:count]
        columns = [starting_at(past, lag) for lag in lags]
        if not view.is_alone and view.data is not None:
            # A system's residuals mix the series, so its own lags are taken from the data.
            series = np.diff(np.nan_to_num(view.data), spec.differences)
            columns = [
                view.past(series, lag)[:, None] * view.weights for lag in range(1, lags[-1] + 1)
            ]
        added = view.add(np.hstack(columns))
        if has_both and view.data is not None:
            both = AddLag(lags[-1], regressors=True)
            # This variant also adds lags of the regressors. Their coefficients get only a small
            # penalty, which favours the simpler variant if both fit equally well.
            yield replace(
                _own(view, lags, both, added.increase, added.explained), extra_penalty=1.0
            )
            own = np.column_stack([view.past(view.data, lag) for lag in lags])
            added = view.add(own * view.weights)
        yield _own(view, lags, AddLag(lags[-1]), added.increase, added.explained)


def _near_in_varmax(view: View, spec: Varmax, free: list[int]) -> Iterator[Candidate]:
    """Yield the candidate that adds AR lags to a VARMAX, and name the series that needs them.

    The lag and the series are found by least squares on the lagged data, not from the default test.
    For a VAR that test reports partial correlations, which identify the leading series. For a
    VARMAX it reports ordinary correlations, which the MA terms can shift to other lags and series.
    """
    series = {each.name: each.data for each in views_of(view.context) if each.data is not None}
    if view.name not in series or not free or view.context.overlaps:
        return
    filled = [np.where(np.isnan(x), np.nanmean(x), x) for x in series.values()]
    lags = free[:MAX_CONSECUTIVE_LAGS]
    p = len(series)
    columns = np.column_stack([view.past(x, lag) for lag in lags for x in filled]) * view.weights
    without_ma = spec.least_squares_design(np.zeros((view.n, p))) * view.weights
    response = np.nan_to_num(series[view.name][-view.n :, None]) * view.weights
    table = partial_out(np.hstack([response, columns]), column_basis(without_ma))
    precision = np.linalg.pinv(np.nan_to_num(np.corrcoef(table.T)), hermitian=True)
    scales = np.sqrt(np.maximum(np.diag(precision), TINY))
    partials = -(precision[0] / scales / scales[0])[1:].reshape(len(lags), p)
    counts = np.abs(partials).argmax(0) + 1

    def criterion(j: int) -> float:
        """The equation's BIC with all series' lags up to the most significant lag of series j."""
        left = partial_out(table[:, :1], column_basis(table[:, 1 : 1 + counts[j] * p]))
        return view.n * log(max(np.sum(left**2), TINY)) + counts[j] * p * log(view.n)

    # Of the series with the same lag, the strongest is named.
    j = min(np.argsort(-np.abs(partials).max(0)), key=criterion)
    count = int(counts[j])
    name = list(series)[j]
    source = "its own past" if name == view.name else name
    added = view.add(columns[:, : count * p])
    yield replace(
        _own(view, lags[:count], AddLag(lags[count - 1]), added.increase, added.explained),
        evidence=(
            f"{view.name} depends on {source} at lag {lags[count - 1]} "
            f"(partial r = {partials[count - 1, j]:.2f})"
        ),
        coefficients=count * p,
    )


def _far(view: View, free: list[int]) -> Iterator[Candidate]:
    """Yield the single distant lag that explains most, if the evidence for it is strong enough."""
    past = autoregressive_part(view)
    lag = free[int(increases_by_lag(view, past)[free].argmax())]
    if lag > free[0]:
        added = view.add(starting_at(past, lag))
        far = _own(view, [lag], AddLag(lag, alone=view.is_alone), added.increase, added.explained)
        far = replace(
            far,
            alternatives=max(MAX_CONSECUTIVE_LAGS, len(free)) * len(view.context.residuals.names),
        )
        # The best of so many lags would often improve a trial fit by chance alone. It is therefore
        # proposed only if its increase exceeds its penalty, or if the default test found the same
        # lag.
        if far.net_increase(view.n) > 0 or lag == view.context.results("lags")[0].details["lag"]:
            yield far


def _moving_average(view: View) -> Iterator[Candidate]:
    polynomial = view.specification.moving_average
    if polynomial is None:
        return
    order = len(polynomial) - 1
    past = signal.lfilter([1], stable(polynomial), view.errors[:, 0])
    for count in range(1, min(MAX_CONSECUTIVE_LAGS, view.n // 4 - order) + 1):
        lags = list(range(order + 1, order + count + 1))
        increase, _, explained = view.add(lag_matrix(past[:, None], lags[-1])[:, order:])
        if not order:
            increase, explained = max(
                (increase, explained), moving_average_increase(view, 1), key=lambda x: x[0]
            )
        yield _own(view, lags, AddMovingAverage(lags[-1]), increase, explained)


def _from_the_test(view: View, included: set[int]) -> Candidate:
    """Return the candidate for the pair of series, or the pattern, that the default test found."""
    result, pairs = _significant_pairs(view.context)
    context = view.context
    is_panel = bool(context.residuals.model.members)
    # An omitted lag also causes correlation at the shorter lags, which the model already has.
    new = [x for x in pairs if x.lag not in included or (is_panel and x.series != x.lagged_series)]
    pairs = [pair for pair in new or pairs if pair.series == view.name]
    lag = result.details["lag"]
    is_joint = len(context.residuals.names) > 1
    evidence = f"There is correlation in {WORDS[result.details['shape']]}, mainly at lag {lag}"
    increase = 0.0
    explained = None
    for pair in pairs[:1]:
        lag = int(pair.lag)
        is_joint = pair.series != pair.lagged_series
        evidence = _dependence(pair, result)
        if is_joint and not context.overlaps:
            other = view_of(context, pair.lagged_series).errors[:, 0]
            increase, _, explained = view.add(starting_at(other, lag))
    while lag in included and not (is_joint and is_panel):
        lag += 1
    return Candidate(
        kind="lags",
        series=view.name,
        evidence=evidence,
        more=_other_pairs(_significant_pairs(view.context)[1]),
        change=None if is_joint and is_panel else AddLag(lag, alone=view.is_alone),
        increase=increase,
        alternatives=len(context.residuals.names) * lag,
        lag=lag,
        explained=explained,
        otherwise=_general_remedy(view, lag, is_joint and (is_panel or view.model.is_data)),
    )


def _all_candidates(view: View) -> Iterator[Candidate]:
    context = view.context
    included = _included_lags(view)
    farthest = max(int(MAX_LAG_SHARE * view.n), min(max(included, default=0) + 1, view.n - 2))
    free = [lag for lag in range(1, farthest + 1) if lag not in included]
    spec = view.specification
    screened = list(_near_in_varmax(view, spec, free)) if isinstance(spec, Varmax) else []
    yield from screened
    if context.overlaps or not free or len(context.residuals.names) > 1:
        tested = _from_the_test(view, included)
        if not screened or tested.lag not in free[:MAX_CONSECUTIVE_LAGS]:
            yield tested
    if free and not context.overlaps and not _lies_between_series(context):
        if not screened:
            yield from _near(view, free)
        yield from _far(view, free)
        yield from _moving_average(view)
    yield from reversion_candidates(view)


def candidates(view: View) -> Iterator[Candidate]:
    # No finite number of lags undoes an unnecessary seasonal difference.
    period = overdifferenced_period(view.context)
    return (each for each in _all_candidates(view) if not period or (each.lag or 0) < period)


FAULT = Fault(
    "lags",
    "serial",
    "The residuals are serially correlated",
    "serial correlation",
    Part.MEAN,
    checks,
    candidates,
    of_serial_correlation,
    adds_lags=True,
)
