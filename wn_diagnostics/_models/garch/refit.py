"""Evaluates an arch model at other parameters, and re-estimates it in the bootstrap."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from arch import univariate
from scipy import signal, special

from ..._core.refit import Refit, Shuffle, Wants
from ..._numerics.linalg import Array, Sample, standardize, transpose
from ..._utility.parallel import quietly
from ..shared.reading import perturbations
from .distributions import DENSITIES, FittedDistribution, reciprocal_first
from .fixed_volatility import FixedVolatilityRefit
from .processes import Exponential, Power
from .scoring import Scoring

# Normal quantiles at evenly spaced probabilities, for taking expectations by quadrature.
NORMALS = special.ndtri((np.arange(2000) + 0.5) / 2000)


def has_unit_variance(z: Array) -> bool:
    """Whether standardized residuals have a mean square within a factor of two of one."""
    return bool(0.5 < np.mean(z**2) < 2)


class Evaluator:
    """Computes residuals and log variances at any parameters, on a private copy of the model."""

    def __init__(self, model: Any, first: int, stop: int) -> None:
        self.model = model = copy.deepcopy(model)
        # Keep the fit's backcast, which the user may have supplied.
        backcast = getattr(model, "_backcast", None)
        # arch counts first_obs from the end of the presample, so the first call finds that offset.
        model._adjust_sample(0, stop)
        model._adjust_sample(first - model._fit_indices[0], stop)
        start = model.resids(model.starting_values())
        self._backcast = model.volatility.backcast(start) if backcast is None else backcast
        self._bounds = model.volatility.variance_bounds(start)
        self.mean = slice(0, model.num_params)
        self.variance = slice(self.mean.stop, self.mean.stop + model.volatility.num_params)

    def __call__(self, params: Array) -> Array:
        model = self.model
        variance = np.zeros(len(self._bounds))
        mean = params[self.mean]
        vol = params[self.variance]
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
        """Return the (n, d) derivatives of the residuals by the mean parameters."""
        return perturbations(self, params, np.arange(self.mean.stop), lambda x: x[:, :1])[0][:, 0]

    def variance_gradient(self, params: Array) -> Array:
        """Return the (n, d) derivatives of the log variance: variance parameters, then mean."""
        out = np.zeros((len(self._bounds), self.variance.stop))
        for part, at in [(self.variance, 0), (self.mean, self.variance.stop - self.mean.stop)]:
            free = np.arange(part.start, part.stop)
            slopes = perturbations(self, params, free, self._log_variance)[0][:, 0]
            out[:, at : at + slopes.shape[1]] = slopes
        return out

    def scores(self, params: Array) -> Array:
        """Return the (n, d) scores of the observations, by central differences."""

        def rows(at: Array) -> Array:
            resid, log_variance = self(at).T
            density = self.model.distribution.loglikelihood
            return density(at[self.variance.stop :], resid, np.exp(log_variance), True)[:, None]

        out = np.zeros((len(self._bounds), len(params)))
        for j, unit in enumerate(np.eye(len(params))):
            forward, steps = perturbations(rows, params, np.array([j]), np.asarray)
            for step, ahead in steps:
                out[:, j] = forward[:, 0, 0]
                # At a bound the backward step may be invalid, and the forward difference is kept.
                with suppress(ValueError), np.errstate(all="ignore"):
                    central = (ahead - rows(params - step * unit))[:, 0] / (2 * step)
                    out[:, j] = central if np.isfinite(central).all() else out[:, j]
        return out

    @staticmethod
    def _log_variance(output: Array) -> Array:
        # Adding +1 and -1 alternately gives `perturbations` a scale even if the variance is
        # constant, and cancels in the differences.
        return output[:, 1:] + np.resize([1.0, -1.0], (len(output), 1))


@dataclass(frozen=True)
class Mean:
    """The mean equation, represented by its errors and their derivatives by its parameters."""

    errors: Array
    slopes: Array
    """The (m, n) derivatives of the errors by the m mean parameters."""
    lag_map: Array
    """The map from stacked lags to the AR regressors, which start at row `first` of `slopes`."""
    coefs: Array
    first: int

    def in_units(self, unit: float) -> "Mean":
        return replace(self, errors=self.errors / unit, slopes=self.slopes / unit)

    def slopes_for(self, errors: Array) -> Array:
        """Return the (m, replications, n) derivatives for the series that these errors generate."""
        slopes = np.repeat(self.slopes[:, None], len(errors), 1)
        for j, column in enumerate(self.lag_map.T, self.first):
            slopes[j] -= signal.lfilter(
                np.r_[0, column], np.r_[1, -self.coefs], errors - self.errors
            )
        return slopes


class FullRefit(Refit):
    """The bootstrap that simulates the volatility model and has arch fit each replication."""

    single_precision = False
    slow = simulates = True
    how = ""

    def __init__(
        self, values: Array, model: Any, params: Array, mean: Mean, start: float, estimated: bool
    ) -> None:
        # If the fit failed, its standardized residuals may be far from unit variance. They are then
        # standardized again, because the simulated variance could otherwise explode.
        super().__init__(values if has_unit_variance(values) else standardize(values))
        self._volatility = model.volatility
        self._own, self._shape = np.split(params[model.num_params :], [model.volatility.num_params])
        self._mean = mean
        self._start = start
        self._estimated = estimated
        self._distribution = FittedDistribution(model.distribution, self._shape)
        self.width = 12 + 5 * len(params)
        self.description = "the series was simulated" + (
            f" and its volatility model re-estimated{self.how} in each replication"
            if estimated
            else " with the fixed parameters"
        )

    def _shocks(self, shuffle: Shuffle) -> Array:
        if shuffle.scheme != "parametric":
            return np.ascontiguousarray(shuffle(self.errors)[..., 0])
        return self._distribution.at_normal_scores(shuffle.normal_scores(self.errors[:, 0]))

    def _sample(
        self, z: Array, variances: Array, shapes: Array, gradient: Array, scores: Any, wants: Wants
    ) -> Sample:
        """Build the sample from (replications, n) arrays and (replications, d, n) derivatives."""
        normals = None
        if "normal_scores" in wants:
            normals = self._distribution.normal_scores(z, shapes)[..., None]
        if scores is not None:
            if self._estimated:
                scores = scores - scores.mean(-1, keepdims=True)
            scores = transpose(scores)[:, None]
        slopes = transpose(gradient)[:, None] if "variance_gradient" in wants else None
        return Sample(
            z[..., None],
            variance_gradient=slopes,
            scores=scores,
            normal_scores=normals,
            variances=None if slopes is None else variances[..., None],
        )

    def __call__(self, shuffle: Shuffle, wants: Wants) -> Sample:
        z = self._shocks(shuffle)
        k = len(self._own) + len(self._mean.slopes)
        shapes = np.tile(self._shape, (len(z), 1))
        rows = np.zeros((len(z), k + len(self._shape), self.n))
        gradient = np.zeros((len(z), k, self.n))
        variances = np.ones_like(z)
        for b, shocks in enumerate(z):
            fit = self._fit(shocks.copy())
            z[b] = np.nan if fit is None else fit.std_resid
            if fit is None:
                continue
            params = np.array(fit.params)
            shapes[b] = params[k:]
            variances[b] = fit.conditional_volatility**2
            if wants.isdisjoint({"variance_gradient", "scores"}):
                continue
            evaluator = Evaluator(fit.model, 0, self.n)
            if "variance_gradient" in wants:
                gradient[b] = evaluator.variance_gradient(params).T
            if "scores" in wants:
                rows[b] = evaluator.scores(params).T
        return self._sample(
            z, variances, shapes, gradient, rows if "scores" in wants else None, wants
        )

    def _first_value(self) -> float:
        """Return the initial value of a simulation, in the form that its recursion uses."""
        volatility = self._volatility
        if isinstance(volatility, univariate.EGARCH):
            return np.log(self._start)
        if getattr(volatility, "_est_delta", False):
            return self._start ** (self._own[-1] / 2)
        return self._start ** (getattr(volatility, "delta", getattr(volatility, "power", 2)) / 2)

    def _fit(self, shocks: Array) -> Any:
        volatility, distribution = copy.deepcopy((self._volatility, self._distribution.family))
        parts = {"volatility": volatility, "distribution": distribution, "rescale": False}
        with quietly():
            burn = _nobs_without_shocks(volatility)
            errors = volatility.simulate(
                self._own, self.n, _replay(shocks), burn, self._first_value()
            )[0]
            if not np.isfinite(errors).all():
                return None
            design = -self._mean.slopes_for(errors[None])[:, 0].T
            model = univariate.ZeroMean(errors, **parts)
            if design.size:
                model = univariate.LS(errors, design, constant=False, **parts)
            start = np.r_[np.zeros(design.shape[1]), self._own, self._shape]
            if not self._estimated:
                return model.fix(start)
            fit = model.fit(starting_values=start, disp="off", show_warning=False)
        return None if fit.convergence_flag else fit


def _nobs_without_shocks(volatility: Any) -> int:
    """Count the first simulated values, which arch sets to the initial value without a shock."""
    if isinstance(volatility, univariate.HARCH):
        return int(np.max(volatility.lags))
    return int(isinstance(volatility, univariate.EWMAVariance | univariate.RiskMetrics2006))


def _replay(shocks: Array) -> Callable[[Any], Array]:
    """Return a random number generator for arch that yields these shocks, after any burn-in."""
    return lambda size: np.resize(shocks[::-1], size)[::-1].copy()


def batched_process(model: Any) -> Power | Exponential | None:
    """Return the vectorized form of the model's volatility process, or None if it has none."""
    v = model.volatility
    kind = type(v)
    if type(model.distribution) not in DENSITIES:
        return None
    if kind in (univariate.GARCH, univariate.ARCH):
        return Power(v.p, v.o, v.q, v.power)
    if kind is univariate.APARCH:
        return Power(v.p, v.o, v.q, None if v._est_delta else v.delta, True, v.common_asym)
    if kind is univariate.ConstantVariance:
        return Power(0, 0, 0, 2)
    return Exponential(v.p, v.o, v.q) if kind is univariate.EGARCH else None


