"""Builds the specification of a state-space fit from its options and estimates."""

import copy
import inspect
from contextlib import suppress
from typing import Any

import numpy as np
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.sarimax import SARIMAX

from ..._core.specification import Specification
from ..._utility.parallel import quietly
from ..shared.constructor import (
    column_names,
    constraints_of,
    fitted_table,
    lag_argument,
    lag_list,
    statsmodels_data,
)
from ..shared.data import is_flat
from ..shared.script import Code, Source
from .specification import (
    DEFAULT_ITERATIONS,
    DIFFUSE_VARIANCE,
    FILTER_DEFAULTS,
    Arima,
    StatsmodelsArima,
    arima_facts,
    signature_of,
    trend_argument,
    trend_powers,
)

# A fit takes many seconds if the observations times the squared number of states exceed this.
SLOW_FILTER_WORK = 1.5e6
# statsmodels does not store which of these estimators made a fit, so each is tried.
CLOSED_FORMS = ("yule_walker", "burg", "innovations")
ADJUSTED: dict[str, Any] = {"method": "yule_walker", "method_kwargs": {"adjusted": True}}


def _order(lags: Any) -> int | list[int]:
    """Return an order or a list of lags. statsmodels has already converted any zeros and ones."""
    return lag_argument(lag_list(lags))


def given_options(model: Any, kind: type) -> dict[str, Any]:
    """Return the constructor's scalar arguments that differ from its defaults."""
    parameters = inspect.signature(kind.__init__).parameters  # type: ignore[misc]
    defaults = {name: each.default for name, each in parameters.items()}
    given = model._get_init_kwds()
    # An ARIMA stores its trend_offset only in `_spec_arima`.
    given["trend_offset"] = getattr(model, "_spec_arima", model).trend_offset
    if "kwargs" in parameters:
        # Take the Kalman filter's options as they were passed, since the filter modifies its own.
        given |= model._init_kwargs
        defaults = dict.fromkeys(model._init_kwargs) | FILTER_DEFAULTS.get(kind, {}) | defaults
    return {
        name: value
        for name, value in given.items()
        if name in defaults and name not in ("dates", "freq", "k_posdef")
        if isinstance(value, int | float | str | np.number) and value != defaults[name]
    }


def optimizer_settings(results: Any) -> dict[str, Any]:
    settings = getattr(results, "mle_settings", None) or {}
    given = {}
    if settings.get("optimizer", "lbfgs") != "lbfgs":
        given["method"] = settings["optimizer"]
    if settings.get("maxiter", 0) > DEFAULT_ITERATIONS:
        given["maxiter"] = settings["maxiter"]
    return given


def covariance_options(results: Any) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if results.filter_results.memory_no_likelihood:
        options["low_memory"] = True
    if options or results.cov_type != "opg":
        options["cov_type"] = results.cov_type
    derivatives = {
        "approx_complex_step": results._cov_approx_complex_step,
        "approx_centered": results._cov_approx_centered,
    }
    if tuple(derivatives.values()) != (True, False):
        options["cov_kwds"] = derivatives
    return options


def trailing_gaps(model: Any) -> int:
    observed = ~np.isnan(np.reshape(model.endog, (len(model.endog), -1))).all(1)
    return int(np.argmax(np.flip(observed)))


def _estimator(results: Any) -> dict[str, Any]:
    """Return the arguments that select an ARIMA's estimator, unless it is the default."""
    details = getattr(results, "fit_details", None)
    if details is None or getattr(results, "mle_retvals", None) is not None:
        return {}
    if "arma_estimator" in details:
        method = str(details.arma_estimator)
        if method == "statespace":
            return {"method": method, "gls": True}
        is_adjusted = (details.arma_estimator_kwargs or {}).get("adjusted")
        return ADJUSTED if is_adjusted else {"method": method}
    if "minimize_results" in details:
        return {"method": "innovations_mle"}
    for arguments in [*({"method": method} for method in CLOSED_FORMS), ADJUSTED]:
        # Each estimator accepts only some orders.
        with suppress(ValueError), quietly():
            params = copy.copy(results.model).fit(**copy.deepcopy(arguments), return_params=True)
            if np.array_equal(params, results.params):
                return arguments
    return {"method": "hannan_rissanen"}


