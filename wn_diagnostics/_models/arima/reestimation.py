"""Re-estimates a state-space model whose fit was distorted by the scale of the data."""

import copy
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel

from ..._core.specification import Specification
from ..._numerics.linalg import Array
from ..._utility.exceptions import DataError
from ..._utility.parallel import quietly
from ..shared import reading as common
from ..shared.rebuild import PackageError, other_package
from ..shared.units import SMALLEST_MOVE
from . import specification as arima
from .kalman import Filtered, exact_start

# The approximate diffuse initialization is harmless if it changes the standardized forecast errors
# by a sum of squares below this.
HARMLESS_START = 0.5
LARGE_UNITS = (
    "The data are too large in scale for the Kalman filter's approximate diffuse initialization, "
    "which distorts the estimates. The test is of the model re-estimated with an exact "
    "initialization. Rescale the data, or use SARIMAX(use_exact_diffuse=True)."
)
# A fit whose log likelihood is within this distance of the maximum is accepted as it is.
HARMLESS_SHORTFALL = HARMLESS_START / 2
# One scoring step predicts at least about this share of the increase in log likelihood from
# re-estimation, so a small prediction makes re-estimation unnecessary.
PREDICTED_SHARE = 0.5
STOPPED_SHORT = (
    "The data are badly scaled, so the optimizer stopped {increase:.1f} short of the maximum log "
    "likelihood. The test is of the model re-estimated on rescaled data. Rescale the data so that "
    "their first differences have a standard deviation of about one."
)


class TestedEstimates(NamedTuple):
    params: Array
    converged: bool
    problem: str | None = None
    """The warning that explains why the model was re-estimated; None if it was not."""
    increase: float = 0.0


# A cache, because a repair reads one fit several times. Each entry also stores the forecast errors,
# to detect a fit that has since been modified.
_FOUND: WeakKeyDictionary[Any, tuple[Array, TestedEstimates]] = WeakKeyDictionary()


def _misled_by_start(results: Any, filtered: Filtered, presample: int) -> bool:
    """Whether the approximate diffuse initialization distorted the fit's forecast errors."""
    reported = results.filter_results.forecasts_error
    if reported is None or not filtered.diffuse.any() or results.nobs_diffuse:
        return False
    rows = ~filtered.diffuse
    rows[: max(presample, int(results.loglikelihood_burn))] = False
    errors = filtered.errors[rows]
    difference = np.nan_to_num(reported.T[rows] - errors)
    return bool(np.sum((difference / np.nanstd(errors, axis=0)) ** 2) > HARMLESS_START)


def _predicted_increase(own: Any, base: Filtered) -> float:
    """Return the increase in log likelihood that one scoring step predicts, for a single series."""
    slopes, steps = own.slopes()
    if not steps:
        return 0.0
    rows = len(own.values)
    is_used = np.isfinite(own.values[:, 0])

    def likelihood(filtered: Filtered) -> float:
        errors = filtered.errors[-rows:][is_used]
        variances = filtered.variances[-rows:][is_used]
        log_variance = np.log(np.mean(errors**2 / variances))
        return float(-np.sum(np.log(variances) + log_variance) / 2)

    design = slopes[is_used, 0] / np.sqrt(np.mean(own.values[is_used] ** 2))
    norms = np.linalg.norm(design, axis=0)
    score = np.array([(likelihood(x) - likelihood(base)) / step for step, x in steps]) / norms
    information = (design / norms).T @ (design / norms)
    return float(score @ np.linalg.pinv(information, hermitian=True) @ score / 2)


def _exact_estimates(results: Any, presample: int, start: Array | None) -> Array:
    model = copy.deepcopy(results.model)
    model.ssm.initialization = exact_start(model.ssm.initialization)
    model.loglikelihood_burn = presample
    fitted = dict(zip(model.param_names, results.params, strict=True))
    with quietly(), model.fix_params({k: fitted[k] for k in results.fixed_params}):
        # ARIMA overrides fit() with other arguments; every model inherits this one.
        try:
            free = MLEModel.fit(
                model, start, includes_fixed=True, disp=False, maxiter=200, cov_type="none"
            )
        except (np.linalg.LinAlgError, ValueError) as error:
            raise DataError(
                "The fit failed: the Kalman filter's approximate initialization distorted its "
                "estimates, and it cannot be estimated with an exact one. Rescale the data to be "
                "of order one."
            ) from error
    return np.array(free.params, dtype=float)


def _may_be_misled_by_units(results: Any, spec: Specification) -> bool:
    """Whether the data are badly scaled, and the user did not stop the optimizer on purpose."""
    if not isinstance(spec, arima.Arima) or not spec.can_change_units():
        return False
    settings = getattr(results, "mle_settings", None) or {}
    takes_no_step = settings.get("pgtol") == np.inf
    is_cut_short = settings.get("maxiter", 0) < arima.DEFAULT_ITERATIONS
    return not (takes_no_step or is_cut_short) and not spec.units().are_standard


def _standard_estimates(spec: Any, params: Array) -> TestedEstimates | None:
    """Re-estimate on rescaled data, and return the estimates with their rise in log likelihood."""
    if spec.lost_part or (standard := spec.in_standard_units()) is None:
        return None
    with suppress(PackageError), quietly(), np.errstate(all="ignore"):
        fit = spec.data.script.run(*standard.lines)["standard"]
        with other_package():
            increase = fit.llf - fit.model.loglike(params / standard.factors)
        if np.isfinite(increase):
            estimates = np.asarray(fit.params) * standard.factors
            return TestedEstimates(estimates, common.converged(fit), increase=increase)
    return None


def _sound_estimates(
    results: Any, spec: Specification, own: Any, filtered: Filtered, presample: int
) -> TestedEstimates:
    as_fitted = TestedEstimates(own.params, common.converged(results))
    # For small values the initialization is diffuse enough, and any difference is rounding error.
    is_small = own.refilter.units.max() < SMALLEST_MOVE
    is_misled = not is_small and _misled_by_start(results, filtered, presample)
    better = None
    if _may_be_misled_by_units(results, spec) and (
        is_misled
        or not as_fitted.converged
        or _predicted_increase(own, filtered) > PREDICTED_SHARE * HARMLESS_SHORTFALL
    ):
        better = _standard_estimates(spec, own.params)
    if is_misled:
        params = _exact_estimates(results, presample, None if better is None else better.params)
        return TestedEstimates(params, (better or as_fitted).converged, LARGE_UNITS)
    if better is None or better.increase < -HARMLESS_SHORTFALL:
        return as_fitted
    if better.increase > HARMLESS_SHORTFALL:
        return better._replace(problem=STOPPED_SHORT.format(increase=better.increase))
    return as_fitted._replace(converged=as_fitted.converged or better.converged)


def estimates_to_test(
    results: Any, spec: Specification, own: Any, filtered: Filtered, presample: int
) -> TestedEstimates:
    """Return the fit's estimates, or new ones if the scale of the data has distorted them.

    `own` is the fit's estimator, and `filtered` its filter's output.
    """
    if not own.fitted or getattr(results, "mle_retvals", None) is None:
        return TestedEstimates(own.params, common.converged(results))
    # The results of an ARIMA are copied each time they are read, but their filter's output is not.
    key = results.filter_results
    if key in _FOUND:
        errors, found = _FOUND[key]
        if np.array_equal(errors, filtered.errors, equal_nan=True):
            return found
    found = _sound_estimates(results, spec, own, filtered, presample)
    if found.problem:
        _FOUND[key] = filtered.errors, found
    return found
