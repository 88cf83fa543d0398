"""Describes and respecifies statsmodels' ETSModel and Holt-Winters."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from ..._core import changes
from ..._core.changes import Change
from ..._core.specification import Specification
from ..._numerics.linalg import Array
from ..shared.constructor import (
    MANY_ITERATIONS,
    ConstructorSpecification,
    constraints_of,
    statsmodels_data,
)
from ..shared.intervals import Bounds
from ..shared.rebuild import FitSignature, PackageError, other_package
from ..shared.script import RESULT, Code, call, literal
from ..shared.units import WHY_STANDARD, divided, units_of, written

# The characteristic polynomial of a larger transition matrix is too inaccurate to use.
MAX_STATES = 30
SMOOTHING = ("smoothing_level", "smoothing_trend", "smoothing_seasonal", "damping_trend")
# statsmodels needs two whole seasonal cycles to initialize the seasonal component.
MIN_CYCLES_FOR_SMOOTHING = 2
# With this many paths, the width of a simulated 95% interval is accurate to about 1%.
SIMULATED_PATHS = 10_000


def steady_polynomials(transition: Array, gain: Array, design: Array) -> tuple[Array, Array] | None:
    """Return the AR and MA polynomials of a univariate Kalman filter in its steady state."""
    if len(transition) > MAX_STATES or not np.isfinite(gain).all():
        return None
    return np.poly(transition).real, np.poly(transition - np.outer(gain, design)).real


def smoothing_facts(gains: Mapping[str, float], damping: float, period: int) -> dict[str, Any]:
    """Return a specification's attributes. `gains` holds the smoothing parameters by component."""
    seasons = period if "season" in gains else 0
    transition = np.zeros((2 + seasons, 2 + seasons))
    design = np.zeros(2 + seasons)
    gain = np.zeros(2 + seasons)
    transition[0, 0] = 1
    design[0] = 1
    gain[0] = gains["level"]
    if "trend" in gains:
        transition[:2, 1] = damping
        design[1] = damping
        gain[1] = gains["trend"]
    if seasons:
        transition[2:, 2:] = np.roll(np.eye(seasons), 1, 0)
        design[-1] = 1
        gain[2] = gains["season"]
    return {
        "polynomials": steady_polynomials(transition, gain, design),
        "has_constant": "trend" in gains,
        "differences": 1,
        "seasonal_differences": int(bool(seasons)),
    }


class Smoothing(ConstructorSpecification):
    """The base class of the specifications of ETSModel and Holt-Winters, which lack regressors."""

    starts: Mapping[str, float] = {}
    """The initial values that the user fixed."""

    def option_against(self, change: Change) -> str | None:
        # The user's initial values apply to one scale and one first date, and do not cover a new
        # component.
        moves = changes.Log | changes.Root | changes.DropEarlier
        adds = changes.Trend | changes.SeasonalMeans | changes.Difference | changes.AddSeasonalLag
        is_known = self.options["initialization_method"] == "known"
        if (is_known and isinstance(change, moves | adds)) or (
            self.starts and isinstance(change, moves)
        ):
            return "initial values"
        if isinstance(change, changes.Log | changes.Root) and not self.is_additive():
            return "multiplicative form or Box-Cox transform"
        return None

    def changed(self, change: Change) -> Specification | None:
        if self.option_against(change):
            return None
        match change:
            case changes.Trend(power=0 | 1) if self.options["trend"] is None:
                return self.replaced(trend="add")
            case changes.SeasonalMeans(period=period) | changes.Difference(period=period):
                return self._with_season(period)
            case changes.AddSeasonalLag(period=period):
                return self._with_season(period)
            case changes.Log() | changes.Root() | changes.DropEarlier():
                return super().changed(change)
        return None

    def words_for(self, change: Change) -> str:
        match change:
            case changes.Trend():
                return "add a trend"
            case changes.SeasonalMeans() | changes.Difference() | changes.AddSeasonalLag():
                return f"add a seasonal component with period {change.period}"
        return change.words

    def is_additive(self) -> bool:
        forms = [self.options.get(part) for part in ("error", "trend", "seasonal")]
        return "mul" not in forms and "use_boxcox" not in self.options

    def _with_season(self, period: int) -> "Smoothing | None":
        if self.options["seasonal"] or not 1 < period <= self.data.rows / MIN_CYCLES_FOR_SMOOTHING:
            return None
        return self.replaced(seasonal="add", seasonal_periods=period)


