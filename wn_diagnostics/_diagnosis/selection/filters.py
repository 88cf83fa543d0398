"""The rules that narrow the candidates before any of them is fitted.

`FILTERS` lists them in the order in which they apply. Each takes the candidates and what the tests
found, and returns the candidates that it keeps.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from ..fault import DECISIVE, Part
from ..outcomes import CheckOutcome
from .evaluated import EvaluatedCandidate
from .ranking import increase_controlling_for_lags, penalized_increase, ranked

# A test of the mean rejects clearly if its p-value is below this share of the significance level.
CLEAR = 0.02
# Residuals with a first autocorrelation below this are taken to be stationary.
MAX_STATIONARY_AUTOCORRELATION = 0.8

Candidates = list[EvaluatedCandidate]


class CheckFindings(NamedTuple):
    """What the filters may know of the tests."""

    kinds: Collection[str]
    """The faults that the tests have found."""
    rejections: Sequence[CheckOutcome] = ()
    """The tests that reject the model. If empty, no filter gives one fault priority."""


def increase_exceeds_penalty(candidates: Candidates, diagnosed: CheckFindings) -> Candidates:
    """Keep the changes whose estimated increase in the log likelihood exceeds their penalty.

    Terms below their penalty would overfit the sample. If a test has found a fault, its best change
    is kept in any case, because the estimate can understate the increase.
    """
    best = {each.proposer.kind: each for each in reversed(ranked(candidates))}
    exempt = [best[kind] for kind in diagnosed.kinds if kind in best]
    return [x for x in candidates if penalized_increase(x) > 0 or x in exempt]


def applicable_before_words(candidates: Candidates, diagnosed: CheckFindings) -> Candidates:
    """Of each fault's changes, keep those that the model can take, if there are any.

    A fault often has two equally good changes, of which the model's class can take only one.
    """
    served = {each.proposer.kind for each in candidates if each.changed_spec is not None}
    return [x for x in candidates if x.changed_spec is not None or x.proposer.kind not in served]


def mean_before_variance(candidates: Candidates, diagnosed: CheckFindings) -> Candidates:
    """Drop the changes to the variance if a test of the mean rejects clearly.

    Without this rule, a VAR with an omitted lag and a break in its variance is told only to use
    robust standard errors, although its coefficients are inconsistent. The rule does not apply to a
    volatility model, whose likelihood can compare changes to the mean with changes to the variance.
    """
    if candidates[0].view.has_own_distribution:
        return candidates
    signif = candidates[0].view.context.signif
    is_clear = any(
        each.exceeds_replications or each.pvalue <= CLEAR * signif
        for each in diagnosed.rejections
        if each.shows_wrong_mean
    )
    if not is_clear:
        return candidates
    return [each for each in candidates if each.fault.part is not Part.VARIANCE] or candidates


def _rivals_a_difference(evaluated: EvaluatedCandidate) -> bool:
    """Whether a change may compete with differencing when a test has found a unit root.

    It may if it transforms the series, as logs do, or adds a term that leaves stationary residuals.
    """
    candidate = evaluated.candidate
    view = evaluated.view
    if candidate.jacobian is not None:
        return True
    if candidate.explained is None or increase_controlling_for_lags(evaluated) <= 0:
        return False
    return bool(
        view.instead(view.errors - candidate.explained).autocorrelation[0]
        < MAX_STATIONARY_AUTOCORRELATION
    )


def unit_root_first(candidates: Candidates, diagnosed: CheckFindings) -> Candidates:
    """If a test finds a unit root, keep the difference and the changes that can precede it.

    Almost any term seems to improve the fit to a random walk. Logs are taken before differences,
    and a term such as a trend or a step competes only if it leaves stationary residuals.
    Without this rule, step dummies and lags often take the place of the difference.
    """
    rejected = {each.kind for each in diagnosed.rejections}
    if not any(each.fault.comes_first and each.fault.kind in rejected for each in candidates):
        return candidates
    return [x for x in candidates if x.fault.comes_first or _rivals_a_difference(x)]


def dynamics_first_if_errors_overlap(
    candidates: Candidates, diagnosed: CheckFindings
) -> Candidates:
    """If multi-step forecast errors are autocorrelated, prefer changes for serial correlation.

    A change for any other fault is kept only if its evidence is decisive. The increases in the log
    likelihood are estimated from every h-th error, for horizon h, which understates the increase
    from adding a lag. Without this rule, persistent errors are often attributed to another fault.
    """
    overlaps = candidates[0].view.context.overlaps
    if not overlaps or not any(each.section == "serial" for each in diagnosed.rejections):
        return candidates
    return [
        each
        for each in candidates
        if each.fault.section == "serial" or increase_controlling_for_lags(each) > DECISIVE
    ] or candidates


FILTERS: tuple[Callable[[Candidates, CheckFindings], Candidates], ...] = (
    increase_exceeds_penalty,
    applicable_before_words,
    mean_before_variance,
    unit_root_first,
    dynamics_first_if_errors_overlap,
)


def filtered(candidates: Candidates, diagnosed: CheckFindings) -> Candidates:
    """Return the candidates that pass every filter, the best first."""
    for rule in FILTERS:
        if candidates:
            candidates = rule(candidates, diagnosed)
    return ranked(candidates)
