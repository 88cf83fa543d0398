"""Reads the remainder of a seasonal decomposition, which the bootstrap does not repeat."""

from typing import Any

import numpy as np
from statsmodels.tsa.seasonal import DecomposeResult

from ..._core import ModelInfo, Residuals
from ..._core.specification import Specification


def _is_multiplicative(results: Any) -> bool:
    """Whether the product of the components is closer to the data than their sum.

    The result does not store which form was used.
    """
    parts = [np.asarray(x, dtype=float) for x in (results.trend, results.seasonal, results.resid)]
    if len({part.shape for part in parts}) > 1:
        # MSTL, which is additive, has a column for each season.
        return False
    observed = np.reshape(np.asarray(results.observed, dtype=float), parts[0].shape)
    gaps = [np.nansum(np.abs(observed - whole(parts, 0))) for whole in (np.prod, np.sum)]
    return bool(gaps[0] < gaps[1])


def _decomposition(results: Any) -> Residuals:
    note = (
        "A decomposition smooths with later values as well as earlier ones, so its remainder is "
        "correlated by construction, and a rejection does not indicate misspecification. The "
        "tests ignore the estimation of the trend and the seasonal component."
    )
    info = ModelInfo(
        "seasonal decomposition",
        family="decomposition",
        spec={"trend": None},
        specification=Specification(has_constant=True, is_smoothed=True),
    )
    if _is_multiplicative(results):
        relative = "The remainder is multiplicative, so 1 was subtracted to give relative errors."
        return Residuals(results.resid - 1, notes=[note, relative], model=info)
    return Residuals(results.resid, notes=[note], model=info)


ADAPTERS = {DecomposeResult: _decomposition}
