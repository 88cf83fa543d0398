"""Filtering a state-space model in a way that does not depend on the data's units.

statsmodels starts integrated states from a variance of 1e6 and changes method below a
forecast variance of 1e-12, whatever the units. Here a copy of the system is rescaled to
units of about one and started exactly.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.tsa.statespace import kalman_filter
from statsmodels.tsa.statespace.initialization import Initialization

from .._numerics.linalg import Array, transpose

MAX_RESPONSE_LAGS = 1000


@dataclass(frozen=True)
class Filtered:
    errors: Array
    """(n, p) one-step forecast errors in the data's units, NaN where missing."""
    variances: Array
    """(n, p), each series in its own arbitrary units."""
    startup: int
    """Rows that the diffuse start uses up."""
    steady: tuple[Array, Array, Array] | None
    """Z, T and the final gain of the rescaled system, unless it varies with time."""


def exact_start(start: Any, unit: float = 1.0) -> Any:
    """The initialization with approximately diffuse states made exactly so."""
    kind = start.initialization_type
    if kind is None:
        whole = Initialization(start.k_states)
        for states, block in start.blocks.items():
            whole.set((int(states[0]), int(states[-1]) + 1), exact_start(block, unit))
        return whole
    if kind == "known":
        mean, cov = start.constant / unit, start.stationary_cov / unit**2
        return Initialization(start.k_states, kind, constant=mean, stationary_cov=cov)
    return Initialization(start.k_states, kind.removeprefix("approximate_"))


class Refilter:
    """Runs the filter of a private copy of the fitted model at any parameters."""

    def __init__(self, results: Any) -> None:
        self._model = copy.deepcopy(results.model)
        self._y = np.array(self._model.ssm.endog.T, dtype=float, order="C")
        changes = (np.diff(column[~np.isnan(column)]) for column in self._y.T)
        self.units = np.array([np.std(x) if len(x) > 1 and np.std(x) else 1.0 for x in changes])
        concentrated = self._model.ssm.filter_concentrated
        self._variance = float(results.filter_results.scale) if concentrated else 1.0

    def __call__(self, params: Array) -> Filtered:
        self._model.update(params)
        ssm, units = self._model.ssm, self.units[:, None]
        unit = float(np.exp(np.log(units).mean()))
        system = kalman_filter.KalmanFilter(ssm.k_endog, ssm.k_states, ssm.k_posdef, tolerance=0)
        system.bind(self._y / self.units)
        system.design = ssm.design.real * (unit / units[..., None])
        system.obs_intercept = ssm.obs_intercept.real / units
        system.obs_cov = ssm.obs_cov.real * (self._variance / (units * units.T)[..., None])
        system.transition = ssm.transition.real
        system.state_intercept = ssm.state_intercept.real / unit
        system.selection = ssm.selection.real
        system.state_cov = ssm.state_cov.real * (self._variance / unit**2)
        system.initialization = exact_start(ssm.initialization, unit)
        system.timing_init_filtered = ssm.timing_init_filtered
        out = system.filter()

        missing = np.isnan(self._y)
        startup = 0
        if out.nobs_diffuse:
            diffuse = (np.einsum("iit->ti", out.forecasts_error_diffuse_cov) > 1e-8) & ~missing
            startup = np.flatnonzero(diffuse[: out.nobs_diffuse].any(1)).max(initial=-1) + 1
        steady = None
        if system.design.shape[-1] == system.transition.shape[-1] == 1:
            # The system may share its matrices with the model, which the next call overwrites.
            z, t = system.design[..., 0].copy(), system.transition[..., 0].copy()
            cov = out.predicted_state_cov[..., -2]
            gain = np.linalg.lstsq(
                z @ cov @ z.T + system.obs_cov[..., -1], z @ cov @ t.T, rcond=None
            )
            steady = z, t, gain[0].T
        return Filtered(
            errors=np.where(missing, np.nan, out.forecasts_error.T * self.units),
            variances=np.einsum("iit->ti", out.forecasts_error_cov).copy(),
            startup=int(startup),
            steady=steady,
        )

    def responses(self, base: Filtered, steps: list[tuple[float, Any]]) -> Array:
        """How the derivatives of the errors answer to a unit error, (lags, p, p, d).

        The fitted system's impulse response is fed through each perturbed filter.
        """
        assert base.steady is not None
        z, t, state = base.steady
        p = len(z)
        if not steps:
            return np.zeros((1, p, p, 0))
        sizes = np.array([step for step, _ in steps])[:, None, None]
        zs, ts, gains = (np.stack(m) for m in zip(*(f.steady for _, f in steps), strict=True))
        states, out, peak = gains, [np.zeros((len(steps), p, p))], np.zeros(len(steps))
        for lag in range(1, min(len(self._y), MAX_RESPONSE_LAGS)):
            y = z @ state
            errors = y - zs @ states
            state, states = t @ state, ts @ states + gains @ errors
            out.append(errors / sizes)
            if lag % 25 == 0:
                recent = np.abs(out[-max(25, 2 * len(t)) :]).max((0, 2, 3))
                peak = np.maximum(peak, recent)
                if (recent <= 1e-5 * peak).all():
                    break
            if np.abs(y).max() > 1e6:
                break
        return (transpose(np.array(out)) * self.units / self.units[:, None]).transpose(0, 2, 3, 1)
