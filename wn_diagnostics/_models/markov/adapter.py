"""Reads statsmodels' Markov switching models, which the bootstrap does not re-estimate."""

from typing import Any

import numpy as np
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.regime_switching.markov_switching import MarkovSwitchingResults

from ..._core import ModelInfo, Residuals
from ..._core.specification import Specification
from ..._numerics.linalg import Array
from ..shared.lagged_regression import with_own_lags
from ..shared.own_lags import find_own_lags
from ..shared.reading import (
    check_estimates,
    converged,
    exog_count,
    labels,
    presample_notes,
    require_data,
    splice_warnings,
)

REGIMES_IGNORED = (
    "These are one-step prediction errors. The estimation of the regimes is ignored, which "
    "makes the tests conservative."
)


def _one_step_predictions(model: Any, params: Array) -> Array:
    """Return the regimes' predictions, weighted by their probabilities given past observations.

    The fit's own `resid` uses smoothed probabilities, which makes it autocorrelated, and its
    `predict` mistakes integer index labels for positions.
    """
    probabilities = model.filter(params, return_raw=True).predicted_joint_probabilities
    weighted = model.predict_conditional(params) * probabilities
    return weighted.reshape(-1, weighted.shape[-1]).sum(0)


def _markov(results: Any) -> Residuals:
    model = results.model
    require_data(model.endog)
    check_estimates(results.params)
    errors = np.ravel(model.endog) - _one_step_predictions(model, np.asarray(results.params))
    # A MarkovRegression's order counts lags of the regime, which have no coefficients.
    order = int(model.order) if isinstance(model, MarkovAutoregression) else 0
    residuals = Residuals(
        errors,
        **labels(model, len(errors)),
        model_df=order,
        notes=[REGIMES_IGNORED, *presample_notes(order)],
        model=ModelInfo(
            type(model).__name__,
            order=order,
            lag_counts=dict.fromkeys(range(1, order + 1), 1),
            distribution="a mixture of regimes'",
            family="Markov",
            specification=Specification(has_constant=True, variance_moves=True),
            spec={"trend": None},
            converged=converged(results),
            warnings=splice_warnings(model),
            endog=model.endog,
            n_exog=exog_count(model.exog),
        ),
    )
    own = find_own_lags(model.endog, model.exog)
    if own is None:
        return residuals
    return with_own_lags(residuals, own, n_exog=residuals.model.n_exog - own.count)


ADAPTERS = {MarkovSwitchingResults: _markov}
