"""Runs the Kalman filter of a state-space model, independently of the data's units.

statsmodels initializes nonstationary states with a variance of 1e6, and switches method below a
forecast variance of 1e-12, whatever the units. Here a copy of the system is rescaled to be of order
one and given the exact diffuse initialization (Durbin and Koopman, 2012, chapter 5).
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.tsa.statespace import kalman_filter
from statsmodels.tsa.statespace.initialization import Initialization

from ..._numerics.linalg import Array, transpose
from ..._utility.exceptions import DataError
from ..shared.units import usual_moves

# A Gauss-Newton step is skipped if it takes more operations than this (n p d^2, for n observations,
# p series and d coefficients).
MAX_REFIT_WORK = 2e8
# This limit on the length of the impulse responses bounds the work near a unit root.
MAX_RESPONSE_LAGS = 1000
# The impulse responses are computed until they fall below RESPONSE_DECAY times their peak, or
# exceed MAX_STATE_RESPONSE. To save time, this is checked only every CHECK_EVERY lags.
RESPONSE_DECAY = 1e-5
MAX_STATE_RESPONSE = 1e6
CHECK_EVERY = 25
# In the rescaled system, a diffuse forecast variance below this value is rounding error.
DIFFUSE = 1e-8
# statsmodels cannot compute a stationary initialization for a root of at least this modulus.
MAX_STATIONARY_ROOT = 1 - 1e-10


@dataclass(frozen=True)
class Filtered:
    errors: Array
    """The (n, p) one-step forecast errors in the data's units, with NaN where missing."""
    variances: Array
    """The (n, p) variances of the forecast errors, each series in its own arbitrary units."""
    diffuse: Array
    """Whether each observation is used up in initializing a diffuse state.

    Such observations are usually the first few, but can also occur later in the sample.
    """
    steady: tuple[Array, Array, Array] | None
    """The rescaled design Z, transition T and final Kalman gain; None if they vary with time."""


def exact_start(start: Any, units: Array | None = None, variance: float = 1.0) -> Any:
    """Return the initialization with its approximately diffuse states made exactly diffuse."""
    kind = start.initialization_type
    units = np.ones(start.k_states) if units is None else units
    if kind is None:
        whole = Initialization(start.k_states)
        for states, block in start.blocks.items():
            own = exact_start(block, units[list(states)], variance)
            whole.set((int(states[0]), int(states[-1]) + 1), own)
        return whole
    if kind == "known":
        cov = start.stationary_cov.real * variance / np.outer(units, units)
        return Initialization(
            len(units), kind, constant=start.constant.real / units, stationary_cov=cov
        )
    return Initialization(start.k_states, kind.removeprefix("approximate_"))


def _largest_stationary_root(start: Any, transition: Array) -> float:
    """Return the largest root among the states that have a stationary initialization."""
    if start.initialization_type == "stationary":
        return float(np.abs(np.linalg.eigvals(transition)).max())
    roots = [
        _largest_stationary_root(block, transition[np.ix_(states, states)])
        for states, block in start.blocks.items()
    ]
    return max(roots, default=0.0)


def _explosive_start(root: float) -> DataError:
    return DataError(
        f"The fit failed: its likelihood assumes a stationary process, but its estimates have a "
        f"root of {root:.4g}. statsmodels cannot prevent that in a model with a list of lags. Fit "
        "it again with enforce_stationarity=False, other start_params or fewer terms."
    )


