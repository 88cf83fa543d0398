"""Puts a test result into words, for its printed summary and for `TestResult.describe`.

The functions take the plain values in a `Reported`, so that this module does not import the result.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._report.summary import SCIENTIFIC_BELOW, format_df, format_number, format_pvalue, note_line
from .._utility.checks import counted
from .._utility.citations import CITATIONS, Citation
from .._utility.notes import Note
from .calibration.monte_carlo import STOPPED_EARLY
from .plan.catalog import calibration_citations

SEQUENTIAL_RULE = CITATIONS["Besag and Clifford (1991)"]
# Notes with these prefixes are not printed as notes, because the summary gives their content in a
# separate sentence or table.
RESAMPLING = "Resampling: "
RETEST_ALONE = "Retest without the outliers:"
RETEST_COMBINED = "With the outliers:"
# The note on dropped presample observations is not printed, because the sample's dates show it.
_PRESAMPLE = re.compile(r"Dropped [\d,]+ (start-up|presample) \w+\.")

BOOTSTRAPS = {
    "wild": "wild bootstrap",
    "permutation": "permutation bootstrap",
    "parametric": "parametric bootstrap",
    "multiplier": "multiplier bootstrap",
    "importance": "multiplier bootstrap by importance sampling",
}
# Any other null distribution is printed as "asymptotic ... distribution".
_DISTRIBUTIONS = {
    "F": "F distribution",
    "exact": "exact distribution for normal errors",
    "harmonic mean of p-values": "asymptotic distribution of a harmonic mean of p-values",
    "Andrews' sup-Wald": "asymptotic sup-Wald distribution",
    "beta": "beta approximation",
    "gamma": "gamma approximation",
    "Edgerton-Wells": "Edgerton-Wells approximation",
}
_VERBS = {"reject": "rejects", "fail to reject": "does not reject"}
# These first words of a title are not authors' names, so they are lowercased inside a sentence.
_COMMON_WORDS = (
    "Test ",
    "Adaptive ",
    "Martingale ",
    "Maximum ",
    "Weighted ",
    "Variance ",
    "Sup-",
    "Robust ",
    "Rank ",
    "Score ",
    "Likelihood ",
    "Long-",
)


class Reported(NamedTuple):
    """The values of a `TestResult` from which its sentences are made."""

    title: str
    null_hypothesis: str
    statistic: float
    df: Any
    pvalue: float
    signif: float
    conclusion: str
    calibration: str
    distribution: str
    n_resamples: int | None
    seed: int | None
    model: str
    names: tuple[str, ...]
    nobs: int
    sample: tuple[str, str]
    notes: tuple[Note, ...]
    software: str
    """The package and the version that computed the result."""
    citations: tuple[Citation, ...]
    """The sources of the test, without those of the bootstrap."""
    remarks: tuple[str, ...]
    """The sentences with which the test's class describes itself."""
    is_own: bool
    """Whether the test is this package's own, so that `citations` are only its antecedents."""
    retest: Any
    """None, or the (statistic, p-value, replications) with and without the outliers."""
    rejected_lags: str | None
    """For a test of one lag at a time, the lags at which it rejects; otherwise None."""

    @property
    def level(self) -> str:
        return f"{100 * self.signif:.4g}%"

    def has_note(self, beginning: str) -> bool:
        return any(note.startswith(beginning) for note in self.notes)


def _lower_first(text: str) -> str:
    return text[:1].lower() + text[1:]


def hypothesis(result: Reported) -> str:
    """Return the null hypothesis as a phrase, such as "no serial correlation at lags 1 to 10"."""
    text = _lower_first(result.null_hypothesis)
    if text.startswith(("the ", "constant ")):
        return re.sub(r" at (lags? \d.*)", r" (tested at \1)", text)
    return text


def _series(result: Reported) -> str:
    names = result.names
    return f"series {names[0]}" if len(names) == 1 else f"{len(names)} series"


def model_line(result: Reported) -> str:
    """Return the line that names the model, the series and the sample."""
    opening = "Data:" if result.model == "data" else f"Model: {result.model},"
    first, last = result.sample
    return f"{opening} {_series(result)}, {result.nobs} observations ({first} to {last})"


def _null_distribution(result: Reported) -> str:
    if result.calibration == "normal":
        return "normal approximation"
    return _DISTRIBUTIONS.get(result.distribution, f"asymptotic {result.distribution} distribution")


