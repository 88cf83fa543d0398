"""Runs a test: chooses the lags, checks the data, computes the p-value and builds the result."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from .._core import ModelInfo, Residuals, observed_cells, refit_of, seasons
from .._models.prepare import check_nobs
from .._numerics.reference import ChiSquare, Normal
from .._tables.dates import label_text
from .._utility.checks import (
    check_between,
    check_bool,
    check_choice,
    check_int,
    check_rng,
    counted,
    lag_text,
    seed_of,
    seeded,
)
from .._utility.exceptions import (
    CalibrationWarning,
    DataError,
    DegreesOfFreedomError,
    MissingDataError,
    OptionError,
    ResourceLimitError,
    SingularCovarianceError,
)
from .._utility.keywords import CalibrationName, canonical_calibration
from .._utility.memory import check_memory
from .._utility.notes import Note, as_notes, warning_note
from .._utility.parallel import Runner
from .._utility.stored import PACKAGE
from .calibration.asymptotic import asymptotic
from .calibration.monte_carlo import ample_replications
from .calibration.resampling import ResampledJob, Resampling, resample
from .plan import Calibration, Evidence, Job, Null, Outcome, Plan, Settings, Trait
from .plan.catalog import methods_with, way_out
from .plan.evidence import unexplained_shares
from .plan.overlap import ignored_overlap
from .plan.plan import AUTO, Planner
from .plan.rules import DESTROYED, NO_REFIT, POOR_VOLATILITY_FIT, warning_text
from .result import Evaluated, TestResult
from .retest import is_random, retest_call, settings_with_retest, with_retest

CALIBRATIONS = get_args(CalibrationName)
DEGREES = ("df", "df_denominator")
# By default there is at most one lag for this many observations.
OBSERVATIONS_PER_LAG = 5
# A column with less than this share of its variance unexplained by the others is collinear.
COLLINEAR_SHARE = 1e-12
NORMALITY_NOT_ASSUMED = "The model does not assume normality"


def _fewest_lags(plan: Plan, residuals: Residuals) -> int:
    """The smallest nlags that leaves degrees of freedom."""
    if plan.df is None or np.min(plan.df(np.ones(1, int))) > 0:
        return 1
    lags = np.arange(1, 2 * residuals.model_df + 3)
    least_df = plan.df(lags).reshape(len(lags), -1).min(1)
    return int(np.argmax(least_df > 0)) + 1


def _nobs_needed(plan: Plan, nlags: int, p: int) -> int:
    needed = max(plan.needs.rows, nlags + 2)
    return max(needed, p + 2) if plan.needs.inverse else needed


def _default_lags(planner: Planner, residuals: Residuals) -> int:
    n, p = residuals.values.shape
    plan = planner(residuals, 1)
    if plan.lags.tested:
        return plan.lags.usual
    fewest = _fewest_lags(plan, residuals)
    nlags = max(min(plan.lags.usual, n // OBSERVATIONS_PER_LAG), fewest)
    order = max(residuals.model.order, fewest - 1)
    if plan.lags.step > 1:
        nlags = fewest + 1
    elif plan.null is Null.NO_CORRELATION and plan.lags.beyond and order:
        nlags = max(nlags, order + plan.lags.beyond)
    while nlags > fewest and _nobs_needed(planner(residuals, nlags), nlags, p) > n:
        nlags -= 1
    return nlags


def _check_memory_and_nobs(method: str, plan: Plan, residuals: Residuals, nlags: int) -> None:
    """Raise an error if the test needs too much memory or more observations than there are."""
    n, p = residuals.values.shape
    needs = plan.needs
    needed = _nobs_needed(plan, nlags, p)
    what = f"{method!r} with {p} series" + (f" and {counted(nlags, 'lag')}" if nlags else "")
    # If more memory would not help, the error about the sample size is the more useful one.
    too_wide = needs.inverse and p >= n and plan.null is not Null.NO_ARCH
    if nlags < n and not too_wide:
        nbytes = max(needs.memory, 32.0 * p * p) if needs.inverse else needs.memory
        also_nobs = f" (and {needed} observations, of which there are {n})" if needed > n else ""
        check_memory(nbytes, what + also_nobs, way_out(needs))
    advice = way_out(needs) if p > 1 and needs.inverse else "Use fewer lags"
    check_nobs(residuals, needed, what, advice + ".")


def _check_invertible(residuals: Residuals) -> None:
    dependent = unexplained_shares(residuals) < COLLINEAR_SHARE
    if not dependent.any():
        return
    n, p = residuals.values.shape
    cause = (
        f"column {residuals.names[int(dependent.argmax())]!r} duplicates or is a linear "
        "combination of (collinear with) earlier columns. Remove it"
    )
    if n - Evidence(residuals).n_coefs / p < p:
        cause = f"the fit has fewer residual degrees of freedom than series ({p}). Fit fewer series"
    raise SingularCovarianceError(
        f"The covariance matrix is singular: {cause}, or use a method that needs no inverse: "
        f"{methods_with(Trait.ANY_SHAPE)}."
    )


def checked_lags(method: str, planner: Planner, residuals: Residuals, nlags: Any) -> int:
    """Return the given or default number of lags, after checking that the data allow the test."""
    nlags = _default_lags(planner, residuals) if nlags is None else check_int("nlags", nlags)
    plan = planner(residuals, nlags)
    if not plan.lags.usual:
        nlags = 0
    needs = plan.needs
    if observed_cells(residuals) is not None and not needs.gaps:
        raise MissingDataError(
            f'{method!r} does not support missing="pairwise" with these options. Methods '
            f"that do: {methods_with(Trait.GAPS)}."
        )
    _check_memory_and_nobs(method, plan, residuals, nlags)
    if 0 < nlags < (fewest := _fewest_lags(plan, residuals)):
        raise DegreesOfFreedomError(
            f"nlags={nlags} leaves no degrees of freedom (df) after the model's "
            f"{residuals.model_df} coefficients. Use nlags={fewest} or more."
        )
    if needs.inverse:
        _check_invertible(residuals)
    return nlags


def offered(job: Job) -> dict[str, Calibration]:
    """Return the calibrations that the job offers, with the default first."""
    found = dict(job.plan.calibrations)
    if job.reference is not None:
        found.setdefault("asymptotic", asymptotic)
    if isinstance(job.reference, ChiSquare | Normal):
        found["normal"] = asymptotic
    resampling = found.setdefault("resample", found.get("wild") or Resampling())
    return found | dict.fromkeys(job.plan.null.schemes, resampling)


def can_bootstrap(job: Job, patient: bool = False) -> bool:
    """Whether a bootstrap can generate samples under the job's null hypothesis.

    A slow simulation of a volatility model counts only if `patient` is true.
    """
    if job.plan.null.of_mean or not job.record.model.has_variance:
        return True
    refit = refit_of(job.record, True)
    return refit is not None and refit.simulates and (patient or not refit.slow)


def _needs_bootstrap(job: Job) -> bool:
    """Whether the test's default p-value would reject too often or far too seldom here."""
    evidence = Evidence(job.record, job.nlags)
    return any(rule.fires(evidence) for rule in job.plan.rules if not rule.resampled)


