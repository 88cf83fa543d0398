"""statsmodels' exponential smoothing (ETSModel)."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.tsa.exponential_smoothing.ets import ETSResults

from .._exceptions import MissingDataError
from .._numerics.linalg import Array
from .._residuals import Estimator, ModelInfo, Residuals
from .common import NO_COUNT, convergence_notes, labels, perturbations, require_data


@dataclass(frozen=True)
class _Smoother(Estimator):
    model: Any
    params: Array
    free: Array

    def regressors(self) -> Array:
        model, y = copy.deepcopy(self.model), np.reshape(self.model.endog, (-1, 1))

        def errors(params: Array) -> Array:
            forecast = np.reshape(np.asarray(model.smooth(params, return_raw=True)[0]), (-1, 1))
            return y / forecast - 1 if model.error == "mul" else y - forecast

        return perturbations(errors, self.params, self.free, np.asarray)[0]


def _ets(results: Any) -> Residuals:
    model = results.model
    require_data(model.endog)
    y = np.reshape(model.endog, (-1, 1))
    if np.isnan(y).any():
        raise MissingDataError(
            "ETSModel has no residuals after a missing value. Fill the gaps, or fit "
            "statespace.ExponentialSmoothing or UnobservedComponents, which keep them."
        )

    free = np.flatnonzero(~np.isin(model.param_names, list(results.fixed_params)))
    return Residuals(
        np.asarray(results.resid),
        **labels(model, len(y)),
        notes=[NO_COUNT, *convergence_notes(results)],
        model=ModelInfo(
            label=f"ETS({model.short_name})",
            period=model.seasonal_periods if model.has_seasonal else None,
            estimator=_Smoother(model, np.array(results.params, dtype=float), free),
        ),
    )


ADAPTERS = {ETSResults: _ets}
