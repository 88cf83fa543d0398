"""Puts an evaluated candidate into words and into an `Advice`. The selection is not affected."""

import re
from dataclasses import replace

import numpy as np

from ..._core.changes import Dummies
from ..._models.panel.specification import Member, code_of_members
from ..._utility.checks import listing
from ..advice import Advice, by_hand, fingerprint
from .evaluated import CandidateOutcome, EvaluatedCandidate

# The advice quotes the model's changed arguments only up to this many characters. Longer ones are
# easier to read in the advice's code.
LONGEST_HINT = 80


def effect_of(evaluated: EvaluatedCandidate) -> float:
    """Return `Advice.effect`, the increase in the log likelihood in another unit.

    It is the relative fall in the residual standard deviation that would raise a normal log
    likelihood by as much.
    """
    view = evaluated.view
    trial = evaluated.trial
    if evaluated.is_accepted:
        names = view.context.residuals.names
        series = len(names) if view.is_in_system else 1 + len(evaluated.others)
        return float(-np.expm1(-evaluated.total_increase / (view.n * series)))
    increase = evaluated.candidate.increase
    if trial is not None and trial.increase is not None and view.is_alone:
        increase = trial.increase
    return float(-np.expm1(-max(0.0, increase) / view.n))


def _instruction(evaluated: EvaluatedCandidate) -> str:
    """Return the change in words, with the arguments that it alters if they are short."""
    change = evaluated.candidate.change
    new = evaluated.changed_spec
    if change is None or new is None:
        return evaluated.candidate.otherwise or (change.words if change else "")
    old = evaluated.view.specification
    before = old.arguments()
    hint = ", ".join(
        f"{name}={text}"
        for name, text in new.arguments().items()
        if text not in (before.get(name), name)
    )
    is_helpful = type(new) is type(old) and 0 < len(hint) <= LONGEST_HINT
    return f"{old.words_for(change)} ({hint})" if is_helpful else old.words_for(change)


def remedy_of(evaluated: EvaluatedCandidate) -> str:
    """Return what the user should do, as the end of a sentence."""
    trial = evaluated.trial
    if trial is not None and evaluated.is_rejected:
        if evaluated.view.is_in_system and (trial.increase or 0) > 0:
            return (
                f"{_instruction(evaluated)} only in a smaller or restricted system. In this one "
                f"the log likelihood rose by {trial.increase:.1f}, which is less than the "
                f"{trial.required:.1f} required by the AICc"
            )
        return (
            "examine report.plot() or try another specification, because no change that was tried "
            "improved the model"
        )
    words = _instruction(evaluated)
    if trial is not None and evaluated.has_failed:
        return f"{words}; this was tried, but the fit failed ({trial.failure})"
    if evaluated.objection:
        return f"{words}. No code is given, because {evaluated.objection}"
    if evaluated.drops_observations and evaluated.changed_spec is not None:
        words = f"{evaluated.candidate.otherwise}. Alternatively, {words}"
    if evaluated.others:
        words += (
            f", and correct the same problem in {listing(x.view.name for x in evaluated.others)}"
        )
    if option := evaluated.lost_option:
        words += f"; do so {by_hand(option)}"
    for rival in evaluated.failed_rivals:
        words += f". A more promising change was to {remedy_of(rival)}"
    return words


def _as_made(evaluated: EvaluatedCandidate) -> str:
    """Return the change as a step that was taken, and not as something to check or to try."""
    change = evaluated.candidate.change
    assert change is not None
    words = re.sub(r"\Atry ", "use ", evaluated.view.specification.words_for(change))
    if isinstance(change, Dummies) and any(event.shape != "step" for event in change.events):
        dummies = "a dummy" if len(change.events) == 1 else "dummies"
        words = f"add {dummies} for {listing(event.row for event in change.events)}"
    if evaluated.view.context.residuals.model.members:
        words += f" for {evaluated.view.name}"
    if evaluated.others:
        words += f", and likewise for {listing(x.view.name for x in evaluated.others)}"
    return words


def _why_no_code(evaluated: EvaluatedCandidate, remedy: str) -> str:
    """Return the message with which `Advice.apply` refuses advice that is in words only."""
    model = evaluated.view.model
    if evaluated.is_rejected:
        return "No change that was tried improved the model."
    if evaluated.changed_spec is not None or evaluated.objection:
        return f"The advice is: {remedy}."
    cause = f"The change cannot be made to this {model.label} automatically"
    if model.is_data:
        cause = "The input was plain residuals, so there is no model to change"
    return f"{cause}. The advice is: {remedy}."


def advice_of(evaluated: EvaluatedCandidate) -> Advice:
    """Return the advice, with code if the change was accepted or has not been tried."""
    candidate = evaluated.candidate
    remedy = remedy_of(evaluated)
    advice = Advice(
        candidate.kind,
        candidate.series,
        candidate.lag,
        candidate.row,
        evidence=candidate.evidence,
        remedy=remedy,
        change=None if evaluated.is_rejected else candidate.change,
        effect=effect_of(evaluated),
    )
    spec = evaluated.changed_spec
    has_code = evaluated.outcome in (CandidateOutcome.ACCEPTED, CandidateOutcome.NOT_TRIED)
    if spec is None or not has_code:
        return replace(advice, _obstacle=_why_no_code(evaluated, remedy))
    advice = replace(
        advice, _fingerprint=fingerprint(evaluated.view.model), _as_made=_as_made(evaluated)
    )
    if not evaluated.others:
        return replace(advice, code=spec.code(), gain=evaluated.increase)
    specs = [each.changed_spec for each in (evaluated, *evaluated.others)]
    return replace(
        advice,
        code=code_of_members([each for each in specs if isinstance(each, Member)]),
        gain=evaluated.total_increase,
        _others=tuple(map(advice_of, evaluated.others)),
    )
