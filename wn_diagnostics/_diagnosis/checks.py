"""Runs the tests of every fault, and records their outcomes."""

from collections import Counter
from dataclasses import dataclass, field, replace
from math import log

import numpy as np
from scipy import optimize

from .._core import Residuals
from .._engine.plan.catalog import AuxiliaryTest
from .._engine.plan.plan import AUTO, Job, Settings
from .._engine.plan.rules import warning_rules
from .._engine.result import TestResult
from .._engine.retest import is_random, rests_on_outliers, separate_tests
from .._engine.run import can_bootstrap, evaluate_all, offered
from .._methods.base import job_of
from .._numerics.linalg import TINY
from .._tables.labels import label_text
from .._utility.checks import check_choice
from .._utility.exceptions import DataError, ResourceLimitError
from .context import Context
from .fault import Fault, NotApplicable, Part, RegisteredCheck
from .faults import FAULTS
from .named_tests import NAMED_TESTS
from .outcomes import AsymptoticCheck, CheckOutcome
from .report import TITLES, in_sentence
from .strongest_series import worst_series
from .view import whole_of

# The upper end of the search for a critical value. Every check's p-value is zero at this value.
LARGEST_STATISTIC = 1e6


@dataclass
class ChecksRun:
    """What running the checks produces, besides the outcomes in `Context.outcomes`."""

    reasons: dict[str, str] = field(default_factory=dict)
    """By section, the reason why one of its tests does not apply."""
    skipped: list[Fault] = field(default_factory=list)
    """The faults for which the sample is too short."""
    problems: list[Warning] = field(default_factory=list)
    is_random: bool = False
    """Whether any test used random numbers."""


def _calibration(check: RegisteredCheck, job: Job, wanted: str | None) -> str | None:
    """Return the calibration for one test, given the one that the user asked for."""
    if wanted in (None, AUTO):
        return "resample" if check.resample and can_bootstrap(job) else AUTO
    if wanted == "asymptotic":
        return wanted if wanted in offered(job) else None
    if not can_bootstrap(job, patient=True):
        return None
    return wanted if wanted in offered(job) else "resample"


def _registered_outcome(
    fault: Fault, section: str, check: RegisteredCheck, job: Job, result: TestResult
) -> CheckOutcome:
    exceeds_replications = any(
        each.replications and each.pvalue == 1 / (1 + each.replications)
        for each in separate_tests(result)
    )
    exceeds_replications &= result.conclusion == "reject"
    smallest = result.pvalue
    if exceeds_replications and job.reference is not None:
        smallest = min(smallest, float(np.min(job.reference.sf(job.statistics)[-1])))
    series = worst_series(check, job.record, result)
    strength = -log(max(smallest, TINY))
    return CheckOutcome(
        # If a test of the mean rejects only when the outliers are included, the rejection is
        # attributed to the outliers. A test of the variance keeps its own kind of fault, because a
        # cluster of outliers is itself a change in the variance.
        "outliers" if job.plan.null.of_mean and rests_on_outliers(result) else fault.kind,
        section,
        result.pvalue,
        series,
        registered=result,
        exceeds_replications=exceeds_replications,
        pvalue_factor=check.pvalue_factor,
        shows_wrong_mean=job.plan.null.of_mean,
        strength=strength,
        tests_for=fault.kind,
    )


def _asymptotic_outcome(fault: Fault, section: str, asymptotic: AsymptoticCheck) -> CheckOutcome:
    return CheckOutcome(
        fault.kind,
        section,
        asymptotic.pvalue,
        asymptotic.series,
        asymptotic=asymptotic,
        shows_wrong_mean=fault.part is Part.MEAN,
        strength=-log(max(asymptotic.pvalue, TINY)),
    )


