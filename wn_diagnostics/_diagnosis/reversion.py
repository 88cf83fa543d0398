"""Tests for slow mean reversion: many negative autocorrelations, each too small to detect."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from .._core import cached
from .._methods.variance_ratio import default_horizons, rests_on_few_values, variance_ratios
from .._numerics.linalg import ROUNDING, TINY, Array
from .auxiliary_regressions import normal_pvalue
from .context import Context
from .fault import Candidate
from .outcomes import OWN_SHARE, AsymptoticCheck
from .view import View, whole_of


class Reversion(NamedTuple):
    """The test, and the variance ratio on which it rests."""

    check: AsymptoticCheck
    horizon: int
    ratio: float


def _window_variance(x: Array, horizon: int) -> Array:
    """Return each column's mean squared sum over `horizon` observations, divided by `horizon`."""
    sums = np.cumsum(np.insert(x, 0, 0, 0), 0)
    return np.mean((sums[horizon:] - sums[:-horizon]) ** 2, 0) / horizon


@cached
def slow_reversion(context: Context) -> Reversion | None:
    """Test for a variance ratio below one at a long horizon. Return None if it does not apply.

    Persistent regressors absorb part of the errors' low-frequency variation, so each ratio is
    divided by its expected value given the regressors. The p-value is from a gamma approximation,
    because the ratio is skewed.
    """
    view = whole_of(context)
    # The test of serial correlation covers the shortest horizon.
    horizons = default_horizons(view.n)[1:]
    if not horizons or context.overlaps or not view.observed.all() or view.df_resid < view.n / 2:
        return None
    with np.errstate(all="ignore"):
        errors = variance_ratios(view.errors, horizons)[1]
        shapes = errors**-2.0
    expected = np.array([[1 - _window_variance(view.basis, q).sum()] for q in horizons])
    variances = np.array([_window_variance(view.errors, q) for q in horizons])
    ratios = variances * view.df_resid / view.squares / np.maximum(expected, TINY)
    # The regressors reduce the ratio's degrees of freedom in the same proportion.
    shapes *= np.maximum(expected, TINY)
    tails = np.nan_to_num(special.gammainc(shapes, shapes * ratios), nan=0.5)
    # An outlier near either end of the sample enters only a few of the overlapping sums. That
    # lowers the variance ratio as mean reversion does, so these ratios get a neutral p-value.
    tails[rests_on_few_values(errors, horizons, view.n)] = 0.5
    statistics = -special.ndtri(np.clip(tails, TINY, 1 - ROUNDING))
    null = "The variance of a sum of residuals is proportional to their number"
    check = AsymptoticCheck.largest(
        "variance ratio", null, statistics, view.names, normal_pvalue, "normal"
    )
    at = np.unravel_index(statistics.argmax(), statistics.shape)
    check = replace(check, own_share=OWN_SHARE / 2, section="stability")
    return Reversion(check, horizons[at[0]], float(ratios[at]))


def reversion_checks(context: Context) -> Iterator[AsymptoticCheck]:
    if (found := slow_reversion(context)) is not None:
        yield found.check


def reversion_candidates(view: View) -> Iterator[Candidate]:
    """Yield the advice to add an AR and an MA term whose roots nearly cancel.

    Either term alone would explain almost nothing.
    """
    found = slow_reversion(view.context)
    if found is None or found.check.series != view.name:
        return
    if found.check.pvalue > view.context.signif * OWN_SHARE / 2:
        return
    past = signal.lfilter([0, 1], [1, 1 / found.horizon - 1], view.errors, axis=0)
    added = view.add(past)
    yield Candidate(
        kind="lags",
        series=view.name,
        evidence=(
            f"The shocks to {view.name} reverse slowly: sums of {found.horizon} residuals have "
            f"{found.ratio:.0%} of the variance that uncorrelated ones would have"
        ),
        change=None,
        increase=added.increase,
        explained=added.explained,
        otherwise=(
            "add an AR term and an MA term together, or if the series was differenced, model its "
            "level"
        ),
    )
