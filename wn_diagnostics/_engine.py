"""The engine: it chooses the lags, checks the plan's needs, calibrates and builds the result."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ._calibration.asymptotic import asymptotic
from ._calibration.resampling import Resampling
from ._checks import check_between, check_bool, check_choice, check_int, check_rng, counted
from ._exceptions import (
    CalibrationWarning,
    DegreesOfFreedomError,
    MissingDataError,
    OptionError,
    SingularCovarianceError,
)
from ._memory import check_memory
from ._notes import Note, as_notes
from ._numerics.linalg import Array
from ._parallel import Runner
from ._plan.evidence import Evidence, independent_shares
from ._plan.outcome import Outcome
from ._plan.plan import ANY_DIMENSION, Calibration, Job, Null, Plan, Settings
from ._plan.reference import ChiSquare, Normal
from ._plan.rules import NO_REFIT, RESAMPLED_MEAN, objection
from ._prepare import check_rows
from ._residuals import Residuals, observed_cells
from ._result import TestResult
from ._tables import label_text

CALIBRATIONS = ("asymptotic", "normal", "multiplier", "permutation", "wild", "resample")
DEGREES = ("df", "df_denominator")
Planner = Callable[[Residuals, int], Plan]


def _fewest_lags(plan: Plan, record: Residuals) -> int:
    """The smallest nlags that leaves degrees of freedom."""
    if plan.df is None or np.min(plan.df(np.ones(1, int))) > 0:
        return 1
    lags = np.arange(1, 2 * record.model_df + 3)
    return int(np.argmax(plan.df(lags).reshape(len(lags), -1).min(1) > 0)) + 1


def _rows_needed(plan: Plan, nlags: int, p: int) -> int:
    return max(plan.needs.rows, nlags + 2, (p + 2) * plan.needs.inverse)


def _default_lags(planner: Planner, record: Residuals) -> int:
    (n, p), plan = record.values.shape, planner(record, 1)
    fewest = _fewest_lags(plan, record)
    nlags, order = max(min(plan.lags.usual, n // 5), fewest), max(record.model.order, fewest - 1)
    if plan.lags.step > 1:
        nlags = fewest + 1
    elif plan.null is Null.NO_CORRELATION and plan.lags.beyond and order:
        nlags = max(nlags, order + plan.lags.beyond)
    while nlags > fewest and _rows_needed(planner(record, nlags), nlags, p) > n:
        nlags -= 1
    return nlags


def checked_lags(method: str, planner: Planner, record: Residuals, nlags: Any) -> int:
    """The given or default lags, once it is clear that the record can support them."""
    nlags = _default_lags(planner, record) if nlags is None else check_int("nlags", nlags)
    (n, p), plan = record.values.shape, planner(record, nlags)
    needs, needed = plan.needs, _rows_needed(plan, nlags, p)
    if observed_cells(record) is not None and not needs.gaps:
        raise MissingDataError(
            f'{method!r} does not support missing="pairwise" with these options. Methods '
            "that do: 'adaptive', 'hosking', 'box_pierce', 'li_mcleod', 'ljung_box', "
            "'max_correlation', 'norm', 'norm_rank' and 'mcleod_li'."
        )
    what = f"{method!r} with {p} series and {counted(nlags, 'lag')}"
    if nlags < n and not (needs.inverse and p >= n and plan.null is not Null.NO_ARCH):
        rows = f" (and {needed} rows, of which there are {n})" * (needed > n)
        check_memory(max(needs.memory, 32.0 * p * p * needs.inverse), what + rows, needs.otherwise)
    advice = needs.otherwise if p > 1 and needs.inverse else "Use fewer lags"
    check_rows(record, needed, what, advice + ".")
    if nlags < (fewest := _fewest_lags(plan, record)):
        raise DegreesOfFreedomError(
            f"nlags={nlags} leaves no degrees of freedom (df) after the model's "
            f"{record.model_df} coefficients. Use nlags={fewest} or more."
        )
    if needs.inverse and (dependent := independent_shares(record) < 1e-12).any():
        raise SingularCovarianceError(
            f"The covariance matrix is singular: column {record.names[int(dependent.argmax())]!r} "
            "duplicates or is a linear combination of (collinear with) earlier columns. "
            f"Remove it, or use a method that needs no inverse: {ANY_DIMENSION}."
        )
    return nlags


def _offered(job: Job) -> dict[str, Calibration]:
    """The job's calibrations, the default first."""
    offered = dict(job.plan.calibrations)
    if job.reference is not None:
        offered["asymptotic"] = asymptotic
    if isinstance(job.reference, ChiSquare | Normal):
        offered["normal"] = asymptotic
    resampling = offered.setdefault("resample", Resampling())
    schemes = ["permutation", "wild"] if job.plan.null.of_mean else ["permutation"]
    return offered | dict.fromkeys(schemes, resampling)