def run_checks(context: Context, settings: Settings) -> ChecksRun:
    """Run all the tests and fill `context.outcomes`.

    Bootstrapped tests with the same null hypothesis share their replications.
    """
    checked = ChecksRun()
    registered: list[tuple[Fault, str, RegisteredCheck, Job]] = []
    asymptotic_outcomes: list[CheckOutcome] = []
    for fault in FAULTS:
        if fault.min_df_resid and whole_of(context).df_resid < fault.min_df_resid:
            checked.skipped.append(fault)
            continue
        try:
            for check in fault.checks(context):
                section = check_choice("section", check.section or fault.section, TITLES)
                if isinstance(check, NotApplicable):
                    checked.reasons.setdefault(section, str(check))
                elif isinstance(check, RegisteredCheck):
                    registered.append((fault, section, check, _computed_job(check)))
                else:
                    asymptotic_outcomes.append(_asymptotic_outcome(fault, section, check))
        except (NotApplicable, DataError, ResourceLimitError) as error:
            if fault.section == "serial":
                raise
            checked.reasons.setdefault(fault.section, str(error))

    counts = Counter(section for _, section, _, _ in registered)
    calls = []
    for _, section, check, job in registered:
        own = settings._replace(
            signif=settings.signif / counts[section],
            calibration=_calibration(check, job, settings.calibration),
            subject=f"The p-value of the {in_sentence(section)} check",
            # Sections other than serial correlation get a very small share of the overall
            # significance level. In practice their tests reject the model only if no bootstrap
            # replication reaches the statistic, so a slow bootstrap may use fewer replications.
            brief=section != "serial",
        )
        calls.append((job, own))
    for (fault, section, check, job), done in zip(registered, evaluate_all(calls), strict=True):
        if not isinstance(done, Exception):
            context.outcomes.append(_registered_outcome(fault, section, check, job, done[0]))
            checked.problems += done[1]
            checked.is_random |= is_random(done[0])
        elif section == "serial":
            raise done
        else:
            checked.reasons.setdefault(section, str(done))
    context.outcomes += asymptotic_outcomes
    return checked


def _computed_job(check: RegisteredCheck) -> Job:
    job = job_of(check.test)
    # Drop the `LowPower` rules, which ask for a bootstrap only to gain power. The bootstrap would
    # take many times as long, and other checks detect much of what a conservative asymptotic test
    # misses.
    plan = replace(job.plan, rules=warning_rules(job.plan.rules))
    job = replace(job, plan=plan, combines_retest=True)
    if job.plan.prepare is None:
        # Compute the statistic now. If it is undefined for these data, `run_checks` catches the
        # error and reports the check as not applicable.
        _ = job.statistics
    return job


def result_of(outcome: CheckOutcome, residuals: Residuals, signif: float) -> TestResult | None:
    """Return the outcome as a `TestResult`, or None if its test has only a p-value."""
    asymptotic = outcome.asymptotic
    if asymptotic is None or asymptotic.statistic is None or asymptotic.pvalue_of is None:
        return outcome.registered
    pvalue_of = asymptotic.pvalue_of
    critical = 0.0
    if pvalue_of(0.0) > signif:
        critical = optimize.brentq(lambda x: pvalue_of(x) - signif, 0, LARGEST_STATISTIC, xtol=1e-6)
    by_lag = {
        "lag": 0,
        "statistic": asymptotic.statistic,
        "df": np.nan,
        "pvalue": asymptotic.pvalue,
    }
    return TestResult(
        statistic=asymptotic.statistic,
        pvalue=asymptotic.pvalue,
        crit_value=float(critical),
        signif=signif,
        df=None,
        method=asymptotic.method,
        title=NAMED_TESTS.get(
            asymptotic.method, AuxiliaryTest(f"Test of {asymptotic.method}")
        ).title,
        null_hypothesis=asymptotic.null,
        calibration="asymptotic",
        distribution=asymptotic.distribution,
        nlags=0,
        nobs=len(residuals.values),
        model_df=residuals.model_df,
        model=residuals.model.label,
        names=tuple(residuals.names),
        sample=(label_text(residuals.index[0]), label_text(residuals.index[-1])),
        notes=tuple(residuals.notes),  # type: ignore[arg-type]
        _tables={"by_lag": {name: np.array([value]) for name, value in by_lag.items()}},
        _details={"series": asymptotic.series},
    )
