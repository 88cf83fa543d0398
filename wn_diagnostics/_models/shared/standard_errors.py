"""Checks whether a fit has finite standard errors."""

from typing import Any

import numpy as np
from statsmodels.tsa.exponential_smoothing.ets import ETSResultsWrapper

from ..._utility.parallel import quietly
from .rebuild import PackageError, other_package


def has_undefined_standard_errors(results: Any) -> bool:
    """Whether the fit should have standard errors, and one of them is not finite.

    An ETS model is exempt. Its smoothing parameters are often on a bound, where they have none.
    """
    if isinstance(results, ETSResultsWrapper) or getattr(results, "cov_type", None) == "none":
        return False
    try:
        with quietly(), np.errstate(all="ignore"), other_package():
            errors = getattr(results, "bse", getattr(results, "std_err", 0.0))
            # In pmdarima, bse is a method.
            errors = errors() if callable(errors) else errors
    except PackageError as error:
        return isinstance(error.__cause__, np.linalg.LinAlgError)
    # statsmodels gives NaN for the parameters that the user has fixed.
    fixed = getattr(results, "fixed_params", ())
    return bool(np.sum(~np.isfinite(np.asarray(errors, dtype=float))) > len(fixed))
