"""Sentences on what a misspecification does to the estimates, forecasts and risk figures.

Each fault's ``impact`` function builds its statement from these.
"""

from collections.abc import Callable

import numpy as np

from .changing_variance import robust_ratios
from .view import View


def is_volatility_model(view: View) -> bool:
    """Whether the residuals were standardized by a conditional variance or covariance."""
    return view.model.has_variance or view.specification.conditional_covariance is not None


def consequences(on_estimates: str, on_forecasts: str) -> Callable[[View], str]:
    """Return an ``impact`` function that omits the estimates if no model was given."""
    return lambda view: on_forecasts if view.model.is_data else f"{on_estimates} {on_forecasts}"


def _on_standard_errors(view: View) -> str:
    if view.specification.allows_for_spread:
        return "The robust standard errors already allow for it."
    if (ratios := robust_ratios(view)) is None:
        return "The usual standard errors may be wrong."
    where = f" in the equation of {view.name}" if len(view.context.residuals.names) > 1 else ""
    amount = f"{ratios.max():.1f} times the usual ones"
    if f"{np.median(ratios):.1f}" != f"{ratios.max():.1f}":
        amount = f"typically {np.median(ratios):.1f} and at most {amount}"
    elif len(ratios) > 1:
        amount = f"at most {amount}"
    return f"Robust standard errors{where} are {amount}."


def of_changing_variance(view: View) -> str:
    """Return the impact of a variance that changes in a way that the model does not allow for."""
    if is_volatility_model(view):
        return (
            "Variance forecasts and risk figures, such as value at risk, are too low in some "
            "periods and too high in others."
        )
    if view.specification.is_discrete:
        # In a model of choices, heteroskedasticity can make the coefficients inconsistent.
        return _on_standard_errors(view)
    intervals = "Forecast intervals are too narrow at some times and too wide at others."
    if view.model.is_data:
        return intervals.replace("intervals", "intervals that assume a constant variance")
    return f"This alone leaves the coefficients consistent. {_on_standard_errors(view)} {intervals}"


def _is_static_regression(view: View) -> bool:
    """Whether the model is a regression with no lags of the series, and no MA terms."""
    model, spec = view.model, view.specification
    has_lags = model.order or model.lag_counts or any(x.variable.lag for x in view.regressors)
    is_regression = model.response is not None or bool(view.regressors)
    return is_regression and not has_lags and spec.polynomials is None and view.is_alone


def of_serial_correlation(view: View) -> str:
    """Return the impact of serially correlated errors."""
    forecasts = "are less accurate than they could be"
    if view.model.is_data:
        return (
            "The values can be partly predicted from the past, and standard errors that assume "
            "uncorrelated values are wrong."
        )
    if is_volatility_model(view):
        return f"Forecasts of the mean {forecasts}, and the omitted part is counted as variance."
    if _is_static_regression(view):
        errors = "but the standard errors do not allow for the correlation"
        if view.specification.allows_for_correlation:
            errors = "and the HAC standard errors already allow for the correlation"
        return (
            "The coefficients remain consistent if the regressors are strictly exogenous, "
            f"{errors}. "
            f"Forecasts {forecasts}."
        )
    estimates = "coefficients, impulse responses" if view.is_in_system else "coefficients"
    return f"The {estimates} and standard errors may be biased, and forecasts {forecasts}."
