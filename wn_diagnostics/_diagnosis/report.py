"""What diagnose() and compare() return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._checks import check_choice
from .._notes import Note
from .._report.summary import Block, Printable, Summary, format_number, format_pvalue
from .._result import TestResult
from .._stored import Stored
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
}
FIGURES = {"loglike": "Log likelihood", "aic": "AIC", "bic": "BIC", "persistence": "Persistence"}


@dataclass(frozen=True, eq=False)
class Section(Stored):
    """One question that a `Report` answers, with the one test on which the answer rests.

    Attributes
    ----------
    name : str
        "serial", "seasonal", "arch", "asymmetry", "normality", "mean", "stability" or
        "distribution".
    test : str
        The name of the test.
    status : {"pass", "fail", "not applicable", "inconclusive"}
        It is inconclusive when the draws are too few for the level.
    verdict : str
        What is wrong and what to try, or why the test does not apply.
    pvalue : float or None
    result : TestResult or None
        The full result, or for a Bonferroni test that of its deciding part, at its share of
        the level. None for normality and where the test does not apply.
    advice : Advice or None
        What to change, if the section fails.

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
    advice: Advice | None = None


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
    advice : Advice or None
        The first thing to change. None when the verdict names no fault.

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
    advice: Advice | None = None
    _picture: dict[str, Any] | None = None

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
        told = [s for s in self.sections if s.status != "pass" or (s.result and s.result.nlags)]
        blocks = [
            Block([self._serial._sample_line, f"Verdict: {self.verdict}"], header, rows, 3),
            Block([f"{TITLES[section.name]}: {section.verdict}" for section in told]),
        ]
        return Summary("Residual diagnostics", blocks, self.notes)

    def plot(self) -> "Figure":
        """Draw the residuals against their dates, their correlogram and their distribution.

        A break or outliers are marked, and the correlogram's band allows for the fit and for a
        changing variance. Of several series it shows the one at fault, and a heat map of all.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .._report import plots

        if self._picture is not None:
            return plots.report(self._picture, self._serial._plotted())
        # A report of format 1 holds no residuals.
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
    _fits: dict[str, dict[str, Any]] | None = None

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each model, with the p-value of each section that applies.

        The columns ``loglike``, ``aic``, ``bic`` and ``persistence`` are there where they apply.
        """
        rows = [
            {"nobs": report._serial.nobs, "model_df": report._serial.model_df}
            | {name: report[name].pvalue for name in self._tested()}
            | {"verdict": report.verdict}
            | (self._fits or {}).get(model, {})
            for model, report in self.reports.items()
        ]
        return pd.DataFrame(rows, pd.Index(list(self.reports), name="model"))

    def _tested(self) -> list[str]:
        reports = self.reports.values()
        tested = {s.name for report in reports for s in report.sections if s.pvalue is not None}
        return [name for name in TITLES if name in tested]

    def summary(self) -> Summary:
        """Return the comparison as a table that prints as text, HTML, LaTeX or CSV."""
        first, tested = next(iter(self.reports.values())), self._tested()
        fits, reports = self._fits or {}, self.reports.values()
        failed = [name for name, fit in fits.items() if not fit["converged"]]
        rows = [["Rows", *(str(report._serial.nobs) for report in reports)]]
        rows.append(["Lag coefficients", *(str(report._serial.model_df) for report in reports)])
        for key, title in FIGURES.items():
            if any(key in fit for fit in fits.values()):
                rows.append(
                    [title, *(format_number(x[key]) if key in x else "-" for x in fits.values())]
                )
        for name in tested:
            cells = (_pvalue_text(r[name]) + "*" * (r[name].status == "fail") for r in reports)
            rows.append([TITLES[name], *cells])
        header = ["", *(name + " (!)" * (name in failed) for name in self.reports)]
        lead = (
            f"P-values of each section; * fails at the {100 * first.signif:g}% level. "
            f"Serial correlation is tested up to lag {first._serial.nlags}."
        )
        lead += " (!) marks a fit that did not converge." * bool(failed)
        if (
            len(
                {
                    r._serial.nobs
                    for name, r in self.reports.items()
                    if "loglike" in fits.get(name, ())
                }
            )
            > 1
        ):
            lead += " The likelihoods cover different numbers of rows, so compare them with care."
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
