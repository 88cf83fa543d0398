"""Reads statsmodels' state-space models: ARIMA, SARIMAX, VARMAX, components and factors."""

import copy
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.regression.recursive_ls import RecursiveLS
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
from statsmodels.tsa.statespace.mlemodel import MLEResults
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.varmax import VARMAX

from ..._core import Estimator, ModelInfo, Residuals, cached
from ..._core.refit import Refit
from ..._core.specification import Specification
from ..._numerics.linalg import Array
from ..._tables.dates import label_text
from ..._utility.checks import listing
from ..._utility.exceptions import DataError, FitWarning, InsufficientDataError
from ..._utility.memory import check_memory
from ..._utility.notes import Note
from ..._utility.parallel import quietly
from ..shared import reading as common
from ..shared.lagged_regression import with_lags_in_exog
from ..shared.one_step import OneStep
from . import description
from .components import describe_components
from .kalman import DIFFUSE, MAX_REFIT_WORK, Filtered, Refilter
from .reestimation import estimates_to_test
from .specification import trend_argument, trend_powers
from .varmax import describe_varmax, least_squares_refit

# With fewer observations after the presample, not even lag 1 can be tested.
MIN_NOBS_AFTER_PRESAMPLE = 5
SUPPLIED = "The parameters were supplied, and are assumed to be estimates from these observations."


@dataclass(frozen=True)
class _Linearized(Estimator):
    refilter: Refilter
    params: Array
    free: Array
    values: Array
    weights: Array
    fitted: bool
    least_squares: Callable[[], Refit] | None = None
    """The much faster bootstrap of a VAR, for a VARMAX that has no MA terms or restrictions."""

    @cached
    def slopes(self) -> tuple[Array, list[tuple[float, Any]]]:
        nbytes = 32 * self.values.size * len(self.free)
        check_memory(nbytes, "The model's derivatives", 'Use method="hosking"')
        slopes, steps = common.perturbations(
            self.refilter, self.params, self.free, lambda f: f.errors[-len(self.values) :]
        )
        return np.nan_to_num(slopes * self.weights[..., None]), steps

    def regressors(self) -> Array:
        return self.slopes()[0]

    def refit(self, variance: bool) -> Refit | None:
        if self.least_squares is not None:
            return self.least_squares()
        filtered = self.refilter(self.params)
        work = self.values.size * len(self.free) ** 2
        if not self.fitted or filtered.steady is None or work > MAX_REFIT_WORK:
            return None
        slopes, steps = self.slopes()
        return OneStep(self.values, slopes, self.refilter.responses(filtered, steps))


def _coefficient_lags(model: Any, names: list[str]) -> list[int]:
    """Return the lag of each named parameter that is an AR or MA coefficient."""
    if not isinstance(model, SARIMAX | VARMAX):
        return []
    pattern = r"(?:ar|ma)\.(?:S\.)?L(\d+)$" if isinstance(model, SARIMAX) else r"L(\d+)\."
    matches = (re.match(pattern, name) for name in names)
    return [int(match[1]) for match in matches if match]


def _label(model: Any) -> str:
    name = type(model).__name__
    if isinstance(model, SARIMAX):
        seasonal = str(_plain(model.seasonal_order)) if model.seasonal_order[3] else ""
        return f"{name}{_plain(model.order)}{seasonal}".replace(" ", "")
    return f"{name}({model.k_ar},{model.k_ma})" if isinstance(model, VARMAX) else name


def _start_was_fitted(results: Any, filtered: Filtered) -> bool:
    """Whether the initial state was estimated to match the first observation, as EM does.

    That observation then has no forecast error, and its variance is zero but for rounding.
    """
    if not isinstance(results.model, DynamicFactorMQ):
        return False
    starts = (results.model.ssm.initialization, results.filter_results.initialization)
    if [start.initialization_type == "known" for start in starts] == [False, True]:
        return True
    # After append(), the results no longer record that the initial state was estimated. A first
    # forecast variance of nearly zero shows that it was.
    return bool((filtered.variances[0] < DIFFUSE * np.median(filtered.variances, 0)).any())