class Refilter:
    """Runs the filter of a private copy of the fitted model at any parameters.

    If the fit estimated its initial state separately, that state is appended to `params`.
    """

    def __init__(self, results: Any) -> None:
        self._model = model = copy.deepcopy(results.model)
        self._y = np.array(model.ssm.endog.T, dtype=float, order="C")
        sd_of_changes = usual_moves(self._y)
        self.units = np.where(sd_of_changes > 0, sd_of_changes, sd_of_changes.max() or 1.0)
        used = results.filter_results
        self._variance = float(used.scale) if model.ssm.filter_concentrated else 1.0
        self.params = np.array(results.params, dtype=float)
        self._count = len(self.params)
        self._start_cov = None
        model.update(self.params)
        start = model.ssm.initialization
        root = _largest_stationary_root(start, model.ssm.transition[..., 0].real)
        if root >= 1:
            raise _explosive_start(root)
        may_be_estimated = (
            start.initialization_type in ("known", None) and root < MAX_STATIONARY_ROOT
        )
        if used.initial_state is not None and may_be_estimated:
            mean, _, cov = start(model=model.ssm)
            if not np.allclose(mean, used.initial_state, rtol=1e-6, atol=1e-9 * self.units.min()):
                known = start.initialization_type == "known"
                self._start_cov = cov.real if known else used.initial_state_cov
                self.params = np.r_[self.params, used.initial_state]

    def _system(self, params: Array) -> Any:
        self._model.update(params[: self._count])
        ssm = self._model.ssm
        units = self.units[:, None]
        variance = self._variance
        states = np.full(ssm.k_states, np.exp(np.log(units).mean()))
        if ssm.design.shape[-1] > 1:
            # A regression coefficient in the state has the units of its regressor.
            largest = np.abs(ssm.design.real).max((0, 2))
            states /= np.where(largest > 0, largest, 1)
        start = ssm.initialization
        if self._start_cov is not None:
            known = {"constant": params[self._count :], "stationary_cov": self._start_cov}
            start = Initialization(ssm.k_states, "known", **known)
        system = kalman_filter.KalmanFilter(ssm.k_endog, ssm.k_states, ssm.k_posdef, tolerance=0)
        system.bind(self._y / self.units)
        system.design = ssm.design.real * (states / units)[..., None]
        system.obs_intercept = ssm.obs_intercept.real / units
        system.obs_cov = ssm.obs_cov.real * (variance / (units * units.T)[..., None])
        system.transition = ssm.transition.real * (states / states[:, None])[..., None]
        system.state_intercept = ssm.state_intercept.real / states[:, None]
        system.selection = ssm.selection.real * (states[0] / states)[:, None, None]
        system.state_cov = ssm.state_cov.real * (variance / states[0] ** 2)
        system.initialization = exact_start(start, states, variance)
        system.timing_init_filtered = ssm.timing_init_filtered
        # Constraints are extra series without noise, which must be filtered one at a time.
        system.filter_univariate = ssm.k_endog > self._model.k_endog
        return system

    def __call__(self, params: Array) -> Filtered:
        system = self._system(params)
        p = self._model.k_endog
        out = system.filter()
        missing = np.isnan(self._y[:, :p])
        diffuse = np.zeros(len(missing), bool)
        if rows := out.nobs_diffuse:
            unknown = np.einsum("iit->ti", out.forecasts_error_diffuse_cov)[:, :p] > DIFFUSE
            diffuse[:rows] = (unknown & ~missing)[:rows].any(1)
        steady = None
        if system.design.shape[-1] == system.transition.shape[-1] == 1:
            z = system.design[..., 0].copy()
            t = system.transition[..., 0].copy()
            cov = out.predicted_state_cov[..., -2]
            if not np.isfinite(cov).all():
                raise np.linalg.LinAlgError("The filter diverged")
            gain = np.linalg.lstsq(
                z @ cov @ z.T + system.obs_cov[..., -1], z @ cov @ t.T, rcond=None
            )
            steady = z, t, gain[0].T
        return Filtered(
            errors=np.where(missing, np.nan, (out.forecasts_error.T * self.units)[:, :p]),
            variances=np.einsum("iit->ti", out.forecasts_error_cov)[:, :p].copy(),
            diffuse=diffuse,
            steady=steady,
        )

    def responses(self, base: Filtered, steps: list[tuple[float, Any]]) -> Array:
        """Return the (lags, p, p, d) impulse responses of the derivatives of the errors.

        `steps` holds, for each parameter, the step of its finite difference and the filter output
        after that step. The fitted system's impulse response is passed through each of those
        filters.
        """
        assert base.steady is not None
        z, t, state = base.steady
        p = len(z)
        if not steps:
            return np.zeros((1, p, p, 0))
        sizes = np.array([step for step, _ in steps])[:, None, None]
        zs, ts, gains = (np.stack(m) for m in zip(*(f.steady for _, f in steps), strict=True))
        states = gains
        out = [np.zeros((len(steps), p, p))]
        peak = np.zeros(len(steps))
        for lag in range(1, min(len(self._y), MAX_RESPONSE_LAGS)):
            y = z @ state
            errors = y - zs @ states
            state = t @ state
            states = ts @ states + gains @ errors
            out.append(errors / sizes)
            if lag % CHECK_EVERY == 0:
                recent = np.abs(out[-max(CHECK_EVERY, 2 * len(t)) :]).max((0, 2, 3))
                peak = np.maximum(peak, recent)
                if (recent <= RESPONSE_DECAY * peak).all():
                    break
            if np.abs(y).max() > MAX_STATE_RESPONSE:
                break
        return (transpose(np.array(out)) * self.units / self.units[:, None]).transpose(0, 2, 3, 1)
