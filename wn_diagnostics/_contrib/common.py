"""Provides the functions that the adapters of optional packages share."""

from typing import Any

from .._models.arima.specification import Arima
from ..extend import DataError


def fitted_part(model: Any, name: str) -> Any:
    """Return an attribute that only a fitted model has, or raise an error if it is not fitted."""
    part = getattr(model, name, None)
    if part is None:
        raise DataError(f"This {type(model).__name__} is not fitted. Call its fit() method first.")
    return part


def has_gaps(spec: Arima) -> bool:
    """Whether an order is a list of lags, which pmdarima and statsforecast do not accept."""
    orders = (*spec.options["order"], *spec.options["seasonal_order"])
    return any(isinstance(order, list) for order in orders)
