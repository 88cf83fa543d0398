"""Looks for a VECM whose cointegrating rank is too low, by Johansen's trace test."""

from collections.abc import Iterator

import numpy as np

from ..._core.changes import Cointegrate
from ..._models.var.long_run import LongRun, long_run_of
from ..._report.summary import format_pvalue
from ..context import Context
from ..fault import Candidate, Fault, Part
from ..outcomes import AsymptoticCheck
from ..view import View, view_of

# Only Johansen's test detects an omitted cointegrating relation, so it gets this share of the
# significance level to itself.
OWN_SHARE = 0.2


def _restricted(context: Context) -> tuple[LongRun, int] | None:
    """Return the trace tests and the fitted rank, for a VECM whose rank is not full."""
    if (
        context.residuals.model.coefs is not None
        or (found := long_run_of(context.residuals)) is None
    ):
        return None
    rank = found.fitted_rank
    return None if rank is None or rank >= len(found.statistics) else (found, rank)


def checks(context: Context) -> Iterator[AsymptoticCheck]:
    if (restricted := _restricted(context)) is None:
        return
    found, rank = restricted
    names = context.residuals.names
    increases = [view_of(context, name).add(found.levels).increase for name in names]
    yield AsymptoticCheck(
        "Johansen trace",
        f"The cointegrating rank is at most {rank}",
        names[int(np.argmax(increases))],
        found.pvalue(rank),
        float(found.statistics[rank]),
        found.pvalue_functions[rank],
        "trace",
        OWN_SHARE,
    )


def candidates(view: View) -> Iterator[Candidate]:
    # Changes are proposed only after the trace test has rejected.
    restricted = _restricted(view.context)
    assert restricted is not None
    found, rank = restricted
    # Select the new rank at the same significance level as the check uses. Advising a rank that is
    # too high is then as rare as a false rejection by the check.
    higher = found.rank_at(OWN_SHARE * view.context.signif, rank + 1)
    left = found.statistics[higher] if higher < len(found.statistics) else 0.0
    added = view.add(found.levels)
    evidence = (
        f"Johansen's trace test rejects rank {rank} (p = {format_pvalue(found.pvalue(rank))})"
    )
    if higher == len(found.statistics):
        evidence += " and every other reduced rank, which points to a VAR in levels"
    yield Candidate(
        kind="rank",
        series=view.name,
        evidence=evidence,
        change=Cointegrate(higher),
        increase=float(found.statistics[rank] - left) / 2,
        coefficients=higher - rank,
        columns=added.columns,
        explained=added.explained,
    )


FAULT = Fault(
    "rank",
    "stability",
    "The model omits a cointegrating relation",
    "an omitted cointegrating relation",
    Part.MEAN,
    checks,
    candidates,
    lambda view: (
        "The short-run coefficients may be biased. Long-horizon forecasts and impulse responses "
        "treat a stationary combination of the series as if it had a unit root."
    ),
    needs_own_test=True,
    min_df_resid=20,
)