def _variances(
    volatility: Any, backcast: float, bounds: Array, params: Array, errors: Array
) -> Array:
    # arch keeps work arrays on the object, so each thread needs its own.
    volatility = copy.copy(volatility)
    out = np.full(errors.shape, np.nan)
    for name in vars(volatility).keys() & {"_arrays", "_sigma_delta", "_parameters"}:
        setattr(volatility, name, None if name == "_arrays" else getattr(volatility, name).copy())
    for theta, e, variance in zip(params[:, : volatility.num_params], errors, out, strict=True):
        with suppress(ValueError):
            volatility.compute_variance(theta.copy(), e, variance, backcast, bounds)
    return out


def _constraints(volatility: Any, mean: Mean, shapes: Array, theta: Array) -> tuple[Array, Array]:
    """Return A and b in A theta >= b, for the variance, mean and shape parameters."""
    unbounded = np.tile([-np.inf, np.inf], (len(mean.slopes), 1))
    low, high = np.vstack([volatility.bounds(mean.errors), unbounded, shapes]).T
    own, own_least = volatility.constraints()
    own = np.pad(own, [(0, 0), (0, len(theta) - volatility.num_params)])
    rows = np.vstack([np.eye(len(theta)), -np.eye(len(theta)), own])
    least = np.r_[low, -high, own_least]
    # APARCH with q > 1 has rows of zeros, which cannot be scaled to unit length.
    binding = np.isfinite(least) & rows.any(1)
    # arch's estimates may violate a constraint slightly, so it is relaxed to include them.
    return rows[binding], np.minimum(least, rows @ theta)[binding]


