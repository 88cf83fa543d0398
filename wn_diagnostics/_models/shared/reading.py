"""Provides what the statsmodels adapters share: labels, checks of the fit, and derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.quantile_regression import QuantRegResults
from statsmodels.robust.robust_linear_model import RLMResults

from ..._core import Estimator, Residuals
from ..._core.refit import Refit
from ..._numerics.linalg import COARSE_TOLERANCE, TINY, Array
from ..._utility.checks import counted
from ..._utility.exceptions import (
    CalibrationWarning,
    DataError,
    SingularCovarianceError,
    SplicedDataWarning,
)
from ..._utility.notes import Note

ZERO_WEIGHT = (
    "a weight of zero. Their residuals tell nothing, and distort the tests. Leave them out of the "
    "data, and fit again."
)
ESTIMATED_ON_OTHER_DATA = (
    "The parameters were estimated on other data, so no degrees of freedom were subtracted. Pass "
    "model_df if most of these observations were in the estimation sample."
)
NO_COUNT = (
    "This model does not report a number of AR and MA coefficients, so none is subtracted from "
    "the degrees of freedom (model_df = 0). This makes portmanteau tests conservative."
)
NOT_CONVERGED = (
    "The fit did not converge, so any autocorrelation may come from poor estimates and not from "
    "misspecification."
)
FIT_AGAIN = (
    "Look for missing, infinite or constant data, or fit it again with other start_params or "
    "fewer terms."
)
# A residual is rounding error if it is below EXACT_OF_RANGE times the range of the data, or below
# EXACT_OF_MAGNITUDE times their largest absolute value.
EXACT_OF_RANGE = 1e-10
EXACT_OF_MAGNITUDE = 1e-14
# Reweighted least squares has not converged if its last step, in standard errors, exceeds this.
SETTLED_STEP = 0.01
# A finite-difference step aims to move the values by AIMED_MOVE times their standard deviation.
# Smaller moves suffer from rounding error and larger ones from nonlinearity. The search for a step
# stops when the move is within GOOD_MOVES. Failing that, it accepts a move within USABLE_MOVES.
AIMED_MOVE = 1e-6
GOOD_MOVES = (1e-8, 1e-5)
USABLE_MOVES = (1e-11, 1e-3)
# A step that has no effect is enlarged by at most this factor at a time.
MOST_GROWTH = 1e5
# A shorter seasonal period would round to one observation.
SHORTEST_PERIOD = 1.5


@dataclass(frozen=True)
class MeanOnly(Estimator):
    """The estimator of a model without a variance equation.

    It uses the same bootstrap for tests of the mean and for tests of the variance.
    """

    build: Callable[[], Refit]

    def refit(self, variance: bool) -> Refit:
        return self.build()


def require_data(*arrays: Any) -> None:
    if any(array is None for array in arrays):
        raise DataError(
            "The fit has no data, because remove_data() was called on it or it was saved with "
            "remove_data=True. Fit the model again, or test it before removing the data."
        )


def labels(model: Any, n: int) -> dict[str, Any]:
    """Return the names of the series, and the index of the last n observations of the sample."""
    data = model.data
    index = data.row_labels
    if index is None:
        total = len(data.orig_endog) + len(dropped_observations(model))
        index = pd.RangeIndex(total)
        index = (
            index.delete(dropped_observations(model)) if len(dropped_observations(model)) else index
        )
    names = model.endog_names
    return {
        "names": names if isinstance(names, list) else [names],
        "index": index[len(index) - n :],
    }


def dropped_observations(model: Any) -> Array:
    """The positions in the user's data of the observations that missing="drop" removed."""
    rows = getattr(model.data, "missing_row_idx", None)
    return np.asarray([] if rows is None else rows, dtype=int)


def splice_warnings(model: Any) -> tuple[Warning, ...]:
    dropped = dropped_observations(model)
    if not len(dropped):
        return ()
    kept = np.setdiff1d(np.arange(len(model.data.orig_endog) + len(dropped)), dropped)
    inside = int(kept[-1] - kept[0] + 1 - len(kept))
    if not inside:
        return ()
    message = (
        f"The fit removed {counted(inside, 'observation')} from inside the sample "
        "(missing='drop') and spliced the rest, so lags across the gaps are wrong. Fit a "
        'state-space model that keeps the gaps and pass missing="pairwise".'
    )
    return (SplicedDataWarning(message),)


def weight_warnings(weights: Any) -> tuple[Warning, ...]:
    """Warn of zero weights, whose zero residuals the tests would mistake for low variance."""
    count = int(np.sum(np.asarray(weights) == 0))
    if not count:
        return ()
    return (CalibrationWarning(f"The fit gives {counted(count, 'observation')} {ZERO_WEIGHT}"),)


def zero_weight_message(residuals: Residuals) -> str | None:
    """Return the warning of `weight_warnings`, if the residuals carry it."""
    return next((text for text in map(str, residuals.model.warnings) if ZERO_WEIGHT in text), None)


def presample_notes(nobs: int) -> list[str]:
    return [Note(f"Dropped {counted(nobs, 'presample observation')}.", "sample")] if nobs else []