def _presample_length(results: Any, filtered: Filtered) -> int:
    """Return the number of presample observations, which initialize the filter."""
    absent = np.asarray(np.isnan(filtered.errors).all(1))
    first = int(np.argmax(~absent))
    total = len(absent)
    # extend() continues from a known state but still reports the original burn-in.
    continued = results.model.ssm.initialization.initialization_type == "known"
    burn = 0 if continued else int(results.model.ssm.loglikelihood_burn)
    at = first + burn if burn else int(_start_was_fitted(results, filtered))
    while at < total and (filtered.diffuse[at] or (absent[at] and filtered.diffuse[at:].any())):
        at += 1
    return at


def _is_optimized(results: Any) -> bool:
    return hasattr(results, "mle_retvals") or hasattr(results, "fit_details")


def _is_applied(results: Any) -> bool:
    """Whether the parameters come from another sample, as after apply(), append() or extend()."""
    if "different dataset" in (getattr(results, "cov_kwds", None) or {}).get("description", ""):
        return True
    # statsmodels omits that description if cov_type is "none", and in VARMAX.extend.
    model = results.model
    extended = isinstance(model, VARMAX) and model.ssm.initialization.initialization_type == "known"
    return not _is_optimized(results) and (extended or results.cov_type == "none")


def _filtered(refilter: Refilter, params: Array) -> Filtered:
    try:
        return refilter(params)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise DataError(
            f"The fit failed: the Kalman filter diverges at its estimates. {common.FIT_AGAIN}"
        ) from error


def _checked_presample(results: Any, filtered: Filtered) -> int:
    presample = _presample_length(results, filtered)
    total = len(filtered.errors)
    if total - presample < MIN_NOBS_AFTER_PRESAMPLE:
        raise InsufficientDataError(
            f"Too few observations. The model's presample takes {min(presample, total)} of {total} "
            f"observations, which leaves {max(total - presample, 0)} usable; a test needs at least "
            f"{MIN_NOBS_AFTER_PRESAMPLE}. Use a longer sample or less differencing."
        )
    return presample


def _weights(filtered: Filtered, presample: int) -> Array:
    """Return weights that give the forecast errors a constant variance, in the data's units."""
    unusable = np.isnan(filtered.errors) | filtered.diffuse[:, None]
    variances = np.where(unusable, np.nan, filtered.variances)[presample:]
    if not (np.nan_to_num(variances, nan=1.0) > 0).all():
        raise DataError(
            f"The fit failed: its forecast variances are not positive. {common.FIT_AGAIN}"
        )
    return np.sqrt(np.ma.median(np.ma.masked_invalid(variances), axis=0).filled(1) / variances)


def _moves_forecasts(model: Any, name: str) -> bool:
    """Whether a parameter affects the forecasts. The error variances of a plain ARMA do not."""
    plain_arma = isinstance(model, SARIMAX | VARMAX) and not model.measurement_error
    return not (plain_arma and name.startswith(("sigma2", "sqrt.")))


def _estimation_notes(results: Any, fitted: bool, has_lags: bool) -> list[str]:
    if not fitted:
        return [common.ESTIMATED_ON_OTHER_DATA]
    if not isinstance(results.model, SARIMAX | VARMAX | RecursiveLS):
        return [common.NO_COUNT]
    return [SUPPLIED] if has_lags and not _is_optimized(results) else []


def _without_late_starts(residuals: Residuals, late: Array) -> Residuals:
    if not late.any():
        return residuals
    rows = listing(map(label_text, residuals.index[late]))
    note = Note(
        f"Dropped the later observations that are needed to initialize a diffuse state: {rows}.",
        "sample",
    )
    notes = (*residuals.notes, note)
    return replace(
        residuals, values=residuals.values[~late], index=residuals.index[~late], notes=notes
    )


