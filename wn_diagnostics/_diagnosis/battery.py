"""Choosing and running one test for each section of a report."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from .._calibration.asymptotic import holm
from .._checks import check_between, check_int, check_rng
from .._engine import doubt, evaluate
from .._exceptions import DataError, ResourceLimitError, UnsupportedInputError
from .._methods.adaptive import AdaptiveTest
from .._methods.arch_effects import ArchLMTest, LingLiRankTest
from .._methods.base import WhitenessTest
from .._methods.norm import NormRankTest
from .._methods.volatility import LiMakTest, SignBiasTest
from .._notes import warn
from .._plan.plan import Settings
from .._prepare import get_residuals
from .._residuals import Residuals
from .._result import TestResult
from .._tables import period_of
from . import verdicts
from .report import Comparison, Report, Section

ARCH_LAGS = 5
# Up to here each series is also tested alone.
FEW_SERIES = 10
# Royston's approximation to the Shapiro-Wilk p-value ends here.
SHAPIRO_ROWS = 5000


@dataclass(frozen=True)
class _Run:
    """Runs the sections' tests, and collects their warnings."""

    settings: Settings
    problems: list[Warning] = field(default_factory=list)

    def __call__(self, name: str, test: WhitenessTest, calibration: str | None) -> TestResult:
        subject = f"The {name} section's p-value"
        settings = self.settings._replace(calibration=calibration, subject=subject)
        result, problems = evaluate(test._job(), settings)
        self.problems.extend(problems)
        return result


def _not_applicable(name: str, test: str, reason: str) -> Section:
    return Section(name, test, "not applicable", reason)


def _section(name: str, result: TestResult, verdict: str) -> Section:
    status = "fail" if result.conclusion == "reject" else "pass"
    test = f"{result.method}, {result.calibration}"
    return Section(name, test, status, verdict, result.pvalue, result)


def _attempt(
    name: str,
    method: str,
    build: Callable[[], WhitenessTest],
    verdict: Callable[[TestResult], str],
    run: _Run,
) -> Section:
    """Run a test by its published calibration where that holds, and by resampling elsewhere."""
    try:
        test = build()
        # Refitting a panel of volatility models in every draw can take hours, so it is
        # left to the user, who gets the warning.
        doubted = not test._record.model.has_variance and doubt(test._job()) is not None
        result = run(name, test, "resample" if doubted else None)
    except (DataError, ResourceLimitError) as error:
        return _not_applicable(name, method, str(error))
    return _section(name, result, verdict(result))


def _seasonal(record: Residuals, period: int | None, missing: str, run: _Run) -> Section:
    if period is None:
        reason = "Neither the model nor the index has a period; pass period to test one."
        return _not_applicable("seasonal", "adaptive", reason)
    build = partial(AdaptiveTest, record, period=period, missing=missing)
    return _attempt("seasonal", "adaptive", build, partial(verdicts.seasonal, period=period), run)


