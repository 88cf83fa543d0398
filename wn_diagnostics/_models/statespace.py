"""statsmodels' state-space models: ARIMA, SARIMAX, VARMAX, components and factor models."""

import copy
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.regression.recursive_ls import RecursiveLS
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResults
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.varmax import VARMAX

from .._checks import listing
from .._exceptions import DataError, FitWarning, InsufficientDataError
from .._memory import check_memory
from .._numerics.linalg import Array
from .._parallel import quietly
from .._refit.one_step import OneStep
from .._residuals import Estimator, ModelInfo, Residuals, remembered
from .._tables.dates import label_text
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
        seasonal = str(_plain(model.seasonal_order)) if model.seasonal_order[3] else ""
        return f"{name}{_plain(model.order)}{seasonal}".replace(" ", "")
    return f"{name}({model.k_ar},{model.k_ma})" if isinstance(model, VARMAX) else name


def _startup(results: Any, filtered: Filtered) -> int:
    """The rows before the first usable one."""
    absent = np.asarray(np.isnan(filtered.errors).all(1))
    first, total = int(np.argmax(~absent)), len(absent)
    # extend() continues from a known state but still reports the original burn-in.
    continued = results.model.ssm.initialization.initialization_type == "known"
    burn = 0 if continued else int(results.model.ssm.loglikelihood_burn)
    at = first + burn if burn else 0
    while at < total and (filtered.diffuse[at] or (absent[at] and filtered.diffuse[at:].any())):
        at += 1
    return at


def _misled_by_start(results: Any, filtered: Filtered, startup: int) -> bool:
    """Whether the approximate diffuse start put false errors into the fit's likelihood."""
    reported = results.filter_results.forecasts_error
    if reported is None or not filtered.diffuse.any() or results.nobs_diffuse:
        return False
    rows = ~filtered.diffuse
    rows[: max(startup, int(results.loglikelihood_burn))] = False
    errors = filtered.errors[rows]
    difference = np.nan_to_num(reported.T[rows] - errors)
    return bool(np.sum((difference / np.nanstd(errors, axis=0)) ** 2) > 0.5)


def _is_optimized(results: Any) -> bool:
    return hasattr(results, "mle_retvals") or hasattr(results, "fit_details")


def _is_applied(results: Any) -> bool:
    """Whether the parameters come from other rows, as after apply(), append() or extend()."""
    if "different dataset" in (getattr(results, "cov_kwds", None) or {}).get("description", ""):
        return True
    # Without a covariance to describe, and in VARMAX.extend, statsmodels does not say so.
    model = results.model
    extended = isinstance(model, VARMAX) and model.ssm.initialization.initialization_type == "known"
    return not _is_optimized(results) and (extended or results.cov_type == "none")


def _exact_estimates(results: Any, startup: int) -> Array:
    model = copy.deepcopy(results.model)
    model.ssm.initialization = exact_start(model.ssm.initialization)
    model.loglikelihood_burn = startup
    fitted = dict(zip(model.param_names, results.params, strict=True))
    with quietly(), model.fix_params({k: fitted[k] for k in results.fixed_params}):
        # ARIMA overrides fit() with other arguments; every model inherits this one.
        free = MLEModel.fit(model, disp=False, maxiter=200, cov_type="none")
    return np.array(free.params, dtype=float)


def _state_space(results: Any) -> Residuals:
    model = results.model
    common.require_data(model.endog, results.filter_results)
    refilter = Refilter(results)
    # The results' own names mark the fixed ones with a suffix.
    names, params = list(model.param_names), refilter.params
    names += ["start"] * (len(params) - len(names))
    try:
        filtered = refilter(params)
    except np.linalg.LinAlgError as error:
        raise DataError("The fit's filter diverges at its parameters. Fit it again.") from error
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
    fitted = not _is_applied(results)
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
    unusable = np.isnan(filtered.errors) | filtered.diffuse[:, None]
    variances = np.where(unusable, np.nan, filtered.variances)[startup:]
    common.check_inexact(
        filtered.errors[startup:], np.asarray(model.endog)[:, : unusable.shape[1]], model
    )
    if not (np.nan_to_num(variances, nan=1.0) > 0).all():
        raise DataError("The fit has forecast variances that are not positive. Fit it again.")
    weights = np.sqrt(np.ma.median(np.ma.masked_invalid(variances), axis=0).filled(1) / variances)
    values = filtered.errors[startup:] * weights

    free = np.array([name not in results.fixed_params for name in names], dtype=bool)
    counts: Counter[int] = Counter()
    order = 0
    if isinstance(model, SARIMAX | VARMAX):
        lags = _coefficient_lags(model, names)
        counts.update(lag for lag, keep in zip(lags, free, strict=True) if lag and keep and fitted)
        order = max((lag for lag in counts if lag < _period(model, np.inf)), default=0)
        if not model.measurement_error:
            # Without measurement error the variances do not enter the forecasts.
            free &= np.array([not name.startswith(("sigma2", "sqrt.")) for name in names], bool)
    elif fitted and not isinstance(model, RecursiveLS):
        notes.append(common.NO_COUNT)
    if not fitted:
        notes.append(common.OTHER_DATA)
    elif not _is_optimized(results) and counts:
        notes.append(
            "The parameters were supplied, and are assumed to be estimates from these rows."
        )

    record = Residuals(
        values,
        **common.labels(model, len(values)),
        model_df=counts.total(),
        notes=notes,
        model=ModelInfo(
            label=_label(model),
            fitted=fitted,
            order=order,
            lag_counts=counts,
            **_described(model),
            **common.periods(_period(model, None), *getattr(model, "freq_seasonal_periods", ())),
            converged=common.converged(results),
            endog=np.asarray(model.data.orig_endog),
            coefs=_autoregression(results),
            warnings=problems,
            estimator=_Linearized(refilter, params, np.flatnonzero(free), values, weights, fitted),
        ),
    )
    late = filtered.diffuse[startup:]
    if not late.any():
        return record
    rows = listing(map(label_text, record.index[late]))
    note = f"Dropped the rows that a late diffuse state uses up: {rows}."
    return record._rows(np.flatnonzero(~late))._with_note(note, "sample")


def _plain(order: Any) -> tuple[Any, ...]:
    return tuple(np.asarray(x).tolist() for x in order)


def _described(model: Any) -> dict[str, Any]:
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
    spec = {"trend": trend if isinstance(trend, str) else "n", **orders}
    if plain and not isinstance(trend, str):
        spec["trend"] = "c" if model._spec_arima.k_trend else "n"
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
