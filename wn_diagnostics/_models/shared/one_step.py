"""Runs the bootstrap of a nonlinear model, re-estimating it by one Gauss-Newton step.

This is the k-step bootstrap of Davidson and MacKinnon (1999) and Andrews (2002), with k = 1.
"""

import numpy as np
from scipy import fft, signal

from ..._core.memo import HasCache, cached
from ..._core.refit import Refit, Shuffle, Wants
from ..._numerics.interpolation import interpolate_evenly
from ..._numerics.linalg import TINY, Array, Sample, transpose, whitener

# Smaller singular values of the derivatives are within the error of finite differences, so their
# directions are treated as unidentified.
MIN_DERIVATIVE_SINGULAR_VALUE = 1e-4
# Leverage is capped at this, so that the correction at most doubles a residual.
MAX_LEVERAGE = 0.5
# The Gauss-Newton step at the estimate is capped at this many standard errors. A longer step means
# that the fit failed.
MAX_DEPARTURE = 4
# An explosive impulse response is set to zero from this value on, long before it can overflow.
MAX_AR_RESPONSE = 1e4
# The slope of the score function is computed by a central difference with the step SLOPE_STEP. The
# mean difference is at least LEAST_RISE, so that a flat score causes no division by zero.
SLOPE_STEP = 0.1
LEAST_RISE = 0.05
# The impulse responses are truncated where they fall below this share of their maximum.
NEGLIGIBLE_RESPONSE = 1e-5


def autoregressive_responses(coefs: Array, lag_map: Array, n: int) -> Array:
    """Return the (n, m) impulse responses of the regressors `stacked lags @ lag_map`."""
    with np.errstate(over="ignore", invalid="ignore"):
        path = signal.lfilter([1.0], np.r_[1.0, -coefs], signal.unit_impulse(n))
    path[np.maximum.accumulate(~(np.abs(path) < MAX_AR_RESPONSE))] = 0
    columns = [signal.lfilter(np.r_[0.0, column], [1.0], path) for column in lag_map.T]
    return np.reshape(columns, (lag_map.shape[1], n)).T


