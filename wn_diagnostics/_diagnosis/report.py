"""What `diagnose` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._engine.result import TestResult, plotted, sample_line_of
from .._report.summary import Block, Printable, Summary, format_pvalue, seed_notes
from .._utility.checks import check_choice
from .._utility.notes import Note
from .._utility.stored import Stored
from .advice import Advice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLES = {
    "serial": "Serial correlation",
    "seasonal": "Seasonal correlation",
    "arch": "ARCH",
    "asymmetry": "Asymmetry",
    "normality": "Normality",
    "mean": "Mean",
    "stability": "Stability",
    "distribution": "Distribution",
    "functional_form": "Functional form",
    "heteroskedasticity": "Heteroskedasticity",
}


@dataclass(frozen=True, eq=False)
class Section(Stored):
    """One question that a `Report` answers, with the one test on which the answer rests.

    Attributes
    ----------
    name : str
        "serial", "seasonal", "arch", "asymmetry", "normality", "mean", "stability",
        "distribution", "functional_form" or "heteroskedasticity".
    test : str
        The name of the test that decides. "Best of 3" says that three share the level.
    status : {"pass", "fail", "not applicable", "inconclusive"}
        It is inconclusive when the draws are too few for the level.
    verdict : str
        What is wrong and what to try, or why the test does not apply.
    pvalue : float or None
    result : TestResult or None
        The full result of the test that decides, at its share of the level. None for normality,
        for outliers and where no test applies.
    advice : Advice or None
        What to change, if the section fails. Where the failure is a symptom, it is the advice
        for the cause. Only the report's own advice has been tried.

    See Also
    --------
    Report : Holds the sections.

    Examples
    --------
    >>> y = wn.simulation.autoregression([0.5], np.random.default_rng(0).normal(size=200))
    >>> section = wn.diagnose(y, rng=0)["serial"]
    >>> section.status, section.advice.lag
    ('fail', 1)
    """

    name: str
    test: str
    status: str
    verdict: str
    pvalue: float | None = None
    result: TestResult | None = None
    advice: Advice | None = None


def pvalue_text(section: Section) -> str:
    return "-" if section.pvalue is None else format_pvalue(section.pvalue)


def serial_result(report: "Report") -> TestResult:
    result = report["serial"].result
    assert result is not None
    return result


@dataclass(frozen=True, eq=False, repr=False)
class Report(Stored, Printable):
    """What `diagnose` returns. It is picklable, and ``report["arch"]`` gives one `Section`.

    Attributes
    ----------
    verdict : str
        The overall conclusion, with the first thing to change.
    sections : tuple of Section
    signif : float
        The level of each section.
    notes : tuple of str
        Rows dropped, assumptions made and any warning.
    advice : Advice or None
        The first thing to change. None when the verdict names no fault.
    seed : int or None
        The integer that repeats this report when it is passed as `rng`. It is None if `rng` was
        a Generator, or if no test used random numbers.

    See Also
    --------
    diagnose : Makes one.

    Examples
    --------
    >>> y = np.random.default_rng(0).normal(size=200)
    >>> wn.diagnose(y + 1, rng=0).to_frame().loc["mean", "status"]
    'fail'
    """

    verdict: str
    sections: tuple[Section, ...]
    signif: float
    notes: tuple[Note, ...]
    advice: Advice | None = None
    _picture: dict[str, Any] | None = None
    seed: int | None = None

    def __getitem__(self, name: str) -> Section:
        sections = {section.name: section for section in self.sections}
        return sections[check_choice("section", name, sections)]

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each section."""
        columns = ["test", "pvalue", "status", "verdict"]
        rows = [[getattr(section, column) for column in columns] for section in self.sections]
        index = pd.Index([section.name for section in self.sections], name="section")
        return pd.DataFrame(rows, index, columns)

    def summary(self) -> Summary:
        """Return the report as a table that prints as text, HTML, LaTeX or CSV."""
        header = ["Section", "Test", f"At {100 * self.signif:g}%", "p-value"]
        rows = [[TITLES[s.name], s.test, s.status, pvalue_text(s)] for s in self.sections]
        told = [s for s in self.sections if s.status != "pass" or (s.result and s.result.nlags)]
        opening = [sample_line_of(serial_result(self)), f"Verdict: {self.verdict}"]
        blocks = [
            Block(opening, header, rows, 3),
            Block([f"{TITLES[section.name]}: {section.verdict}" for section in told]),
        ]
        return Summary("Residual diagnostics", blocks, [*seed_notes([self.seed]), *self.notes])

    def plot(self) -> "Figure":
        """Draw the verdict, the residuals, their correlogram and their distribution.

        Breaks and outliers are marked. For a curve, a season or a changing spread, a further panel
        shows the residuals against what they depend on. Of several series it shows the one at
        fault, and a heat map of all.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._report import plots, verdict

        serial = plotted(serial_result(self))
        if self._picture is not None:
            return verdict.report(self._picture, serial)
        # A report of format 1 holds no residuals.
        tested = {TITLES[s.name]: s.pvalue for s in self.sections if s.pvalue is not None}
        arch = self["arch"].result
        return plots.overview(tested, serial, plotted(arch) if arch else None)
