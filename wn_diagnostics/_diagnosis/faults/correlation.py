"""Looks for a break in a system's error correlations, or for variation that its GARCH omits."""

from collections.abc import Iterator
from dataclasses import replace
from math import comb
from typing import Any

import numpy as np
from scipy import signal

from ..._core import cached
from ..._engine.calibration.asymptotic import from_reference
from ..._methods.base import job_of
from ..._methods.stability import CorrelationBreakTest
from ..._methods.stability.correlation import EngleSheppardTest, lags_for_slow_moves
from ..._models.prepare import Checked
from ..._numerics.linalg import TINY, Array
from ..._utility.exceptions import DataError, ResourceLimitError
from ..auxiliary_regressions import normal_pvalue
from ..context import Context
from ..fault import Candidate, Fault, Part, PlotHints, RegisteredCheck
from ..impact import is_volatility_model
from ..outcomes import OWN_SHARE, AsymptoticCheck
from ..view import View, whole_of
from .breaks import MIN_DF_RESID

# The weight that a typical DCC model gives to its previous correlation.
DCC_PERSISTENCE = 0.95
# Standardized residuals are clipped at this value, so that one crash does not decide which pair is
# named.
CLIP_AT = 3.0


def _pair_ratios(x: Array, first: int) -> Array:
    """Test whether the product of two residuals is predicted by its own past.

    Return a t ratio for the pair of series `first` with each later series.
    """
    products = x[:, [first]] * x[:, first + 1 :]
    products = products - products.mean(0)
    past = signal.lfilter([0, 1], [1, -DCC_PERSISTENCE], products, axis=0)
    terms = products * past
    # The denominator can be zero: if every residual of both series was clipped at CLIP_AT, as after
    # a failed fit, their product can be constant.
    return terms.sum(0) / np.maximum(np.linalg.norm(terms, axis=0), TINY)


@cached
def _moving_pair(context: Context) -> tuple[str, str, float, float]:
    """Return the pair whose correlation varies most, its t ratio, and the pooled t ratio."""
    names = context.residuals.names
    x = np.clip(np.nan_to_num(context.residuals.values), -CLIP_AT, CLIP_AT)
    ratios = {
        (names[i], other): ratio
        for i in range(len(names) - 1)
        for other, ratio in zip(names[i + 1 :], _pair_ratios(x, i), strict=True)
    }
    first, second = max(ratios, key=ratios.__getitem__)
    pooled = sum(ratios.values()) / np.sqrt(len(ratios))
    return first, second, float(ratios[first, second]), float(pooled)


@cached
def _break_test(context: Context) -> tuple[AsymptoticCheck, dict[str, Any]] | None:
    """Test for a break in the correlations. The details are empty unless the test rejects."""
    view = whole_of(context)
    has_correlations = view.is_in_system or view.specification.conditional_covariance
    if len(view.names) < 2 or not has_correlations or view.df_resid < MIN_DF_RESID:
        return None
    try:
        job = job_of(CorrelationBreakTest(Checked(context.residuals)))
        statistic = float(job.statistics.max())
    except (DataError, ResourceLimitError):
        return None
    reference = job.reference
    assert reference is not None and job.plan.finish is not None

    def pvalue_of(x: float) -> float:
        return reference.sf(np.array(x)).item()

    method, null = "correlation_break", job.plan.null.value
    check = AsymptoticCheck(
        method, null, view.name, pvalue_of(statistic), statistic, pvalue_of, "sup-LM", OWN_SHARE
    )
    check = check.among(job.statistics.size)
    # The details include a critical value, which takes longer to compute than the test.
    if check.pvalue > context.signif:
        return check, {}
    outcome = from_reference(job.statistics, reference, context.signif)
    job.plan.finish(outcome)
    details = outcome.details | {"position": outcome.arrays["position"]}
    return replace(check, series=details["pair"][0]), details


