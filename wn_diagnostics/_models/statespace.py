"""statsmodels' state-space models: ARIMA, SARIMAX, VARMAX, components and factor models."""

import copy
import re
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResults
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.varmax import VARMAX

from .._exceptions import DataError, FitWarning, InsufficientDataError
from .._memory import check_memory
from .._numerics.linalg import Array
from .._refit.one_step import OneStep
from .._residuals import Estimator, ModelInfo, Residuals, remembered
from . import common
from .kalman import Filtered, Refilter, exact_start

# Beyond this many operations per draw (n p d^2) the refit is left out, and the result says so.
MAX_REFIT_WORK = 2e8


@dataclass(frozen=True)
class _Linearized(Estimator):
    refilter: Refilter
    params: Array
    free: Array
    values: Array
    weights: Array
    fitted: bool

    @remembered
    def _slopes(self) -> tuple[Array, list[tuple[float, Any]]]:
        nbytes = 32 * self.values.size * len(self.free)
        check_memory(nbytes, "The model's derivatives", 'Use method="hosking"')
        slopes, steps = common.perturbations(
            self.refilter, self.params, self.free, lambda f: f.errors[-len(self.values) :]
        )
        return np.nan_to_num(slopes * self.weights[..., None]), steps

    def regressors(self) -> Array:
        return self._slopes()[0]

    def refit(self, variance: bool) -> OneStep | None:
        filtered, work = self.refilter(self.params), self.values.size * len(self.free) ** 2
        if not self.fitted or filtered.steady is None or work > MAX_REFIT_WORK:
            return None
        slopes, steps = self._slopes()
        return OneStep(self.values, slopes, self.refilter.responses(filtered, steps))


def _coefficient_lags(model: Any, names: list[str]) -> list[int | None]:
    """The lag of each AR or MA coefficient; None for other parameters."""
    pattern = r"(?:ar|ma)\.(?:S\.)?L(\d+)$" if isinstance(model, SARIMAX) else r"L(\d+)\."
    matches = (re.match(pattern, name) for name in names)
    return [int(match[1]) if match else None for match in matches]


def _label(model: Any) -> str:
    name = type(model).__name__
    if isinstance(model, SARIMAX):
        seasonal = str(tuple(model.seasonal_order)) if model.seasonal_order[3] else ""
        return f"{name}{tuple(model.order)}{seasonal}".replace(" ", "")
    return f"{name}({model.k_ar},{model.k_ma})" if isinstance(model, VARMAX) else name


def _startup(results: Any, filtered: Filtered) -> int:
    first = int(np.argmax(~np.isnan(filtered.errors).all(1)))
    # extend() continues from a known state but still reports the original burn-in.
    continued = results.model.ssm.initialization.initialization_type == "known"
    burn = 0 if continued else int(results.loglikelihood_burn)
    return max(filtered.startup, first + burn if burn else 0)


def _misled_by_start(results: Any, filtered: Filtered, startup: int) -> bool:
    """Whether the approximate diffuse start put false errors into the fit's likelihood."""
    reported = results.filter_results.forecasts_error
    burn = int(results.loglikelihood_burn)
    if reported is None or not filtered.startup or results.nobs_diffuse:
        return False
    errors = filtered.errors[max(startup, burn) :]
    difference = np.nan_to_num(reported.T[max(startup, burn) :] - errors)
    return bool(np.sum((difference / np.nanstd(errors, axis=0)) ** 2) > 0.5)


def _exact_estimates(results: Any, startup: int) -> Array:
    model = copy.deepcopy(results.model)
    model.ssm.initialization = exact_start(model.ssm.initialization)
    model.loglikelihood_burn = startup
    fitted = dict(zip(results.param_names, results.params, strict=True))
    with warnings.catch_warnings(), model.fix_params({k: fitted[k] for k in results.fixed_params}):
        warnings.simplefilter("ignore")
        # ARIMA overrides fit() with other arguments; every model inherits this one.
        free = MLEModel.fit(model, disp=False, maxiter=200, cov_type="none")
    return np.array(free.params, dtype=float)