def _arch(record: Residuals, missing: str, run: _Run) -> Section:
    n, p = record.values.shape
    nlags = max(1, min(ARCH_LAGS, n // 5))
    verdict = partial(verdicts.arch, record=record)
    if record.model.has_variance:
        return _attempt(
            "arch", "li_mak", partial(LiMakTest, record, nlags, rank=p > 1), verdict, run
        )

    def pooled() -> WhitenessTest:
        # The quadratic forms lose their spread as p nears n.
        if 4 * p <= n:
            with suppress(DataError):
                return LingLiRankTest(record, nlags)
        centred = replace(record, values=record.values - np.nanmean(record.values, 0))
        return NormRankTest(centred, nlags, standardize=True, missing=missing)

    if p <= FEW_SERIES:
        # Pooling misses ARCH in one series, and single series miss a weak shared pattern.
        half = replace(run, settings=run.settings._replace(signif=run.settings.signif / 2))
        each = partial(ArchLMTest, record, nlags, per_series=True)
        parts = [_attempt("arch", "", each, verdict, half)]
        if parts[0].result is not None:
            parts.append(_attempt("arch", "", pooled, verdict, half))
        results = [part.result for part in parts if part.result is not None]
        if len(results) == 2:
            best = int(results[1].pvalue < results[0].pvalue)
            name = f"Bonferroni of arch_lm, {results[1].method}"
            return replace(parts[best], test=name, pvalue=min(1.0, 2 * results[best].pvalue))
    return _attempt("arch", "ling_li_rank", pooled, verdict, run)


def _asymmetry(record: Residuals, run: _Run) -> Section:
    if not record.model.has_variance:
        return _not_applicable("asymmetry", "sign_bias", "It needs a fitted volatility model.")
    build = partial(SignBiasTest, record, adjust=True, rank=len(record.names) > 1)
    return _attempt("asymmetry", "sign_bias", build, verdicts.asymmetry, run)


def _normality(record: Residuals, signif: float) -> Section:
    long = len(record.values) > SHAPIRO_ROWS
    test, name = (
        (stats.normaltest, "D'Agostino-Pearson") if long else (stats.shapiro, "Shapiro-Wilk")
    )
    if record.model.distribution != "Normal":
        reason = f"The model assumes {record.model.distribution} errors, not normal ones."
        return _not_applicable("normality", name, reason)
    columns = [column[~np.isnan(column)] for column in record.values.T]
    if min(map(len, columns)) < (20 if long else 3):
        return _not_applicable("normality", name, "A series has too few values.")
    pvalues = holm(np.array([test((x - x.mean()) / x.std()).pvalue for x in columns]))
    failing = [int(j) for j in np.argsort(pvalues) if pvalues[j] <= signif]
    return Section(
        "normality",
        name + ", Holm" * (len(columns) > 1),
        "fail" if failing else "pass",
        verdicts.normality(record, failing),
        float(pvalues.min()),
    )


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
    n_resamples: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Report:
    """Say what is wrong with a model's residuals, where, and what to try.

    Each section tests one null hypothesis with one test, at the level `signif`:

    - no serial correlation, and none at seasonal lags: `AdaptiveTest`;
    - no ARCH: `LiMakTest` for arch fits. Otherwise `LingLiRankTest`, or `NormRankTest` where
      that cannot be used; for up to ten series, one Bonferroni test of it and `ArchLMTest`;
    - no asymmetry, for arch fits: `SignBiasTest`, adjusted for estimation;
    - normality: scipy's Shapiro-Wilk test of each series (D'Agostino-Pearson above 5000
      rows), with Holm's adjustment.

    A test is resampled wherever its published calibration would raise a `CalibrationWarning`.
    The exception is a panel of arch fits, whose refits are slow: its variance is tested on
    ranks, and the warning stands if the tails are too heavy even for them.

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
    n_resamples, n_jobs, progress
        See `WhitenessTest.run`.

    Returns
    -------
    Report

    Examples
    --------
    >>> wn.diagnose(garch_fit, rng=0, n_resamples=99)["arch"].test
    'li_mak, asymptotic'
    """
    signif = check_between("signif", signif, 0, 1)
    record = get_residuals(
        data, model_df=model_df, missing=missing, conditional_cov=conditional_cov
    )
    if period is None:
        period = record.model.period or period_of(record.index)
    elif check_int("period", period) == 1:
        period = None
    run = _Run(Settings(signif, None, n_resamples, check_rng(rng), n_jobs, progress))
    serial = run("serial", AdaptiveTest(record, nlags, missing=missing), None)
    sections = (
        _section("serial", serial, verdicts.serial(serial, record, period)),
        _seasonal(record, period, missing, run),
        _arch(record, missing, run),
        _asymmetry(record, run),
        _normality(record, signif),
    )
    notes = dict.fromkeys(note for s in sections if s.result for note in s.result.notes)
    warn(run.problems)
    return Report(verdicts.overall({s.name: s for s in sections}), sections, signif, tuple(notes))


def compare(
    models: Mapping[Any, Any] | Sequence[Any],
    nlags: int | None = None,
    signif: float = 0.05,
    rng: int | np.random.Generator | None = None,
    **options: Any,
) -> Comparison:
    """Diagnose candidate models side by side, over the same lags.

    Parameters
    ----------
    models : dict or list
        Anything that `diagnose` takes, by name. The members of a list are numbered.
    nlags : int, optional
        The default is the largest of the models' defaults.
    signif, rng, **options
        See `diagnose`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> table = wn.compare({"raw": macro, "VAR(2)": var_fit}, rng=0).to_frame()
    >>> table["model_df"].tolist()
    [0, 18]
    """
    if isinstance(models, list | tuple):
        models = {f"model {number}": model for number, model in enumerate(models, 1)}
    if not isinstance(models, Mapping) or not models:
        raise UnsupportedInputError(
            'compare takes a dict of models by name, such as {"VAR(1)": fit1, "VAR(2)": fit2}.'
        )
    if len(set(map(str, models))) < len(models):
        raise DataError("Two models have names that print alike. Give each its own.")
    missing = options.get("missing", "raise")
    records = {str(name): get_residuals(model, missing=missing) for name, model in models.items()}
    if nlags is None:
        nlags = max(AdaptiveTest(record, missing=missing)._nlags for record in records.values())
    seed = int(check_rng(rng).integers(2**63))
    return Comparison(
        {name: diagnose(record, nlags, signif, seed, **options) for name, record in records.items()}
    )
