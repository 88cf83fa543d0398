"""Re-estimating a nonlinear model by one Gauss-Newton step, all draws at once."""

import numpy as np
from scipy import fft, signal

from ..._numerics.interpolation import interpolate_evenly
from ..._numerics.linalg import TINY, Array, Sample, transpose, whitener
from ..._record.memo import Remembers, remembered
from ..._record.refit import Refit, Shuffle, Wants

# Directions that finite differences cannot tell from zero are not identified.
RANK_TOLERANCE = 1e-4
MAX_LEVERAGE = 0.5
# In standard errors. An estimate further than this from its estimating equation has failed.
MAX_DEPARTURE = 4
# An explosive path is cut off at this size, long before it can overflow.
EXPLODED = 1e4
# The score's slope is measured this far to each side, and a flat score is not divided by zero.
SLOPE_STEP = 0.1
LEAST_RISE = 0.05
# A response below this share of the largest has died out.
DIED_OUT = 1e-5


def autoregressive_responses(coefs: Array, lag_map: Array, n: int) -> Array:
    """Responses (lags, m) to a unit error of the regressors `stacked lags @ lag_map`."""
    with np.errstate(over="ignore", invalid="ignore"):
        path = signal.lfilter([1.0], np.r_[1.0, -coefs], signal.unit_impulse(n))
    path[np.maximum.accumulate(~(np.abs(path) < EXPLODED))] = 0
    columns = [signal.lfilter(np.r_[0.0, column], [1.0], path) for column in lag_map.T]
    return np.reshape(columns, (lag_map.shape[1], n)).T


class OneStep(Remembers, Refit):
    """A model whose residuals are a linear filter of the data.

    Their derivatives are then a fixed part plus a linear filter of past errors. Filtering
    the shuffled errors gives the derivatives that the rebuilt series would have at the
    estimate, and one step from there gives the residuals of its refit.

    Parameters
    ----------
    values : (n, p) residuals divided by `scale`, NaN in gaps.
    derivatives : (n, p, d) of the unscaled residuals.
    responses : (lags, p, p, d); [j, a] is the change in the derivatives j rows after
        a unit error in series a.
    scale : (n, 1) conditional standard deviations, held at their estimates.
    score : grid and values of the estimator's score function, if not least squares. The
        grid is even in arcsinh.
    """

    description = (
        "the series was rebuilt and its mean equation re-estimated by one Gauss-Newton step "
        "in each draw"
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

        # New parameters in which the observed derivatives are whitened and orthonormal.
        whitened = np.einsum("tid,ij->djt", np.nan_to_num(derivatives), self._white)
        flat = (whitened * self._weights).reshape(len(whitened), p * n)
        norms = np.maximum(np.linalg.norm(flat, axis=1), TINY)[:, None]
        left, singular, _ = np.linalg.svd(flat / norms, full_matrices=False)
        keep = singular > RANK_TOLERANCE
        mix = left[:, keep] / singular[keep] / norms
        self._derivatives = np.tensordot(mix.T, whitened, 1)
        responses = np.einsum("laid,ij,de->aejl", responses, self._white, mix, optimize=True)

        size = np.abs(responses * self.errors.std(0)[:, None, None, None]).max((0, 1, 2), initial=0)
        length = np.flatnonzero(size > DIED_OUT * size.max()).max(initial=0) + 1
        self._size = fft.next_fast_len(int(n + length), real=True)
        self._transfer = fft.rfft(responses[..., :length], self._size)
        self.width = p * (2 + 3 * mix.shape[1])

        observed = self._derivatives * self._weights
        # The fit shrinks the errors of high-variance rows most, which hides a changing variance.
        leverage = np.minimum(np.sum(observed**2, (0, 1)) / p, MAX_LEVERAGE)[:, None]
        self._inflated = self.errors * (1 - leverage.mean()) / (1 - leverage)
        self._departure = np.zeros((len(observed), 1))
        if scale is not None:
            # The mean's parameters also fit the volatility, so the step is not zero at the
            # estimate. Heavy tails make it large, and the draws must keep it to be comparable.
            step = observed.reshape(-1, p * n) @ self._scores(self.errors[None])[0]
            self._departure = step * MAX_DEPARTURE / max(np.linalg.norm(step), MAX_DEPARTURE)

    def _scores(self, errors: Array) -> Array:
        """(draws, p * n, 1) whitened scores of a stack of errors."""
        scores = errors
        if self._score is not None:
            grid, values = self._score
            low, high = np.arcsinh(grid[[0, -1]])
            scores = interpolate_evenly(np.arcsinh(errors), low, high, values)
        return (self._white.T.astype(errors.dtype) @ transpose(scores)).reshape(len(errors), -1, 1)

    @remembered
    def _in_precision(self, dtype: np.dtype) -> tuple[Array, Array]:
        """The (frequencies, p, d * p) transfer function and the derivatives, converted once."""
        p, *_, frequencies = self._transfer.shape
        transfer = self._transfer.reshape(p, -1, frequencies).transpose(2, 0, 1)
        complex_type = np.result_type(dtype, np.complex64)
        return np.ascontiguousarray(transfer, complex_type), self._derivatives.astype(dtype)

    def __call__(self, shuffle: Shuffle, wants: Wants) -> Sample:
        dtype = shuffle.dtype
        errors = shuffle(self._inflated)
        draws, n, p = errors.shape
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
        slopes = fft.irfft(spectrum, self._size).reshape(draws, d, p, -1)[..., :n] + observed
        slopes *= self._weights.astype(dtype)
        flat = slopes.reshape(draws, d, p * n)

        step = np.linalg.solve(flat @ transpose(flat), flat @ self._scores(errors))
        step -= self._departure.astype(dtype)
        colour = np.linalg.solve(self._white.T, np.eye(p)).astype(dtype)
        resid = errors - transpose(colour @ (transpose(step) @ flat).reshape(draws, p, n))
        derivatives = (colour @ slopes).transpose(0, 3, 2, 1) if "regressors" in wants else None
        return Sample(resid, derivatives=derivatives)
