"""Tests all the coefficients of a small system for a break, by a robust sup-LM test."""

from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._core import cached
from .._methods.least_squares.fit import is_least_squares
from .._methods.least_squares.paths import trimmed_stops
from .._methods.least_squares.system import lm_path
from .._numerics.linalg import column_basis, partial_out, row_squares, sum_squares
from .._numerics.tails import bessel_supremum
from .context import Context
from .outcomes import OWN_SHARE, AsymptoticCheck
from .view import FEW_SERIES, MOST_REGRESSORS, SPANNED, View, whole_of

# The usual trimming of Andrews (1993): the share of the observations on each side of a break.
JOINT_TRIM = 0.15


class JointBreak(NamedTuple):
    """A test of all the equations, and the number of observations before its likeliest break."""

    check: AsymptoticCheck
    stop: int


@cached
def whitened_system(context: Context) -> View | None:
    """Return a small VAR or VECM with orthonormalized residuals, or None for any other fit."""
    view = whole_of(context)
    if not view.is_in_system or len(view.names) > FEW_SERIES:
        return None
    if not is_least_squares(context.residuals):
        return None
    return view.instead(column_basis(view.errors, SPANNED))


@cached
def coefficient_break(context: Context) -> JointBreak | None:
    """Test whether all the coefficients change at one date; None where the test does not apply.

    The statistic is that of `SupFTest` with ``system=True``. To allow for heteroskedasticity
    without running a wild bootstrap, the mean and variance that this bootstrap would give at the
    most likely break date are computed by formula. The statistic is then rescaled, and its degrees
    of freedom chosen, so that a chi-square matches both moments (Satterthwaite's approximation).
    """
    view = whitened_system(context)
    # The asymptotic distribution of the sup-LM statistic is invalid if a regressor has a unit root.
    if view is None or context.evidence.near_unit_root:
        return None
    basis, white = view.basis, view.errors
    k, p = basis.shape[1], white.shape[1]
    stops = trimmed_stops(view.n, JOINT_TRIM, 1)
    if k > MOST_REGRESSORS or stops[0] < k + p:
        return None
    stop = int(stops[lm_path(white, basis, stops).argmax()])
    added = partial_out(basis * (np.arange(view.n) < stop)[:, None], basis)
    # Least squares shrinks the residuals of observations with high leverage.
    errors = white / np.sqrt(view.one_minus_leverage)
    own_products = row_squares(added) * row_squares(errors)
    all_products = sum(
        (1 + (i != j)) * sum_squares(added.T @ (added * errors[:, [i]] * errors[:, [j]]))
        for i, j in combinations_with_replacement(range(p), 2)
    )
    mean = own_products.sum()
    half_variance = all_products - np.sum(own_products**2)
    if not half_variance > 0:
        return None
    statistic = float(sum_squares(added.T @ white) * mean / half_variance)
    pvalue_of = partial(bessel_supremum, df=float(mean**2 / half_variance), trim=JOINT_TRIM)
    whole = whole_of(context)
    series = view.names[int(np.argmax(np.sum((added.T @ whole.errors) ** 2, 0) / whole.squares))]
    null = "The coefficients of all equations are the same throughout the sample"
    method = "sup-LM of the system"
    check = AsymptoticCheck(
        method, null, series, pvalue_of(statistic), statistic, pvalue_of, "sup-LM", OWN_SHARE
    )
    return JointBreak(check, stop)
