"""Describes the other state-space models, such as unobserved components."""

from typing import Any

import numpy as np

from ..._core.specification import Specification
from ..ets.specification import steady_polynomials
from .description import trailing_gaps


def describe_components(results: Any) -> Specification:
    """Return a specification that allows no changes to the model.

    For a univariate, time-invariant model it includes the AR and MA polynomials of the equivalent
    ARIMA model.
    """
    model = results.model
    filtered = results.filter_results
    facts: dict[str, Any] = {"trailing_rows": trailing_gaps(model)}
    is_constant = filtered.design.shape[-1] == filtered.transition.shape[-1] == 1
    if model.k_endog == 1 and is_constant and not filtered.memory_no_gain:
        gain = filtered.kalman_gain[:, 0, -1 - facts["trailing_rows"]].real
        transition = filtered.transition[..., 0].real
        facts["polynomials"] = steady_polynomials(transition, gain, filtered.design[0, :, 0].real)
        facts["differences"] = int(np.isclose(np.linalg.eigvals(transition), 1, atol=1e-4).any())
        facts["seasonal_differences"] = int(bool(getattr(model, "seasonal", False)))
    return Specification(**facts)
