"""The arch package's mean and volatility models."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from arch import univariate
from arch.univariate.base import ARCHModelFixedResult, ARCHModelResult

from .._exceptions import DataError, FitWarning
from .._notes import Note
from .._numerics.linalg import Array, Sample, standardize
from .._refit.base import Refit, Shuffle
from .._refit.one_step import OneStep, autoregressive_responses
from .._residuals import Estimator, ModelInfo, Residuals, remembered
from .common import NOT_CONVERGED, perturbations


class _Evaluator:
    """Residuals and log variances at any parameters, on a private copy of the model."""

    def __init__(self, model: Any, first: int, stop: int) -> None:
        self.model = model = copy.deepcopy(model)
        # The first row is counted from the end of the rows that lags and hold_back take.
        model._adjust_sample(0, stop)
        model._adjust_sample(first - model._fit_indices[0], stop)
        start = model.resids(model.starting_values())
        self._backcast = model.volatility.backcast(start)
        self._bounds = model.volatility.variance_bounds(start)
        self.mean = slice(0, model.num_params)
        self.variance = slice(self.mean.stop, self.mean.stop + model.volatility.num_params)

    def __call__(self, params: Array) -> Array:
        model, variance = self.model, np.zeros(len(self._bounds))
        mean, vol = params[self.mean], params[self.variance]
        if isinstance(model, univariate.ARCHInMean):
            # Older arch leaves the variance term out of the residuals that it reports.
            model._volatility_updater.initialize_update(vol, self._backcast, len(variance))
            data = model._fit_y, model._fit_regressors
            power = model._form_power / 2.0
            resid = model._recursion.recursion(*data, mean, vol, variance, self._bounds, power)
        else:
            resid = np.asarray(model.resids(mean))
            model.volatility.compute_variance(vol, resid, variance, self._backcast, self._bounds)
        return np.column_stack([resid, np.log(variance)])

    def mean_derivatives(self, params: Array) -> Array:
        """(n, d) derivatives of the residuals by the mean parameters."""
        return perturbations(self, params, np.arange(self.mean.stop), lambda x: x[:, :1])[0][:, 0]

    def variance_gradient(self, params: Array) -> Array:
        """(n, d) derivatives of log variance by the volatility parameters, then the mean's."""
        out = np.zeros((len(self._bounds), self.variance.stop))
        for part, at in [(self.variance, 0), (self.mean, self.variance.stop - self.mean.stop)]:
            free = np.arange(part.start, part.stop)
            slopes = perturbations(self, params, free, self._log_variance)[0][:, 0]
            out[:, at : at + slopes.shape[1]] = slopes
        return out

    @staticmethod
    def _log_variance(output: Array) -> Array:
        # A fixed ripple gives the steps a scale even when the variance is constant.
        return output[:, 1:] + np.resize([1.0, -1.0], (len(output), 1))


class _VolatilityRefit(Refit):
    """Rebuilds the errors through the volatility model and fits it again, draw by draw."""

    description = "the series was rebuilt and its volatility model re-estimated in each draw"
    single_precision = False
    slow = True

    def __init__(self, values: Array, evaluator: _Evaluator, params: Array, start: float) -> None:
        super().__init__(standardize(values))
        self._volatility = evaluator.model.volatility
        self._distribution = evaluator.model.distribution
        self._has_mean = evaluator.mean.stop > 0
        self._params, self._start = params[evaluator.mean.stop :], start

    def __call__(self, shuffle: Shuffle, regressors: bool) -> Sample:
        stack = shuffle(self.errors)
        size = self._has_mean + self._volatility.num_params
        gradients = np.zeros((len(stack), 1, self.n, size))
        for draw, gradient in zip(stack, gradients, strict=True):
            fit = self._fit(draw[:, 0].copy())
            draw[:, 0] = np.nan if fit is None else fit.std_resid
            if fit is not None and regressors:
                gradient[0] = _Evaluator(fit.model, 0, self.n).variance_gradient(
                    np.array(fit.params)
                )
        return Sample(stack, variance_gradient=gradients if regressors else None)

    def _fit(self, shocks: Array) -> Any:
        volatility, distribution = copy.deepcopy((self._volatility, self._distribution))
        own = self._params[: volatility.num_params]
        mean = univariate.ConstantMean if self._has_mean else univariate.ZeroMean
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            errors = volatility.simulate(own, self.n, _replay(shocks), 0, self._start)[0]
            if not np.isfinite(errors).all():
                return None
            fit = mean(errors, volatility=volatility, distribution=distribution, rescale=False).fit(
                starting_values=np.r_[[0.0] * self._has_mean, self._params],
                disp="off",
                show_warning=False,
            )
        return None if fit.convergence_flag else fit


def _replay(shocks: Array) -> Callable[[Any], Array]:
    """A generator for arch that returns the shocks, repeated if it asks for a presample."""
    return lambda size: np.resize(shocks[::-1], size)[::-1].copy()


