"""Holds what the faults in the variance share: when they apply, and robust standard errors."""

import numpy as np

from .._numerics.linalg import Array
from .context import Context
from .fault import NotApplicable
from .view import View, whole_of


def require_constant_variance(context: Context) -> None:
    """Raise `NotApplicable` if the residuals are heteroskedastic even when the model is correct."""
    spec = whole_of(context).specification
    if spec.variance_moves:
        raise NotApplicable(
            "In a regime-switching model the prediction errors are heteroskedastic by construction."
        )
    if spec.is_discrete:
        raise NotApplicable("The variance of counts and choices depends on their mean.")


def robust_errors(view: View, intervals: str | None = None) -> str:
    """Return the remedy for heteroskedasticity that needs no change to the model.

    `intervals` replaces the default advice on forecast intervals.
    """
    if view.model.has_variance or view.specification.conditional_covariance:
        return intervals or "try another variance equation, such as one with an asymmetric term"
    if view.model.is_data:
        return "allow for the changing variance in forecast intervals and standard errors"
    if view.is_in_system:
        # A wild bootstrap keeps the error covariance fixed, so its bands for orthogonalized impulse
        # responses are too narrow.
        return (
            "use robust standard errors and a block bootstrap for impulse responses, and "
            f"{intervals or 'fit a GARCH or DCC to the residuals for forecast intervals'}"
        )
    return (
        "use robust standard errors, and "
        f"{intervals or 'do not rely on the usual forecast intervals'}"
    )


def robust_ratios(view: View) -> Array | None:
    """Return the ratios of one equation's robust (HC2) standard errors to its usual ones.

    Return None if the mean equation has no coefficients, or the model specifies its own variance.
    """
    spec = view.specification
    if view.model.has_variance or spec.conditional_covariance or spec.is_discrete:
        return None
    lengths = np.linalg.norm(view.design, axis=0)
    if view.model.is_data or not lengths.any():
        return None
    influence = np.linalg.pinv(view.design[:, lengths > 0] / lengths[lengths > 0]) ** 2
    robust = influence @ (view.errors**2 / view.one_minus_leverage)[:, 0]
    return np.sqrt(robust / influence.sum(1) * view.df_resid / view.squares[0])