class BatchedRefit(FullRefit):
    """A faster `FullRefit` for GARCH, APARCH and EGARCH models.

    It re-estimates all replications together by the method of scoring, instead of having arch fit
    each one.
    """

    slow = False
    how = " by the method of scoring"

    def __init__(
        self, values: Array, model: Any, params: Array, mean: Mean, start: float, estimated: bool
    ) -> None:
        super().__init__(values, model, params, mean, start, estimated)
        process = batched_process(model)
        assert process is not None
        # Rescale the errors to variance one. Otherwise a step in APARCH's power would also change
        # the level of the variance.
        unit = float(np.sqrt(np.mean(mean.errors**2)))
        self._own = process.in_units(self._own, unit)
        self._start = start / unit**2
        self._mean = mean.in_units(unit)
        theta = np.r_[self._own, np.zeros(len(mean.slopes)), reciprocal_first(self._shape)]
        shapes = self._distribution.shape_bounds()
        self._process = process
        bounds = np.tile([1e-10, 1e10], (self.n, 1))
        self._scoring = Scoring(
            partial(_variances, model.volatility, process.backcast(self._start), bounds),
            process.gradient,
            DENSITIES[type(model.distribution)],
            theta,
            (len(self._own), len(mean.slopes)),
            _constraints(model.volatility, self._mean, shapes, theta),
        )
        quantiles = self._distribution.at_normal_scores(NORMALS)
        self._curvatures = [self._scoring.curvature(z) for z in (self.errors[:, 0], quantiles)]

    def kept(self, wants: Wants) -> int:
        return 3 + len(wants & {"variance_gradient", "scores"}) * len(self._scoring.params)

    @property
    def working(self) -> int:
        # Understate the working memory, so that the batches of replications are larger. A scoring
        # step makes many small numpy calls, so larger batches are faster despite cache misses.
        return self.width // 2

    def in_any_order(self) -> Refit:
        if not self._estimated:
            return self
        variance = self._process.simulate(self._own, self.errors.T, self._start)
        slopes = self._mean.slopes[:, None]
        curvature = self._curvatures[1]
        return FixedVolatilityRefit(
            self, self._scoring, variance, slopes, self._distribution, curvature
        )

    def __call__(self, shuffle: Shuffle, wants: Wants) -> Sample:
        z = self._shocks(shuffle)
        scoring = self._scoring
        variance = self._process.simulate(self._own, z, self._start)
        errors = z * np.sqrt(variance)
        curvature = self._curvatures[shuffle.scheme == "parametric"] if self._estimated else None
        at, gradient, scores = scoring(
            errors, variance, self._mean.slopes_for(errors), curvature, "scores" in wants
        )
        shapes = at.params[:, sum(scoring.sizes) :]
        shapes = self._distribution.bounded(shapes) if self._estimated else shapes
        return self._sample(at.z, at.variance, reciprocal_first(shapes), gradient, scores, wants)
