"""Joint tests for a break in all the equations of a VAR."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from math import sqrt

import numpy as np

from ..._core import Residuals
from ..._engine.plan import Lags, Null, Outcome, Plan, rules
from ..._numerics.linalg import (
    Array,
    Sample,
    orthonormalize,
    partial_out,
    row_squares,
    sum_squares,
    transpose,
)
from ..._numerics.reference import BesselSupremum
from ..._tables.dates import label_text
from ..._utility.exceptions import UnsupportedInputError
from ..._utility.notes import Note
from . import rules as regression_rules
from .fit import Equations, part_basis
from .paths import store_joint_path


def check_several_equations(residuals: Residuals, method: str) -> None:
    if len(residuals.names) < 2:
        raise UnsupportedInputError(
            f"{method!r} with system=True tests the equations of a VAR or VECM jointly, and this "
            "fit has one equation. Leave system out."
        )


def equation_by_equation(plan: Plan, reason: str) -> Plan:
    """The plan that tests each equation, with a note on why the joint test was not made."""

    def finish(outcome: Outcome) -> None:
        assert plan.finish is not None
        plan.finish(outcome)
        text = f"{reason}, so the equations were tested one by one and not jointly."
        outcome.notes.append(Note(text, "method"))

    return replace(plan, finish=finish)


def _rules(regression: Equations, stop: Callable[[], int]) -> tuple[rules.Rule, ...]:
    """The warning rules of the single-equation test, for a break after `stop()` observations."""

    @cache
    def equations() -> list[regression_rules.Augmented]:
        first = regression_rules.split_at(regression, 0, stop())
        return [first._replace(resid=column[:, None]) for column in regression.resid.T]

    return (*regression_rules.for_a_break(equations), rules.CLUSTERING)


def system_chow(sample: Sample, regression: Equations, stop: int) -> Array:
    # The statistic is n times the log of the ratio of two determinants, those of the residual
    # cross-products without and with the break. Whitening leaves the ratio unchanged, and makes the
    # determinant without the break equal to one.
    resid = orthonormalize(regression.resid_in(sample))
    basis = regression.basis_in(sample)
    left = np.concatenate(
        [
            partial_out(resid[..., rows, :], part_basis(basis[..., rows, :]))
            for rows in (slice(stop), slice(stop, None))
        ],
        -2,
    )
    log_determinant = np.linalg.slogdet(transpose(left) @ left)[1]
    return np.maximum(-regression.nobs * log_determinant, 0)[..., None]


def system_chow_plan(
    residuals: Residuals, regression: Equations, stop: int, degrees: tuple[int, int]
) -> Plan:
    """The plan of the likelihood ratio test for a break in all equations after `stop` observations.

    `degrees` are the numerator and denominator degrees of freedom of one equation's Chow F test.
    """
    n, p = residuals.values.shape
    changing, free = degrees
    df = p * changing
    label = label_text(residuals.index[stop - 1])

    def finish(outcome: Outcome) -> None:
        outcome.details["row"] = label

    # Bartlett's factor gives the mean of the likelihood ratio in a finite sample.
    excess = df * (n / (free - (p - changing + 1) / 2) - 1)
    biased = rules.Rule(
        lambda _: excess > rules.TOLERATED_BIAS * sqrt(2 * df),
        f"{n} observations are too few for a change in {df} coefficients",
    )
    return Plan(
        f"Chow system test of a break after {label}",
        Null.CONSTANT_COEFFICIENTS,
        partial(system_chow, regression=regression, stop=stop),
        (*_rules(regression, lambda: stop), biased),
        df=lambda _: np.array([df]),
        needs=regression.needs(0, 4 * regression.rank + 4 * p)._replace(inverse=True),
        lags=Lags(0),
        finish=finish,
    )


def lm_path(resid: Array, basis: Array, stops: Array) -> Array:
    """The (..., dates, 1) LM statistics of a change in all coefficients after each of `stops`."""
    n, p = resid.shape[-2:]
    white = orthonormalize(resid)
    # The sum runs over the equations one at a time, so that the products of all k regressors with
    # all p residual series are never in memory together.
    total = sum(row_squares(np.cumsum(basis * white[..., [j]], -2)) for j in range(p))
    share = stops[:, None] / n
    return n * np.take(total, stops - 1, -2) / (share * (1 - share))


def sup_lm(sample: Sample, regression: Equations, stops: Array) -> Array:
    return lm_path(regression.resid_in(sample), regression.basis_in(sample), stops).max(-2)


def _mean_error(basis: Array, stops: Array, p: int) -> float:
    """The bias of the LM statistic, in standard deviations of its asymptotic distribution.

    That distribution assumes that the regressors' second moments are stable over the sample, which
    fails for trends, dummies and persistent series. The bias is averaged over the first, middle and
    last candidate dates.
    """
    n, k = basis.shape
    errors = []
    for stop in stops[[0, len(stops) // 2, -1]]:
        moments = basis[:stop].T @ basis[:stop]
        variance = (np.trace(moments) - sum_squares(moments)) * n / (n - k)
        errors.append(variance / (stop / n * (1 - stop / n)) - k)
    return p * abs(float(np.mean(errors))) / sqrt(2 * p * k)


def sup_lm_plan(residuals: Residuals, regression: Equations, stops: Array) -> Plan:
    n, p = residuals.values.shape
    k = regression.rank

    @cache
    def path() -> Array:
        return lm_path(regression.resid, regression.basis, stops)

    def finish(outcome: Outcome) -> None:
        label = "LM statistic of a break"
        store_joint_path(outcome, residuals, stops - 1, path(), label, "all equations")
        text = f"If there is a break, it is most likely after {outcome.details['row']}."
        outcome.notes.append(Note(text, "detail"))

    uneven = rules.Rule(
        lambda _: _mean_error(regression.basis, stops, p) > rules.TOLERATED_BIAS,
        "the regressors vary more in one part of the sample than in another, as trends and "
        "dummies do",
    )
    return Plan(
        "Andrews sup-LM system test",
        Null.CONSTANT_COEFFICIENTS,
        partial(sup_lm, regression=regression, stops=stops),
        (*_rules(regression, lambda: int(stops[path().argmax()])), uneven),
        reference=lambda _: BesselSupremum(np.array([p * k]), stops[0] / n, n),
        needs=regression.needs(0, 3 * k + 3 * p)._replace(inverse=True),
        lags=Lags(0),
        finish=finish,
    )