def _last_step_is_small(results: Any, path: list[Array]) -> bool:
    step = np.abs(path[-1] - path[-2])
    return not (step > SETTLED_STEP * np.asarray(results.bse)).any()


def converged(results: Any) -> bool:
    # RLM and quantile regression keep only the path of their estimates.
    if isinstance(results, RLMResults):
        return _last_step_is_small(results, results.fit_history["params"])
    if isinstance(results, QuantRegResults) and len(results.history["params"]) > 1:
        return _last_step_is_small(results, results.history["params"])
    # fit_constrained estimates a smaller model, and only evaluates the one that it returns.
    results = getattr(results, "results_constrained", results)
    report = getattr(results, "mle_retvals", None)
    if not isinstance(report, dict):
        # ARIMA's estimators other than the state-space one keep their report here.
        details = getattr(results, "fit_details", None) or {}
        if details.get("converged") is not None:
            return bool(details["converged"])
        return bool(getattr(results, "converged", True))
    settings = getattr(results, "mle_settings", None) or {}
    if "iter" in report and "maxiter" in settings:
        # The EM algorithm says only how many steps it took.
        return bool(report["iter"] < settings["maxiter"])
    return bool(report.get("converged", report.get("success", True)))


def check_estimates(params: Any) -> None:
    if not np.isfinite(np.asarray(params, dtype=float)).all():
        raise DataError(f"The fit failed: some of its estimates are not finite. {FIT_AGAIN}")


def _rounding_error(y: Array) -> Array:
    """Return, for each series in y, the magnitude up to which a residual is rounding error."""
    y = np.reshape(y, (len(y), -1)).astype(float)
    high = np.fmax.reduce(y)
    low = np.fmin.reduce(y)
    return np.maximum(EXACT_OF_RANGE * (high - low), EXACT_OF_MAGNITUDE * np.maximum(high, -low))


def with_exact_zeros(resid: Array, y: Array) -> Array:
    """Return the (n, p) residuals, with zeros in place of those that are rounding error.

    An observation with a dummy of its own has such a residual. Rounding would otherwise choose its
    sign and its rank.
    """
    magnitudes = np.abs(resid)
    limit = np.minimum(_rounding_error(y), COARSE_TOLERANCE * np.fmax.reduce(magnitudes))
    return np.where(magnitudes <= limit, 0.0, resid)


def check_inexact(resid: Array, y: Array, names: Any) -> None:
    """Raise an error if the residuals of a series are only rounding error relative to y."""
    resid = np.reshape(resid, (len(resid), -1))
    exact = np.fmax.reduce(np.abs(resid)) <= _rounding_error(y)
    if exact.any():
        name = np.atleast_1d(names)[exact.argmax()]
        raise SingularCovarianceError(
            f"The fit of {str(name)!r} is exact: its residuals are rounding error, so there is "
            "nothing to test. Look for an identity or a copy of it among the regressors."
        )


def exog_count(exog: Any) -> int:
    """Count the non-constant columns of a matrix of regressors, which may be None."""
    if exog is None or not np.size(exog):
        return 0
    return int(np.sum(np.ptp(np.reshape(exog, (len(exog), -1)), axis=0) > 0))


def perturbations(
    evaluate: Callable[[Array], Any], params: Array, free: Array, values: Callable[[Any], Array]
) -> tuple[Array, list[tuple[float, Any]]]:
    """Return the (n, p, d) forward differences of values(evaluate(params)), and each step taken.

    Each step comes with the output of `evaluate` there. A parameter may be in any units, so its
    step is chosen to move the values by about one part in a million. Parameters without effect are
    left out.
    """
    base = values(evaluate(params))
    sd = np.nanstd(base, axis=0)
    columns = []
    outputs = []
    for j in free:
        step = AIMED_MOVE * (abs(params[j]) or 1.0)
        best = None
        for _ in range(5):
            moved = params.copy()
            moved[j] += step
            try:
                with np.errstate(all="ignore"):
                    output = evaluate(moved)
                change = np.where(np.isnan(base), 0, values(output) - base)
                effect = np.sqrt(np.mean((change / sd) ** 2, 0)).max()
            except (np.linalg.LinAlgError, ValueError):
                effect = np.nan
            if not np.isfinite(effect):
                step = -step / 10
                continue
            if USABLE_MOVES[0] < effect < USABLE_MOVES[1]:
                best = step, output, change / step
            if GOOD_MOVES[0] < effect < GOOD_MOVES[1]:
                break
            step *= min(AIMED_MOVE / max(effect, TINY), MOST_GROWTH)
        if best is not None:
            outputs.append(best[:2])
            columns.append(best[2])
    return np.stack(columns, -1) if columns else np.zeros((*base.shape, 0)), outputs


def periods(*candidates: Any) -> dict[str, Any]:
    """Return the fields of `ModelInfo` for these seasonal periods, of which some may be None."""
    found = list(dict.fromkeys(round(k) for k in candidates if k and k > SHORTEST_PERIOD))
    return {"period": found[0] if found else None, "other_periods": tuple(found[1:])}
