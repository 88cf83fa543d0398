"""Which advice `repair` takes next, and which it leaves."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ..._record import changes
from ..advice import Advice
from ..procedure import Diagnosis, select_change
from ..selection.evaluated import EvaluatedCandidate
from ..selection.trials import TrialBudget
from ..selection.wording import advice_of

# Each of these asks for the next term of its kind, so the same change twice is no repeat.
STEPWISE = (changes.AddSeasonalLag, changes.AddVarianceLag, changes.AddAsymmetry)


class Limits(NamedTuple):
    """What the user lets a repair do."""

    skip: Collection[str]
    drop_rows: bool
    max_steps: int


class Left(NamedTuple):
    """Advice that was not taken."""

    advice: Advice
    stopped: str
    """What `Repair.stopped` says if this is the first."""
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


def _changes_the_series_of_a_system(evaluated: EvaluatedCandidate) -> bool:
    """Whether the change would difference or sum the series to which a system was fitted."""
    change = evaluated.candidate.change
    sums = isinstance(change, changes.Cointegrate) and not evaluated.view.specification.differences
    return evaluated.view.is_in_system and (sums or isinstance(change, changes.Difference))


def _obstacle(
    evaluated: EvaluatedCandidate, steps: Sequence[Advice], limits: Limits
) -> Left | None:
    advice = advice_of(evaluated)
    if advice.kind in limits.skip:
        return Left(advice, "skipped", "it is in skip")
    if evaluated.is_rejected:
        return Left(advice, "no improvement", "no change that was tried helped")
    if advice.code is None:
        return Left(advice, "cannot change", "the model cannot take the change")
    if evaluated.drops_observations and not limits.drop_rows:
        return Left(advice, "cannot change", "it would cut the sample, which takes drop_rows=True")
    if _changes_the_series_of_a_system(evaluated):
        return Left(advice, "cannot change", "only you know whether the series are differences")
    if goes_back(advice, steps):
        return Left(advice, "repeat", "it would repeat or undo an earlier step")
    return None


def next_step(
    found: Diagnosis, steps: Sequence[Advice], limits: Limits
) -> tuple[EvaluatedCandidate | None, list[Left]]:
    """The best change that can be made, and the advice that ranks above it and cannot."""
    left: list[Left] = []
    evaluated = found.selected
    while evaluated is not None:
        obstacle = _obstacle(evaluated, steps, limits)
        if obstacle is None and len(steps) < limits.max_steps:
            break
        left.append(obstacle or Left(advice_of(evaluated), "max_steps", "max_steps was reached"))
        if obstacle is None:
            return None, left
        declined = [each.advice.kind for each in left]
        budget = TrialBudget(tries_slow_fits=True)
        selection = select_change(evaluated.view.context, found.rejections, budget, declined)
        evaluated = None if selection is None else selection.best
    return evaluated, left


def reason_to_stop(found: Diagnosis, left: Sequence[Left]) -> str:
    if left:
        return "max_steps" if left[-1].stopped == "max_steps" else left[0].stopped
    if any(section.status == "inconclusive" for section in found.report.sections):
        return "inconclusive"
    return "cannot change" if found.rejections else "passed"
