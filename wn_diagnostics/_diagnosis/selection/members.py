"""Extends the selected change to every fit of a panel that has the same misspecification."""

from dataclasses import replace

from scipy import special, stats

from ..view import View, view_of
from .evaluated import CandidateOutcome, EvaluatedCandidate
from .ranking import penalized_increase
from .trials import fit_candidate

# Another fit gets a trial if the increase estimated from its residuals has a p-value below this.
WORTH_A_FIT = 0.3


def _pvalue(evaluated: EvaluatedCandidate, increase: float) -> float:
    """Return the likelihood ratio's p-value, Bonferroni-adjusted for the alternatives searched."""
    candidate = evaluated.candidate
    statistic = max(2 * (increase - candidate.extra_penalty), 0)
    pvalue = special.chdtrc(max(candidate.coefficients, 1), statistic)
    return min(float(candidate.alternatives * pvalue), 1.0)


def _same_kind_of_change(selected: EvaluatedCandidate, view: View) -> EvaluatedCandidate | None:
    """Return another fit's best change for the same fault, fitted; None if none is promising."""
    candidates = []
    for candidate in selected.fault.candidates(view):
        # The selected change was found on another series. If this series gets the identical change,
        # no search was made here, so it pays no penalty for the number of alternatives.
        alternatives = (
            1 if candidate.change == selected.candidate.change else candidate.alternatives
        )
        own = replace(candidate, alternatives=alternatives, min_increase=0)
        evaluated = EvaluatedCandidate(own, view, selected.fault)
        keeps_same_sample = evaluated.drops_observations == selected.drops_observations
        if evaluated.outcome is CandidateOutcome.NOT_TRIED and keeps_same_sample:
            candidates.append(evaluated)
    best = max(candidates, key=penalized_increase, default=None)
    if best is None:
        return None
    if penalized_increase(best) < 0 and _pvalue(best, best.candidate.increase) > WORTH_A_FIT:
        return None
    return fit_candidate(best)


def with_other_members(selected: EvaluatedCandidate) -> EvaluatedCandidate:
    """Extend the selected change to the other fits of a panel that it improves significantly.

    The likelihood ratio p-values of all fits are adjusted by the method of Benjamini and Hochberg
    (1995). A fault that many fits share therefore needs less evidence from each of them.
    """
    context = selected.view.context
    if not context.residuals.model.members or selected.trial is None:
        return selected
    names = [name for name in context.residuals.names if name != selected.view.name]
    members = [selected, *(_same_kind_of_change(selected, view_of(context, x)) for x in names)]
    pvalues = [1.0 if x is None or x.increase is None else _pvalue(x, x.increase) for x in members]
    pvalues[0] = 0.0 if selected.is_accepted else 1.0
    adjusted = zip(members, stats.false_discovery_control(pvalues), strict=True)
    # The change may fail for the series with the smallest p-value, and still help others.
    first, *others = [x for x, pvalue in adjusted if x and pvalue <= context.signif] or [selected]
    return replace(first, others=tuple(others))
