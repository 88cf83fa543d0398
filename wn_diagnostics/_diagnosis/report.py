"""Defines `Report` and `Section`, which `diagnose` returns, and prints them."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._engine.plan.catalog import is_own_test
from .._engine.result import TestResult, lag_text_of, plotted, sample_line_of
from .._engine.wording import bootstrap_name
from .._report.summary import WIDTH, Block, Printable, Summary, format_pvalue, seed_notes
from .._utility.checks import check_choice
from .._utility.notes import Note
from .._utility.stored import Stored
from .advice import Advice
from .named_tests import NAMED_TESTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNRELIABLE = re.compile(
    r"\w+: The p-value of the (?P<check>.+?) check is unreliable: (?P<reason>.+)"
)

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
# The printed table takes this much of a line for everything but the names of the tests.
OTHER_COLUMNS = len("Seasonal correlation  " + "  p-value" + "  At 5%")


@dataclass(frozen=True, eq=False)
class Section(Stored):
    """One check of a `Report`, with the test that decides it.

    Attributes
    ----------
    name : str
        "serial", "seasonal", "arch", "asymmetry", "normality", "mean", "stability",
        "distribution", "functional_form" or "heteroskedasticity".
    test : str
        A short code for the test that decides, which begins with its ``method``. "Best of 3" means
        that three kinds of test share the level. The printed report gives the citable name.
    status : {"pass", "fail", "not applicable", "inconclusive"}
        It is inconclusive when the bootstrap replications are too few for the significance level.
    verdict : str
        What the test found and what to try, or why the test does not apply.
    pvalue : float or None
        Bonferroni-adjusted for the tests with which it shares the section's level.
    result : TestResult or None
        The full result of the test that decides, at its Bonferroni-adjusted level. Its
        ``references`` and ``describe()`` say how to cite it. It is None for the tests of
        normality, outliers and MA or explosive roots, and where no test applies.
    advice : Advice or None
        What to change, if the section fails. If the section has no change of its own, it is the
        report's advice. Only the report's advice has been tried.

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
    _finding: str | None = None
    """What a failing test found, without the advice. It is empty if the headline says the same."""


def pvalue_text(section: Section) -> str:
    return "-" if section.pvalue is None else format_pvalue(section.pvalue)


def in_sentence(name: str) -> str:
    """Return the title of a section as it is written inside a sentence."""
    return TITLES[name] if TITLES[name].isupper() else TITLES[name].lower()


def _method(section: Section) -> str:
    return section.test.partition(",")[0] if section.result is None else section.result.method


def _is_own(section: Section) -> bool:
    return is_own_test(_method(section))


def _test_title(section: Section) -> str:
    """Return the citable name of the section's test, with as much detail as the line allows."""
    result, method = section.result, _method(section)
    star = "*" if _is_own(section) else ""
    if method in NAMED_TESTS:
        return NAMED_TESTS[method].title + star
    if result is None:
        return section.test
    title = result.title.partition(" (")[0].replace(" white noise", "")
    title = title.replace(" of the fitted distribution", " (fitted distribution)") + star
    forms = [title]
    if result.n_resamples is not None:
        forms = [f"{title}, {bootstrap_name(result.calibration)}", f"{title}, bootstrap"]
    if lags := lag_text_of(result).replace(" to ", "-"):
        forms = [*(f"{form}, {lags}" for form in forms), *forms]
    return next((form for form in forms if len(form) <= WIDTH - OTHER_COLUMNS), forms[-1])


def labelled_verdict(report: "Report") -> dict[str, str]:
    """Return the printed parts of the verdict, by label. Releases before 0.5.0 stored only one."""
    return dict(report._headline) or {"Finding": report.verdict}


def headline_block(report: "Report") -> Block:
    """Return the finding, evidence, impact and action, for printing."""
    parts = labelled_verdict(report)
    failed = [parts["Finding"]] if report.advice is not None else []
    return Block([], labelled=list(parts.items()), failed_lines=failed)


def printed_notes(report: "Report") -> list[Note]:
    """Return the warnings, and the notes that limit what the report shows."""
    return _merged([note for note in report.notes if note.is_warning or note in report._caveats])


def _merged(notes: list[Note]) -> list[Note]:
    """Return the notes, with one warning for all the checks that are unreliable for one reason."""
    matches = [_UNRELIABLE.fullmatch(note) for note in notes]
    merged = []
    for note, match in zip(notes, matches, strict=True):
        checks = [m["check"] for m in matches if m and match and m["reason"] == match["reason"]]
        if match and len(checks) > 1:
            names = f"{', '.join(checks[:-1])} and {checks[-1]}"
            text = f"The {names} p-values are unreliable: {match['reason']}"
            merged.append(Note(f"{note.kind}: {text}", note.kind))
        else:
            merged.append(note)
    return list(dict.fromkeys(merged))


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
        The overall conclusion in one paragraph: the finding, its evidence, its impact and the
        first action to take.
    sections : tuple of Section
    signif : float
        The significance level of each section.
    notes : tuple of str
        The observations dropped, the assumptions made and any warning. The printed report
        omits the routine notes.
    advice : Advice or None
        The first thing to change. None when the verdict names no misspecification.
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
    _headline: tuple[tuple[str, str], ...] = ()
    """The printed parts of `verdict`, each with its label."""
    _caveats: tuple[str, ...] = ()
    """The notes that are printed although they are not warnings."""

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
        blocks = [
            Block([sample_line_of(serial_result(self))]),
            headline_block(self),
            self._table(),
            self._other_findings(),
        ]
        return Summary("Residual diagnostics", blocks, printed_notes(self))

    def _table(self) -> Block:
        tested = [section for section in self.sections if section.status != "not applicable"]
        header = ["Check", "Test", "p-value", f"At {100 * self.signif:g}%"]
        rows = [
            [TITLES[s.name], _test_title(s), pvalue_text(s), s.status.replace("fail", "FAIL")]
            for s in tested
        ]
        legend = [
            "If a check runs several tests, the smallest p-value is shown, Bonferroni-adjusted."
        ]
        own = "* This package's own test. " if any(map(_is_own, tested)) else ""
        legend.append(f'{own}To cite a test: wn.diagnose(fit)["serial"].result.describe()')
        last = []
        if untested := [in_sentence(s.name) for s in self.sections if s not in tested]:
            last.append(f"Not applicable: {', '.join(untested)}.")
        last += seed_notes([self.seed])
        if 0 < len(" ".join(last)) <= WIDTH:
            last = [" ".join(last)]
        failed = [(row, 3) for row, section in enumerate(tested) if section.status == "fail"]
        return Block([], header, rows, 2, below=[*legend, *last], failed_cells=failed)

    def _other_findings(self) -> Block:
        """Say what each failing section found, unless the headline says it."""
        findings: dict[str, str] = {}
        for section in self.sections:
            found = section.verdict if section._finding is None else section._finding
            if section.status == "fail" and found.removesuffix(".") not in self.verdict:
                findings.setdefault(found, f"{TITLES[section.name]}: {found}")
        heading = "Details:"
        if self.advice is not None:
            heading = "Other findings (test again after the action above):"
        return Block([heading, *findings.values()] if findings else [])

    def plot(self) -> "Figure":
        """Plot the finding, the residuals, their correlogram and their distribution.

        Breaks and outliers are marked. For nonlinearity, seasonality or heteroskedasticity, a
        further panel plots the residuals against the variable on which they depend. With several
        series it shows the one that the finding names, and a heat map of all.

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
