"""Defines `repair`, which applies the advice and diagnoses again until the model passes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._core import Residuals
from ..._models.prepare import get_residuals
from ..._utility.checks import check_bool, check_choice, check_int, check_rng, seeded
from ..._utility.citations import cites
from ..._utility.exceptions import UnsupportedInputError
from ..._utility.keywords import DiagnosisCalibration, Missing, checks_keywords
from ..._utility.notes import warn
from ..._utility.parallel import Runner
from ..advice import Advice
from ..battery import diagnosis
from ..faults import BY_KIND
from ..selection.wording import advice_of
from .result import Repair, repair_of
from .steps import Limits, next_step, reason_to_stop


def _checked_kinds(skip: Any) -> list[str]:
    kinds = list(skip) if isinstance(skip, Iterable) and not isinstance(skip, str) else [skip]
    return [check_choice("skip", kind, BY_KIND) for kind in kinds]


@checks_keywords
@cites("Gómez and Maravall (2001)")
def repair(
    fit: Any,
    max_steps: int = 5,
    *,
    skip: str | Iterable[str] = (),
    drop_rows: bool = False,
    nlags: int | None = None,
    signif: float = 0.05,
    rng: int | np.random.Generator | None = None,
    period: int | None = None,
    horizon: int | None = None,
    model_df: int | None = None,
    missing: Missing = "raise",
    conditional_cov: Any = None,
    calibration: DiagnosisCalibration | None = None,
    n_resamples: int | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Repair:
    """Follow `diagnose`'s advice, one change at a time, until the model passes.

    Advice is not taken if it cannot be applied to the model, does not improve it, or would repeat
    or undo a step. The best change for another problem that a test has found is then taken. A
    system is never differenced or cumulated. The fit and its data are not changed.

    Check `left`: the last model may still be misspecified, and one that passes need not be the
    true one. The p-values of its coefficients are too small, because the same data chose its terms.

    Parameters
    ----------
    fit : fitted model, or list or dict of univariate fits
    max_steps : int, default 5
    skip : str or iterable of str
        Kinds of `Advice` not to take, such as "outliers".
    drop_rows : bool, default False
        Whether a step may drop the observations before a break in the variance.
    nlags, signif, rng, period, horizon, model_df, missing, conditional_cov
        See `diagnose`. `model_df` holds for the first model only.
    calibration, n_resamples, n_jobs, progress
        See `diagnose`.

    Returns
    -------
    Repair

    Raises
    ------
    UnsupportedInputError
        If `fit` is a table of residuals, which has no model to change.

    See Also
    --------
    diagnose : One verdict, without making the change.
    Advice.apply : One change.

    Examples
    --------
    >>> y = wn.simulation.autoregression([0.4, 0.4], np.random.default_rng(0).normal(size=300))
    >>> repaired = wn.repair(sm.tsa.AutoReg(y, 1).fit(), rng=0)
    >>> [step.remedy for step in repaired.steps], repaired.stopped
    (['try 2 lags (lags=2)'], 'passed')
    """
    max_steps = check_int("max_steps", max_steps, 0)
    limits = Limits(_checked_kinds(skip), check_bool("drop_rows", drop_rows), max_steps)
    check_rng(rng)
    options: dict[str, Any] = {
        "nlags": nlags,
        "signif": signif,
        # One seed serves every diagnosis, so that the last report's seed repeats the repair.
        "rng": seeded(rng),
        "period": period,
        "horizon": horizon,
        "model_df": model_df,
        "missing": missing,
        "conditional_cov": conditional_cov,
        "calibration": calibration,
        "n_resamples": n_resamples,
        "n_jobs": n_jobs,
        "progress": progress,
    }
    model = get_residuals(fit, missing=missing).model
    if model.is_data:
        raise UnsupportedInputError(
            "repair changes a fitted model, and this is a table of values. Fit a simple model, "
            "such as an ARIMA, and pass that; or call diagnose."
        )
    if model.members and isinstance(fit, Residuals):
        raise UnsupportedInputError("Pass the list or dict of fits, not their Residuals object.")
    fits = [fit]
    steps: list[Advice] = []
    with Runner(1, progress, "repair") as runner:
        for _ in runner.map(int, range(max_steps + 1)):
            found = diagnosis(fits[-1], **options, tries_slow_fits=True)
            selected, left = next_step(found, steps, limits)
            if selected is None:
                break
            fits.append(selected.new_fit(fits[-1]))
            steps.append(advice_of(selected))
            options.pop("model_df", None)
    warn(found.problems)
    return repair_of(fits, steps, found.report, reason_to_stop(found, left), left)