def _checked(job: Job, settings: Settings) -> Settings:
    found = offered(job)
    # A registered test may have a calibration of its own that is called "bootstrap".
    name = settings.calibration
    if not isinstance(name, str) or name not in found:
        name = canonical_calibration(name)
    if name == AUTO:
        name = "resample" if _needs_bootstrap(job) and can_bootstrap(job) else None
    replications = settings.n_resamples
    if name is None:
        # A test that bootstraps only in short samples also does so if n_resamples is given.
        name = (
            "resample"
            if replications and "resample" in job.plan.calibrations
            else next(iter(found))
        )
    check_choice("calibration", name, dict.fromkeys([*CALIBRATIONS, *found]))
    if name not in found:
        listed = ", ".join(map(repr, found))
        why = ", because the wild bootstrap does not impose its null" if name == "wild" else ""
        raise OptionError(f"{job.method!r} has no calibration {name!r}{why}. Use {listed}.")
    # Creating a generator takes as long as a small test, so it is skipped if it is not needed.
    unused_seed = name == "asymptotic" and isinstance(settings.rng, int) and settings.rng >= 0
    return settings._replace(
        calibration=name,
        n_resamples=None if replications is None else check_int("n_resamples", replications),
        rng=settings.rng if unused_seed else check_rng(settings.rng),
        early_stop=check_bool("early_stop", settings.early_stop),
    )


def reason_to_warn(job: Job, outcome: Outcome) -> str | None:
    """Return the reason why the outcome's p-value is unreliable, or None if there is none."""
    if not outcome.resampled:
        return warning_text(job.plan.rules, Evidence(job.record, job.nlags), False)
    rules = [NO_REFIT]
    if job.plan.null.of_mean:
        rules.append(POOR_VOLATILITY_FIT)
        if not job.plan.self_normalized:
            rules += DESTROYED
    rules += job.plan.rules
    evidence = Evidence(job.record, job.nlags, outcome.calibration, outcome.refitted)
    return warning_text(rules, evidence, True)


