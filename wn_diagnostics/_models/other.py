"""statsmodels' Markov switching models and seasonal decompositions, which have no refit."""

from typing import Any

import numpy as np
from statsmodels.tsa.regime_switching.markov_switching import MarkovSwitchingResults
from statsmodels.tsa.seasonal import DecomposeResult

from .._residuals import ModelInfo, Residuals
from .common import converged, convergence_notes, labels, require_data, startup_notes


def _markov(results: Any) -> Residuals:
    model = results.model
    require_data(model.endog)
    # The fit's own resid weighs the regimes with hindsight, which correlates it.
    errors = model.endog - np.asarray(model.predict(results.params, probabilities="predicted"))
    notes = [
        "These are one-step prediction errors. The estimation of the regimes is ignored, which "
        "makes the tests conservative."
    ]
    return Residuals(
        errors,
        **labels(model, len(errors)),
        model_df=int(model.order),
        notes=notes + startup_notes(model.order) + convergence_notes(results),
        model=ModelInfo(
            type(model).__name__,
            order=model.order,
            lag_counts=dict.fromkeys(range(1, model.order + 1), 1),
            distribution="a mixture of regimes'",
            family="Markov",
            spec={"trend": None},
            converged=converged(results),
            endog=model.endog,
        ),
    )


def _decomposition(results: Any) -> Residuals:
    note = (
        "A decomposition smooths with later values as well as earlier ones, so its remainder is "
        "correlated by construction, and a rejection does not show a fault. Estimation is ignored."
    )
    info = ModelInfo("seasonal decomposition", family="decomposition", spec={"trend": None})
    return Residuals(results.resid, notes=[note], model=info)


ADAPTERS = {MarkovSwitchingResults: _markov, DecomposeResult: _decomposition}
