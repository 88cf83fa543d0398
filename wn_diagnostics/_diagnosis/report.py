"""What diagnose() and compare() return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from .._checks import check_choice
from .._notes import Note
from .._report.summary import Block, Printable, Summary, format_pvalue
from .._result import TestResult
from .._stored import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLES = {
    "serial": "Serial correlation",
    "seasonal": "Seasonal correlation",
    "arch": "ARCH",
    "asymmetry": "Asymmetry",
    "normality": "Normality",
}


@dataclass(frozen=True, eq=False)
class Section(Stored):
    """One question that a `Report` answers, with the one test on which the answer rests.

    Attributes
    ----------
    name : {"serial", "seasonal", "arch", "asymmetry", "normality"}
    test : str
        The name of the test.
    status : {"pass", "fail", "not applicable"}
    verdict : str
        What is wrong and what to try, or why the test does not apply.
    pvalue : float or None
    result : TestResult or None
        The full result, or for a Bonferroni test that of its deciding part, at half the
        level. None for normality and where the test does not apply.

    Examples
    --------
    >>> wn.diagnose(garch_fit, rng=0, n_resamples=99)["asymmetry"].status
    'fail'
    """

    name: str
    test: str
    status: str
    verdict: str
    pvalue: float | None = None
    result: TestResult | None = None


def _pvalue_text(section: Section) -> str:
    return "-" if section.pvalue is None else format_pvalue(section.pvalue)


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

    Examples
    --------
    >>> report = wn.diagnose(var_fit, rng=0)
    >>> report.to_frame().loc["arch", "status"]
    'fail'
    """

    verdict: str
    sections: tuple[Section, ...]
    signif: float
    notes: tuple[Note, ...]

    def __getitem__(self, name: str) -> Section:
        sections = {section.name: section for section in self.sections}
        return sections[check_choice("section", name, sections)]

    @property
    def _serial(self) -> TestResult:
        result = self["serial"].result
        assert result is not None
        return result

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each section."""
        columns = ["test", "pvalue", "status", "verdict"]
        rows = [[getattr(section, column) for column in columns] for section in self.sections]
        index = pd.Index([section.name for section in self.sections], name="section")
        return pd.DataFrame(rows, index, columns)

    def summary(self) -> Summary:
        """Return the report as a table that prints as text, HTML, LaTeX or CSV."""
        header = ["Section", "Test", f"At {100 * self.signif:g}%", "p-value"]
        rows = [[TITLES[s.name], s.test, s.status, _pvalue_text(s)] for s in self.sections]
        blocks = [
            Block([self._serial._sample_line, f"Verdict: {self.verdict}"], header, rows, 3),
            Block([f"{TITLES[section.name]}: {section.verdict}" for section in self.sections]),
        ]
        return Summary("Residual diagnostics", blocks, self.notes)

    def plot(self) -> "Figure":
        """Draw the sections' p-values, the p-values by lag and the correlations.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._report import plots

        tested = {TITLES[s.name]: s.pvalue for s in self.sections if s.pvalue is not None}
        arch = self["arch"].result
        return plots.overview(tested, self._serial._plotted(), arch._plotted() if arch else None)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Stored, Printable):
    """What `compare` returns. It is picklable.

    Attributes
    ----------
    reports : dict
        The `Report` of each model, by name.

    Examples
    --------
    >>> comparison = wn.compare({"raw": macro, "VAR(2)": var_fit}, rng=0, n_resamples=99)
    >>> comparison.reports["raw"]["serial"].status
    'fail'
    """

    reports: dict[str, Report]

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each model, with the p-value of each section that applies."""
        rows = [
            {"nobs": report._serial.nobs, "model_df": report._serial.model_df}
            | {name: report[name].pvalue for name in self._tested()}
            | {"verdict": report.verdict}
            for report in self.reports.values()
        ]
        return pd.DataFrame(rows, pd.Index(list(self.reports), name="model"))

    def _tested(self) -> list[str]:
        reports = self.reports.values()
        return [name for name in TITLES if any(r[name].pvalue is not None for r in reports)]

    def summary(self) -> Summary:
        """Return the comparison as a table that prints as text, HTML, LaTeX or CSV."""
        first, tested = next(iter(self.reports.values())), self._tested()
        header = ["Model", "Rows", "Coefs", *(TITLES[name].split()[0] for name in tested)]
        rows = [
            [model, str(report._serial.nobs), str(report._serial.model_df)]
            + [_pvalue_text(report[s]) + "*" * (report[s].status == "fail") for s in tested]
            for model, report in self.reports.items()
        ]
        lead = (
            f"P-values of each section; * fails at the {100 * first.signif:g}% level. "
            f"Serial correlation is tested at lags 1 to {first._serial.nlags}."
        )
        verdicts = [f"{model}: {report.verdict}" for model, report in self.reports.items()]
        warned = [
            f"{model}: {note}"
            for model, report in self.reports.items()
            for note in report.notes
            if note.is_warning
        ]
        return Summary(
            "Model comparison", [Block([lead], header, rows, 1), Block(verdicts)], warned
        )
