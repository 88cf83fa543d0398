"""Defines `diagnose` and checks its arguments. The module `procedure` makes the diagnosis."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np

from .._engine.plan.plan import Settings
from .._models.prepare import get_residuals
from .._utility.checks import check_between, check_choice, check_int, check_rng, seed_of, seeded
from .._utility.citations import cites
from .._utility.keywords import (
    DiagnosisCalibration,
    Missing,
    canonical_calibration,
    checks_keywords,
)
from .._utility.notes import warn
from .context import Context
from .procedure import Diagnosis, diagnosis_of
from .report import Report

CALIBRATIONS = get_args(DiagnosisCalibration)


def diagnosis(
    data: Any,
    nlags: int | None = None,
    signif: float = 0.05,
    rng: int | np.random.Generator | None = None,
    *,
    period: int | None = None,
    horizon: int | None = None,
    model_df: int | None = None,
    missing: Missing = "raise",
    conditional_cov: Any = None,
    calibration: DiagnosisCalibration | None = None,
    n_resamples: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    tries_slow_fits: bool = False,
) -> Diagnosis:
    """Diagnose as `diagnose` does, but raise no warnings and also return what `repair` needs."""
    signif = check_between("signif", signif, 0, 1)
    if calibration is not None:
        calibration = canonical_calibration(check_choice("calibration", calibration, CALIBRATIONS))
    residuals = get_residuals(
        data, model_df=model_df, missing=missing, conditional_cov=conditional_cov
    )
    if period is not None:
        periods = (period,) if check_int("period", period) > 1 else ()
        residuals = replace(residuals, model=replace(residuals.model, named_periods=periods))
    if horizon is not None:
        residuals = replace(
            residuals, model=replace(residuals.model, horizon=check_int("horizon", horizon))
        )
    context = Context(residuals, nlags, missing, signif)
    rng = seeded(rng)
    settings = Settings(signif, calibration, n_resamples, check_rng(rng), n_jobs, progress)
    return diagnosis_of(context, settings._replace(sequential=True), seed_of(rng), tries_slow_fits)


@checks_keywords
@cites("Schwarz (1978)")
def diagnose(
    data: Any,
    nlags: int | None = None,
    signif: float = 0.05,
    rng: int | np.random.Generator | None = None,
    *,
    period: int | None = None,
    horizon: int | None = None,
    model_df: int | None = None,
    missing: Missing = "raise",
    conditional_cov: Any = None,
    calibration: DiagnosisCalibration | None = None,
    n_resamples: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Report:
    """Say what is wrong with a model's residuals, where, and what to change.

    The null hypothesis is that the model is correctly specified. Ten sections test it for serial
    correlation, seasonality, ARCH, asymmetry, normality, the mean, stability, the distribution,
    the functional form and heteroskedasticity. Each has the significance level `signif`, and the
    overall verdict allows approximately for their number. If it finds a misspecification, the
    candidate changes are ranked by

    .. math:: \\Delta \\log L - \\tfrac{k}{2} \\log n - \\log m,

    where :math:`\\Delta \\log L` is the increase in the log likelihood, :math:`n` the number of
    observations, :math:`k` the number of coefficients added, and :math:`m` the number of
    alternatives of which the change was the best. Up to three are fitted with the model's own
    package, and the best becomes the advice. If none improves the model, the advice only names
    the problem.

    Parameters
    ----------
    data : fitted model, list or dict of univariate fits, Residuals, or table
    nlags : int, optional
        Lags of the serial correlation section; by default those of `AdaptiveTest`.
    signif : float, default 0.05
    rng : int or numpy.random.Generator, optional
        Seed of the bootstrap. By default one is generated, and the report keeps it as `seed`.
    period : int, optional
        The seasonal period; by default the model's, or that of the dates. 1 turns seasons and
        the calendar off.
    horizon : int, optional
        The horizon, if the values are forecast errors. Correlation at shorter lags is allowed.
        By default 1, or what a table of forecasts says.
    model_df, missing, conditional_cov
        See `WhitenessTest`.
    calibration : {"auto", "resample", "bootstrap", "permutation", "wild", "asymptotic"}, optional
        The calibration for every test that offers it. With "wild" or "permutation", the other
        tests use the resampling that suits them. By default, or with "auto", a test is
        bootstrapped if its asymptotic p-value would be unreliable, unless arch would have to
        re-estimate the model in each replication.
    n_resamples, n_jobs, progress
        See `WhitenessTest.run`. By default a bootstrap stops once its decision is settled.

    Returns
    -------
    Report

    Raises
    ------
    DataError
        If the residuals cannot support a test of serial correlation.
    UnsupportedInputError
        If `data` has no residuals that can be read.

    See Also
    --------
    repair : Follow the advice until the model passes.
    compare : Diagnose several models side by side.

    Examples
    --------
    >>> y = wn.simulation.autoregression([0.4, 0.4], np.random.default_rng(0).normal(size=300))
    >>> report = wn.diagnose(sm.tsa.AutoReg(y, 1).fit(), rng=0)
    >>> report.advice.remedy
    'try 2 lags (lags=2)'
    """
    found = diagnosis(
        data,
        nlags,
        signif,
        rng,
        period=period,
        horizon=horizon,
        model_df=model_df,
        missing=missing,
        conditional_cov=conditional_cov,
        calibration=calibration,
        n_resamples=n_resamples,
        n_jobs=n_jobs,
        progress=progress,
    )
    warn(found.problems)
    return found.report
