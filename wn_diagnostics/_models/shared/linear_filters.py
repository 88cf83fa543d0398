"""Provides estimators that need only a model's residuals and coefficients, from any package."""

import numpy as np
from scipy.signal import fftconvolve

from ..._core import Estimator, cached
from ..._numerics.linalg import Array
from ..._utility.memory import check_memory
from .one_step import OneStep

# A smoothing parameter this close to 0 or 1 is on its bound and is treated as not estimated,
# because it stays there in most samples.
ON_BOUND = 1e-3
# The effect of an initial state is truncated at this value, before an unstable model overflows.
MAX_EFFECT = 1e6
# The position of each component in the state vector of an exponential smoothing model.
STATES = {"level": 0, "trend": 1, "season": 2}


class LinearFilter(Estimator):
    """The `Estimator` of a model whose residuals are a linear filter of one series.

    The bootstrap re-estimates it by one Gauss-Newton step.

    Parameters
    ----------
    errors : ndarray
        The (n, 1) residuals.
    responses : ndarray
        The (lags, k) impulse responses, from lag 0 on, of the derivatives of the residuals with
        respect to the k dynamic coefficients. For an AR(1) with coefficient phi they are
        0, 1, phi, phi^2, ...; signs do not matter.
    fixed : ndarray
        (n, m) derivatives that do not depend on the errors, such as a constant.

    Examples
    --------
    >>> errors = np.random.default_rng(0).standard_normal((200, 1))
    >>> responses = np.r_[0, 0.5 ** np.arange(30)][:, None]
    >>> wn.extend.LinearFilter(errors, responses, np.ones((200, 1))).regressors().shape
    (200, 1, 2)
    """

    def __init__(self, errors: Array, responses: Array, fixed: Array) -> None:
        self.errors = errors
        self._given = (responses, fixed)

    def _parts(self) -> tuple[Array, Array]:
        return self._given

    def regressors(self) -> Array:
        responses, fixed = self._parts()
        if not responses.size:
            return fixed[:, None]
        slopes = fftconvolve(responses, self.errors, axes=0)[: len(self.errors)]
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
        The smoothing parameters: the weight of the error in the update of "level", and of
        "trend" and "season" if any.
    free : set of str
        The names of the gains that were estimated, "start" if the initial states were, and
        "constant" if the errors' mean was removed.
    damping : float, default 1
        The damping parameter of the trend.
    period : int, default 1
        The seasonal period.

    Examples
    --------
    >>> errors = np.random.default_rng(0).standard_normal((200, 1))
    >>> wn.extend.Smoother(errors, {"level": 0.3}, {"level", "start"}).regressors().shape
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
        self.errors = errors
        self.gains = gains
        self.free = free
        self.damping = damping
        self.period = period

    def _start_effects(self, size: int) -> Array:
        """Return the (n, size) effects of the initial states on each one-step forecast."""
        read = np.zeros(size)
        step = np.zeros((size, size))
        read[0] = step[0, 0] = 1
        if "trend" in self.gains:
            read[1] = step[0, 1] = step[1, 1] = self.damping
        if "season" in self.gains:
            read[-1] = 1
            step[2:, 2:] = np.roll(np.eye(self.period), 1, 0)
        for name, gain in self.gains.items():
            step[STATES[name]] -= gain * read
        effects = np.zeros((len(self.errors), size))
        for row in effects:
            row[:] = read
            read = read @ step
            if np.abs(read).max() > MAX_EFFECT:
                break
        return effects

    @cached
    def _parts(self) -> tuple[Array, Array]:
        # A multiplicative model has the same form in its relative errors, to first order.
        n = len(self.errors)
        size = 2 + (self.period if "season" in self.gains else 0)
        check_memory(48.0 * n * size, "The model's derivatives", 'Use method="ljung_box"')
        effects = self._start_effects(size)
        moving = [
            STATES[name]
            for name, gain in self.gains.items()
            if name in self.free and ON_BOUND < gain < 1 - ON_BOUND
        ]
        responses = np.vstack([np.zeros(size), effects[:-1]])[:, moving]
        fixed = effects[:, effects.any(0)] if "start" in self.free else np.zeros((n, 0))
        if "constant" in self.free:
            fixed = np.hstack([fixed, np.ones((n, 1))])
        return responses, fixed