def evaluate(job: Job, settings: Settings) -> Evaluated:
    done = evaluate_all([(job, settings)])[0]
    if isinstance(done, Exception):
        raise done
    return done


def evaluate_all(
    calls: Sequence[tuple[Job, Settings]], as_if_alone: bool = False
) -> list[Evaluated | Exception]:
    """Run the jobs, and retest without the outliers where a job calls for it.

    If the data cannot support a job, its entry is the exception, and the other jobs still run. Jobs
    share bootstrap samples where they can, so one job's requirements, such as double precision, can
    slightly change another's result. With `as_if_alone`, only jobs with the same requirements share
    samples, and each result is exactly what the job would give alone.
    """
    calls = [(job, _with_seed_and_level(settings)) for job, settings in calls]
    # The retests come first, because the level of a job's own test depends on whether it has one.
    wanted = {at: retest for at, call in enumerate(calls) if (retest := retest_call(*call))}
    attempts = zip(wanted, _evaluate_together(list(wanted.values()), as_if_alone), strict=True)
    retests = {at: each for at, each in attempts if not isinstance(each, Exception)}
    done = _evaluate_together(
        [
            (job, settings_with_retest(job, settings) if at in retests else settings)
            for at, (job, settings) in enumerate(calls)
        ],
        as_if_alone,
    )
    for at, ((job, settings), own) in enumerate(zip(calls, done, strict=True)):
        if isinstance(own, Exception):
            continue
        result, problems = with_retest(job, settings, own, retests.get(at))
        if is_random(result):
            result = replace(result, seed=seed_of(settings.rng))
        done[at] = result, problems
    return done


def _with_seed_and_level(settings: Settings) -> Settings:
    signif = check_between("signif", settings.signif, 0, 1)
    return settings._replace(signif=signif, rng=seeded(settings.rng))


def _evaluate_together(
    calls: Sequence[tuple[Job, Settings]], as_if_alone: bool
) -> list[Evaluated | Exception]:
    """Run jobs, and share the bootstrap samples among those whose null hypotheses allow it."""
    jobs = [job for job, _ in calls]
    checked = [_checked(job, settings) for job, settings in calls]
    done: dict[int, Evaluated | Exception] = {}
    groups: dict[Any, dict[int, ResampledJob]] = {}

    @contextmanager
    def attempt(*which: int) -> Iterator[Runner]:
        """Yield a runner for these jobs, and store a data or memory error as their result."""
        label = ", ".join(dict.fromkeys(jobs[at].method for at in which))
        try:
            with Runner(checked[0].n_jobs, checked[0].progress, label) as runner:
                yield runner
        except (DataError, ResourceLimitError) as error:
            done.update(dict.fromkeys(which, error))

    for at, settings in enumerate(checked):
        with attempt(at) as runner:
            if (prepare := jobs[at].plan.prepare) is not None:
                jobs[at] = replace(jobs[at], plan=prepare(runner))
            calibration = offered(jobs[at])[str(settings.calibration)]
            if isinstance(calibration, Resampling):
                member = ResampledJob(calibration, jobs[at], settings)
                key = member.source.key, member.source.demands if as_if_alone else None
                groups.setdefault(key, {})[at] = member
            else:
                done[at] = _finished(jobs[at], settings, calibration(jobs[at], settings, runner))
    for group in groups.values():
        with attempt(*group) as runner:
            resample(list(group.values()), runner)
        for at in group.keys() - done.keys():
            with attempt(at):
                done[at] = _finished(jobs[at], checked[at], group[at].outcome())
    return [done[at] for at in range(len(jobs))]


def _non_normal_note(model: ModelInfo) -> Note:
    """Return the note for a normality test of a model that assumes another distribution."""
    if not model.has_variance:
        return Note(f"{NORMALITY_NOT_ASSUMED}, so a rejection does not count against it.")
    return Note(
        f"{NORMALITY_NOT_ASSUMED}: its error distribution is {model.distribution}. A rejection "
        "therefore does not count against it. Pearson's test checks the fitted distribution."
    )


def _ignores_a_possible_fit(job: Job, outcome: Outcome) -> bool:
    """Whether the input looks like residuals that were passed without their fitted model.

    This is judged from the column names, and matters only for a portmanteau test whose degrees of
    freedom should allow for the model's coefficients.
    """
    residuals = job.record
    if not residuals.model.is_data or residuals.model_df or outcome.resampled:
        return False
    plan = job.plan
    uses_model_df = plan.null is Null.NO_CORRELATION and bool(plan.df) and not plan.needs.regressors
    names = (str(name).lower() for name in residuals.names)
    return uses_model_df and any(re.search(r"resid(ual)?s?(?![a-z])", name) for name in names)