def lag_facts(results: Any) -> dict[str, Any]:
    """Return the attributes of the specification that depend on the estimates."""
    model = results.model
    ar = np.real(results.polynomial_reduced_ar)
    ma = np.real(results.polynomial_reduced_ma)
    facts = arima_facts(ar, ma, model.order, model.seasonal_order)
    return facts | {"moving_average": np.real(results.polynomial_ma)}


def sarimax_parts(results: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the orders and trend of an ARIMA or SARIMAX, and the specification's attributes."""
    model = results.model
    p, d, q = model.order
    seasonal_p, seasonal_d, seasonal_q, period = model.seasonal_order
    seasonal_order = (_order(seasonal_p), int(seasonal_d), _order(seasonal_q), int(period))
    if not any(seasonal_order[:3]):
        seasonal_order = (0, 0, 0, 0)
    options = {
        "order": (_order(p), int(d), _order(q)),
        "seasonal_order": seasonal_order,
        "trend": trend_argument(trend_powers(model.trend)),
    }
    facts = lag_facts(results)
    facts["is_slow"] = model.nobs * model.k_states**2 > SLOW_FILTER_WORK
    facts["allows_for_spread"] = results.cov_type in ("robust", "robust_approx")
    return options, facts


def has_constant(spec: Arima, x: Any) -> bool:
    if spec.lowest_power in trend_powers(spec.options["trend"]):
        return True
    if x is None or spec.differences or spec.seasonal_differences:
        return False
    return any(map(is_flat, np.asarray(x, dtype=float).reshape(len(x), -1).T))


def describe(results: Any) -> Specification:
    model = results.model
    options, facts = sarimax_parts(results)
    if type(model) not in (ARIMA, SARIMAX):
        return Specification(has_constant=bool(model.k_trend), **facts)
    options = given_options(model, type(model)) | options
    fitting = covariance_options(results)
    optimizer = optimizer_settings(results)
    x = fitted_table(model, "exog")
    if type(model) is SARIMAX:
        if not model.k_exog:
            # Without regressors, statsmodels sets mle_regression to False whatever the user gave.
            options.pop("mle_regression", None)
        if model.use_exact_diffuse:
            options["use_exact_diffuse"] = True
        if not model.state_regression and model.initial_variance != DIFFUSE_VARIANCE:
            options["initial_variance"] = float(model.initial_variance)
        kind: type[Arima] = Arima
        fitting |= optimizer | {"disp": False}
    else:
        kind = StatsmodelsArima
        x = _own_regressors(model)
        if (variance := model.ssm.initialization.approximate_diffuse_variance) != DIFFUSE_VARIANCE:
            options["initial_variance"] = float(variance)
        if estimator := _estimator(results):
            fitting |= estimator
        elif optimizer:
            fitting["method_kwargs"] = optimizer
    data = statsmodels_data(model, x=x, trailing_rows=trailing_gaps(model))
    constructor = Code(f"sm.tsa.{type(model).__name__}")
    spec = kind(constructor, data, options, fitting, column_names(x.value), **facts)
    spec.has_constant = has_constant(spec, x.value)
    spec.constraints = constraints_of(results)
    spec.fit_signature = signature_of(results)
    return spec


def _own_regressors(model: Any) -> Source:
    """Return the user's regressors, without the trend columns that an ARIMA puts before them."""
    table = model.data.orig_exog
    first = model.k_trend
    if table is None or (np.ndim(table) == 2 and table.shape[1] == first):
        return Source("None", None)
    if not first:
        return fitted_table(model, "exog")
    if hasattr(table, "iloc"):
        return Source(f"fit.model.data.orig_exog.iloc[:, {first}:]", table.iloc[:, first:])
    return Source(f"fit.model.data.orig_exog[:, {first}:]", table[:, first:])