def _lag_structure(model: Any) -> tuple[Array, list[int]]:
    """The map from stacked lags to the AR or HAR regressors, and each coefficient's lag."""
    if not isinstance(model, univariate.HARX):
        order = int(getattr(model, "lags", 0))
        return np.eye(order), list(range(1, order + 1))
    if model.lags is None or not np.size(model._lags) or not np.max(model._lags):
        return np.zeros((0, 0)), []
    low, high = model._lags
    # ARX lists a single lag l as the pair (l, l) in some versions and (l - 1, l) in others.
    low = np.minimum(low, high - 1)
    lag = np.arange(high.max())[:, None]
    return ((low <= lag) & (lag < high)) / (high - low), [int(x) for x in high]


def _score(distribution: Any, shape: Array) -> tuple[Array, Array] | None:
    """The location score of the error distribution on a grid."""
    if isinstance(distribution, univariate.Normal):
        return None
    grid = np.sinh(np.linspace(-4, 4, 201))
    density = distribution.loglikelihood(shape, grid, np.ones_like(grid), individual=True)
    return grid, -np.gradient(density, grid)


@dataclass(frozen=True)
class _Arch(Estimator):
    model: Any
    params: Array
    first: int
    values: Array
    sd: Array
    estimated: bool

    @remembered
    def _evaluator(self) -> _Evaluator:
        return _Evaluator(self.model, self.first, self.first + len(self.values))

    def regressors(self) -> Array:
        return (self._evaluator().mean_derivatives(self.params) / self.sd)[:, None]

    def variance_gradient(self) -> Array:
        return self._evaluator().variance_gradient(self.params)[None]

    def refit(self, variance: bool) -> Refit | None:
        if not self.estimated:
            return None
        evaluator, model, params = self._evaluator(), self.model, self.params
        simulates = not isinstance(model.volatility, univariate.FixedVariance)
        if variance and simulates and not model.volatility.closed_form:
            return _VolatilityRefit(self.values, evaluator, params, float(self.sd[0, 0] ** 2))
        slopes, (lag_map, lags) = evaluator.mean_derivatives(params), _lag_structure(model)
        responses = np.zeros_like(slopes)
        at = slice(int(model.constant), int(model.constant) + len(lags))
        if lags and slopes.shape[1] >= at.stop:
            coefs = lag_map @ params[at] * (1 if isinstance(model, univariate.HARX) else -1)
            responses[:, at] = -autoregressive_responses(coefs, lag_map, len(slopes))
        score = _score(evaluator.model.distribution, params[evaluator.variance.stop :])
        return OneStep(self.values, slopes[:, None], responses[:, None, None], self.sd, score)


def _arch(results: Any) -> Residuals:
    model, params = results.model, np.array(results.params, dtype=float)
    resid, sd = np.asarray(results.resid), np.asarray(results.conditional_volatility)
    inside = np.flatnonzero(~np.isnan(resid))
    if not len(inside):
        raise DataError("The arch fit has no finite residuals. Check its parameters and refit.")
    first, stop, total = int(inside[0]), int(inside[-1]) + 1, len(resid)
    resid, sd = resid[first:stop, None], sd[first:stop, None]
    estimated = isinstance(results, ARCHModelResult)
    if isinstance(model, univariate.ARCHInMean):
        output = _Evaluator(model, first, stop)(params)
        resid, sd = output[:, :1], np.exp(output[:, 1:] / 2)
    values, lags = resid / sd, _lag_structure(model)[1] if estimated else []

    notes = ["The residuals are standardized by their conditional volatility."]
    if first or stop < total:
        dropped = f"Dropped {first} leading and {total - stop} trailing rows outside the fit."
        notes.append(Note(dropped, "sample"))
    problems: tuple[Warning, ...] = ()
    if getattr(results, "convergence_flag", 0):
        notes.append(NOT_CONVERGED)
        if not 0.5 < np.mean(values**2) < 2:
            message = (
                "The optimizer failed: the standardized residuals that were tested have a mean "
                f"square of {np.mean(values**2):.3g}, not 1. Fit again with other starting_values."
            )
            problems = (FitWarning(message),)
    series = model._y_series
    labelled = isinstance(model.y, pd.Series | pd.DataFrame)
    if not estimated:
        notes.append(
            "The parameters were fixed, not estimated, so no degrees of freedom were "
            "subtracted. Pass model_df if they are estimates from these rows."
        )
    return Residuals(
        values,
        names=["y" if series.name is None else series.name],
        index=(series.index if labelled else pd.RangeIndex(total))[first:stop],
        model_df=len(lags),
        notes=notes,
        model=ModelInfo(
            label=f"{model.name}, {model.volatility.name}",
            order=max(_lag_structure(model)[1], default=0),
            lag_counts=dict.fromkeys(lags, 1),
            distribution=model.distribution.name,
            fitted=estimated,
            variance_params=(model.volatility.num_params,),
            warnings=problems,
            estimator=_Arch(model, params, first, values, sd, estimated),
        ),
    )


ADAPTERS = {ARCHModelFixedResult: _arch}
