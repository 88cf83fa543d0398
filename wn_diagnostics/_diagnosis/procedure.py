"""How a diagnosis is made: test, propose changes, filter them, fit the best, and report.

The tests decide whether anything is wrong. The likelihood then decides which change to advise.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._core import cached
from .._core.changes import Estimate
from .._engine.plan.plan import Settings
from .checks import ChecksRun, run_checks
from .context import Context
from .decision import Decision, decide
from .fault import DECISIVE, Fault
from .faults import BY_KIND, FAULTS
from .headline import headline_with_advice, headline_without_advice
from .notes import caveats_of, notes_of
from .outcomes import CheckOutcome
from .plot_data import plot_data_of
from .report import Report
from .sections import sections_of
from .selection.evaluated import EvaluatedCandidate
from .selection.filters import CheckFindings, filtered
from .selection.members import with_other_members
from .selection.proposals import propose
from .selection.ranking import CLOSE, penalized_increase, ranked, runner_up
from .selection.trials import TrialBudget
from .selection.wording import advice_of
from .view import View, view_of, whole_of

# Changes are proposed for at most this many series: those with the strongest rejections.
# With only one, a second fault in another equation of a VAR is often missed.
MOST_SERIES = 3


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
    rejections: list[CheckOutcome]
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
        decision = decide(context.outcomes, context.signif)
        if not whole_of(context).specification.is_smoothed:
            selection = select_change(context, decision.rejections, budget)
    report = _report(context, checked, decision, selection, seed)
    selected = None if selection is None else selection.best
    return Diagnosis(report, checked.problems, selected, decision.rejections)


def _change_that_precedes_tests(context: Context, budget: TrialBudget) -> Selection | None:
    """Select the change for a fault that would invalidate every test, if the fit has one."""
    faults = [fault for fault in FAULTS if fault.precedes_tests]
    views = [view_of(context, name) for name in context.residuals.names]
    for proposed in propose(faults, views)[:1]:
        evaluated = budget.fit(proposed)
        if not evaluated.is_rejected:
            return Selection(with_other_members(evaluated))
        if evaluated.candidate.is_evident:
            in_words = replace(proposed.candidate, change=None)
            return Selection(replace(proposed, candidate=in_words))
    return None


def select_change(
    context: Context,
    rejections: Sequence[CheckOutcome],
    budget: TrialBudget,
    declined: Collection[str] = (),
) -> Selection | None:
    """Propose changes, filter them and fit the best. Return None if there is nothing to change.

    `declined` holds the kinds of advice that `repair` has decided not to follow.
    """
    rejections = [each for each in rejections if each.kind not in declined]
    diagnosed = CheckFindings({each.kind for each in rejections}, rejections)
    faults = _proposers(diagnosed, declined)
    names = list(dict.fromkeys(each.series for each in rejections))[:MOST_SERIES]
    views = [_without_declined_terms(view_of(context, name), tuple(declined)) for name in names]
    if any(view.remainder is not None for view in views):
        # The tests may have rejected only because the declined regressors are missing. Their
        # rejections therefore no longer exempt a change from having to exceed its penalty.
        diagnosed = diagnosed._replace(kinds=())

    candidates = propose(faults, views)
    candidates = filtered([x for x in candidates if x.fault.kind not in declined], diagnosed)
    if not candidates:
        return None
    if (estimated := _estimate_given_parameters(candidates[0], budget)) is not None:
        return Selection(estimated)
    evaluated = _fit_the_best(candidates, budget)

    remaining = _remaining_after_trials(evaluated)
    if not remaining:
        return Selection(with_other_members(evaluated[0]))
    above = evaluated[: evaluated.index(remaining[0])]
    best = with_other_members(remaining[0])
    best = replace(best, failed_rivals=tuple(each for each in above if each.has_failed))
    rivals = remaining[1:]
    if not (best.is_accepted and best.view.is_alone):
        # The trial fits are not comparable, so the estimates from the residuals are compared.
        rivals = [each for each in candidates if penalized_increase(each) > 0]
    return Selection(best, runner_up(best, rivals))


def _proposers(diagnosed: CheckFindings, declined: Collection[str]) -> list[Fault]:
    """Return the faults that may propose changes.

    At first all faults may (except those with `precedes_tests`, which were tried earlier), because
    a test for one fault often rejects when another is present. Once `repair` has declined some
    advice, only the faults whose own tests reject may propose. Otherwise a VAR whose only problem
    is a changing variance would be given cycles and other terms that no test supports.
    """
    if declined:
        return [fault for fault in FAULTS if fault.kind in diagnosed.kinds]
    return [fault for fault in FAULTS if not fault.precedes_tests]


@cached
def _without_declined_terms(view: View, declined: Sequence[str]) -> View:
    """Subtract from the residuals the part that the regressors of declined advice would explain.

    Otherwise, if `repair` declined a step dummy, it would add a trend and lags to imitate the step.
    """
    for kind in declined:
        for each in ranked(propose([BY_KIND[kind]], [view])):
            candidate = each.candidate
            adds_terms = candidate.columns is not None and penalized_increase(each) > 0
            if adds_terms and candidate.explained is not None:
                view = view.instead(view.errors - candidate.explained)
                break
    return view


def _estimate_given_parameters(
    best: EvaluatedCandidate, budget: TrialBudget
) -> EvaluatedCandidate | None:
    """If the user fixed the model's parameters, try estimating them before any other change."""
    if best.view.model.fitted and not best.view.specification.has_given_dynamics:
        return None
    candidate = replace(
        best.candidate, change=Estimate(), coefficients=1, min_increase=DECISIVE, jacobian=None
    )
    evaluated = budget.fit(replace(best, candidate=candidate))
    is_usable = evaluated.changed_spec is not None and not evaluated.is_rejected
    return evaluated if is_usable else None


