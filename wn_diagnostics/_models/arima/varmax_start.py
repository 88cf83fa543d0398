"""Computes starting values for a VARMAX by Gauss-Newton steps.

statsmodels maximizes the likelihood with numerical gradients, in a parametrization that is poorly
conditioned. From its own start, or from the estimates of a smaller model, it takes hundreds of
iterations and often stops far from the maximum. Conditional least squares, followed by scoring
on the exact likelihood, comes close to the maximum at the cost of a few of those iterations.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.numdiff import approx_fprime

from ..._numerics.linalg import Array, lag_matrix
from ..._numerics.recursion import Recursion, spectral_radius
from ..shared.least_squares import stacked_lags
from .kalman import MAX_REFIT_WORK
from .specification import DEFAULT_ITERATIONS

# The iterations stop when the log likelihood rises by less than this.
LEAST_INCREASE = 0.01
# Steps on the exact likelihood need a costly numerical gradient, and the first few help most.
SCORING_STEPS = 5


class _Regression:
    """y_t = z_t B + e_t, where z_t holds the trend, the lags of y and of e, and the regressors.

    The rows of B are in the order of statsmodels' parameters. Presample errors are zero.
    """

    def __init__(self, model: Any) -> None:
        y = pd.DataFrame(model.endog).interpolate(limit_direction="both").to_numpy()
        n, p = y.shape
        self.model = model
        self.y = y[model.k_ar :]
        self.cuts = np.cumsum([model.k_trend, p * model.k_ar, p * model.k_ma])
        self.ar = slice(*self.cuts[:2])
        self.ma = slice(*self.cuts[1:])
        trend = model._trend_data[model.k_ar :] if model.k_trend else self.y[:, :0]
        exog = model.exog[model.k_ar :] if model.k_exog else self.y[:, :0]
        errors = np.zeros((n - model.k_ar, p * model.k_ma))
        self.design = np.hstack([trend, stacked_lags(y, model.k_ar), errors, exog])

    def coefficients_in(self, params: Array) -> Array:
        p = self.y.shape[1]
        tables = np.split(params[: p * self.design.shape[1]], p * self.cuts)
        return np.vstack([table.reshape(p, len(table) // p).T for table in tables])

    def params_of(self, coefs: Array, variances: Array) -> Array:
        tables = np.split(coefs, self.cuts)
        return np.concatenate([*(table.T.ravel() for table in tables), variances])

    def variances(self, coefs: Array) -> Array:
        """Return the parameters of the error covariance matrix, in statsmodels' form."""
        errors = self.errors(coefs)
        covariance = errors.T @ errors / len(errors)
        if self.model.error_cov_type != "unstructured":
            return np.diag(covariance)
        return np.linalg.cholesky(covariance)[np.tril_indices(len(covariance))]

    def is_stable(self, coefs: Array) -> bool:
        """Whether the model is invertible, and stationary if statsmodels requires that."""
        ar = spectral_radius(coefs[self.ar]) if self.model.enforce_stationarity else 0.0
        return max(ar, spectral_radius(-coefs[self.ma])) < 1

    def _without_ma(self, coefs: Array, inputs: Array) -> Array:
        """Apply the inverse of the MA polynomial to a stack of series."""
        q = self.model.k_ma
        if not q:
            return inputs
        return Recursion(-coefs[self.ma])(np.zeros((q, inputs.shape[-1])), inputs)[:, q:]

    def errors(self, coefs: Array) -> Array:
        return self._without_ma(coefs, (self.y - self.design @ coefs)[None])[0]

    def log_likelihood(self, coefs: Array) -> float:
        if not self.is_stable(coefs):
            return -np.inf
        errors = self.errors(coefs)
        return float(-len(errors) / 2 * np.linalg.slogdet(errors.T @ errors)[1])

    def normal_equations(self, coefs: Array) -> tuple[Array, Array]:
        """Return X'X and X'e of the Gauss-Newton regression of the errors on their derivatives."""
        errors = self.errors(coefs)
        n, p = errors.shape
        design = self.design.copy()
        design[:, self.ma] = lag_matrix(errors, self.model.k_ma)
        inputs = np.einsum("tk,ij->kitj", design, np.eye(p)).reshape(-1, n, p)
        white = np.linalg.inv(np.linalg.cholesky(errors.T @ errors / n)).T
        slopes = (self._without_ma(coefs, inputs) @ white).reshape(-1, n * p)
        return slopes @ slopes.T, slopes @ (errors @ white).ravel()

    def exact_log_likelihood(self, coefs: Array, variances: Array) -> float:
        if not self.is_stable(coefs):
            return -np.inf
        return float(
            np.nan_to_num(self.model.loglike(self.params_of(coefs, variances)), nan=-np.inf)
        )

    def conditional_estimates(self, coefs: Array) -> Array:
        return self._maximized(coefs, self.log_likelihood, None)

    def exact_estimates(self, coefs: Array, variances: Array) -> Array:
        """Maximize the exact likelihood by scoring, with the conditional information matrix."""
        value = partial(self.exact_log_likelihood, variances=variances)

        def score(at: Array) -> Array:
            return approx_fprime(at.ravel(), lambda flat: value(flat.reshape(at.shape)))

        return self._maximized(coefs, value, score)

    def _maximized(
        self, coefs: Array, value: Callable[[Array], float], score: Callable[[Array], Array] | None
    ) -> Array:
        """Maximize by Marquardt's method, whose damping copes with nearly cancelling terms."""
        if self.y.size * coefs.size**2 > MAX_REFIT_WORK:
            return coefs
        best = value(coefs)
        for _ in range(DEFAULT_ITERATIONS if score is None else SCORING_STEPS):
            information, slope = self.normal_equations(coefs)
            slope = slope if score is None else score(coefs)
            if not np.isfinite(slope).all():
                break
            ridge = np.diag(np.diag(information))
            steps = (np.linalg.solve(information + x * ridge, slope) for x in np.logspace(-4, 1, 6))
            moves = [coefs + step.reshape(coefs.shape) for step in steps]
            values = [value(moved) for moved in moves]
            increase = max(values) - best
            if increase > 0:
                coefs, best = moves[int(np.argmax(values))], max(values)
            if increase < LEAST_INCREASE:
                break
        return coefs


def starting_values(model: Any, old: Mapping[str, float]) -> list[float] | None:
    """Return parameters close to the maximum of the likelihood, or None if none are stable.

    The search starts from the `old` estimates, matched by name and with any new coefficient at
    zero. Those can lie near a poor local maximum, so it also starts from the VAR without MA terms.
    """
    regression = _Regression(model)
    norms = np.linalg.norm(regression.design, axis=0)[:, None]
    norms[norms == 0] = 1
    starts = [np.linalg.lstsq(regression.design / norms.T, regression.y, rcond=None)[0] / norms]
    if old:
        params = np.array([old.get(name, 0.0) for name in model.param_names])
        starts.append(regression.coefficients_in(params))
    starts = list(filter(regression.is_stable, starts))
    if not starts:
        return None
    try:
        found = [*starts, *map(regression.conditional_estimates, starts)]
        pairs = [(coefs, regression.variances(coefs)) for coefs in found]
        coefs, variances = max(pairs, key=lambda pair: regression.exact_log_likelihood(*pair))
        params = regression.params_of(regression.exact_estimates(coefs, variances), variances)
    except np.linalg.LinAlgError:
        return None
    # The values are rounded because they are printed in the advice's code.
    rounded = np.array([float(f"{value:.6g}") for value in params])
    return (
        rounded if regression.is_stable(regression.coefficients_in(rounded)) else params
    ).tolist()
