"""Looks for volatility spillovers: shocks to one series that raise the variance of another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import signal

from ..._core import Residuals, cached, gradient_of, observed_cells, part_of
from ..._methods.volatility import GRADIENT_TOLERANCE
from ..._models.margins import margins_of
from ..._numerics.linalg import TINY, Array, column_basis, partial_out
from ..._numerics.ties import ranks
from ..auxiliary_regressions import normal_pvalue
from ..context import Context
from ..fault import Candidate, Fault, Part
from ..outcomes import OWN_SHARE, AsymptoticCheck
from ..view import SPANNED, View
from .asymmetry import DECAYS


class Spillover(NamedTuple):
    """The test, which names the receiving series, and the series that sends the shocks."""

    check: AsymptoticCheck
    sender: str


def _t_ratios(margins: Residuals) -> Array:
    """Return the matrix of t ratios for a spillover from series j (column) to series i (row).

    Each tests whether the past squared errors of j raise the variance of i. The regressor is that
    of `SpilloverTest`, summed over the past with decaying weights as in a GARCH. The dependent
    variable is the squared rank of the absolute residual of i, in place of its squared residual, so
    that the normal approximation is accurate for small p-values without a bootstrap.
    """
    moments, gradients = part_of(margins, "location_and_scale"), gradient_of(margins)
    assert moments is not None and gradients is not None
    n, p = margins.values.shape
    variances = moments[1] ** 2
    squares = margins.values**2 * variances
    past = signal.lfilter([0, 1], [1, -DECAYS[-1]], squares / squares.mean(0), axis=0)
    targets = ranks(np.abs(margins.values), 0) ** 2
    ratios = np.zeros((p, p))
    for i, gradient in enumerate(gradients):
        basis = column_basis(np.column_stack([np.ones(n), gradient]), GRADIENT_TOLERANCE)
        target = partial_out(targets[:, [i]], basis)[:, 0]
        terms = past / variances[:, [i]]
        whole = np.sum(terms**2, 0)
        left = np.maximum(whole - np.sum((basis.T @ terms) ** 2, 0), SPANNED * whole)
        ratios[i] = target @ terms / np.sqrt(left * np.mean(target**2) + TINY)
    return ratios


@cached
def _strongest(context: Context) -> Spillover | None:
    names = context.residuals.names
    p = len(names)
    margins = margins_of(context.residuals) if p > 1 else None
    if margins is None or observed_cells(margins) is not None:
        return None
    ratios = _t_ratios(margins)
    np.fill_diagonal(ratios, -np.inf)
    receiver, sender = divmod(int(ratios.argmax()), p)
    statistic = float(ratios[receiver, sender])
    null = "The shocks to one series do not raise the variance of another"
    pvalue = normal_pvalue(statistic)
    check = AsymptoticCheck(
        "spillover score",
        null,
        names[receiver],
        pvalue,
        statistic,
        normal_pvalue,
        "normal",
        OWN_SHARE,
    )
    return Spillover(check.among(p * (p - 1)), names[sender])


def checks(context: Context) -> Iterator[AsymptoticCheck]:
    if (found := _strongest(context)) is not None:
        yield found.check


def candidates(view: View) -> Iterator[Candidate]:
    found = _strongest(view.context)
    if found is None or found.check.series != view.name:
        return
    yield Candidate(
        kind="spillover",
        series=view.name,
        evidence=f"Large shocks to {found.sender} raise the later variance of {view.name}",
        change=None,
        increase=(found.check.statistic or 0) ** 2 / 2,
        alternatives=len(view.context.residuals.names) - 1,
        otherwise=(
            f"add the lagged squared residual of {found.sender} to the variance equation of "
            f"{view.name}, as a GARCH-X or a BEKK model does"
        ),
    )


FAULT = Fault(
    "spillover",
    "arch",
    "Volatility spills over from one series to another",
    "a volatility spillover",
    Part.VARIANCE,
    checks,
    candidates,
    lambda view: (
        f"The variance forecasts and risk figures of {view.name} are too low after such shocks."
    ),
    needs_own_test=True,
)