def _fit_the_best(
    candidates: Sequence[EvaluatedCandidate], budget: TrialBudget
) -> list[EvaluatedCandidate]:
    """Fit the candidates in rank order until one is neither rejected nor fails to fit.

    After that, fit only the candidates that could overtake it.
    """
    evaluated: list[EvaluatedCandidate] = []
    for candidate in candidates:
        leaders = [each for each in evaluated if not (each.is_rejected or each.has_failed)]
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
    """Whether a trial fit could put the candidate ahead of `leaders`, which rank above it.

    The increases estimated from the residuals are rough, so close rivals are fitted too. Without
    this, the airline passengers get a calendar effect where they need logs. The answer is False for
    a system, whose trial fits do not enter the ranking. It is also False if the first leader could
    be fitted but has no accepted trial fit, since there is then no fitted increase to compare with.
    """
    first = leaders[0]
    if not candidate.view.is_alone or (first.changed_spec is not None and not first.is_accepted):
        return False
    return penalized_increase(candidate) >= max(map(penalized_increase, leaders)) - CLOSE


def _remaining_after_trials(evaluated: Sequence[EvaluatedCandidate]) -> list[EvaluatedCandidate]:
    """Rank the candidates, leaving out those whose trial fit did not improve the model.

    A change that could not be fitted stays in the ranking with the increase estimated from the
    residuals, so that a much weaker change is not advised instead. It is left out only if another
    change for the same fault was accepted.
    """
    corrected = {each.fault.kind for each in evaluated if each.is_accepted}
    return ranked(
        each
        for each in evaluated
        if not each.is_rejected and not (each.has_failed and each.fault.kind in corrected)
    )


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
        headline = headline_without_advice(context, decision, sections)
    else:
        headline = headline_with_advice(best, second, decision, sections)
    caveats = caveats_of(context, checked, best)
    return Report(
        headline.verdict,
        tuple(sections.values()),
        context.signif,
        notes_of(context, caveats),
        advice,
        _picture=plot_data_of(
            context, best, f"{headline.finding} {headline.evidence} {headline.action}".strip()
        ),
        seed=seed if checked.is_random else None,
        _headline=headline.labelled,
        _caveats=caveats,
    )
