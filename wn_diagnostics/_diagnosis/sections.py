"""From the tests' outcomes and the selected change to the sections of a report."""

from collections.abc import Sequence

import numpy as np

from .._engine.result import lag_text_of
from .advice import Advice
from .checks import ChecksRun, result_of
from .context import Context
from .decision import adjusted_pvalue, fails, multiplier, sharing
from .fault import Part
from .faults import BY_KIND, FAULTS
from .report import TITLES, Section
from .selection.evaluated import EvaluatedCandidate
from .selection.filters import Diagnosed, filtered
from .selection.proposals import propose
from .selection.ranking import CLOSE, increase_controlling_for_lags, penalized_increase
from .selection.wording import advice_of, remedy_of
from .signals import Signal
from .view import view_of

PASSED = {
    "asymmetry": "The sign of a shock does not predict the next variance.",
    "normality": "No departure found.",
    "mean": "No missing constant or trend found.",
    "stability": "No break found, and no fault in the roots.",
    "distribution": "No departure from the fitted distribution found.",
    "functional_form": "No curve, threshold or missing lag of a regressor found.",
    "heteroskedasticity": "No change in the spread found.",
}
# Standard errors beyond which an autocorrelation is plain.
CORRELATED = 4.0
TOO_SHORT = "The sample is too short."
NOTHING_TO_TEST = "The model has nothing to which its tests apply."


def _test_name(deciding: Signal, shared: Sequence[Signal]) -> str:
    methods = dict.fromkeys(each.method for each in shared)
    if deciding in shared and len(methods) > 1:
        return f"{deciding.method}, best of {len(methods)}"
    if deciding.planned is None:
        return deciding.method
    return f"{deciding.method}, {deciding.planned.calibration}"


def _remainder(selected: EvaluatedCandidate) -> np.ndarray | None:
    """What the selected change would leave of its series' residuals."""
    each = selected.candidate
    if each.explained is None and each.variances is None:
        return None
    errors = selected.view.errors
    if each.explained is not None:
        errors = errors - each.explained
    return errors if each.variances is None else errors / np.sqrt(each.variances)[:, None]


def _stands_alone(evaluated: EvaluatedCandidate) -> bool:
    """Whether a second fault is clear, and not the work of serial correlation that is left."""
    view = evaluated.view
    if evaluated.candidate.columns is not None:
        return increase_controlling_for_lags(evaluated) > CLOSE
    is_correlated = abs(view.autocorrelation[0]) > CORRELATED / np.sqrt(view.n)
    return penalized_increase(evaluated) > CLOSE and not (
        evaluated.fault.part is Part.VARIANCE and is_correlated
    )


def _is_taken_out(selected: EvaluatedCandidate) -> bool:
    """Whether `repair` makes the change, or allows for its regressors, before it goes on."""
    is_made = selected.changed_spec is not None and not selected.is_rejected
    return selected.candidate.columns is not None or (is_made and not selected.drops_observations)


def _own_change(
    context: Context, failing: Sequence[Signal], selected: EvaluatedCandidate | None
) -> EvaluatedCandidate | None:
    """The best change for a failing section, unless the selected change would do away with it."""
    view = view_of(context, failing[0].series)
    kinds = {each.kind for each in failing}
    faults = [fault for fault in FAULTS if fault.kind in kinds]
    if selected is None:
        return next(iter(filtered(propose(faults, [view]), Diagnosed(kinds))), None)
    if selected.candidate.kind in kinds:
        return selected
    remainder = _remainder(selected)
    if selected.fault.precedes_tests or selected.fault.comes_first:
        return None
    if remainder is not None and view is selected.view:
        view = view.instead(remainder)
    elif remainder is not None and selected.fault.part is not Part.VARIANCE:
        # The other series of a system are likely to share the selected change's fault.
        return None
    found = next(filter(_stands_alone, filtered(propose(faults, [view]), Diagnosed(()))), None)
    if found is None or view.remainder is None or _is_taken_out(selected):
        return found
    # The remainder shows that this is a second fault. Its date and size are those of the residuals
    # themselves, because that is where `repair` will look for it.
    again = propose([found.proposer], [view_of(context, view.name)])
    return next(iter(filtered(again, Diagnosed(kinds))), found)


def _failure(
    context: Context,
    failing: Sequence[Signal],
    selected: EvaluatedCandidate | None,
    first: Advice | None,
) -> tuple[str, Advice | None]:
    """A failing section's words and advice."""
    faulty = [each for each in failing if each.own_share != 0]
    if not faulty:
        remark = BY_KIND[failing[0].kind].remark
        assert remark is not None
        return remark(view_of(context, failing[0].series)), None
    evaluated = _own_change(context, faulty, selected)
    if evaluated is not None:
        words = f"{evaluated.candidate.evidence}: {remedy_of(evaluated)}.{evaluated.candidate.more}"
        return words, first if evaluated is selected else advice_of(evaluated)
    found = f"The test finds signs of {BY_KIND[faulty[0].kind].noun} in {faulty[0].series}"
    if selected is None:
        return f"{found}.", None
    if selected.is_rejected:
        # There is nothing to mend first.
        return f"{found}.", first
    return f"{found}, which can be a symptom of {selected.fault.noun}. Mend that first.", first


def _section(
    name: str,
    context: Context,
    checked: ChecksRun,
    selected: EvaluatedCandidate | None,
    first: Advice | None,
) -> Section:
    signals = context.signals
    shared = sharing(signals, name)
    own = sorted((x for x in signals if x.section == name), key=lambda x: -x.strength)
    failing = [each for each in own if fails(each, signals, context.signif)]
    # A test with a limit of its own decides only by failing, or where it stands alone.
    counted = failing or shared or [each for each in own if each.own_share == 0]
    if not counted:
        is_short = any(fault.section == name for fault in checked.skipped)
        reason = checked.reasons.get(name, TOO_SHORT if is_short else NOTHING_TO_TEST)
        return Section(name, "-", "not applicable", reason)

    deciding = min(counted, key=lambda each: adjusted_pvalue(each, signals))
    level = context.signif / multiplier(deciding, signals)
    results = [each.planned for each in shared if each.planned is not None]
    advice = None
    if failing:
        status = "fail"
        verdict, advice = _failure(context, failing, selected, first)
    elif any(result.conclusion == "inconclusive" for result in results):
        status = "inconclusive"
        verdict = f"The draws are too few to reject at {context.signif:g}."
    else:
        status = "pass"
        lags = "; ".join(dict.fromkeys(map(lag_text_of, results)))
        verdict = PASSED.get(name, f"None found at {lags}." if lags else "None found.")
    result = result_of(deciding, context.record, level)
    pvalue = adjusted_pvalue(deciding, signals)
    return Section(name, _test_name(deciding, shared), status, verdict, pvalue, result, advice)


def sections_of(
    context: Context, checked: ChecksRun, selected: EvaluatedCandidate | None, first: Advice | None
) -> dict[str, Section]:
    """`first` is the selected change's advice."""
    return {name: _section(name, context, checked, selected, first) for name in TITLES}