def bootstrap_name(calibration: str) -> str:
    """Return the usual name of a resampling scheme, such as "wild bootstrap"."""
    return BOOTSTRAPS.get(calibration, f"{calibration} bootstrap")


def conclusion_line(result: Reported) -> str:
    """Return the sentence that gives the decision and the source of the p-value."""
    how = [_null_distribution(result)]
    if result.n_resamples is not None:
        how = [bootstrap_name(result.calibration), counted(result.n_resamples, "replication")]
        if result.seed is not None:
            how.append(f"seed {result.seed}")
    decision = {"reject": "H0 is rejected", "fail to reject": "H0 is not rejected"}.get(
        result.conclusion, "The test is inconclusive"
    )
    return f"{decision} at the {result.level} level ({', '.join(how)})."


def _stopped_sequentially(result: Reported) -> bool:
    """Whether the bootstrap stopped early because many replications exceeded the statistic."""
    own_pvalue = result.pvalue if result.retest is None else result.retest[0][1]
    # A bootstrap p-value is (1 + exceedances) / (1 + replications).
    none_exceeded = round(own_pvalue * ((result.n_resamples or 0) + 1)) == 1
    return result.has_note(STOPPED_EARLY) and not none_exceeded


def bootstrap_sentences(result: Reported) -> list[str]:
    """Return the sentences that say how the model was treated and why the bootstrap stopped."""
    texts = [note.removeprefix(RESAMPLING) for note in result.notes if note.startswith(RESAMPLING)]
    sentences = [text[:1].upper() + text[1:] for text in texts]
    if _stopped_sequentially(result):
        sentences.append(
            "The bootstrap stopped early, once the decision was clear, by the sequential rule "
            f"of {SEQUENTIAL_RULE.short}."
        )
    elif result.has_note(STOPPED_EARLY):
        sentences.append("The bootstrap stopped early, as no replication exceeded the statistic.")
    return sentences


def all_citations(result: Reported) -> tuple[Citation, ...]:
    """Return the sources of the test, of its bootstrap and of the stopping rule, in that order."""
    stopping = [SEQUENTIAL_RULE] if _stopped_sequentially(result) else []
    bootstrap = calibration_citations(result.calibration)
    return tuple(dict.fromkeys([*result.citations, *bootstrap, *stopping]))


def _shorts(citations: Sequence[Citation]) -> str:
    return "; ".join(citation.short for citation in citations)


def reference_lines(result: Reported) -> list[str]:
    """Return the lines that say what to cite."""
    lines = []
    if result.is_own:
        builds_on = f" It builds on {_shorts(result.citations)}." if result.citations else ""
        lines.append(f"This test is the package's own, so cite {result.software}.{builds_on}")
    elif result.citations:
        label = "Reference" if len(result.citations) == 1 else "References"
        lines.append(f"{label}: {_shorts(result.citations)}")
    if bootstrap := calibration_citations(result.calibration):
        lines.append(f"Cite for the {bootstrap_name(result.calibration)}: {_shorts(bootstrap)}")
    return lines


def other_notes(result: Reported) -> list[Note]:
    """Return the notes that no other line of the summary repeats, with the warnings first."""
    repeated = (RESAMPLING, STOPPED_EARLY, RETEST_ALONE, RETEST_COMBINED)
    notes = [n for n in result.notes if not (n.startswith(repeated) or _PRESAMPLE.fullmatch(n))]
    return sorted(notes, key=lambda note: not note.is_warning)


def single_lag_sentences(result: Reported) -> list[str]:
    """Return, for a test of one lag at a time, what the tests of all its lags found."""
    if result.rejected_lags is None:
        return []
    found = f"at {result.rejected_lags}" if result.rejected_lags else "at no lag"
    return [f"Testing each lag separately at the {result.level} level rejects {found}."]


def _pvalue(pvalue: float) -> str:
    return (
        f"p < {SCIENTIFIC_BELOW}" if pvalue < SCIENTIFIC_BELOW else f"p = {format_pvalue(pvalue)}"
    )


def _in_parentheses(citations: Sequence[Citation]) -> list[str]:
    """Return the citations in the form that stands inside parentheses, as in "Hosking, 1980"."""
    return [f"{citation.names}, {citation.year}" for citation in citations]


