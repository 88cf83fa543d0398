"""Builds the sections of a report from the outcomes of the tests and the selected change."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._engine.result import arrays_of, lag_text_of
from .advice import Advice
from .checks import ChecksRun, result_of
from .context import Context
from .decision import adjusted_pvalue, fails, multiplier, sharing
from .fault import Part
from .faults import BY_KIND, FAULTS
from .outcomes import CheckOutcome
from .report import TITLES, Section
from .selection.evaluated import EvaluatedCandidate
from .selection.filters import CheckFindings, filtered
from .selection.proposals import propose
from .selection.ranking import CLOSE, increase_controlling_for_lags, penalized_increase
from .selection.wording import advice_of, effect_of, remedy_of
from .view import view_of

PASSED = {
    "asymmetry": "No asymmetric response of the variance to shocks was found.",
    "normality": "No departure from normality was found.",
    "mean": "No omitted constant or trend was found.",
    "stability": "No structural break was found, and no problem with the roots.",
    "distribution": "No departure from the fitted distribution was found.",
    "functional_form": "No nonlinearity, threshold or omitted lag of a regressor was found.",
    "heteroskedasticity": "No heteroskedasticity was found.",
}
# Residuals count as clearly autocorrelated if their first-order autocorrelation is more than this
# many standard errors from zero.
CORRELATED = 4.0
TOO_SHORT = "The sample is too short."
NOTHING_TO_TEST = "None of this section's tests applies to this model."


def _test_name(deciding: CheckOutcome, shared: Sequence[CheckOutcome]) -> str:
    """Return `Section.test`. Programs may read it, so its form is fixed."""
    methods = dict.fromkeys(each.method for each in shared)
    if deciding in shared and len(methods) > 1:
        return f"{deciding.method}, best of {len(methods)}"
    if deciding.registered is None:
        return deciding.method
    return f"{deciding.method}, {deciding.registered.calibration}"


def _remainder(selected: EvaluatedCandidate) -> np.ndarray | None:
    """Return the residuals as the selected change would leave them, or None if that is unknown."""
    each = selected.candidate
    if each.explained is None and each.variances is None:
        return None
    errors = selected.view.errors
    if each.explained is not None:
        errors = errors - each.explained
    return errors if each.variances is None else errors / np.sqrt(each.variances)[:, None]


def _stands_alone(evaluated: EvaluatedCandidate) -> bool:
    """Whether a second problem has clear evidence that serial correlation cannot explain."""
    view = evaluated.view
    if evaluated.candidate.columns is not None:
        return increase_controlling_for_lags(evaluated) > CLOSE
    is_correlated = abs(view.autocorrelation[0]) > CORRELATED / np.sqrt(view.n)
    return penalized_increase(evaluated) > CLOSE and not (
        evaluated.fault.part is Part.VARIANCE and is_correlated
    )


def _is_taken_out(selected: EvaluatedCandidate) -> bool:
    """Whether `repair` removes the selected change's effect before it seeks the next problem.

    It does so either by making the change, or by partialling the change's regressors out of the
    residuals.
    """
    is_made = selected.changed_spec is not None and not selected.is_rejected
    return selected.candidate.columns is not None or (is_made and not selected.drops_observations)


def _own_change(
    context: Context, failing: Sequence[CheckOutcome], selected: EvaluatedCandidate | None
) -> EvaluatedCandidate | None:
    """Return the best change for a failing section, without fitting it.

    Return None if the section's problem is not clear once the selected change is allowed for, or if
    that cannot be checked.
    """
    view = view_of(context, failing[0].series)
    kinds = {each.kind for each in failing}
    faults = [fault for fault in FAULTS if fault.kind in kinds]
    if selected is None:
        return next(iter(filtered(propose(faults, [view]), CheckFindings(kinds))), None)
    if selected.candidate.kind in kinds:
        return selected
    remainder = _remainder(selected)
    if selected.fault.precedes_tests or selected.fault.comes_first:
        return None
    if remainder is not None and view is selected.view:
        view = view.instead(remainder)
    elif remainder is not None and selected.fault.part is not Part.VARIANCE:
        # The other series of a system probably have the same problem as the selected one.
        return None
    found = next(filter(_stands_alone, filtered(propose(faults, [view]), CheckFindings(()))), None)
    if found is None or view.remainder is None or _is_taken_out(selected):
        return found
    # The problem persists after the selected change, so it is a second one. Estimate its date and
    # size again from the original residuals, because `repair` will look for it there.
    again = propose([found.proposer], [view_of(context, view.name)])
    return next(iter(filtered(again, CheckFindings(kinds))), found)


class Failure(NamedTuple):
    """The words and the advice of a failing section."""

    verdict: str
    finding: str
    advice: Advice | None = None


def _what_the_test_found(outcome: CheckOutcome) -> str:
    """Describe a rejection for which no change was estimated."""
    if outcome.tests_for not in ("", outcome.kind):
        return f"The test rejects only if the outliers in {outcome.series} are included."
    result = outcome.registered
    if result is None or result.pairs is None:
        return f"The test points to {BY_KIND[outcome.kind].noun} in {outcome.series}."
    series, lagged, lag, correlation, _ = result.pairs.iloc[0]
    where = f"between {series} and lag {lag} of {lagged}"
    if series == lagged:
        where = f"in {series} at lag {lag}"
    r = "partial r" if lag in arrays_of(result).get("partialled", ()) else "r"
    return f"The correlation is clearest {where} ({r} = {correlation:.2f})."


def _failure(
    context: Context,
    failing: Sequence[CheckOutcome],
    selected: EvaluatedCandidate | None,
    first: Advice | None,
) -> Failure:
    faulty = [each for each in failing if each.own_share != 0]
    if not faulty:
        remark = BY_KIND[failing[0].kind].remark
        assert remark is not None
        found, action = remark(view_of(context, failing[0].series))
        return Failure(f"{found} {action}", found)
    evaluated = _own_change(context, faulty, selected)
    if evaluated is not None:
        evidence, more = evaluated.candidate.evidence, evaluated.candidate.more
        verdict = f"{evidence}: {remedy_of(evaluated)}.{more}"
        if evaluated is selected:
            return Failure(verdict, "", first)
        return Failure(verdict, f"{evidence}.", advice_of(evaluated))
    found = _what_the_test_found(faulty[0])
    if selected is None or selected.is_rejected:
        return Failure(found, found, first)
    return Failure(f"{found} Test again after dealing with {selected.fault.noun}.", found, first)


def _failing_tests(context: Context, section: str) -> list[CheckOutcome]:
    """Return the tests that make a section fail, the most significant first."""
    own = sorted((x for x in context.outcomes if x.section == section), key=lambda x: -x.strength)
    return [each for each in own if fails(each, context.outcomes, context.signif)]


def effects_of_failures(
    sections: Mapping[str, Section], selected: EvaluatedCandidate
) -> Iterator[float | None]:
    """Yield the `Advice.effect` of the best change for each other failing section.

    It is None where no change measures the problem.
    """
    context = selected.view.context
    for name in sections:
        faulty = [each for each in _failing_tests(context, name) if each.own_share != 0]
        if faulty and selected.candidate.kind not in {each.kind for each in faulty}:
            best = _own_change(context, faulty, None)
            is_measured = best is not None and best.candidate.coefficients >= 0
            yield effect_of(best) if best and is_measured else None


def _section(
    name: str,
    context: Context,
    checked: ChecksRun,
    selected: EvaluatedCandidate | None,
    first: Advice | None,
) -> Section:
    outcomes = context.outcomes
    shared = sharing(outcomes, name)
    own = sorted((x for x in outcomes if x.section == name), key=lambda x: -x.strength)
    failing = _failing_tests(context, name)
    # A test with its own share of the level decides a section only if it fails. A test that never
    # leads to advice (a share of 0) also decides a section that has no other test.
    counted = failing or shared or [each for each in own if each.own_share == 0]
    if not counted:
        is_short = any(fault.section == name for fault in checked.skipped)
        reason = checked.reasons.get(name, TOO_SHORT if is_short else NOTHING_TO_TEST)
        return Section(name, "-", "not applicable", reason)

    deciding = min(counted, key=lambda each: adjusted_pvalue(each, outcomes))
    level = context.signif / multiplier(deciding, outcomes)
    results = [each.registered for each in shared if each.registered is not None]
    finding = advice = None
    if failing:
        status = "fail"
        verdict, finding, advice = _failure(context, failing, selected, first)
    elif any(result.conclusion == "inconclusive" for result in results):
        status = "inconclusive"
        verdict = f"There are too few bootstrap replications to reject at {context.signif:g}."
    else:
        status = "pass"
        lags = "; ".join(dict.fromkeys(map(lag_text_of, results)))
        verdict = PASSED.get(name, f"None was found at {lags}." if lags else "None was found.")
    result = result_of(deciding, context.residuals, level)
    pvalue = adjusted_pvalue(deciding, outcomes)
    return Section(
        name, _test_name(deciding, shared), status, verdict, pvalue, result, advice, finding
    )


def sections_of(
    context: Context, checked: ChecksRun, selected: EvaluatedCandidate | None, first: Advice | None
) -> dict[str, Section]:
    """Return the sections by name. `first` is the advice for the selected change."""
    return {name: _section(name, context, checked, selected, first) for name in TITLES}
