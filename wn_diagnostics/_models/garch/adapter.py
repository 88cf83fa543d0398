"""Reads the standardized residuals of the arch package's models."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from arch import univariate
from arch.univariate.base import ARCHModelFixedResult, ARCHModelResult

from ..._core import Estimator, ModelInfo, Residuals, cached
from ..._core.refit import Refit
from ..._numerics.linalg import Array
from ..._utility.exceptions import DataError, FitWarning
from ..._utility.notes import Note
from ..shared.lagged_regression import with_lags_in_exog
from ..shared.one_step import OneStep, autoregressive_responses
from ..shared.reading import exog_count
from .convergence import has_reached_maximum
from .distributions import normal_scores
from .reading import as_estimated, regressor_values
from .refit import BatchedRefit, Evaluator, FullRefit, Mean, batched_process, has_unit_variance
from .specification import describe

# At an interior maximum the sum of the scores is within this many standard errors of zero.
ZERO_SCORE = 0.05


def _lag_structure(model: Any) -> tuple[Array, list[int]]:
    """Return the map from stacked lags to the AR or HAR regressors, and each coefficient's lag."""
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
    """Return a grid and the location score -f'/f of the error density on it; None if normal."""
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

    @cached
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.model, self.first, self.first + len(self.values))

    def regressors(self) -> Array:
        return (self._evaluator().mean_derivatives(self.params) / self.sd)[:, None]

    def variance_gradient(self) -> Array:
        return self._evaluator().variance_gradient(self.params)[None]

    @property
    def _shape(self) -> Array:
        return self.params[self.model.num_params + self.model.volatility.num_params :]

    def scores(self) -> Array:
        scores = self._evaluator().scores(self.params)
        # The scores sum to zero at an estimate unless it is on a bound. In that case, centre them.
        off = np.abs(scores.sum(0)) > ZERO_SCORE * np.linalg.norm(scores, axis=0)
        if self.estimated and off.any():
            scores = scores - scores.mean(0)
        return scores[None]

    def normal_scores(self) -> Array:
        return normal_scores(self.model.distribution, self._shape, self.values[:, 0])[:, None]

    def quantiles(self, levels: Array) -> Array:
        return np.reshape(self.model.distribution.ppf(levels, self._shape), (-1, 1))

    def location_and_scale(self) -> Array:
        y = np.asarray(self.model._y)[self.first : self.first + len(self.sd), None]
        return np.stack([y - self.values * self.sd, self.sd])

    def refit(self, variance: bool) -> Refit | None:
        if not (self.estimated or variance):
            return None
        params = self.params
        model = self._evaluator().model
        slopes = self._evaluator().mean_derivatives(params)
        lag_map, lags = _lag_structure(model)
        first = int(model.constant)
        if slopes.shape[1] < first + len(lags):
            lag_map = np.zeros((0, 0))
            lags = []
        at = slice(first, first + len(lags))
        coefs = lag_map @ params[at] * (1 if isinstance(model, univariate.HARX) else -1)
        if variance and not isinstance(model.volatility, univariate.FixedVariance):
            mean = Mean((self.values * self.sd)[:, 0], slopes.T, lag_map, coefs, first)
            refit = FullRefit if batched_process(model) is None else BatchedRefit
            return refit(
                self.values, model, params, mean, float(self.sd[0, 0] ** 2), self.estimated
            )
        if not self.estimated:
            return None
        responses = np.zeros_like(slopes)
        responses[:, at] = -autoregressive_responses(coefs, lag_map, len(slopes))
        score = _score(model.distribution, self._shape)
        return OneStep(self.values, slopes[:, None], responses[:, None, None], self.sd, score)


def _persistence(model: Any, params: Array, z: Array) -> float | None:
    """Return the persistence of the volatility, such as alpha + beta, or None if unknown."""
    process = batched_process(model)
    own = params[model.num_params :][: model.volatility.num_params]
    return None if process is None else process.persistence(own, z)


