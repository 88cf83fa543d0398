"""Repeats a test without a cluster of outliers, and reports both results.

A few huge residuals dominate every sample correlation, so a test of dependence says little about
the other observations. The retest estimates the model again without the outliers. Its statistic
never replaces that of the user's own fit.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._models.outliers import outlier_cluster, without_outlier_cluster
from .._report.summary import format_number, format_pvalue
from .._tables.dates import label_text
from .._utility.checks import listing
from .._utility.exceptions import CalibrationWarning
from .._utility.notes import Note, warning_note
from .plan.outcome import BOTH_TESTS, STANDARD_ERROR
from .plan.plan import AUTO, Job, Null, Settings
from .result import Evaluated, TestResult, arrays_of
from .wording import RETEST_ALONE, RETEST_COMBINED

# The null hypotheses about dependence over time, whose tests the outliers dominate.
RETESTED_NULLS = (
    Null.NO_CORRELATION,
    Null.NO_FIRST_ORDER_CORRELATION,
    Null.INDEPENDENCE,
    Null.MARTINGALE,
    Null.NO_ARCH,
)
# A longer list of dates would fill the summary.
MOST_LISTED = 12


class Figures(NamedTuple):
    """The outcome of the test of the user's fit or of the retest, before any adjustment."""

    statistic: float
    pvalue: float
    replications: int | None


def both_tests(result: TestResult) -> tuple[Figures, Figures] | None:
    """Return the `Figures` with and without the outliers, or None if there was no retest."""
    stored = arrays_of(result).get(BOTH_TESTS)
    return None if stored is None else (Figures(*stored[0]), Figures(*stored[1]))


def separate_tests(result: TestResult) -> tuple[Figures, ...]:
    """Return the `Figures` of the test, followed by those of the retest if there was one."""
    return both_tests(result) or (_figures(result),)


def is_random(result: TestResult) -> bool:
    """Whether the test or its retest used random numbers."""
    return any(each.replications for each in separate_tests(result))


def _only_own_fit_rejects(own: float, retest: float, signif: float) -> bool:
    """Whether the test with the outliers rejects and the retest without them does not.

    The first test uses its Bonferroni level, signif / 2. The retest must fail to reject at the full
    level, because a marginal p-value would not show that the dependence is gone.
    """
    return own <= signif / 2 and retest > signif


def rests_on_outliers(result: TestResult) -> bool:
    """Whether the test rejects with the outliers included, but the retest without them does not."""
    both = both_tests(result)
    return both is not None and _only_own_fit_rejects(both[0].pvalue, both[1].pvalue, result.signif)


def _figures(result: TestResult) -> Figures:
    return Figures(result.statistic, result.pvalue, result.n_resamples)


def _wants_retest(job: Job, settings: Settings) -> bool:
    return job.combines_retest or settings.calibration == AUTO


def settings_with_retest(job: Job, settings: Settings) -> Settings:
    """Return the settings for the test and its retest. If combined, each gets half the level."""
    return settings._replace(signif=settings.signif / 2) if job.combines_retest else settings


def retest_call(job: Job, settings: Settings) -> tuple[Job, Settings] | None:
    """Return the job and settings for a retest without the outliers, or None if there is none."""
    if job.plan.null not in RETESTED_NULLS or job.planner is None:
        return None
    residuals = without_outlier_cluster(job.record) if _wants_retest(job, settings) else None
    if residuals is None:
        return None
    if settings.calibration == AUTO and not job.plan.self_normalized:
        # The asymptotic distributions do not allow for the residuals that were set to zero.
        settings = settings._replace(calibration="resample")
    retest = replace(job, record=residuals, plan=job.planner(residuals, job.nlags))
    return retest, settings_with_retest(job, settings)


def outliers_note(labels: Sequence[str]) -> Note:
    dates = listing(labels, MOST_LISTED)
    subject = f"An outlier at observation {dates} accounts"
    if len(labels) > 1:
        subject = f"A cluster of outliers ({dates}) accounts"
    return Note(f"{subject} for most of the residual variance of a series.", "sample")


def _amended(evaluated: Evaluated, notes: Sequence[Note], **details: object) -> Evaluated:
    result, problems = evaluated
    distinct = dict.fromkeys([*result.notes, *notes])
    warnings_last = tuple(sorted(distinct, key=lambda note: note.is_warning))
    return replace(result, notes=warnings_last, _details=result.details | details), problems


def _warned(evaluated: Evaluated, message: str) -> Evaluated:
    problem = CalibrationWarning(message)
    result, problems = _amended(evaluated, [warning_note(problem)])
    return result, [*problems, problem]


