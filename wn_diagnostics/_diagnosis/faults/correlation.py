"""The correlations of a system's errors break, or move more than a multivariate GARCH allows."""

from collections.abc import Iterator
from dataclasses import replace
from math import comb
from typing import Any

import numpy as np
from scipy import signal

from ..._engine.calibration.asymptotic import from_reference
from ..._methods.base import job_of
from ..._methods.stability import CorrelationBreakTest
from ..._methods.stability.correlation import EngleSheppardTest, lags_for_slow_moves
from ..._models.prepare import Checked
from ..._numerics.linalg import TINY, Array
from ..._record import remembered
from ..._utility.exceptions import DataError, ResourceLimitError
from ..context import Context
from ..fault import Candidate, Fault, Part, Planned, Shown
from ..scores import normal_tail
from ..signals import OWN_SHARE, Score
from ..view import View, whole_of
from .breaks import FEWEST_ROWS

# The weight that a usual DCC gives its past.
MEMORY = 0.95
# Values beyond this size are cut back, so that one crash does not choose the pair.
LARGEST = 3.0


def _pair_ratios(x: Array, first: int) -> Array:
    """For each later series, the t-ratio of predicting its product with `first` by its past."""
    products = x[:, [first]] * x[:, first + 1 :]
    products = products - products.mean(0)
    past = signal.lfilter([0, 1], [1, -MEMORY], products, axis=0)
    scores = products * past
    # Two series that lie wholly beyond LARGEST, as after a failed fit, have a constant product.
    return scores.sum(0) / np.maximum(np.linalg.norm(scores, axis=0), TINY)


@remembered
def _moving_pair(context: Context) -> tuple[str, str, float, float]:
    """The pair whose correlation moves most, its t-ratio, and that of all pairs moving alike."""
    names = context.record.names
    x = np.clip(np.nan_to_num(context.record.values), -LARGEST, LARGEST)
    ratios = {
        (names[i], other): ratio
        for i in range(len(names) - 1)
        for other, ratio in zip(names[i + 1 :], _pair_ratios(x, i), strict=True)
    }
    first, second = max(ratios, key=ratios.__getitem__)
    pooled = sum(ratios.values()) / np.sqrt(len(ratios))
    return first, second, float(ratios[first, second]), float(pooled)


@remembered
def _break_test(context: Context) -> tuple[Score, dict[str, Any]] | None:
    """The test for a break in a model's correlations, and its details if it rejects."""
    view = whole_of(context)
    has_correlations = view.is_in_system or view.specification.conditional_covariance
    if len(view.names) < 2 or not has_correlations or view.free_rows < FEWEST_ROWS:
        return None
    try:
        job = job_of(CorrelationBreakTest(Checked(context.record)))
        statistic = float(job.statistics.max())
    except (DataError, ResourceLimitError):
        return None
    reference = job.reference
    assert reference is not None and job.plan.finish is not None

    def tail(x: float) -> float:
        return reference.sf(np.array(x)).item()

    method, null = "correlation_break", job.plan.null.value
    score = Score(method, null, view.name, tail(statistic), statistic, tail, "sup-LM", OWN_SHARE)
    score = score.among(job.statistics.size)
    # The critical value that comes with the details takes longer than the test.
    if score.pvalue > context.signif:
        return score, {}
    outcome = from_reference(job.statistics, reference, context.signif)
    job.plan.finish(outcome)
    details = outcome.details | {"position": outcome.arrays["position"]}
    return replace(score, series=details["pair"][0]), details


def checks(context: Context) -> Iterator[Planned | Score]:
    if len(context.record.names) > 1 and whole_of(context).specification.conditional_covariance:
        test = EngleSheppardTest(Checked(context.record), lags_for_slow_moves(context.record))
        yield Planned(test, suspect=lambda: _moving_pair(context)[0])
        first, _, _, pooled = _moving_pair(context)
        # The score test against a DCC has far more power than twenty separate lags.
        null = "The recent products of the residuals do not predict the next"
        pvalue = normal_tail(pooled)
        yield Score("DCC score", null, first, pvalue, pooled, normal_tail, "normal", OWN_SHARE)
    if (found := _break_test(context)) is not None:
        yield found[0]


def _moving(view: View) -> Iterator[Candidate]:
    first, second, ratio, pooled = _moving_pair(view.context)
    if view.name != first:
        return
    # The test pools all the pairs, and one pair's score can understate it.
    strengths = [x.strength for x in view.context.signals if x.kind == "correlation" and x.planned]
    yield Candidate(
        kind="correlation",
        series=first,
        evidence=f"The correlations are not constant, and that of {first} and {second} moves most",
        change=None,
        gain=max([max(ratio, pooled, 0) ** 2 / 2, *strengths]),
        otherwise="let the correlations move (a DCC), or if they do, try an asymmetric DCC",
    )


def _increase_from_split(errors: Array, stop: int) -> float:
    """The increase in the normal log likelihood if each part has its own correlations."""
    parts = [each / np.sqrt(np.mean(each**2, 0) + TINY) for each in np.split(errors, [stop])]
    whole, *own = (
        len(x) * np.linalg.slogdet(x.T @ x / len(x))[1] for x in (np.vstack(parts), *parts)
    )
    return float(np.nan_to_num(whole - sum(own), posinf=0) / 2)


def _broken(view: View) -> Iterator[Candidate]:
    found = _break_test(view.context)
    if found is None or not found[1] or found[0].series != view.name:
        return
    details = found[1]
    first, second = details["pair"]
    row, before, after = details["row"], details["before"], details["after"]
    what = f"The correlation of the errors of {first} and {second}"
    evidence = f"{what} moves from {before:.2f} to {after:.2f} after {row}"
    if view.specification.conditional_covariance:
        # These residuals are whitened, so only the direction of the change describes the series.
        evidence = f"{what} {'rises' if after > before else 'falls'} after {row}"
    stop = details["position"] + 1
    names = view.context.record.names
    errors = whole_of(view.context).errors
    # The change may be in this pair alone, or in all the correlations.
    for columns in ([names.index(first), names.index(second)], list(range(len(names)))):
        if len(columns) < min(stop, view.n - stop):
            yield Candidate(
                kind="correlation",
                series=first,
                evidence=evidence,
                change=None,
                gain=_increase_from_split(errors[:, columns], stop),
                coefficients=comb(len(columns), 2),
                searched=view.n**0.5,
                row=row,
                shown=Shown(steps=(stop - 1,)),
                otherwise=f"estimate the error covariances separately before and after {row}",
            )


def candidates(view: View) -> Iterator[Candidate]:
    if view.specification.conditional_covariance:
        yield from _moving(view)
    yield from _broken(view)


FAULT = Fault(
    "correlation",
    "stability",
    "The correlations move more than the model allows",
    "moving correlations",
    Part.VARIANCE,
    checks,
    candidates,
    needs_own_test=True,
)