def _checked(job: Job, settings: Settings) -> Settings:
    offered, name, draws = _offered(job), settings.calibration, settings.n_resamples
    name = next(iter(offered)) if name is None else name
    check_choice("calibration", name, dict.fromkeys([*CALIBRATIONS, *offered]))
    if name not in offered:
        listed = ", ".join(map(repr, offered))
        why = ", as flipping signs does not imitate its null" * (name == "wild")
        raise OptionError(f"{job.method!r} has no calibration {name!r}{why}. Use {listed}.")
    return settings._replace(
        signif=check_between("signif", settings.signif, 0, 1),
        calibration=name,
        n_resamples=None if draws is None else check_int("n_resamples", draws),
        rng=check_rng(settings.rng),
        early_stop=check_bool("early_stop", settings.early_stop),
    )


def doubt(job: Job, outcome: Outcome | None = None) -> str | None:
    """Why the outcome's calibration, or else the published one, is unreliable, if it is."""
    if outcome is None or not outcome.resampled:
        return objection(job.plan.rules, Evidence(job.record, job.nlags), False)
    rules = (NO_REFIT, *RESAMPLED_MEAN * job.plan.null.of_mean, *job.plan.rules)
    evidence = Evidence(job.record, job.nlags, outcome.calibration, outcome.refitted)
    return objection(rules, evidence, True)


def evaluate(job: Job, settings: Settings) -> tuple[TestResult, list[Warning]]:
    """The result, and the warnings that a public call should raise."""
    settings = _checked(job, settings)
    with Runner(settings.n_jobs, settings.progress, job.method) as runner:
        if job.plan.prepare is not None:
            job = replace(job, plan=job.plan.prepare(runner))
        outcome = _offered(job)[str(settings.calibration)](job, settings, runner)
    if np.isnan(outcome.pvalues[-1]):
        raise job.undefined()
    outcome.calibration = outcome.calibration or str(settings.calibration)
    if job.plan.finish is not None:
        job.plan.finish(outcome)
    problems = list(job.record.model.warnings)
    if reason := doubt(job, outcome):
        problems.append(CalibrationWarning(f"{settings.subject} is unreliable: {reason}"))
    warned = [Note(f"{type(w).__name__}: {w}", type(w).__name__) for w in problems]
    return _result(job, outcome, settings.signif, [*outcome.notes, *warned]), problems


def _lag_text(lags: Array) -> str:
    if len(lags) == 1:
        return f"at lag {lags[0]}"
    return f"at lags {lags[0]} to {lags[-1]}" + f" in steps of {lags[0]}" * bool(lags[0] > 1)


def _result(job: Job, outcome: Outcome, signif: float, notes: Sequence[str]) -> TestResult:
    record, degrees, lags = job.record, outcome.degrees, job.plan.lags.step * job.lags
    has_one = ~np.isnan(outcome.pvalues) & ~np.isnan(outcome.statistics)
    by_lag = {"lag": lags, "statistic": outcome.statistics, "df": np.full(len(lags), np.nan)}
    by_lag |= {"pvalue": outcome.pvalues, **dict(zip(DEGREES, degrees, strict=False))}
    df: Any = tuple(int(x[-1]) if float(x[-1]).is_integer() else float(x[-1]) for x in degrees)
    return TestResult(
        statistic=float(outcome.statistics[-1]),
        pvalue=float(outcome.pvalues[-1]),
        crit_value=outcome.crit_value,
        signif=signif,
        df=df if len(df) == 2 else df[0] if df else None,
        method=job.method,
        title=job.plan.title,
        null_hypothesis=f"{job.plan.null.value} {_lag_text(lags)}",
        calibration=outcome.calibration,
        distribution=outcome.distribution,
        nlags=job.nlags,
        nobs=len(record.values),
        model_df=record.model_df,
        model=record.model.label,
        names=tuple(record.names),
        sample=(label_text(record.index[0]), label_text(record.index[-1])),
        notes=as_notes([*record.notes, *notes], "method"),
        _draws=outcome.draws,
        _tables={"by_lag": {k: v[has_one] for k, v in by_lag.items()}, **outcome.tables},
        _details=outcome.details,
        _arrays=outcome.arrays,
    )