class OneStep(HasCache, Refit):
    """The bootstrap of a model whose residuals are a linear filter of the data.

    The derivatives of the residuals are then a fixed part plus a linear filter of past errors.
    Filtering the resampled errors gives the derivatives that the simulated series would have at the
    estimate, and one Gauss-Newton step from there gives the re-estimated residuals.

    Parameters
    ----------
    values : (n, p) residuals divided by `scale`, NaN in gaps.
    derivatives : (n, p, d) of the unscaled residuals.
    responses : (lags, p, p, d); [j, a] is the change in the derivatives j periods after
        a unit error in series a.
    scale : (n, 1) conditional standard deviations, fixed at their estimates.
    score : grid and values of the estimator's score function, if not least squares. The
        grid is evenly spaced in arcsinh.
    """

    description = (
        "the series was simulated and its mean equation re-estimated by one Gauss-Newton step in "
        "each replication"
    )

    def __init__(
        self,
        values: Array,
        derivatives: Array,
        responses: Array,
        scale: Array | None = None,
        score: tuple[Array, Array] | None = None,
    ) -> None:
        super().__init__(values)
        n, p = values.shape
        self._scale = np.ones((n, 1)) if scale is None else scale
        self._weights = transpose(~np.isnan(values).any(1, keepdims=True) / self._scale)
        self._white = whitener(self.errors.T @ self.errors / n)
        self._score = score
        if score is not None:
            above = np.interp(self.errors + SLOPE_STEP, *score)
            rise = above - np.interp(self.errors - SLOPE_STEP, *score)
            self._score = score[0], score[1] * (2 * SLOPE_STEP) / max(rise.mean(), LEAST_RISE)

        # Reparametrize so that the observed derivatives are whitened and orthonormal.
        whitened = np.einsum("tid,ij->djt", np.nan_to_num(derivatives), self._white)
        flat = (whitened * self._weights).reshape(len(whitened), p * n)
        norms = np.maximum(np.linalg.norm(flat, axis=1), TINY)[:, None]
        left, singular, _ = np.linalg.svd(flat / norms, full_matrices=False)
        keep = singular > MIN_DERIVATIVE_SINGULAR_VALUE
        mix = left[:, keep] / singular[keep] / norms
        self._derivatives = np.tensordot(mix.T, whitened, 1)
        responses = np.einsum("laid,ij,de->aejl", responses, self._white, mix, optimize=True)

        largest = np.abs(responses * self.errors.std(0)[:, None, None, None]).max(
            (0, 1, 2), initial=0
        )
        length = np.flatnonzero(largest > NEGLIGIBLE_RESPONSE * largest.max()).max(initial=0) + 1
        self._size = fft.next_fast_len(int(n + length), real=True)
        self._transfer = fft.rfft(responses[..., :length], self._size)
        self.width = p * (2 + 3 * mix.shape[1])

        observed = self._derivatives * self._weights
        # Correct for leverage. The fit shrinks high-variance errors most, which would hide
        # heteroskedasticity.
        leverage = np.minimum(np.sum(observed**2, (0, 1)) / p, MAX_LEVERAGE)[:, None]
        self._inflated = self.errors * (1 - leverage.mean()) / (1 - leverage)
        self._departure = np.zeros((len(observed), 1))
        if scale is not None:
            # In a volatility model the mean parameters also enter the variance equation, so a
            # Gauss-Newton step for the mean alone is not zero at the fit's estimates. With heavy
            # tails that step is large. It is therefore subtracted from the step of each
            # replication.
            step = observed.reshape(-1, p * n) @ self._scores(self.errors[None])[0]
            self._departure = step * MAX_DEPARTURE / max(np.linalg.norm(step), MAX_DEPARTURE)

    def _scores(self, errors: Array) -> Array:
        """Return the (replications, p * n, 1) whitened scores of a stack of errors."""
        scores = errors
        if self._score is not None:
            grid, values = self._score
            low, high = np.arcsinh(grid[[0, -1]])
            scores = interpolate_evenly(np.arcsinh(errors), low, high, values)
        return (self._white.T.astype(errors.dtype) @ transpose(scores)).reshape(len(errors), -1, 1)

    @cached
    def _in_precision(self, dtype: np.dtype) -> tuple[Array, Array]:
        """Return the (frequencies, p, d * p) transfer function and the derivatives in `dtype`."""
        p, *_, frequencies = self._transfer.shape
        transfer = self._transfer.reshape(p, -1, frequencies).transpose(2, 0, 1)
        complex_type = np.result_type(dtype, np.complex64)
        return np.ascontiguousarray(transfer, complex_type), self._derivatives.astype(dtype)

    def __call__(self, shuffle: Shuffle, wants: Wants) -> Sample:
        dtype = shuffle.dtype
        errors = shuffle(self._inflated)
        replications, n, p = errors.shape
        d = len(self._derivatives)
        if d == 0:
            return Sample(errors, derivatives=np.zeros((n, p, 0)))
        change = fft.rfft(
            transpose((errors - self.errors.astype(dtype)) * self._scale.astype(dtype)), self._size
        )
        transfer, observed = self._in_precision(np.dtype(dtype))
        if p == 1:
            spectrum = change * np.ascontiguousarray(transfer[:, 0].T)
        else:
            # One matrix product for each frequency sums over the series.
            spectrum = (change.transpose(2, 0, 1) @ transfer).transpose(1, 2, 0)
        slopes = fft.irfft(spectrum, self._size).reshape(replications, d, p, -1)[..., :n] + observed
        slopes *= self._weights.astype(dtype)
        flat = slopes.reshape(replications, d, p * n)

        step = np.linalg.solve(flat @ transpose(flat), flat @ self._scores(errors))
        step -= self._departure.astype(dtype)
        colour = np.linalg.solve(self._white.T, np.eye(p)).astype(dtype)
        resid = errors - transpose(colour @ (transpose(step) @ flat).reshape(replications, p, n))
        derivatives = (colour @ slopes).transpose(0, 3, 2, 1) if "regressors" in wants else None
        return Sample(resid, derivatives=derivatives)