def _finished(job: Job, settings: Settings, outcome: Outcome) -> Evaluated:
    if np.isnan(outcome.pvalues[-1]):
        raise job.undefined()
    outcome.calibration = outcome.calibration or str(settings.calibration)
    if job.plan.finish is not None:
        job.plan.finish(outcome)
    lags = job.plan.lags
    if job.plan.null is Null.NO_CORRELATION and job.nlags and lags.step == 1 and lags.cumulative:
        period = next(iter(seasons(job.record)), 0)
        if job.lags[-1] < period < len(job.record.values) / 2:
            outcome.notes.append(
                f"The lags tested do not include the seasonal lag, {period}, so seasonal "
                "correlation may be missed."
            )
    model = job.record.model
    if _ignores_a_possible_fit(job, outcome):
        outcome.notes.append(
            "If these data are the residuals of a model with lags, pass the fitted model instead, "
            "so that the degrees of freedom allow for its coefficients."
        )
    if job.plan.null is Null.NORMALITY and model.distribution != "Normal":
        outcome.notes.append(_non_normal_note(model))
    problems = list(model.warnings)
    if not outcome.reaches_level:
        message = (
            f"The bootstrap replications are too few to reject at the {100 * settings.signif:g}% "
            "level, so the result is inconclusive. "
            f"Use n_resamples={ample_replications(settings.signif)}, or leave it out."
        )
        problems.append(CalibrationWarning(message))
    # The warning about overlapping forecast errors takes priority. The other warnings advise a
    # bootstrap, which would not allow for the overlap either.
    if reason := ignored_overlap(job) or reason_to_warn(job, outcome):
        if not outcome.resampled and not can_bootstrap(job):
            # "auto" does not choose a slow bootstrap, so the warning must ask for one explicitly.
            reason = reason.replace(f'"{AUTO}"', '"resample"')
        problems.append(CalibrationWarning(f"{settings.subject} is unreliable: {reason}"))
    notes = [*outcome.notes, *map(warning_note, problems)]
    return _result(job, outcome, settings.signif, notes), problems


def _null_text(job: Job, outcome: Outcome, tested: str) -> str:
    null = job.plan.null.value
    if outcome.also_tested:
        return f"{null} at {outcome.also_tested} or at {tested}"
    return f"{null} at {tested}" if tested else null


def _reported_df(outcome: Outcome) -> Any:
    """Return the degrees of freedom as None, a number or a pair, with integers where possible."""
    last = [float(by_lag[-1]) for by_lag in outcome.degrees]
    degrees = tuple(int(df) if df.is_integer() else df for df in last)
    if len(degrees) == 2:
        return degrees
    return degrees[0] if degrees else None


def _result(job: Job, outcome: Outcome, signif: float, notes: Sequence[str]) -> TestResult:
    residuals = job.record
    lags = job.plan.lags.step * job.lags
    is_defined = ~np.isnan(outcome.pvalues) & ~np.isnan(outcome.statistics)
    by_lag = {"lag": lags, "statistic": outcome.statistics, "df": np.full(len(lags), np.nan)}
    by_lag |= {"pvalue": outcome.pvalues, **dict(zip(DEGREES, outcome.degrees, strict=False))}
    tested = lag_text(lags if job.plan.lags.cumulative else lags[-1:]) if job.nlags else ""
    return TestResult(
        statistic=float(outcome.statistics[-1]),
        pvalue=float(outcome.pvalues[-1]),
        crit_value=outcome.crit_value,
        signif=signif,
        df=_reported_df(outcome),
        method=job.method,
        title=job.plan.title,
        null_hypothesis=_null_text(job, outcome, tested),
        calibration=outcome.calibration,
        distribution=outcome.distribution,
        nlags=job.nlags,
        nobs=len(residuals.values),
        model_df=residuals.model_df,
        model=residuals.model.label,
        names=tuple(residuals.names),
        sample=(label_text(residuals.index[0]), label_text(residuals.index[-1])),
        notes=as_notes([*residuals.notes, *notes], "method"),
        _draws=outcome.draws,
        _tables={"by_lag": {k: v[is_defined] for k, v in by_lag.items()}, **outcome.tables},
        _details=outcome.details,
        _arrays=outcome.arrays,
        _reaches_level=outcome.reaches_level,
        _lag_text=tested,
        _version=sys.modules[PACKAGE].__version__,
    )
