"""Describes and respecifies statsmodels' ARIMA and SARIMAX."""

import math
from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np
from statsmodels.tsa.statespace.kalman_filter import INVERT_UNIVARIATE, SOLVE_LU
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.varmax import VARMAX

from ..._core import changes
from ..._core.changes import Change
from ..._core.specification import Specification
from ..._numerics.linalg import Array
from ..._utility.parallel import quietly
from ..garch.specification import garch_errors
from ..shared.constructor import (
    MANY_ITERATIONS,
    ConstructorSpecification,
    lag_argument,
    lag_list,
    with_lag,
)
from ..shared.forecast import as_columns, original_scale
from ..shared.intervals import Bounds, ForecastErrors, arma_errors
from ..shared.rebuild import FitSignature, PackageError, other_package
from ..shared.script import RESULT, Code, call, literal
from ..shared.units import WHY_STANDARD, Standardized, Units, divided, units_of, written

# The advice never goes beyond these orders of differencing and of the seasonal AR and MA parts,
# because higher orders are hardly ever estimated well.
MAX_DIFFERENCES = 2
MAX_SEASONAL_ORDER = 2
# statsmodels' default limit on the iterations of the optimizer.
DEFAULT_ITERATIONS = 50
# A seasonal term is added only if the sample covers at least this many seasonal cycles.
MIN_CYCLES_FOR_SEASONAL_ARMA = 3
# The variance of statsmodels' approximate diffuse initialization, whatever the units.
DIFFUSE_VARIANCE = 1e6
# The filter options that these classes set by default.
FILTER_DEFAULTS = {
    SARIMAX: {"initial_variance": 1e10},
    VARMAX: {"initialization": "stationary", "inversion_method": INVERT_UNIVARIATE | SOLVE_LU},
}
TREND_NAMES = {(): "n", (0,): "c", (1,): "t", (0, 1): "ct"}


def trend_argument(powers: Collection[int]) -> str | list[int]:
    ordered = tuple(sorted(powers))
    return TREND_NAMES.get(ordered) or [int(k in powers) for k in range(max(powers) + 1)]


def trend_powers(trend: Any) -> set[int]:
    if trend is None or isinstance(trend, str):
        return {"c": {0}, "t": {1}, "ct": {0, 1}, "ctt": {0, 1, 2}}.get(trend or "n", set())
    return set(np.flatnonzero(trend).tolist())


def _one_fewer(lags: Any) -> int | list[int]:
    existing = lag_list(lags)
    return lag_argument(existing[:-1]) if isinstance(lags, int) else lags


def arima_facts(ar: Array, ma: Array, order: Any, seasonal_order: Any) -> dict[str, Any]:
    """Return a specification's attributes. `ar` and `ma` include the seasonal polynomials."""
    _, seasonal_differences, _, period = seasonal_order
    for lag in [1] * order[1] + [period] * seasonal_differences:
        ar = np.convolve(ar, np.r_[1, np.zeros(lag - 1), -1])
    return {
        "polynomials": (ar, ma),
        "differences": order[1],
        "seasonal_differences": seasonal_differences,
    }


def signature_of(results: Any) -> FitSignature:
    return _signature(results.model, np.asarray(results.params), results.llf)


def _signature(model: Any, params: Array, likelihood: float) -> FitSignature:
    # An ARIMA holds its trend among its regressors.
    return FitSignature(params, (model.endog, model.exog, model.k_params), likelihood=likelihood)