def checks(context: Context) -> Iterator[RegisteredCheck | AsymptoticCheck]:
    if len(context.residuals.names) > 1 and whole_of(context).specification.conditional_covariance:
        test = EngleSheppardTest(Checked(context.residuals), lags_for_slow_moves(context.residuals))
        yield RegisteredCheck(test, find_series=lambda: _moving_pair(context)[0])
        first, _, _, pooled = _moving_pair(context)
        # The score test against a DCC has far more power than a test of twenty unrestricted lags.
        null = "The recent products of the residuals do not predict the next"
        pvalue = normal_pvalue(pooled)
        yield AsymptoticCheck(
            "DCC score", null, first, pvalue, pooled, normal_pvalue, "normal", OWN_SHARE
        )
    if (found := _break_test(context)) is not None:
        yield found[0]


def _moving(view: View) -> Iterator[Candidate]:
    """Yield the advice to let the correlations vary over time."""
    first, second, ratio, pooled = _moving_pair(view.context)
    if view.name != first:
        return
    # The Engle-Sheppard test pools all the pairs, so its evidence can exceed that of one pair.
    strengths = [
        x.strength for x in view.context.outcomes if x.kind == "correlation" and x.registered
    ]
    yield Candidate(
        kind="correlation",
        series=first,
        evidence=f"The correlation of {first} and {second} varies most over time",
        change=None,
        increase=max([max(ratio, pooled, 0) ** 2 / 2, *strengths]),
        otherwise=(
            "let the correlations vary over time (a DCC), or if they already do, try an "
            "asymmetric DCC"
        ),
    )


def _increase_from_split(errors: Array, stop: int) -> float:
    """Return the increase in the normal log likelihood if each regime has its own correlations."""
    parts = [each / np.sqrt(np.mean(each**2, 0) + TINY) for each in np.split(errors, [stop])]
    whole, *own = (
        len(x) * np.linalg.slogdet(x.T @ x / len(x))[1] for x in (np.vstack(parts), *parts)
    )
    return float(np.nan_to_num(whole - sum(own), posinf=0) / 2)


def _broken(view: View) -> Iterator[Candidate]:
    """Yield the advice to estimate the correlations separately before and after a break."""
    found = _break_test(view.context)
    if found is None or not found[1] or found[0].series != view.name:
        return
    details = found[1]
    first, second = details["pair"]
    row, before, after = details["row"], details["before"], details["after"]
    what = f"The correlation of the errors of {first} and {second}"
    evidence = f"{what} changes from {before:.2f} to {after:.2f} after {row}"
    if view.specification.conditional_covariance:
        # These residuals were whitened by the fitted conditional covariance, so their correlation
        # is not that of the series. Only the direction of its change is reported.
        evidence = f"{what} {'rises' if after > before else 'falls'} after {row}"
    stop = details["position"] + 1
    names = view.context.residuals.names
    errors = whole_of(view.context).errors
    # The change may be in this pair alone, or in all the correlations.
    for columns in ([names.index(first), names.index(second)], list(range(len(names)))):
        if len(columns) < min(stop, view.n - stop):
            yield Candidate(
                kind="correlation",
                series=first,
                evidence=evidence,
                change=None,
                increase=_increase_from_split(errors[:, columns], stop),
                coefficients=comb(len(columns), 2),
                alternatives=view.n**0.5,
                row=row,
                shown=PlotHints(steps=(stop - 1,)),
                otherwise=f"estimate the error covariances separately before and after {row}",
            )


def candidates(view: View) -> Iterator[Candidate]:
    if view.specification.conditional_covariance:
        yield from _moving(view)
    yield from _broken(view)


def impact(view: View) -> str:
    if is_volatility_model(view):
        return (
            "Covariance forecasts, hedge ratios and the risk figures of a portfolio are too low "
            "in some periods and too high in others."
        )
    return (
        "This alone leaves the coefficients consistent, but orthogonalized impulse responses and "
        "variance decompositions mix the two periods."
    )


FAULT = Fault(
    "correlation",
    "stability",
    "The correlations are not constant, and the model does not capture their changes",
    "changing correlations",
    Part.VARIANCE,
    checks,
    candidates,
    impact,
    needs_own_test=True,
)
