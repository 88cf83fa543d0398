"""The normality test that `diagnose` applies to each series.

The test is that of Shapiro and Wilk (1965), or D'Agostino and Pearson's in a long sample. The
module also writes the note for another normality test that reaches the opposite conclusion.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._core import Residuals
from .._engine.result import TestResult
from .._report.summary import format_pvalue
from .._utility.notes import Note

# Royston's approximation to the Shapiro-Wilk p-value is valid up to this many observations.
MAX_SHAPIRO_NOBS = 5000
# The minimum numbers of observations for the Shapiro-Wilk and D'Agostino-Pearson tests.
FEWEST_VALUES = (3, 20)
MIXED = "The two tests detect different departures from normality, so the evidence is mixed."


class EachNormality(NamedTuple):
    method: str
    pvalues: list[float]


def normality_by_series(residuals: Residuals) -> EachNormality | None:
    """The name of the test and each series' p-value; None if a series is too short."""
    is_long = len(residuals.values) > MAX_SHAPIRO_NOBS
    test = stats.normaltest if is_long else stats.shapiro
    columns = [column[~np.isnan(column)] for column in residuals.values.T]
    if min(map(len, columns)) < FEWEST_VALUES[is_long]:
        return None
    pvalues = [float(test((x - x.mean()) / x.std()).pvalue) for x in columns]
    return EachNormality("D'Agostino-Pearson" if is_long else "Shapiro-Wilk", pvalues)


def disagreement(residuals: Residuals, result: TestResult) -> Note | None:
    """A note if the normality test of `diagnose` and this result reach different conclusions."""
    each = normality_by_series(residuals) if residuals.model.distribution == "Normal" else None
    if each is None:
        return None
    pvalue = min(min(each.pvalues) * len(each.pvalues), 1)
    rejects = result.conclusion == "reject"
    if rejects == (pvalue <= result.signif):
        return None
    ours, theirs = ("rejects", "does not") if rejects else ("does not reject", "does")
    text = (
        f"{result.method} {ours} normality, but the {each.method} test, which diagnose applies to "
        f"each series, {theirs} (p = {format_pvalue(pvalue)}). {MIXED}"
    )
    return Note(text, "detail")