def _state_space(results: Any) -> Residuals:
    model = results.model
    common.require_data(model.endog, results.filter_results)
    common.check_estimates(results.params)
    refilter = Refilter(results)
    params = refilter.params
    filtered = _filtered(refilter, params)
    presample = _checked_presample(results, filtered)

    problems = common.splice_warnings(model)
    fitted = not _is_applied(results)
    # Use the model's names, because the results add a suffix to those of fixed parameters.
    names = list(model.param_names)
    names += ["start"] * (len(params) - len(names))
    estimated = [name for name in names if name not in results.fixed_params]
    free = np.flatnonzero([name in estimated and _moves_forecasts(model, name) for name in names])

    def linearized(params: Array, filtered: Filtered) -> _Linearized:
        errors = filtered.errors[presample:]
        endog = np.asarray(model.endog)[:, : errors.shape[1]]
        common.check_inexact(errors, endog, model.endog_names)
        weights = _weights(filtered, presample)
        values = errors * weights
        as_var = least_squares_refit(results, values) if fitted else None
        return _Linearized(refilter, params, free, values, weights, fitted, as_var)

    spec = _specification(results)
    estimator = linearized(params, filtered)
    estimates = estimates_to_test(results, spec, estimator, filtered, presample)
    tested = results
    if estimates.problem:
        filtered = _filtered(refilter, estimates.params)
        estimator = linearized(estimates.params, filtered)
        problems += (FitWarning(estimates.problem),)
        if isinstance(model, SARIMAX):
            with quietly():
                tested = copy.deepcopy(model).filter(estimates.params, cov_type="none")
            vars(spec).update(description.lag_facts(tested))
    values = estimator.values

    counts = Counter(_coefficient_lags(model, estimated) if fitted else ())
    # Recursive residuals are out-of-sample forecast errors, so no regressor counts as fitted.
    recursive = isinstance(model, RecursiveLS)
    dropped = len(model.data.orig_endog) - len(values)
    residuals = Residuals(
        values,
        **common.labels(model, len(values)),
        model_df=counts.total(),
        notes=common.presample_notes(dropped) + _estimation_notes(results, fitted, bool(counts)),
        model=ModelInfo(
            label=_label(model),
            fitted=fitted,
            order=max((lag for lag in counts if lag < _period(model, np.inf)), default=0),
            lag_counts=counts,
            **_family_and_label(model),
            specification=spec,
            **common.periods(_period(model, None), *getattr(model, "freq_seasonal_periods", ())),
            converged=estimates.converged,
            endog=np.asarray(model.data.orig_endog),
            coefs=_autoregression(tested),
            warnings=problems,
            estimator=estimator,
            n_exog=common.exog_count(model.exog) if fitted and not recursive else 0,
        ),
    )
    if not recursive:
        residuals = with_lags_in_exog(residuals, model.endog, model.exog)
    return _without_late_starts(residuals, filtered.diffuse[presample:])


def _plain(order: Any) -> tuple[Any, ...]:
    return tuple(np.asarray(x).tolist() for x in order)


def _specification(results: Any) -> Specification:
    if isinstance(results.model, VARMAX):
        return describe_varmax(results)
    if isinstance(results.model, SARIMAX):
        return description.describe(results)
    return describe_components(results)


def _family_and_label(model: Any) -> dict[str, Any]:
    if isinstance(model, VARMAX):
        return {
            "family": "VARMAX",
            "spec": {"trend": model.trend or "n", "order": _plain(model.order)},
        }
    if not isinstance(model, SARIMAX):
        return {}
    plain = hasattr(model, "_spec_arima")
    trend = (model._spec_arima if plain else model).trend
    orders = {name: _plain(getattr(model, name)) for name in ("order", "seasonal_order")}
    if not isinstance(trend, str):
        trend = trend_argument(trend_powers(trend))
    spec = {"trend": trend, **orders}
    return {"family": "ARIMA" if plain else "SARIMAX", "spec": spec}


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