def _spec(model: Any, names: list[str]) -> dict[str, Any]:
    volatility = model.volatility
    return {
        "trend": "c" if model.constant else "n",
        "lags": _lag_structure(model)[1],
        "vol": type(volatility).__name__,
        "parameters": names,
        **{name: getattr(volatility, name, 0) for name in "poq"},
    }


def _padded(column: Array, model: Any) -> Array:
    """Pad a column with NaN to the whole sample, which fix() in arch 7.0 does not do."""
    if len(column) == len(model._y):
        return np.asarray(column)
    padded = np.full(len(model._y), np.nan)
    padded[slice(*model._fit_indices)] = column
    return padded


def _fit_warnings(has_converged: bool, values: Array) -> tuple[Warning, ...]:
    if has_converged or has_unit_variance(values):
        return ()
    message = (
        "The optimizer failed: the standardized residuals that were tested have a mean "
        f"square of {np.mean(values**2):.3g}, not 1. Fit again with rescale=True, or with other "
        "starting_values."
    )
    return (FitWarning(message),)


def _arch(given: Any) -> Residuals:
    if np.isnan(given._resid).all():
        raise DataError("The arch fit has no finite residuals. Check its parameters and refit.")
    results = as_estimated(given)
    model = results.model
    params = np.array(results.params, dtype=float)
    resid = _padded(results._resid, model)
    inside = np.flatnonzero(~np.isnan(resid))
    total = len(resid)
    first = int(inside[0])
    stop = int(inside[-1]) + 1
    if isinstance(model, univariate.ARCHInMean):
        output = Evaluator(model, first, stop)(params)
        resid = output[:, :1]
        sd = np.exp(output[:, 1:] / 2)
    else:
        resid = resid[first:stop, None]
        sd = _padded(results._volatility, model)[first:stop, None]
    values = resid / sd
    estimated = isinstance(results, ARCHModelResult)
    has_converged = not estimated or has_reached_maximum(results, first, values, sd)
    lags = _lag_structure(model)[1]
    counted_lags = lags if estimated else []

    notes = ["The residuals are standardized by their conditional volatility."]
    if first or stop < total:
        dropped = (
            f"Dropped {first} leading and {total - stop} trailing observations outside the "
            "estimation sample."
        )
        notes.append(Note(dropped, "sample"))
    if not estimated:
        notes.append(
            "The parameters were fixed, not estimated, so no degrees of freedom were subtracted. "
            "Pass model_df if they are estimates from these observations."
        )
    series = model._y_series
    labelled = isinstance(model.y, pd.Series | pd.DataFrame)
    exog = None if (x := regressor_values(model)) is None else x[first:stop]
    persistence = _persistence(model, params, values)
    residuals = Residuals(
        values,
        # arch turns the name of an unnamed Series into text.
        names=["y" if series.name in (None, "None") else series.name],
        index=(series.index if labelled else pd.RangeIndex(total))[first:stop],
        model_df=len(counted_lags),
        notes=notes,
        model=ModelInfo(
            label=f"{model.name}, {model.volatility.name}",
            order=max(lags, default=0),
            lag_counts=dict(Counter(counted_lags)),
            distribution=model.distribution.name,
            fitted=estimated,
            variance_params=(model.volatility.num_params,),
            warnings=_fit_warnings(has_converged, values),
            estimator=_Arch(model, params, first, values, sd, estimated),
            family="arch",
            spec=_spec(model, list(results.params.index)) | {"persistence": persistence},
            specification=describe(given, lags, first, values, sd, persistence),
            converged=has_converged,
            endog=np.asarray(model._y),
            n_exog=exog_count(exog) if estimated else 0,
        ),
    )
    return with_lags_in_exog(residuals, np.asarray(model._y)[first:stop], exog)


ADAPTERS = {ARCHModelFixedResult: _arch}
