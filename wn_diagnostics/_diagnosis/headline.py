"""Writes the headline of a report: the finding, its evidence, its impact and the action to take."""

from collections.abc import Mapping
from itertools import chain
from typing import NamedTuple

from .._core.changes import Estimate
from .._engine.result import lag_text_of
from .._report.summary import format_pvalue
from .._utility.checks import listing
from .context import Context
from .decision import Decision
from .notes import notes_on_the_model
from .report import Section, in_sentence
from .sections import effects_of_failures
from .selection.evaluated import CandidateOutcome, EvaluatedCandidate
from .selection.wording import effect_of, remedy_of
from .view import whole_of

# With fewer observations, the tests miss even an autocorrelation of 0.4 more often than not.
SHORT_SAMPLE_NOBS = 30
# A problem with a smaller `Advice.effect` hardly changes a forecast or its interval.
SLIGHT_EFFECT = 0.01

# What each section has ruled out if it passes.
CHECKED = {
    "seasonal": "seasonality",
    "mean": "an omitted constant or trend",
    "stability": "structural breaks",
    "functional_form": "nonlinearity",
    "heteroskedasticity": "heteroskedasticity",
    "asymmetry": "asymmetry",
    "distribution": "the error distribution",
}
MEAN_SECTIONS = ("serial", "seasonal", "mean", "functional_form")


class Headline(NamedTuple):
    """The overall conclusion in whole sentences. A part that does not apply is empty."""

    finding: str
    evidence: str = ""
    impact: str = ""
    action: str = ""
    scope: str = ""
    """What was tested. The printed report leaves this out, because its table shows it."""

    @property
    def verdict(self) -> str:
        """All the parts as one paragraph."""
        return " ".join(filter(None, self))

    @property
    def labelled(self) -> tuple[tuple[str, str], ...]:
        """The parts that are printed, each with its label."""
        labels = "Finding", "Evidence", "Impact", "Action"
        return tuple((label, text) for label, text in zip(labels, self, strict=False) if text)


def _lags(section: Section) -> str:
    assert section.result is not None
    return lag_text_of(section.result)


def _failing(sections: Mapping[str, Section]) -> list[str]:
    """Name the failing sections. Non-normal errors alone are no misspecification."""
    return [
        f"{in_sentence(name)} (p = {format_pvalue(section.pvalue)})"
        for name, section in sections.items()
        if section.status == "fail" and section.pvalue is not None
        if name != "normality" or section.advice is not None
    ]


def _mean_passes(selected: EvaluatedCandidate, sections: Mapping[str, Section]) -> bool:
    """Whether the problem lies in the variance equation, and no test of the mean rejects."""
    if selected.is_rejected or selected.fault.section not in ("arch", "asymmetry"):
        return False
    names = MEAN_SECTIONS if selected.view.model.has_variance else (*MEAN_SECTIONS, "stability")
    return not any(sections[name].status in ("fail", "inconclusive") for name in names)


def _measured_effect(selected: EvaluatedCandidate) -> float | None:
    """Return `Advice.effect` for the change, or None if it does not show the problem's size."""
    effect = effect_of(selected)
    # A change that removes a coefficient is not made in order to raise the likelihood.
    if selected.is_rejected or selected.candidate.coefficients < 0 or effect <= 0:
        return None
    return effect


def _all_are_slight(selected: EvaluatedCandidate, sections: Mapping[str, Section]) -> bool:
    effects = chain([_measured_effect(selected)], effects_of_failures(sections, selected))
    return all(each is not None and each < SLIGHT_EFFECT for each in effects)


def _finding(
    selected: EvaluatedCandidate, sections: Mapping[str, Section], all_slight: bool
) -> str:
    fault = selected.fault
    text = f"There are signs of {fault.noun}" if selected.is_rejected else fault.lead
    text += ", but the tests of the mean pass." if _mean_passes(selected, sections) else "."
    if all_slight:
        return f"Every misspecification found is slight. The main one: {text[:1].lower()}{text[1:]}"
    return text


def _evidence(
    selected: EvaluatedCandidate, decision: Decision, sections: Mapping[str, Section]
) -> str:
    text = f"{selected.candidate.evidence}."
    if decision.combined_pvalue is not None:
        text += (
            f" No single check is decisive, but {listing(_failing(sections))} are jointly "
            f"significant (Fisher's method, p = {format_pvalue(decision.combined_pvalue)})."
        )
    return text


