"""Collects the notes of a report."""

from collections.abc import Sequence

from .._engine.retest import both_tests
from .._report.summary import format_pvalue
from .._utility.checks import listing
from .._utility.notes import Note
from .checks import ChecksRun
from .context import Context
from .faults import FAULTS
from .selection.evaluated import EvaluatedCandidate

# Two-step forecast errors of a random walk have a first-order autocorrelation of 0.5, and those at
# longer horizons a larger one. If data passed without a model have an autocorrelation above this
# threshold, a note says that they may be multi-step forecast errors.
MAY_OVERLAP = 0.35


def _may_overlap(selected: EvaluatedCandidate | None) -> bool:
    """Whether autocorrelated data passed without a model could be multi-step forecast errors."""
    if selected is None or selected.fault.section != "serial":
        return False
    residuals = selected.view.context.residuals
    is_plain = residuals.model.is_data and not residuals.model_df
    is_correlated = selected.view.autocorrelation[0] > MAY_OVERLAP
    return is_plain and not residuals.model.series_horizons and is_correlated


def notes_on_the_model(context: Context) -> list[str]:
    """Return the faults' notes on the model, which do not depend on whether a test rejects."""
    return [text for fault in FAULTS if fault.note and (text := fault.note(context))]


def _notes_on_retest(context: Context) -> list[str]:
    """Return the note that gives both p-values, if serial correlation was tested twice."""
    for outcome in context.outcomes:
        if (
            outcome.section == "serial"
            and outcome.registered
            and (both := both_tests(outcome.registered))
        ):
            own, retest = (format_pvalue(each.pvalue) for each in both)
            text = (
                f"The test of serial correlation has a p-value of {own} with the outliers and "
                f"{retest} without them, and reports twice the smaller one (Bonferroni)."
            )
            return [text]
    return []


def caveats_of(
    context: Context, checked: ChecksRun, selected: EvaluatedCandidate | None
) -> tuple[str, ...]:
    """Return the notes that limit what the report shows, which are therefore printed."""
    caveats = _notes_on_retest(context)
    if checked.skipped:
        nouns = listing((fault.noun for fault in checked.skipped), len(checked.skipped))
        caveats.append(f"The sample is too short to test for {nouns}.")
    if context.overlaps:
        horizon = context.all_residuals.model.horizon
        caveats.append(
            f"Forecast errors fewer than {horizon} periods apart overlap, so every check but that "
            f"of serial correlation uses one observation in {horizon}."
        )
    elif _may_overlap(selected):
        caveats.append("If these are errors of multi-step forecasts, pass the argument horizon.")
    return tuple(caveats)


def notes_of(context: Context, caveats: Sequence[str]) -> tuple[Note, ...]:
    """Return the notes of the tests, the notes on the model, and the caveats."""
    results = [each.registered for each in context.outcomes if each.registered is not None]
    notes = [note for result in results for note in result.notes if note.kind != "detail"]
    notes += [Note(text, "model") for text in notes_on_the_model(context)]
    notes += [Note(text, "sample") for text in caveats]
    return tuple(dict.fromkeys(notes))
