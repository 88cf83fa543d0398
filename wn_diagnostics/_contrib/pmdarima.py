"""pmdarima's ARIMA, AutoARIMA and Pipeline, which keep a statsmodels result."""

from dataclasses import replace
from typing import Any

from ..extend import Residuals, get_residuals, register_model
from .common import fitted_part


def _arima(model: Any) -> Residuals:
    if not hasattr(model, "order"):
        model = fitted_part(model, "model_")
    record = get_residuals(fitted_part(model, "arima_res_"), missing="pairwise")
    return replace(record, model=replace(record.model, family="pmdarima"))


def _pipeline(pipeline: Any) -> Residuals:
    _, last = fitted_part(pipeline, "steps_")[-1]
    record = _arima(last)
    note = "These are the residuals of the pipeline's last step, on the scale that it was given."
    return replace(record, notes=(*record.notes, note))


def register() -> None:
    from pmdarima.arima import ARIMA, AutoARIMA
    from pmdarima.pipeline import Pipeline

    for cls, adapter in {ARIMA: _arima, AutoARIMA: _arima, Pipeline: _pipeline}.items():
        register_model(cls, adapter)