def _without_retest(job: Job, settings: Settings, own: Evaluated, dates: str) -> Evaluated:
    """Return the result when there are outliers but no retest. Warn if it does not reject."""
    if own[0].conclusion != "fail to reject":
        return own
    remedy = f'Use calibration="{AUTO}", which adds a retest without the outliers'
    if _wants_retest(job, settings) or without_outlier_cluster(job.record) is None:
        remedy = "Fit and test the sample before or after the outliers"
    return _warned(
        own,
        f"{settings.subject} is unreliable: a few outliers ({dates}) dominate the statistic, so "
        f"it says little about the other observations. {remedy}.",
    )


def _figures_text(result: TestResult) -> str:
    return f"statistic {format_number(result.statistic)}, p-value {format_pvalue(result.pvalue)}"


def _with_retest_note(own: Evaluated, retest: Evaluated) -> Evaluated:
    """Return the original result with a note on the retest. Warn if their decisions differ."""
    rejects = [each[0].conclusion == "reject" for each in (own, retest)]
    line = Note(f"{RETEST_ALONE} {_figures_text(retest[0])}.", "detail")
    own = _amended(own, [line])
    if rejects[0] == rejects[1]:
        return own
    pvalue = format_pvalue(retest[0].pvalue)
    finding = f"rejects H0 (p-value {pvalue}), so they may hide dependence in the other residuals"
    if rejects[0]:
        finding = f"does not reject H0 (p-value {pvalue}), so they may cause the rejection"
    return _warned(
        own,
        f"The conclusion depends on a few outliers. The retest without them {finding}. Check "
        "those observations, or add a dummy variable for each.",
    )


def _combined_by_lag(own: TestResult, retest: TestResult) -> dict[str, Any]:
    table = own._tables["by_lag"]
    other = retest.by_lag["pvalue"].reindex(table["lag"]).to_numpy()
    return table | {"pvalue": np.minimum(2 * np.fmin(table["pvalue"], other), 1)}


def _combined(own: Evaluated, retest: Evaluated, signif: float) -> Evaluated:
    """One result that rejects if either test does, by Bonferroni's adjustment.

    The statistic, its critical value and its replications are those of the user's fit. The
    tables and details, which locate the dependence, come from the test with the smaller p-value.
    """
    first, second = own[0], retest[0]
    smaller = second if second.pvalue < first.pvalue else first
    details = dict(smaller.details)
    if smaller.pvalue_se is not None:
        details[STANDARD_ERROR] = 2 * smaller.pvalue_se
    result = replace(
        first,
        pvalue=min(2 * smaller.pvalue, 1.0),
        signif=signif,
        _tables=smaller._tables | {"by_lag": _combined_by_lag(first, second)},
        _details=details,
        _arrays=smaller._arrays | {k: v for k, v in first._arrays.items() if k == "reference"},
    )
    lines = [
        f"{RETEST_COMBINED} {_figures_text(first)}. Retest without them: {_figures_text(second)}. "
        "The reported p-value is twice the smaller of the two (Bonferroni)."
    ]
    if _only_own_fit_rejects(first.pvalue, second.pvalue, signif):
        lines.append("Only the test with the outliers rejects, so they are the likely cause.")
    if smaller is second and len(second._tables) > 1:
        lines.append("Any figures for components, series and pairs are those of the retest.")
    combined = _amended((result, own[1]), [Note(line, "detail") for line in lines])
    if smaller is second:
        # The p-value comes from the retest, so its warnings apply too.
        raised = set(map(str, own[1]))
        further = [problem for problem in retest[1] if str(problem) not in raised]
        combined = _amended(combined, list(map(warning_note, further)))[0], [*own[1], *further]
    return combined


def with_retest(
    job: Job, settings: Settings, own: Evaluated, retest: Evaluated | None
) -> Evaluated:
    """Return the final result from the test with the outliers (`own`) and any retest.

    If the residuals have a cluster of outliers, a note lists its observations.
    """
    if job.plan.null not in RETESTED_NULLS or not len(outlier_cluster(job.record)):
        return own
    labels = [label_text(label) for label in job.record.index[outlier_cluster(job.record)]]
    own = _amended(own, [outliers_note(labels)])
    if retest is None:
        answer = _without_retest(job, settings, own, listing(labels, MOST_LISTED))
        return _amended(answer, [], episode=labels)
    if job.combines_retest:
        result, problems = _combined(own, retest, settings.signif)
    else:
        result, problems = _with_retest_note(own, retest)
    # Plain tuples keep the pickle free of private classes.
    figures = tuple(_figures(own[0])), tuple(_figures(retest[0]))
    result = replace(result, _arrays=result._arrays | {BOTH_TESTS: figures})
    pvalues = {"pvalue_with_episode": own[0].pvalue, "pvalue_without_episode": retest[0].pvalue}
    return _amended((result, problems), [], episode=labels, **pvalues)
