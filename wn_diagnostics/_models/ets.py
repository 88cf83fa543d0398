"""statsmodels' exponential smoothing (ETSModel)."""

import copy
from typing import Any

import numpy as np
from statsmodels.tsa.exponential_smoothing.ets import ETSResults

from .._exceptions import MissingDataError
from .._numerics.linalg import Array
from .._residuals import ModelFacts, Residuals
from .common import NO_COUNT, convergence_notes, labels, perturbations, require_data


def _ets(results: Any) -> Residuals:
    model = results.model
    require_data(model.endog)
    y = np.reshape(model.endog, (-1, 1))
    if np.isnan(y).any():
        raise MissingDataError(
            "ETSModel has no residuals after a missing value. Fill the gaps, or fit "
            "statespace.ExponentialSmoothing or UnobservedComponents, which keep them."
        )

    def derivatives() -> Array:
        own = copy.deepcopy(model)

        def errors(params: Array) -> Array:
            forecast = np.reshape(np.asarray(own.smooth(params, return_raw=True)[0]), (-1, 1))
            return y / forecast - 1 if own.error == "mul" else y - forecast

        free = np.flatnonzero(~np.isin(own.param_names, list(results.fixed_params)))
        return perturbations(errors, np.array(results.params, dtype=float), free, np.asarray)[0]

    return Residuals(
        np.asarray(results.resid),
        **labels(model, len(y)),
        notes=[NO_COUNT, *convergence_notes(results)],
        _facts=ModelFacts(
            label=f"ETS({model.short_name})",
            fitted=True,
            period=model.seasonal_periods if model.has_seasonal else None,
            regressors=derivatives,
        ),
    )


ADAPTERS = {ETSResults: _ets}