class Ets(Smoothing):
    constraints: Mapping[str, float] = {}
    """The parameters that the user fixed."""

    def signature_at(self, params: Any) -> FitSignature:
        model = self.model()
        with other_package():
            likelihood = model.loglike(params)
        return FitSignature(params, model.endog, likelihood=likelihood)

    def changed(self, change: Change) -> Specification | None:
        if isinstance(change, changes.Converge):
            return self.replaced(fitting={"maxiter": 10 * MANY_ITERATIONS})
        return super().changed(change)

    def predict(self, results: Any, steps: int, tables: Mapping[str, Any]) -> Any:
        model = self.numbered_model()
        with other_package():
            return model.smooth(np.asarray(results.params)).forecast(steps)

    def uncertainty(
        self, results: Any, steps: int, tables: Mapping[str, Any], alpha: float
    ) -> Bounds:
        model = self.numbered_model()
        # The intervals of a multiplicative model are simulated. The name of the argument for the
        # seed depends on the version of statsmodels.
        seed = "rng" if "rng" in inspect.signature(results.simulate).parameters else "random_state"
        options = {seed: np.random.RandomState(0), "simulate_repetitions": SIMULATED_PATHS}
        with other_package():
            fit = model.smooth(np.asarray(results.params))
            predicted = fit.get_prediction(model.nobs, model.nobs + steps - 1, **options)
            return Bounds(*np.hsplit(np.asarray(predicted.pred_int(alpha)), 2))

    def fit_call(self) -> str:
        if not self.constraints:
            return super().fit_call()
        return call("model.fit_constrained", literal(self.constraints), **self.fitting)

    def calls(self) -> tuple[str, ...]:
        """Return the lines of code that fit the model, rescaling badly scaled data first.

        Without rescaling, the optimizer would leave the initial states at their starting values.
        """
        units = units_of(self.data.script.run()["y"])
        has_own_limits = self.constraints or "bounds" in self.options
        is_estimated = self.options["initialization_method"] == "estimated"
        if units.are_standard or has_own_limits or not is_estimated:
            return super().calls()
        try:
            names = self.model().param_names
        except PackageError:
            return super().calls()
        added = [f"initial_{part}" for part in ("trend", "seasonal") if self.options[part] == "add"]
        in_units = ("initial_level", *added)
        factors = [units.y[0] if name.startswith(in_units) else 1 for name in names]
        standard = self.replaced(divided(self.data, units))
        at_estimates = self.replaced(fitting={"start_params": Code("params"), "pgtol": np.inf})
        return (
            WHY_STANDARD,
            f"model = {standard.model_call()}",
            f"standard = {standard.fit_call()}",
            f"params = standard.params * {written(factors)}",
            *ConstructorSpecification.calls(at_estimates),
            f'{RESULT}.mle_retvals["converged"] = standard.mle_retvals["converged"]',
        )


class HoltWinters(Smoothing):
    def calls(self) -> tuple[str, ...]:
        model, fit = super().calls()
        if not self.starts:
            return model, fit
        return model, f"with model.fix_params({literal(self.starts)}):", f"    {fit}"

    def signature_at(self, params: Any) -> FitSignature:
        model = self.model()
        with other_package():
            fitted = model.predict(params, 0, model.nobs - 1)
        return FitSignature(params, model.endog, likelihood=fitted)

    def predict(self, results: Any, steps: int, tables: Mapping[str, Any]) -> Any:
        model = self.numbered_model()
        with other_package():
            return model.predict(_estimates(results), model.nobs, model.nobs + steps - 1)

    def changed(self, change: Change) -> Specification | None:
        if isinstance(change, changes.Converge):
            return self.replaced(fitting={"method": "least_squares"})
        return super().changed(change)


def _estimates(results: Any) -> dict[str, Any]:
    """Return a Holt-Winters fit's parameters, with the initial trend behind its fitted values.

    statsmodels damps the initial trend b, and divides by the damping factor to report it. That
    undoes ``b * phi`` but not the ``b ** phi`` of a multiplicative trend, so the fit's own
    forecasts start from a wrong value.
    """
    params = dict(results.params)
    phi = params["damping_trend"]
    if results.model.trend == "mul" and results.model.damped_trend and phi > 0:
        damped = results.params_formatted.loc["initial_trend", "param"]
        if np.isclose(params["initial_trend"] * phi, damped, atol=0):
            params["initial_trend"] = damped ** (1 / phi)
    return params


