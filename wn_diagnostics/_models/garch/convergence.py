"""Checks whether arch's optimizer reached the maximum, whatever its flag says.

On badly scaled data, such as returns in fractions, it often reports success at its starting values
or at a point that is far worse.
"""

import copy
from typing import Any

import numpy as np

from ..._numerics.linalg import Array
from ..._utility.parallel import quietly
from .refit import Evaluator

# arch itself regards errors as well scaled if their variance is in this range.
GOOD_VARIANCES = (0.1, 1e4)
# At a maximum, the standardized residuals' mean and variance are usually this near to 0 and 1.
NEAR_STANDARD = 0.1
# A log likelihood this far below another is outside a 95% region for two parameters.
CLEAR_LOSS = 3.0


def _starting_likelihood(model: Any, first: int, stop: int) -> float:
    """Return the log likelihood at arch's starting values."""
    evaluator = Evaluator(model, first, stop)
    own = evaluator.model
    mean = own.starting_values()
    variance = own.volatility.starting_values(own.resids(mean))
    resid, log_variance = evaluator(np.r_[mean, variance]).T
    shape = own.distribution.starting_values(resid * np.exp(-log_variance / 2))
    return float(own.distribution.loglikelihood(shape, resid, np.exp(log_variance)))


def _rescaled_likelihood(model: Any, first: int, stop: int) -> float:
    """Return the log likelihood, in the fit's units, of the model re-estimated after rescaling."""
    other = copy.deepcopy(model)
    other.rescale = True
    held_back = max(first - other._hold_back, 0)
    results = other.fit(first_obs=held_back, last_obs=stop, disp="off", show_warning=False)
    return float(results.loglikelihood + (stop - first) * np.log(results.scale / model.scale))


def has_reached_maximum(results: Any, first: int, values: Array, sd: Array) -> bool:
    """Whether arch reports convergence and no other point tried has a clearly higher likelihood."""
    if results.convergence_flag or not len(results.params):
        return not results.convergence_flag
    has_good_units = GOOD_VARIANCES[0] <= np.var(values * sd) < GOOD_VARIANCES[1]
    if has_good_units and max(abs(values.mean()), abs(values.var() - 1)) < NEAR_STANDARD:
        return True
    rows = first, first + len(values)
    with quietly(), np.errstate(all="ignore"):
        loss = _starting_likelihood(results.model, *rows) - results.loglikelihood
        if not has_good_units and abs(loss) <= CLEAR_LOSS:
            loss = _rescaled_likelihood(results.model, *rows) - results.loglikelihood
    return not loss > CLEAR_LOSS