def _impact(selected: EvaluatedCandidate, all_slight: bool) -> str:
    text = selected.fault.impact(selected.view)
    if isinstance(selected.candidate.change, Estimate):
        text = (
            "The parameters were given, and do not fit this sample, so forecasts from them are "
            "unreliable."
        )
    if (effect := _measured_effect(selected)) is None:
        return text
    is_of_one = not selected.is_accepted and len(selected.view.context.residuals.names) > 1
    percent = f"{effect:.1%}" if round(effect, 3) else f"{100 * effect:.1g}%"
    amount = f"as much as a fall of {percent} in the residual standard deviation"
    amount += f" of {selected.view.name}" if is_of_one else ""
    if all_slight:
        return f"Correcting this would improve the fit {amount}. {text}"
    if effect < SLIGHT_EFFECT:
        return f"Correcting this would improve the fit slightly, {amount}. {text}"
    return f"{text} Correcting this would improve the fit {amount}."


def _action(selected: EvaluatedCandidate, second: EvaluatedCandidate | None) -> str:
    remedy = remedy_of(selected)
    text = f"{remedy[:1].upper()}{remedy[1:]}."
    if selected.is_accepted:
        increase = selected.total_increase
        verb = "fell" if increase < 0 else "rose"
        text += f" In a trial fit the log likelihood {verb} by {abs(increase):.1f}."
    elif selected.outcome is CandidateOutcome.NOT_TRIED:
        text += " This was not tried, because the model is slow to fit."
    if second is not None:
        text += (
            f" Another explanation fits nearly as well. {second.candidate.evidence}: "
            f"{remedy_of(second)}."
        )
    return text


def headline_with_advice(
    selected: EvaluatedCandidate,
    second: EvaluatedCandidate | None,
    decision: Decision,
    sections: Mapping[str, Section],
) -> Headline:
    """Return the headline for the selected change. `second` is a close runner-up, if any."""
    scope = f"The mean was tested at {_lags(sections['serial'])}."
    all_slight = _all_are_slight(selected, sections)
    return Headline(
        _finding(selected, sections, all_slight),
        _evidence(selected, decision, sections),
        _impact(selected, all_slight),
        _action(selected, second),
        scope if _mean_passes(selected, sections) else "",
    )


def _passed(context: Context, sections: Mapping[str, Section]) -> Headline:
    passed = {name for name, section in sections.items() if section.status == "pass"}
    checked = [f"serial correlation at {_lags(sections['serial'])}"]
    if "arch" in passed:
        checked.append(f"ARCH at {_lags(sections['arch'])}")
    checked += [words for name, words in CHECKED.items() if name in passed]
    finding = "No misspecification was found."
    if (nobs := len(context.all_residuals.values)) < SHORT_SAMPLE_NOBS:
        finding += f" With {nobs} observations, the tests detect only a gross one."
    return Headline(
        finding, " ".join(notes_on_the_model(context)), scope=f"Checked: {'; '.join(checked)}."
    )


def headline_without_advice(
    context: Context, decision: Decision, sections: Mapping[str, Section]
) -> Headline:
    """Return the headline of a report that advises no change."""
    status = {name: section.status for name, section in sections.items()}
    failing = listing(_failing(sections))
    if whole_of(context).specification.is_smoothed and status["serial"] == "fail":
        return Headline(
            "The remainder is serially correlated, as that of a decomposition is by construction."
        )
    if decision.rejections:
        return Headline(
            f"The residuals fail the checks of {failing}.",
            action="No change was found that would correct this, so examine report.plot().",
        )
    if "inconclusive" in status.values():
        return Headline(
            "The diagnosis is inconclusive: there are too few bootstrap replications to reject at "
            "this significance level.",
            action="Increase n_resamples.",
        )
    if failing:
        tested = sum(section.pvalue is not None for section in sections.values())
        headline = Headline(
            "No clear misspecification was found.",
            f"The rejection for {failing} is marginal, and among {tested} checks it may be due "
            "to chance.",
        )
    else:
        headline = _passed(context, sections)
    if status["normality"] == "fail" and sections["normality"].advice is None:
        return headline._replace(
            impact=(
                "The residuals are not normal, which matters for forecast intervals and little "
                "else."
            ),
            action="Bootstrap any forecast intervals.",
        )
    return headline