def _state_space(results: Any) -> Residuals:
    model = results.model
    common.require_data(model.endog, results.filter_results)
    names, params = list(results.param_names), np.array(results.params, dtype=float)
    refilter = Refilter(results)
    filtered = refilter(params)
    startup, total = _startup(results, filtered), len(filtered.errors)
    if total - startup < 5:
        raise InsufficientDataError(
            f"Too few rows. The model's start-up takes {min(startup, total)} of {total} rows, "
            f"which leaves {max(total - startup, 0)} usable; a test needs at least 5. "
            "Use a longer sample or less differencing."
        )

    notes = common.startup_notes(startup + len(model.data.orig_endog) - total)
    notes += common.convergence_notes(results)
    problems = common.splice_warnings(model)
    fitted = "different dataset" not in (getattr(results, "cov_kwds", None) or {}).get(
        "description", ""
    )
    optimized = getattr(results, "mle_retvals", None) is not None
    if fitted and optimized and _misled_by_start(results, filtered, startup):
        params = _exact_estimates(results, startup)
        filtered = refilter(params)
        problems += (
            FitWarning(
                "The data's units are too large for the filter's approximate diffuse start, "
                "which distorts the estimates. The test is of the model re-estimated with an "
                "exact start. Rescale the data, or use SARIMAX(use_exact_diffuse=True)."
            ),
        )

    # Errors keep their series' units; only the filter's changing uncertainty is removed.
    variances = np.where(np.isnan(filtered.errors), np.nan, filtered.variances)[startup:]
    if not (np.nan_to_num(variances, nan=1.0) > 0).all():
        raise DataError("The fit has forecast variances that are not positive. Fit it again.")
    weights = np.sqrt(np.ma.median(np.ma.masked_invalid(variances), axis=0).filled(1) / variances)
    values = filtered.errors[startup:] * weights

    free = ~np.isin(names, list(results.fixed_params))
    counts: Counter[int] = Counter()
    order = 0
    if isinstance(model, SARIMAX | VARMAX):
        lags = _coefficient_lags(model, names)
        counts.update(lag for lag, keep in zip(lags, free, strict=True) if lag and keep and fitted)
        order = max((lag for lag in counts if lag < _period(model, np.inf)), default=0)
        if not model.measurement_error:
            # Without measurement error the variances do not enter the forecasts.
            free &= [not name.startswith(("sigma2", "sqrt.")) for name in names]
    elif fitted:
        notes.append(common.NO_COUNT)
    if not fitted:
        notes.append(common.OTHER_DATA)
    elif not optimized and not hasattr(results, "fit_details") and counts:
        notes.append(
            "The parameters were supplied, and are assumed to be estimates from these rows."
        )

    return Residuals(
        values,
        **common.labels(model, len(values)),
        model_df=counts.total(),
        notes=notes,
        model=ModelInfo(
            label=_label(model),
            fitted=fitted,
            order=order,
            lag_counts=counts,
            family="VARMAX" if isinstance(model, VARMAX) else "other",
            period=_period(model, None),
            coefs=_autoregression(results),
            warnings=problems,
            estimator=_Linearized(refilter, params, np.flatnonzero(free), values, weights, fitted),
        ),
    )


def _period(model: Any, default: Any) -> Any:
    period = getattr(model, "seasonal_periods", None)
    return int(period) if period and period > 1 else default


def _autoregression(results: Any) -> Array | None:
    if isinstance(results.model, VARMAX) and results.model.k_ar:
        return np.vstack([matrix.T for matrix in results.coefficient_matrices_var])
    if isinstance(results.model, SARIMAX) and len(results.polynomial_ar) > 1:
        return -np.real(results.polynomial_ar[1:, None])
    return None


ADAPTERS = {MLEResults: _state_space}