class StateSpace(ConstructorSpecification):
    """A statsmodels model that is fitted by numerical maximum likelihood."""

    constraints: Mapping[str, float] = {}
    """The parameters that the user fixed."""
    inner_fit = ""
    """The attribute path from a fit to statsmodels' results, if another package wraps them."""

    def signature_at(self, params: Any) -> FitSignature:
        model = self.model()
        with other_package():
            likelihood = model.loglike(params)
        return _signature(model, params, likelihood)

    def option_against(self, change: Change) -> str | None:
        # After a log or a root of the series, a parameter that the user fixed keeps its meaning
        # only if it was fixed at zero, or is an AR or MA coefficient.
        has_units = any(x and not k.startswith(("ar.", "ma.")) for k, x in self.constraints.items())
        is_lost = has_units and isinstance(change, changes.Log | changes.Root)
        return "constraints" if is_lost else None

    def changed(self, change: Change) -> Specification | None:
        return None if self.option_against(change) else super().changed(change)

    def optimizer(self) -> dict[str, Any]:
        return dict(self.fitting)

    def with_optimizer(self, **settings: Any) -> "StateSpace":
        return self.replaced(fitting=settings)

    def converging(self) -> "StateSpace":
        """Return a copy with more iterations or, if it had many, with Powell's method."""
        settings = self.optimizer()
        if settings.get("maxiter", 0) < MANY_ITERATIONS:
            return self.with_optimizer(maxiter=MANY_ITERATIONS)
        return self.with_optimizer(method="powell", maxiter=2 * settings["maxiter"])

    def with_more_iterations(self) -> "StateSpace":
        """Return a copy with more iterations than the default, which a larger model often needs."""
        return self if "maxiter" in self.optimizer() else self.converging()

    def state_space(self, results: Any) -> Any:
        """Return statsmodels' results, which another package may wrap in its own."""
        return results

    def prediction(self, results: Any, steps: int, tables: Mapping[str, Any]) -> Any:
        """Return statsmodels' prediction for missing values appended to the sample.

        statsmodels' own out-of-sample forecast would lose some of the model's arguments, such as
        `trend_offset`.
        """
        results = self.state_space(results)
        if self.lost_part:
            with other_package():
                return results.get_forecast(steps, exog=tables.get("x"))
        missing = np.full((steps, results.model.k_endog), np.nan)
        model = self.numbered_model({**tables, "y": missing})
        params = np.asarray(results.params)
        with other_package():
            return model.filter(params, cov_type="none").get_prediction(model.nobs - steps)

    def predict(self, results: Any, steps: int, tables: Mapping[str, Any]) -> Any:
        predicted = as_columns(self.prediction(results, steps, tables).predicted_mean)
        if not (taken := self.simple_differences()):
            return predicted
        return original_scale(predicted, as_columns(self.data.script.run()["y"]), taken)

    def uncertainty(
        self, results: Any, steps: int, tables: Mapping[str, Any], alpha: float
    ) -> Bounds | ForecastErrors:
        predicted = self.prediction(results, steps, tables)
        if not (taken := self.simple_differences()):
            return Bounds(*np.hsplit(np.asarray(predicted.conf_int(alpha=alpha)), 2))
        fit = self.state_space(results)
        variance = np.ravel(predicted.var_pred_mean)[0]
        errors = arma_errors(fit.polynomial_reduced_ar, fit.polynomial_reduced_ma, variance, steps)
        return reduce(ForecastErrors.before, taken, errors)

    def simple_differences(self) -> list[changes.Difference]:
        """Return the differences that the model takes of its data under `simple_differencing`."""
        if not self.options.get("simple_differencing"):
            return []
        _, seasonal, _, period = self.options["seasonal_order"]
        return [changes.Difference()] * self.options["order"][1] + [
            changes.Difference(1, period)
        ] * seasonal

    def fit_call(self) -> str:
        if not self.constraints:
            return super().fit_call()
        return call("model.fit_constrained", literal(self.constraints), **self.fitting)

    def model_lines(self) -> tuple[str, ...]:
        return (f"model = {self.model_call()}",)

    def fit_lines(self, result: str, factors: Array | None = None) -> tuple[str, ...]:
        """Return code that fits ``model``, whose parameters are the user's divided by `factors`."""
        return (f"{result} = {self.fit_call()}",)

    def model(self) -> Any:
        return self.data.script.run(*self.model_lines())["model"]

    def units(self) -> Units:
        made = self.data.script.run()
        return units_of(made["y"], made["x"] if "x" in self.data.tables else None)

    def can_change_units(self) -> bool:
        """Whether the data can be rescaled, which an initialization by the user rules out."""
        return not self.options.keys() & {"initialization", "initial_variance"}

    def parameter_units(self, model: Any, units: Units) -> Array:
        """Return the factor by which each parameter changes when the data are multiplied."""
        raise NotImplementedError

    def started_in(self, units: Units) -> "StateSpace":
        """Return a copy whose diffuse initial variance is scaled to the data's `units`."""
        return self

    def fixed_at(self, params: Code) -> "StateSpace":
        """Return a copy whose fit starts from these estimates and takes no step."""
        other = self.replaced(fitting={"start_params": params})
        if self.constraints:
            other.fitting["includes_fixed"] = True
        if self.optimizer().get("method", "lbfgs") != "lbfgs":
            return other
        return other.with_optimizer(pgtol=np.inf)

    def in_standard_units(self) -> Standardized | None:
        """Return the estimation on rescaled data, or None if it is needless or impossible."""
        if not self.can_change_units() or (units := self.units()).are_standard:
            return None
        try:
            with quietly():
                model = self.model()
        except PackageError:
            return None
        if len(model.param_names) <= len(self.constraints):
            return None
        factors = self.parameter_units(model, units)
        by_name = dict(zip(model.param_names, factors, strict=True))
        standard = self.replaced(divided(self.data, units), fitting={"cov_type": "none"})
        standard.fitting.pop("cov_kwds", None)
        standard.constraints = {k: x / by_name.get(k, 1) for k, x in self.constraints.items()}
        *lines, last = *standard.model_lines(), *standard.fit_lines("standard", factors)
        return Standardized((*lines, last + self.inner_fit), units, factors)

    def calls(self) -> tuple[str, ...]:
        if (standard := self.in_standard_units()) is None:
            return *self.model_lines(), *self.fit_lines(RESULT)
        final = self.started_in(standard.units).fixed_at(Code("params"))
        flag = 'mle_retvals["converged"]'
        return (
            WHY_STANDARD,
            *standard.lines,
            f"params = standard.params * {written(standard.factors)}",
            *final.model_lines(),
            f"{RESULT} = {final.fit_call()}",
            f"{RESULT}{self.inner_fit}.{flag} = standard.{flag}",
        )


