"""Reads pmdarima's ARIMA, AutoARIMA and Pipeline through the statsmodels result inside them."""

from dataclasses import replace
from typing import Any

from ..._core.specification import facts_only
from ...extend import Residuals, get_residuals, register_model
from ..common import fitted_part
from .specification import describe_pmdarima


def _arima(model: Any) -> Residuals:
    path = "fit"
    if not hasattr(model, "order"):
        model = fitted_part(model, "model_")
        path = "fit.model_"
    residuals = get_residuals(fitted_part(model, "arima_res_"), missing="pairwise")
    spec = describe_pmdarima(model, path)
    # If the adapter re-estimated the model, the lag polynomials must be those of the new estimates.
    if (tested := residuals.model.specification) is not None:
        spec.polynomials = tested.polynomials
        spec.moving_average = tested.moving_average
    return replace(residuals, model=replace(residuals.model, family="pmdarima", specification=spec))


def _pipeline(pipeline: Any) -> Residuals:
    _, last = fitted_part(pipeline, "steps_")[-1]
    residuals = _arima(last)
    note = (
        "These are the residuals of the pipeline's last step, in the units of the data after the "
        "earlier steps have transformed them."
    )
    # No code is offered, since code that refits the last step alone would omit the earlier steps.
    spec = facts_only(residuals.model.specification)
    model = replace(residuals.model, specification=spec)
    return replace(residuals, notes=(*residuals.notes, note), model=model)


def register() -> None:
    from pmdarima.arima import ARIMA, AutoARIMA
    from pmdarima.pipeline import Pipeline

    for cls, adapter in {ARIMA: _arima, AutoARIMA: _arima, Pipeline: _pipeline}.items():
        register_model(cls, adapter)
