"""Estimators that need only a model's residuals and coefficients, whichever package fitted it."""

import numpy as np
from scipy.signal import fftconvolve

from .._memory import check_memory
from .._numerics.linalg import Array
from .._refit.one_step import OneStep
from .._residuals import Estimator, remembered


class LinearFilter(Estimator):
    """The `Estimator` of a model whose residuals are a linear filter of one series.

    Draws re-estimate it by one Gauss-Newton step.

    Parameters
    ----------
    errors : ndarray
        The (n, 1) residuals.
    responses : ndarray
        (lags, k): how the residuals' derivative by each dynamic coefficient answers to a unit
        error, from lag 0 on. For an AR(1) that is 0, 1, phi, phi^2, ...; signs do not matter.
    fixed : ndarray
        (n, m) derivatives that do not depend on the errors, such as a constant.

    Examples
    --------
    >>> import numpy as np
    >>> responses = np.r_[0, 0.5 ** np.arange(30)][:, None]
    >>> wn.extend.LinearFilter(noise[:, :1], responses, np.ones((200, 1))).regressors().shape
    (200, 1, 2)
    """

    def __init__(self, errors: Array, responses: Array, fixed: Array) -> None:
        self.errors, self._given = errors, (responses, fixed)

    def _parts(self) -> tuple[Array, Array]:
        return self._given

    def regressors(self) -> Array:
        (responses, fixed), n = self._parts(), len(self.errors)
        slopes = (
            fftconvolve(responses, self.errors, axes=0)[:n] if responses.size else np.zeros((n, 0))
        )
        return np.hstack([slopes, fixed])[:, None]

    def refit(self, variance: bool) -> OneStep | None:
        responses, fixed = self._parts()
        responses = np.pad(responses, [(0, 0), (0, fixed.shape[1])])
        return OneStep(self.errors, self.regressors(), responses[:, None, None])


class Smoother(LinearFilter):
    """The `Estimator` of an exponential smoothing model of one series.

    Parameters
    ----------
    errors : ndarray
        The (n, 1) residuals.
    gains : dict
        The weight of the error in the update of "level", and of "trend" and "season" if any.
    free : set of str
        The names of the gains that were estimated, and "start" if the initial states were.
    damping : float, default 1
    period : int, default 1

    Examples
    --------
    >>> wn.extend.Smoother(noise[:, :1], {"level": 0.3}, {"level", "start"}).regressors().shape
    (200, 1, 2)
    """

    def __init__(
        self,
        errors: Array,
        gains: dict[str, float],
        free: set[str],
        damping: float = 1.0,
        period: int = 1,
    ) -> None:
        self.errors, self.gains, self.free = errors, gains, free
        self.damping, self.period = damping, period

    @remembered
    def _parts(self) -> tuple[Array, Array]:
        # A multiplicative model has the same form in its relative errors, to first order.
        gains, n = self.gains, len(self.errors)
        size = 2 + self.period * ("season" in gains)
        check_memory(48.0 * n * size, "The model's derivatives", 'Use method="ljung_box"')
        read, gain, step = np.zeros(size), np.zeros(size), np.zeros((size, size))
        read[0], step[0, 0] = 1, 1
        if "trend" in gains:
            read[1] = step[0, 1] = step[1, 1] = self.damping
        if "season" in gains:
            read[-1], step[2:, 2:] = 1, np.roll(np.eye(self.period), 1, 0)
        at = {"level": 0, "trend": 1, "season": 2}
        gain[[at[name] for name in gains]] = list(gains.values())
        step -= np.outer(gain, read)
        # Row t holds the effect of each initial state on the forecast of row t.
        reach = np.zeros((n, size))
        for t in range(n):
            reach[t], read = read, read @ step
            if np.abs(read).max() > 1e6:
                break
        # An estimate on a bound stays there in most samples.
        inside = [at[name] for name, x in gains.items() if name in self.free and 1e-3 < x < 0.999]
        return np.vstack([np.zeros(size), reach[:-1]])[:, inside], reach[
            :, reach.any(0) & ("start" in self.free)
        ]