def _components(model: Any, start: str) -> dict[str, Any]:
    options = {"trend": model.trend, "seasonal": model.seasonal, "initialization_method": start}
    if model.damped_trend:
        options["damped_trend"] = True
    if model.has_seasonal:
        options["seasonal_periods"] = int(model.seasonal_periods)
    return options


def _known_start(model: Any, prefix: str) -> dict[str, Any]:
    has_part = {"level": True, "trend": model.has_trend, "seasonal": model.has_seasonal}
    return {
        f"initial_{part}": getattr(model, f"{prefix}initial_{part}")
        for part in has_part
        if has_part[part]
    }


def describe_ets(results: Any, facts: Mapping[str, Any]) -> Specification:
    model = results.model
    if model.error == "mul":
        # The errors are relative to the fitted values.
        errors = np.asarray(results.resid)
        densities = stats.norm.logpdf(errors, scale=np.sqrt(np.mean(errors**2)))
        densities -= np.log(np.abs(np.asarray(results.fittedvalues)))
        facts = {**facts, "is_transformed": True, "log_densities": densities}
    if type(model) is not ETSModel:
        return Specification(**facts)
    options = {"error": model.error, **_components(model, model.initialization_method)}
    data = statsmodels_data(model)
    if model.initialization_method == "known":
        options |= _known_start(model, "")
    # statsmodels adds bounds for absent and for fixed parameters, which are not the user's.
    free = set(model.param_names) - set(results.fixed_params)
    estimates = dict(zip(model.param_names, np.asarray(results.params), strict=True))
    # If an earlier fit of the same model object fixed a parameter, statsmodels keeps that value as
    # both its lower and its upper bound. Such a bound is skipped unless this fit obeys it.
    bounds = {
        name: [low, high]
        for name, (low, high) in model.bounds.items()
        if name in free and (low < high or np.isclose(estimates[name], low))
    }
    if bounds:
        options["bounds"] = bounds
    spec = Ets("sm.tsa.ETSModel", data, options, {"disp": False}, **facts)
    spec.constraints = constraints_of(results)
    spec.starts = {k: x for k, x in spec.constraints.items() if k.startswith("initial")}
    spec.fit_signature = FitSignature(
        np.asarray(results.params), model.endog, likelihood=results.llf
    )
    return spec


def describe_holt_winters(results: Any, facts: Mapping[str, Any]) -> Specification:
    model = results.model
    facts = {**facts, "is_transformed": results.params["lamda"] is not None}
    start = model._initialization_method
    options = _components(model, start)
    if start == "known":
        options |= _known_start(model, "_")
    if model._use_boxcox is not False and model._use_boxcox is not None:
        options["use_boxcox"] = model._use_boxcox
    if model._bounds:
        options["bounds"] = model._bounds
    table = results.params_formatted
    given = table.index[~table["optimized"].astype(bool)]
    fitting: dict[str, Any] = {
        name: float(results.params[name]) for name in SMOOTHING if name in given
    }
    if results.params["remove_bias"]:
        fitting["remove_bias"] = True
    # Holt and SimpleExpSmoothing are special cases of this class.
    constructor = "sm.tsa.ExponentialSmoothing"
    spec = HoltWinters(constructor, statsmodels_data(model), options, fitting, **facts)
    if start == "estimated":
        spec.starts = _fixed_starts(model, table["param"][given])
        if len(given) == len(table) and not spec.starts:
            # With optimized=False statsmodels keeps its heuristic starting values.
            spec.options["initialization_method"] = "heuristic"
    params = _estimates(results)
    fitted = results.fittedvalues
    if results.params["remove_bias"]:
        # The bias correction can also enter the reported initial level, so recompute the fit.
        fitted = copy.copy(model).predict(params, 0, model.nobs - 1)
    spec.fit_signature = FitSignature(params, model.endog, likelihood=fitted)
    return spec


def _fixed_starts(model: Any, unestimated: Any) -> dict[str, float]:
    """Return the initial values that the user gave, under the names that fix_params takes."""
    starts = {
        name.replace("seasons", "seasonal"): float(value)
        for name, value in unestimated.items()
        if name.startswith("initial")
    }
    is_guessed = "initial_level" in starts and starts["initial_level"] == model.initial_values()[0]
    return {} if is_guessed else starts
