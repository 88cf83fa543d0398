"""The first line of a report: the one thing to change first."""

from collections.abc import Mapping
from typing import NamedTuple

from .._checks import listing
from .._report.summary import format_pvalue
from .._residuals import Residuals
from .advice import Advice
from .report import Section
from .verdicts import Fault

LEADS = {
    "constant": "The mean equation misses a constant or trend",
    "difference": "The series are not stationary",
    "break": "The model has a break",
    "outliers": "There are outliers",
    "lags": "The mean equation misses dynamics",
    "seasonal": "The mean equation misses a seasonal pattern",
    "variance": "volatility clustering",
    "asymmetry": "an asymmetry",
    "distribution": "The distribution of the errors is wrong",
}
MEAN = ("serial", "seasonal", "mean")
# Causes come before their symptoms, and faults in the mean before those in the variance.
TERM, ROOT, OUTLIERS, DYNAMICS, LEVEL, VARIANCE, SHAPE = range(7)


class Finding(NamedTuple):
    """A check that failed."""

    section: str
    fault: Fault
    pvalue: float
    rank: int
    strength: float
    """Orders the findings of one rank."""
    clear: bool = False
    """Whether it counts whatever its p-value: no draw reached it, or it is rare by chance."""
    marks: tuple[int, ...] = ()
    """Positions of the rows to mark in a plot."""


def first_fault(findings: list[Finding], tested: list[str], signif: float) -> Finding | None:
    """Half the level goes to serial correlation, and the other sections share the rest."""
    others = signif / 2 / max(len(tested) - 1, 1)
    counted = [
        each
        for each in findings
        if each.fault.advice is not None
        and (each.clear or each.pvalue <= (signif / 2 if each.section == "serial" else others))
    ]
    return min(counted, key=lambda each: (each.rank, -each.strength), default=None)


def _lags(section: Section) -> str:
    assert section.result is not None
    return section.result._lag_text


def headline(
    first: Finding | None, sections: Mapping[str, Section], record: Residuals
) -> tuple[str, Advice | None]:
    status = {name: section.status for name, section in sections.items()}
    if record.model.family == "decomposition" and status["serial"] == "fail":
        return "The remainder is correlated, as a decomposition's is by construction.", None
    sound = all(status[name] in ("pass", "not applicable") for name in MEAN)
    sound &= record.model.has_variance or status["stability"] != "fail"
    if first is not None and (advice := first.fault.advice) is not None:
        lead, scope = LEADS[advice.kind], ""
        if advice.kind in ("variance", "asymmetry"):
            opening = "The mean is adequate, the variance is not: it" if sound else "The variance"
            lead = f"{opening} misses {lead}"
            scope = f" The mean was tested at {_lags(sections['serial'])}." * sound
        return f"{lead}. {first.fault.evidence}: {first.fault.remedy}.{scope}", advice
    if "inconclusive" in status.values():
        return "No verdict: the draws are too few for this level. Raise n_resamples.", None
    doubts = [
        f"{name} (p = {format_pvalue(section.pvalue)})"
        for name, section in sections.items()
        if section.status == "fail" and section.advice is not None and section.pvalue is not None
    ]
    if doubts:
        tested = sum(section.pvalue is not None for section in sections.values())
        return (
            f"No clear fault. There is doubt about {listing(doubts)}, but among {tested} sections "
            "that can be chance.",
            None,
        )
    text = f"No fault found: the mean is adequate at {_lags(sections['serial'])}"
    if status["arch"] == "pass":
        text += f", and the variance at {_lags(sections['arch'])}"
    if status["normality"] == "fail":
        text += ". The errors are not normal, which matters for forecast intervals"
    return text + ".", None