class Arima(StateSpace):
    """The specification of a SARIMAX, whose trend enters the equation of the differenced series."""

    @property
    def lowest_power(self) -> int:
        """The power of time that acts as the constant."""
        return 0

    def powers_after(self, order: int) -> set[int]:
        """Return the powers of time in the trend after one difference more (1) or fewer (-1)."""
        moved = {k - order for k in trend_powers(self.options["trend"])}
        return moved - {-1} if order > 0 else moved | {0}

    def arguments(self) -> dict[str, str]:
        return {name: literal(value) for name, value in self.options.items()}

    def units(self) -> Units:
        units = super().units()
        # If the regression coefficients are part of the state vector, the regressors are not
        # rescaled.
        in_state = not self.options.get("mle_regression", True)
        return units._replace(x=np.ones_like(units.x)) if in_state else units

    def parameter_units(self, model: Any, units: Units) -> Array:
        [unit] = units.y
        slopes = [] if model.state_regression else unit / units.x
        lags = model.k_ar_params + model.k_ma_params
        lags += model.k_seasonal_ar_params + model.k_seasonal_ma_params
        trend = np.full(len(trend_powers(self.options["trend"])), unit)
        coefficients = np.r_[trend, slopes, np.ones(lags)]
        variance = 1 if model.concentrate_scale else unit**2
        return np.r_[coefficients, np.full(len(model.param_names) - len(coefficients), variance)]

    def _diffuse_variance(self, units: Units) -> float:
        default = DIFFUSE_VARIANCE
        if self.data.tables and not self.options.get("mle_regression", True):
            default = FILTER_DEFAULTS[SARIMAX]["initial_variance"]
        return float(default * units.y[0] ** 2)

    def started_in(self, units: Units) -> StateSpace:
        # A concentrated likelihood already multiplies the initial variance by the error variance.
        if units.y[0] == 1 or self.options.get("concentrate_scale"):
            return self
        return self.replaced(initial_variance=written(self._diffuse_variance(units)))

    def option_against(self, change: Change) -> str | None:
        has_more = self.constraints or self.options.get("measurement_error")
        is_lost = has_more and isinstance(change, changes.Garch)
        return "constraints or measurement error" if is_lost else super().option_against(change)

    def changed(self, change: Change) -> Specification | None:
        variance = self.options.get("initial_variance")
        if variance and math.isclose(variance, self._diffuse_variance(self.units())):
            # An earlier change set this initial variance, and this change may alter the units.
            plain = self.replaced()
            del plain.options["initial_variance"]
            return plain.changed(change)
        if isinstance(change, changes.Converge):
            return self.converging()
        if isinstance(change, changes.Garch):
            return self._with_garch()
        other = self._changed(change)
        return (
            other.with_more_iterations() if isinstance(other, Arima) and other.is_valid() else None
        )

    def _changed(self, change: Change) -> Specification | None:
        p, d, q = self.options["order"]
        match change:
            case changes.Estimate():
                return self
            case changes.Trend(power=power):
                return self._with_trend(power)
            case changes.AddLag(regressors=False):
                lags = self._with_lag(p, change, self.options["seasonal_order"][0])
                return None if lags is None else self.replaced(order=(lags, d, q))
            case changes.AddMovingAverage(lag=lag):
                lags = self._with_lag(q, changes.AddLag(lag), self.options["seasonal_order"][2])
                return None if lags is None else self.replaced(order=(p, d, lags))
            case changes.AddSeasonalLag():
                return self._with_seasonal_lag(change)
            case changes.Difference(period=1):
                return self._with_difference(change)
            case changes.Difference(order=1):
                return self._with_seasonal_difference(change)
            case changes.SeasonalMeans() if self.options["seasonal_order"][1]:
                return None
            # A lag of the series cannot be added as an ordinary regressor to a model with ARMA
            # errors.
            case changes.Square() | changes.Threshold() | changes.SlopeBreak():
                if change.variable.column is None:
                    return None
        return super().changed(change)

    def _seasonal_lags(self, seasonal: Any) -> set[int]:
        return {k * self.options["seasonal_order"][3] for k in lag_list(seasonal)}

    def _with_lag(self, own: Any, change: changes.AddLag, seasonal: Any) -> int | list[int] | None:
        """Add a lag. statsmodels refuses lags that the seasonal part has, so these are skipped."""
        taken = self._seasonal_lags(seasonal)
        if change.lag in taken or (lags := with_lag(own, change)) is None:
            return None
        return lag_argument([lag for lag in lag_list(lags) if lag not in taken])

    def is_valid(self) -> bool:
        """Whether statsmodels would take the orders, and the sample is long enough for them."""
        p, d, q = self.options["order"]
        seasonal_p, seasonal_d, seasonal_q, period = self.options["seasonal_order"]
        for own, seasonal in [(p, seasonal_p), (q, seasonal_q)]:
            if self._seasonal_lags(seasonal).intersection(lag_list(own)):
                return False
        fits = d <= MAX_DIFFERENCES and seasonal_d <= 1
        return fits and MIN_CYCLES_FOR_SEASONAL_ARMA * period <= self.data.rows

    def _with_trend(self, power: int) -> "Arima | None":
        powers = trend_powers(self.options["trend"])
        differences = self.options["order"][1] + self.options["seasonal_order"][1]
        # A trend of higher than second order in the level of the series ruins forecasts.
        if self.lowest_power + power in powers or differences + power > 2:
            return None
        return self.replaced(trend=trend_argument(powers | {self.lowest_power + power}))

    def _seasonal_orders(self, period: int) -> tuple[int, int, int] | None:
        *orders, own = self.options["seasonal_order"]
        if own not in (0, period) or not all(isinstance(order, int) for order in orders):
            return None
        return orders[0], orders[1], orders[2]

    def _with_seasonal_lag(self, change: changes.AddSeasonalLag) -> "Arima | None":
        if (orders := self._seasonal_orders(change.period)) is None:
            return None
        p, d, q = orders
        if change.moving_average:
            q += change.terms
        else:
            p += change.terms
        if max(p, q) > MAX_SEASONAL_ORDER:
            return None
        return self.replaced(seasonal_order=(p, d, q, change.period))

    def _with_difference(self, change: changes.Difference) -> "Arima | None":
        p, d, q = self.options["order"]
        if d + change.order < 0:
            return None
        if change.replaces_term and change.order > 0:
            p = _one_fewer(p)
        elif change.replaces_term:
            q = _one_fewer(q)
        elif change.order < 0:
            # An AR term replaces the difference, so that the new model nests the old one.
            p = lag_argument([*lag_list(p), max(lag_list(p), default=0) + 1])
        trend = trend_argument(self.powers_after(change.order))
        return self.replaced(order=(p, d + change.order, q), trend=trend)

    def _with_seasonal_difference(self, change: changes.Difference) -> "Arima | None":
        if (orders := self._seasonal_orders(change.period)) is None:
            return None
        p, d, q = orders
        # A seasonal MA term lets the data determine how fast the seasonal pattern evolves.
        orders = (max(p - 1, 0), d + 1, max(q, 1))
        trend = trend_argument(self.powers_after(1))
        return self.replaced(seasonal_order=(*orders, change.period), trend=trend)

    def _with_garch(self) -> Specification | None:
        """Add GARCH errors. The arch package can do so only for a pure autoregression."""
        p, d, q = self.options["order"]
        powers = trend_powers(self.options["trend"])
        if d or q or self.options["seasonal_order"][3] or self.data.tables or powers - {0}:
            return None
        if self.option_against(changes.Garch()):
            return None
        return garch_errors(self.data, lag_list(p), constant=bool(powers))


