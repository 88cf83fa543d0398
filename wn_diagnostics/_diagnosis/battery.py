"""Running the sections of a report."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from .._calibration.asymptotic import holm
from .._checks import check_between, check_choice, check_int, check_rng
from .._engine import doubt, evaluate_all, offered
from .._exceptions import DataError, ResourceLimitError
from .._methods.distribution import qq
from .._notes import warn
from .._plan.plan import Job, Settings
from .._prepare import get_residuals
from .._residuals import Residuals, refit_of, seasons
from .._result import TestResult
from .._tables.dates import axis_of
from . import causes, headline, verdicts
from .checks import Battery, Check, NotApplicable
from .headline import Finding
from .outliers import outliers
from .report import TITLES, Report, Section

# Royston's approximation to the Shapiro-Wilk p-value ends here.
SHAPIRO_ROWS = 5000
MAX_PLOTTED = 20_000
PASSED = {
    "asymmetry": "The sign of a shock does not predict the next variance.",
    "normality": "No departure found.",
    "mean": "No missing constant or trend found.",
    "stability": "No break or unit root found.",
    "distribution": "No departure from the fitted distribution found.",
}
RANKS = {
    "lags": headline.DYNAMICS,
    "seasonal": headline.DYNAMICS,
    "constant": headline.LEVEL,
    "distribution": headline.SHAPE,
}
Ran = tuple[Check, Job, TestResult]


def _calibration(check: Check, job: Job, wanted: str | None) -> str | None:
    if wanted is not None:
        return wanted if wanted in offered(job) else None if wanted == "asymptotic" else "resample"
    if job.reference is None or not (check.resample or doubt(job)):
        return None
    if job.record.model.has_variance and not job.plan.null.of_mean:
        refit = refit_of(job.record, True)
        return None if refit is None or refit.slow or not refit.simulates else "resample"
    return "resample"


def _run(battery: Battery, settings: Settings) -> tuple[dict[str, list[Ran] | str], list[Warning]]:
    """For each section its results, or why it does not apply."""
    ran: dict[str, Any] = {}
    calls, owners = [], []
    for name in [name for name in TITLES if name != "normality"]:
        try:
            checks = list(getattr(battery, name)())
            jobs = [check.test._job() for check in checks]
            # Computing them now finds a statistic that these data leave undefined.
            _ = [job.statistics for job in jobs if job.plan.prepare is None]
        except (NotApplicable, DataError, ResourceLimitError) as error:
            if name == "serial":
                raise
            ran[name] = str(error)
            continue
        ran[name] = []
        for check, job in zip(checks, jobs, strict=True):
            own = settings._replace(
                signif=settings.signif / len(checks),
                calibration=_calibration(check, job, settings.calibration),
                subject=f"The {name} section's p-value",
            )
            calls.append((job, own))
            owners.append((name, check))
    problems = []
    for (name, check), (job, _), done in zip(owners, calls, evaluate_all(calls), strict=True):
        if isinstance(done, Exception):
            if name == "serial":
                raise done
            ran[name] = str(done)
        elif not isinstance(ran[name], str):
            ran[name].append((check, job, done[0]))
            problems += done[1]
    return ran, problems


def _finding(name: str, ran: Ran, count: int, record: Residuals) -> Finding:
    check, job, result = ran
    fault, draws, tail = check.explain(result, record), result.null_distribution, result.pvalue
    unmatched = draws is not None and result.pvalue == 1 / (1 + len(draws))
    if unmatched and job.reference is not None:
        tail = min(tail, float(np.min(job.reference.sf(job.statistics)[-1])))
    assert fault.advice is not None
    kind, strength = fault.advice.kind, -np.log(max(tail * count, 1e-300))
    rank = headline.LEVEL if result.method == "cusum" else RANKS.get(kind, headline.VARIANCE)
    if result.method == "adaptive":
        # A seasonal section that blames other lags says less about them than the serial one.
        strength = result.statistic if name == "serial" or kind == "seasonal" else 0.0
    marks = (result._arrays["position"],) if kind == "break" else ()
    return Finding(name, fault, min(count * result.pvalue, 1), rank, strength, unmatched, marks)


def _tested(name: str, ran: Sequence[Ran], signif: float) -> Section:
    """The section as its strongest test has it, still without the words for a fault."""
    results = [result for _, _, result in ran]
    best = min(results, key=lambda result: result.pvalue)
    test = f"{best.method}, {best.calibration}"
    if len(methods := dict.fromkeys(result.method for result in results)) > 1:
        test = f"Bonferroni of {', '.join(methods)}"
    lags = "; ".join(dict.fromkeys(r._lag_text for r in results))
    status, verdict = "pass", PASSED.get(name, f"None found at {lags}.")
    if any(result.conclusion == "inconclusive" for result in results):
        status, verdict = "inconclusive", f"The draws are too few to reject at {signif:g}."
    return Section(name, test, status, verdict, min(1.0, len(ran) * best.pvalue), best)


def _normality(record: Residuals, signif: float) -> tuple[Section, list[Finding]]:
    long = len(record.values) > SHAPIRO_ROWS
    test, name = (
        (stats.normaltest, "D'Agostino-Pearson") if long else (stats.shapiro, "Shapiro-Wilk")
    )
    columns = [column[~np.isnan(column)] for column in record.values.T]
    reason = "A series has too few values." * (min(map(len, columns)) < (20 if long else 3))
    if record.model.distribution != "Normal":
        reason = f"The model assumes {record.model.distribution} errors, not normal ones."
    if reason:
        return Section("normality", name, "not applicable", reason), []
    pvalues = holm(np.array([test((x - x.mean()) / x.std()).pvalue for x in columns]))
    pvalue, name = float(pvalues.min()), name + ", Holm" * (len(columns) > 1)
    section = Section("normality", name, "pass", PASSED["normality"], pvalue)
    if not (failing := [record.names[j] for j in np.argsort(pvalues) if pvalues[j] <= signif]):
        return section, []
    return section, [
        Finding("normality", verdicts.normality(record, failing), pvalue, headline.SHAPE, 0)
    ]


def _causes(record: Residuals, sections: dict[str, Section]) -> Iterator[tuple[Finding, str]]:
    """The explanations that have earned their place, each with the name of its test."""
    found: list[Any] = []
    for cause in causes.missing_terms(record):
        section = "mean" if cause.advice.kind == "constant" else "stability"
        found.append((cause, section, headline.TERM, [cause.position] * (section != "mean")))
    if (root := causes.unit_root(record)) is not None:
        found.append((root, "stability", headline.ROOT, ()))
    if not found and (slope := causes.changing_slope(record)) is not None:
        found.append((slope, "stability", headline.TERM, [slope.position]))
    shape = "distribution" if sections["distribution"].pvalue is not None else "normality"
    if sections[shape].pvalue is not None and (isolated := outliers(record)) is not None:
        found.append((isolated[0], shape, headline.OUTLIERS, isolated[1].tolist()))
    for cause, section, rank, marks in found:
        fault = verdicts.fault(record, cause.advice, cause.evidence)
        fault = fault._replace(remedy=cause.remedy or fault.remedy)
        yield (
            Finding(section, fault, cause.pvalue, rank, cause.margin, True, tuple(marks)),
            cause.test,
        )


def _pictured(
    record: Residuals, first: Finding | None, findings: list[Finding], serial: TestResult
) -> dict[str, Any]:
    """What the report's plot shows of the series that most needs a look."""
    assert serial.pairs is not None
    advice = first and first.fault.advice
    name = (advice and advice.series) or serial.pairs["series"].iloc[0]
    j, rows, values = record.names.index(name), axis_of(record.index), record.values
    step, marks = -(-len(rows) // MAX_PLOTTED), {}
    for each in sorted(findings, key=lambda each: -each.rank):
        own = each.fault.advice
        if (
            own
            and each.marks
            and own.series == name
            and (each is first or each.rank < headline.LEVEL)
        ):
            marks[own.kind] = rows[list(each.marks)], values[list(each.marks), j]
    return {
        "name": name,
        "rows": rows[::step].copy(),
        "values": values[::step, j].copy(),
        "marks": marks,
        "qq": qq(record, j, not record.model.has_variance),
    }


def diagnose(
    data: Any,
    nlags: int | None = None,
    signif: float = 0.05,
    rng: int | np.random.Generator | None = None,
    *,
    period: int | None = None,
    model_df: int | None = None,
    missing: str = "raise",
    conditional_cov: Any = None,
    calibration: str | None = None,
    n_resamples: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Report:
    """Say what is wrong with a model's residuals, where, and what to try.

    Each section tests one null hypothesis at the level `signif`, sharing it among its tests:

    - serial, seasonal: no correlation, and none at the seasonal lags (`AdaptiveTest`);
    - arch: `LiMakTest` for arch fits, and otherwise `ArchLMTest` and `LingLiRankTest`;
    - asymmetry, for arch fits: `SignBiasTest`, adjusted for estimation;
    - normality: scipy's Shapiro-Wilk test of each series, and isolated outliers;
    - mean: a mean of zero and no trend (`ZeroMeanTest`);
    - stability: `CusumTest`, or `NyblomTest` for arch fits, slopes that change, and unit roots;
    - distribution, for arch fits: `PearsonTest`, and `JarqueBeraTest` of the fitted distribution.

    The verdict allows for the number of sections, and names a cause before its symptoms.

    Parameters
    ----------
    data : fitted model, list or dict of univariate fits, Residuals, or table
    nlags : int, optional
        Lags of the serial correlation section; by default those of `AdaptiveTest`.
    signif : float, default 0.05
    rng : int or numpy.random.Generator, optional
    period : int, optional
        The seasonal period; by default the model's, or that of the dates. 1 turns it off.
    model_df, missing, conditional_cov
        See `WhitenessTest`.
    calibration : {"resample", "permutation", "wild", "asymptotic"}, optional
        Use it in every test that has it; after a scheme, the rest are resampled too. By default
        a test is resampled where its published calibration would warn, unless arch must refit
        the model draw by draw.
    n_resamples, n_jobs, progress
        See `WhitenessTest.run`. By default, drawing stops once an answer is settled.

    Returns
    -------
    Report

    Examples
    --------
    >>> wn.diagnose(garch_fit, rng=0, n_resamples=99)["arch"].test
    'li_mak, asymptotic'
    """
    signif = check_between("signif", signif, 0, 1)
    if calibration is not None:
        check_choice("calibration", calibration, ("resample", "permutation", "wild", "asymptotic"))
    record = get_residuals(
        data, model_df=model_df, missing=missing, conditional_cov=conditional_cov
    )
    if period is not None:
        periods = (period,) * (check_int("period", period) > 1)
        record = replace(
            record, model=replace(record.model, spec={**record.model.spec, "periods": periods})
        )
    settings = Settings(signif, calibration, n_resamples, check_rng(rng), n_jobs, progress)
    ran, problems = _run(
        Battery(record, nlags, seasons(record), missing), settings._replace(sequential=True)
    )
    sections, findings, notes = {}, [], []
    for name, results in ran.items():
        if isinstance(results, str):
            sections[name] = Section(name, "-", "not applicable", results)
            continue
        sections[name] = _tested(name, results, signif)
        notes += [note for each in results for note in each[2].notes if note.kind != "detail"]
        failed = [each for each in results if each[2].conclusion == "reject"]
        findings += [_finding(name, each, len(results), record) for each in failed]
    sections["normality"], failures = _normality(record, signif)
    findings += failures
    for finding, test in _causes(record, sections):
        if finding.pvalue <= signif / 2:
            findings.append(finding)
            if finding.pvalue < (sections[finding.section].pvalue or 1):
                changes: dict[str, Any] = {"test": test, "pvalue": finding.pvalue}
                sections[finding.section] = replace(sections[finding.section], **changes)
    # Normality is no fault in a model that does not assume it, so it takes no share of the level.
    tested = [s.name for s in sections.values() if s.result is not None]
    first = headline.first_fault(findings, tested, signif)
    for each in sorted(findings, key=lambda each: (each is first, -each.rank, each.strength)):
        changes = {"status": "fail", "verdict": str(each.fault), "advice": each.fault.advice}
        sections[each.section] = replace(sections[each.section], **changes)
    verdict, advice = headline.headline(first, sections, record)
    warn(problems)
    return Report(
        verdict,
        tuple(sections[name] for name in TITLES),
        signif,
        tuple(dict.fromkeys(notes)),
        advice,
        _picture=_pictured(record, first, findings, ran["serial"][0][2]),  # type: ignore[arg-type, index]
    )
