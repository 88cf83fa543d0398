"""Decides which advice `repair` takes next, and which it does not take."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..._core import changes
from ..advice import Advice
from ..decision import failing_tests
from ..fault import Part
from ..outcomes import CheckOutcome
from ..procedure import Diagnosis, select_change
from ..selection.conditions import needs_consent
from ..selection.evaluated import EvaluatedCandidate
from ..selection.trials import TrialBudget
from ..selection.wording import advice_of

# Each of these changes adds the next term of its kind, such as one more seasonal lag. Making it
# twice therefore does not count as repeating a step.
STEPWISE = (changes.AddSeasonalLag, changes.AddVarianceLag, changes.AddAsymmetry)


class Limits(NamedTuple):
    """What the user lets a repair do."""

    skip: Collection[str]
    drop_rows: bool
    max_steps: int


class DeclinedAdvice(NamedTuple):
    """Advice that was not taken."""

    advice: Advice
    stopped: str
    """The value of `Repair.stopped` if this is the first advice that is not taken."""
    reason: str


def goes_back(advice: Advice, steps: Sequence[Advice]) -> bool:
    """Whether the advice repeats or undoes an earlier step."""
    change = advice.change
    earlier = [step.change for step in steps if step.series in (advice.series, None)]
    if isinstance(change, changes.Difference):
        differences = [each for each in earlier if isinstance(each, changes.Difference)]
        return any(
            each.period == change.period for each in differences if each.order != change.order
        )
    return change in earlier and not isinstance(change, STEPWISE)


def _obstacle(
    evaluated: EvaluatedCandidate, steps: Sequence[Advice], limits: Limits
) -> DeclinedAdvice | None:
    advice = advice_of(evaluated)
    if advice.kind in limits.skip:
        return DeclinedAdvice(advice, "skipped", "its kind is listed in skip")
    if evaluated.is_rejected:
        return DeclinedAdvice(
            advice, "no improvement", "no change that was tried improved the model"
        )
    if evaluated.has_failed:
        return DeclinedAdvice(advice, "no improvement", "the changed model could not be fitted")
    if evaluated.objection:
        return DeclinedAdvice(advice, "cannot change", evaluated.objection)
    if advice.code is None:
        return DeclinedAdvice(advice, "cannot change", "the change cannot be made automatically")
    if reason := needs_consent(evaluated.candidate, evaluated.view, limits.drop_rows):
        return DeclinedAdvice(advice, "cannot change", reason)
    if goes_back(advice, steps):
        return DeclinedAdvice(advice, "repeat", "it would repeat or undo an earlier step")
    return None


def _tests_to_follow(
    found: Diagnosis, declined: Sequence[EvaluatedCandidate]
) -> list[CheckOutcome]:
    """Return the tests from which `repair` seeks another change, after it has declined advice.

    These are the tests that reject the model. If advice for the mean was declined, the tests that
    fail only at their own section's level are added. The declined change might have corrected their
    faults as well, and declining it must not block a change that `repair` can make.
    """
    if not found.rejections or all(each.fault.part is Part.VARIANCE for each in declined):
        return found.rejections
    context = declined[0].view.context
    return [*found.rejections, *failing_tests(context.outcomes, context.signif)]


def _as_reported(left: DeclinedAdvice, found: Diagnosis) -> DeclinedAdvice:
    """Make declined advice about a break agree with the report on the break's date and size."""
    if left.advice.row is None or left.stopped == "no improvement":
        return left
    stated = (section.advice for section in found.report.sections if section.advice is not None)
    same = (x for x in stated if x.kind == left.advice.kind and x.row is not None)
    is_in_words = left.advice.code is None
    return left._replace(
        advice=next((x for x in same if (x.code is None) == is_in_words), left.advice)
    )


def next_step(
    found: Diagnosis, steps: Sequence[Advice], limits: Limits
) -> tuple[EvaluatedCandidate | None, list[DeclinedAdvice]]:
    """Return the best change that can be made, and the better-ranked advice that cannot."""
    left: list[DeclinedAdvice] = []
    declined: list[EvaluatedCandidate] = []
    rejected = {each.kind for each in found.rejections}
    evaluated = found.selected
    while evaluated is not None:
        obstacle = _obstacle(evaluated, steps, limits)
        if obstacle is None and len(steps) < limits.max_steps:
            failed = [each for each in declined if each.has_failed]
            return replace(evaluated, failed_rivals=(*failed, *evaluated.failed_rivals)), left
        if obstacle is None:
            return None, [
                *left,
                DeclinedAdvice(advice_of(evaluated), "max_steps", "max_steps was reached"),
            ]
        # Apart from the first, declined advice is listed as uncorrected only if its test rejected
        # the model. A marginal rejection can lead to a step, but is not listed.
        if not left or evaluated.proposer.kind in rejected:
            left.append(_as_reported(obstacle, found))
        declined.append(evaluated)
        kinds = [each.fault.kind for each in declined]
        budget = TrialBudget(tries_slow_fits=True)
        context = evaluated.view.context
        selection = select_change(context, _tests_to_follow(found, declined), budget, kinds)
        evaluated = None if selection is None else selection.best
    return None, left


def reason_to_stop(found: Diagnosis, left: Sequence[DeclinedAdvice]) -> str:
    if left:
        return "max_steps" if left[-1].stopped == "max_steps" else left[0].stopped
    if any(section.status == "inconclusive" for section in found.report.sections):
        return "inconclusive"
    return "cannot change" if found.rejections else "passed"
