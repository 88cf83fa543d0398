"""The verdict of a report: the one thing to change first, or what was checked."""

from collections.abc import Mapping

import numpy as np

from .._engine.result import lag_text_of
from .._report.summary import format_pvalue
from .._utility.checks import listing
from .context import Context
from .decision import Decision
from .fault import Part
from .notes import notes_on_the_model
from .report import Section
from .selection.evaluated import CandidateOutcome, EvaluatedCandidate
from .selection.wording import effect_of, remedy_of
from .spread import robust_ratios
from .view import whole_of

# With fewer rows, even an autocorrelation of 0.4 is missed more often than not.
FEW_ROWS = 30
# A fault with a smaller effect hardly moves a forecast or its interval.
SLIGHT = 0.01

# What a section that passes has checked, and whether that is part of the mean equation.
CHECKED = {
    "seasonal": "seasons",
    "mean": "a missing constant or trend",
    "stability": "breaks",
    "functional_form": "curvature",
    "heteroskedasticity": "a changing spread",
    "asymmetry": "asymmetry",
    "distribution": "the distribution",
}
MEAN_SECTIONS = ("serial", "seasonal", "mean", "functional_form")
SMOOTHED = "The remainder is correlated, as a decomposition's is by construction."


def _lags(section: Section) -> str:
    assert section.result is not None
    return lag_text_of(section.result)


def _failing(sections: Mapping[str, Section]) -> str:
    return listing(
        f"{name} (p = {format_pvalue(section.pvalue)})"
        for name, section in sections.items()
        if section.status == "fail" and section.pvalue is not None
        if name != "normality" or section.advice is not None
    )


def _opening(selected: EvaluatedCandidate, sections: Mapping[str, Section]) -> tuple[str, str]:
    """The first words, and the scope of anything that they claim."""
    fault = selected.fault
    if selected.is_rejected:
        return f"There are signs of {fault.noun}", ""
    if fault.section not in ("arch", "asymmetry"):
        return fault.lead, ""
    names = MEAN_SECTIONS if selected.view.model.has_variance else (*MEAN_SECTIONS, "stability")
    if any(sections[name].status in ("fail", "inconclusive") for name in names):
        return fault.lead, ""
    lead = f"The mean is adequate, the variance is not: it misses {fault.noun}"
    return lead, f" The mean was tested at {_lags(sections['serial'])}."


def _on_standard_errors(selected: EvaluatedCandidate) -> str:
    described = selected.view.specification
    if (
        selected.fault.mimics
        and described.allows_for_correlation
        and not selected.fault.comes_first
    ):
        return (
            " The HAC standard errors already allow for this, so the change matters for "
            "forecasts and precision only."
        )
    if selected.fault.part is not Part.VARIANCE:
        return ""
    if described.allows_for_spread:
        return " The robust standard errors already allow for this."
    if (ratios := robust_ratios(selected.view)) is None:
        return ""
    where = f" in the equation of {selected.view.name}" if selected.view.is_in_system else ""
    size = f"{ratios.max():.1f} times the usual ones"
    if len(ratios) > 1:
        size = f"typically {np.median(ratios):.1f} and at most {size}"
    return f" The estimates stand. Robust standard errors{where} are {size}."


def _on_size(selected: EvaluatedCandidate) -> str:
    effect = effect_of(selected)
    # A change that takes a coefficient away is not made for its gain.
    if selected.is_rejected or selected.candidate.coefficients < 0 or effect <= 0:
        return ""
    is_of_one = not selected.is_accepted and len(selected.view.context.record.names) > 1
    errors = f"the errors of {selected.view.name}" if is_of_one else "the errors"
    size = f"as if {errors} were {effect:.1%} smaller"
    if effect < SLIGHT:
        return f" The fault is slight: mending it is {size}."
    return f" Mending it is {size}."


def _on_trial(selected: EvaluatedCandidate) -> str:
    if selected.is_accepted:
        return f" Tried: the log likelihood changes by {selected.total_increase:+.1f}."
    if selected.outcome is CandidateOutcome.NOT_TRIED:
        return " This was not tried, as the fit is slow."
    return ""


def fault_verdict(
    selected: EvaluatedCandidate,
    second: EvaluatedCandidate | None,
    decision: Decision,
    sections: Mapping[str, Section],
) -> str:
    """Return the verdict that names the selected change, and a close `second` if there is one."""
    lead, scope = _opening(selected, sections)
    text = f"{lead}. {selected.candidate.evidence}: {remedy_of(selected)}."
    text += _on_trial(selected) + _on_size(selected) + _on_standard_errors(selected) + scope
    if second is not None:
        text += f" A close second is {second.fault.noun}: {remedy_of(second)}."
    if decision.combined_pvalue is not None:
        text += (
            f" No section is clear alone, but {_failing(sections)} are together "
            f"(p = {format_pvalue(decision.combined_pvalue)})."
        )
    return text


def verdict_without_advice(
    context: Context, decision: Decision, sections: Mapping[str, Section]
) -> str:
    status = {name: section.status for name, section in sections.items()}
    if whole_of(context).specification.is_smoothed and status["serial"] == "fail":
        return SMOOTHED
    if decision.alarms:
        return f"The residuals fail in {_failing(sections)}, and no change was found for it."
    if "inconclusive" in status.values():
        return "No verdict: the draws are too few for this level. Raise n_resamples."
    if doubts := _failing(sections):
        tested = sum(section.pvalue is not None for section in sections.values())
        return (
            f"No clear fault. There is doubt about {doubts}, but among {tested} sections that "
            "can be chance."
        )
    checked = [f"serial correlation at {_lags(sections['serial'])}"]
    if status["arch"] == "pass":
        checked.append(f"ARCH at {_lags(sections['arch'])}")
    checked += [words for name, words in CHECKED.items() if status[name] == "pass"]
    text = f"No fault found. Checked: {'; '.join(checked)}."
    if (rows := len(context.all_rows.values)) < FEW_ROWS:
        text += f" With {rows} rows, only a gross fault would show."
    text = " ".join([text, *notes_on_the_model(context)])
    if status["normality"] == "fail":
        text += " The errors are not normal, which matters for forecast intervals."
    return text
