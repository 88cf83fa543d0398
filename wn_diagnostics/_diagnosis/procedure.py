"""How a diagnosis is made: test, propose changes, filter them, fit the best, and report.

The tests decide whether anything is wrong. The likelihood then decides which change to advise.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._engine.plan.plan import Settings
from .._record.changes import Estimate
from .checks import ChecksRun, run_checks
from .context import Context
from .decision import Decision, decide
from .faults import FAULTS
from .headline import fault_verdict, verdict_without_advice
from .notes import notes_of
from .picture import picture_of
from .report import Report
from .sections import sections_of
from .selection.evaluated import CandidateOutcome, EvaluatedCandidate, Trial
from .selection.filters import Diagnosed, filtered
from .selection.members import with_other_members
from .selection.proposals import propose
from .selection.ranking import CLOSE, DECISIVE, merit, penalized_increase, ranked, runner_up
from .selection.trials import TrialBudget
from .selection.wording import advice_of
from .signals import Signal
from .view import view_of, whole_of

# Changes are proposed for at most this many series: those with the strongest rejections.
MOST_SERIES = 3
# A regression on the residuals can understate a change's fitted increase by about this share.
UNDERSTATED = 0.15


class Selection(NamedTuple):
    """The change to advise, and a change for another fault that is nearly as good."""

    best: EvaluatedCandidate
    runner_up: EvaluatedCandidate | None = None


class Diagnosis(NamedTuple):
    """A report, and what `repair` needs in order to act on it."""

    report: Report
    problems: list[Warning]
    """The warnings that a public call should raise."""
    selected: EvaluatedCandidate | None
    """The change behind the report's advice."""
    rejections: list[Signal]
    """The tests that show a fault, the strongest first."""


def diagnosis_of(
    context: Context, settings: Settings, seed: int | None, tries_slow_fits: bool
) -> Diagnosis:
    """Test the residuals, select a change if they show a fault, and write the report."""
    checked = run_checks(context, settings)
    budget = TrialBudget(tries_slow_fits)
    decision = Decision([])
    selection = _change_that_precedes_tests(context, budget)
    if selection is None:
        decision = decide(context.signals, context.signif)
        if not whole_of(context).specification.is_smoothed:
            selection = select_change(context, decision.alarms, budget)
    report = _report(context, checked, decision, selection, seed)
    selected = None if selection is None else selection.best
    return Diagnosis(report, checked.problems, selected, decision.alarms)


def _change_that_precedes_tests(context: Context, budget: TrialBudget) -> Selection | None:
    """Select the change for a fault that would invalidate every test, if the fit has one."""
    faults = [fault for fault in FAULTS if fault.precedes_tests]
    views = [view_of(context, name) for name in context.record.names]
    for proposed in propose(faults, views)[:1]:
        evaluated = budget.fit(proposed)
        if not evaluated.is_rejected:
            return Selection(with_other_members(evaluated))
        if evaluated.candidate.is_evident:
            return Selection(replace(proposed, trial=Trial(CandidateOutcome.NOT_SUPPORTED)))
    return None


def select_change(
    context: Context,
    rejections: Sequence[Signal],
    budget: TrialBudget,
    declined: Collection[str] = (),
) -> Selection | None:
    """Propose changes, filter them and fit the best. Return None if there is nothing to change.

    `declined` holds the kinds of advice that `repair` has left. Once there are any, only the other
    faults that a test has found may propose changes.
    """
    rejections = [each for each in rejections if each.kind not in declined]
    diagnosed = Diagnosed({each.kind for each in rejections}, rejections)
    names = list(dict.fromkeys(each.series for each in rejections))[:MOST_SERIES]
    faults = [x for x in FAULTS if x.kind in diagnosed.kinds or not (declined or x.precedes_tests)]

    candidates = propose(faults, [view_of(context, name) for name in names])
    candidates = filtered([x for x in candidates if x.fault.kind not in declined], diagnosed)
    if not candidates:
        return None
    if (estimated := _estimate_given_parameters(candidates[0], budget)) is not None:
        return Selection(estimated)
    evaluated = _fit_the_best(candidates, budget)

    remaining = ranked(each for each in evaluated if not each.is_rejected)
    if not remaining:
        return Selection(with_other_members(evaluated[0]))
    best = with_other_members(remaining[0])
    rivals = remaining[1:]
    if not (best.is_accepted and best.view.is_alone):
        # The trial fits are not comparable, so the estimates from the residuals are compared.
        rivals = [each for each in candidates if penalized_increase(each) > 0]
    return Selection(best, runner_up(best, rivals))


def _estimate_given_parameters(
    best: EvaluatedCandidate, budget: TrialBudget
) -> EvaluatedCandidate | None:
    """If parameters were given, try estimating them, which may be all that is needed."""
    if best.view.model.fitted and not best.view.specification.has_given_dynamics:
        return None
    candidate = replace(
        best.candidate, change=Estimate(), coefficients=1, least_gain=DECISIVE, jacobian=None
    )
    evaluated = budget.fit(replace(best, candidate=candidate))
    return None if evaluated.changed_spec is None or evaluated.is_rejected else evaluated


def _fit_the_best(
    candidates: Sequence[EvaluatedCandidate], budget: TrialBudget
) -> list[EvaluatedCandidate]:
    """Fit the candidates in order until one is not rejected, and then those that could beat it."""
    evaluated: list[EvaluatedCandidate] = []
    for candidate in candidates:
        leaders = [each for each in evaluated if not each.is_rejected]
        is_applicable = candidate.changed_spec is not None
        if not leaders:
            if is_applicable and not budget.remaining:
                break
        elif not _could_overtake(candidate, leaders) or (
            is_applicable and not budget.can_fit(candidate)
        ):
            continue
        evaluated.append(budget.fit(candidate))
    return evaluated


def _could_overtake(candidate: EvaluatedCandidate, leaders: Sequence[EvaluatedCandidate]) -> bool:
    """Whether a trial fit could put the candidate ahead of those that rank above it.

    The fit of a whole system does not change the ranking, and nothing is compared with a change
    that could be fitted and was not.
    """
    first = leaders[0]
    if not candidate.view.is_alone or (first.changed_spec is not None and not first.is_accepted):
        return False
    at_best = merit(candidate) + UNDERSTATED * candidate.candidate.gain
    return at_best >= max(map(merit, leaders)) - CLOSE


def _report(
    context: Context,
    checked: ChecksRun,
    decision: Decision,
    selection: Selection | None,
    seed: int | None,
) -> Report:
    best, second = selection or (None, None)
    advice = None if best is None else advice_of(best)
    sections = sections_of(context, checked, best, advice)
    if best is None:
        verdict = verdict_without_advice(context, decision, sections)
    else:
        verdict = fault_verdict(best, second, decision, sections)
    return Report(
        verdict,
        tuple(sections.values()),
        context.signif,
        notes_of(context, checked, best),
        advice,
        _picture=picture_of(context, best, verdict),
        seed=seed if checked.is_random else None,
    )