def _cited_title(result: Reported) -> str:
    """Return the test's name with its sources, such as "Ljung-Box (1978) test"."""
    title = result.title
    if "test" not in title.lower():
        title = f"test of {_lower_first(title)}"
    if title.startswith(_COMMON_WORDS):
        title = _lower_first(title)
    if result.is_own:
        return f"{title} of {result.software}"
    if len(result.citations) == 1:
        authors = re.sub(", | and ", "-", result.citations[0].names)
        if title.startswith(f"{authors} "):
            return f"{authors} ({result.citations[0].year}){title.removeprefix(authors)}"
    if not result.citations:
        return title
    sources = "; ".join(_in_parentheses(result.citations))
    return f"{title[:-1]}; {sources})" if title.endswith(")") else f"{title} ({sources})"


def _subject(result: Reported) -> str:
    """Return what was tested, as the object of "was applied to"."""
    series = _series(result)
    if result.model == "data":
        return series
    if result.model == "forecast errors" or " at horizon " in result.model:
        return f"the {result.model.removesuffix('forecast errors')} forecast errors of {series}"
    if result.model.startswith("panel"):
        return f"the residuals of separate models of {series}"
    return f"the residuals of the {result.model} model of {series}"


def _decision(result: Reported) -> str:
    null = hypothesis(result)
    null = f"the null hypothesis {'that' if null.startswith('the ') else 'of'} {null}"
    figures = [f"statistic = {format_number(result.statistic)}"]
    if result.df is not None:
        figures.append(f"df = {format_df(result.df)}")
    figures.append(_pvalue(result.pvalue))
    verb = _VERBS.get(result.conclusion, "is inconclusive about")
    return f"At the {result.level} level it {verb} {null} ({', '.join(figures)})."


def _source_of_pvalue(result: Reported) -> str:
    if result.n_resamples is None:
        return f"The p-value is from the {_null_distribution(result)}."
    details = [] if result.seed is None else [f"seed {result.seed}"]
    details += _in_parentheses(calibration_citations(result.calibration))
    text = f"The p-value is from a {bootstrap_name(result.calibration)} with "
    text += counted(result.n_resamples, "replication")
    return f"{text} ({'; '.join(details)})." if details else f"{text}."


def source_of_retest(result: Reported) -> list[str]:
    """Return a sentence on the retest's bootstrap, if the test of the user's fit has none."""
    if result.retest is None or result.n_resamples is not None or not result.retest[1][2]:
        return []
    replications = counted(result.retest[1][2], "replication")
    seed = "" if result.seed is None else f" (seed {result.seed})"
    return [f"The p-value of the retest is from a bootstrap with {replications}{seed}."]


def _retest_sentences(result: Reported) -> list[str]:
    if result.retest is None:
        return []
    own, retest = (
        f"statistic = {format_number(statistic)}, {_pvalue(pvalue)}"
        for statistic, pvalue, _ in result.retest
    )
    if not result.has_note(RETEST_COMBINED):
        return [f"A retest without the outliers gives {retest}."]
    return [
        f"The reported p-value is twice the smaller (Bonferroni) of those with the outliers "
        f"({own}) and without them ({retest})."
    ]


def _belongs_in_paper(note: Note) -> bool:
    """Whether a note describes the sample or the result, and is not advice on the call."""
    return not note.is_warning and note.kind != "method" and '="' not in note


def paragraph(result: Reported) -> str:
    """Return the paragraph that reports the test in a paper."""
    first, last = result.sample
    notes = other_notes(result)
    sentences = [
        f"The {_cited_title(result)} was applied to {_subject(result)} "
        f"({result.nobs} observations, {first} to {last}).",
        _decision(result),
        *single_lag_sentences(result),
        *result.remarks,
        _source_of_pvalue(result),
        *bootstrap_sentences(result),
        *filter(_belongs_in_paper, notes),
        *_retest_sentences(result),
        *source_of_retest(result),
    ]
    if result.is_own:
        builds_on = f", and builds on {_shorts(result.citations)}" if result.citations else ""
        sentences.append(f"The test is the package's own{builds_on}.")
    else:
        sentences.append(f"The test was computed with {result.software}.")
    sentences += [note_line(note) for note in notes if note.is_warning]
    return " ".join(" ".join(sentences).split())