class ArimaErrors(Arima):
    """A regression with ARIMA errors, whose trend is in the series itself."""

    @property
    def lowest_power(self) -> int:
        return self.options["order"][1] + self.options["seasonal_order"][1]

    def powers_after(self, order: int) -> set[int]:
        lowest = self.lowest_power + order
        powers = {k for k in trend_powers(self.options["trend"]) if k >= lowest}
        return powers | {lowest} if order < 0 else powers


class StatsmodelsArima(ArimaErrors):
    """statsmodels' ARIMA class, which takes the optimizer's settings in a dict."""

    def model_lines(self) -> tuple[str, ...]:
        if "initial_variance" not in self.options:
            return super().model_lines()
        # ARIMA has no argument initial_variance, so it is set after construction.
        other = self.replaced()
        variance = literal(other.options.pop("initial_variance"))
        return *other.model_lines(), call("model.initialize_default", variance)

    def can_change_units(self) -> bool:
        return "method" not in self.fitting and super().can_change_units()

    def optimizer(self) -> dict[str, Any]:
        return dict(self.fitting.get("method_kwargs", {}))

    def with_optimizer(self, **settings: Any) -> StateSpace:
        if "method" in self.fitting:
            # The other estimators have no such settings.
            return self
        return self.replaced(fitting={"method_kwargs": self.optimizer() | settings})
