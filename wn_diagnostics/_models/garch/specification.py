"""Describes and respecifies the arch package's models."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from arch import univariate

from ..._core import changes
from ..._core.changes import Change
from ..._core.specification import Specification
from ..._numerics.linalg import Array
from ..._utility.parallel import quietly
from ..shared.constructor import (
    MANY_ITERATIONS,
    ConstructorSpecification,
    column_names,
    lag_argument,
    lag_list,
    with_lag,
)
from ..shared.data import Data
from ..shared.rebuild import FitSignature, PackageError, other_package
from ..shared.script import Code, call, literal
from ..shared.terms import Terms
from .har import har_lags_with
from .reading import as_estimated, regressors_of, series_of

# A GARCH(1,1) is estimated too poorly from fewer observations (Hwang and Valls Pereira, 2006).
MIN_NOBS_FOR_GARCH = 250
# arch warns of variances below 0.1, but its optimizer still works on currencies in percent.
SAFE_VARIANCES = (0.01, 1e4)
# The advice adds no more lagged shocks or asymmetric terms than these. If a model needs more, its
# variance equation probably has the wrong form.
MAX_SHOCK_LAGS = 3
MAX_ASYMMETRIC_LAGS = 2
DISTRIBUTIONS = {
    "normal": "Normal",
    "t": "StudentsT",
    "skewt": "SkewStudent",
    "ged": "GeneralizedError",
}
# The volatility classes that `arch_model` can build, and its names for them.
SHORT_NAMES = {
    "GARCH": "GARCH",
    "ARCH": "ARCH",
    "EGARCH": "EGARCH",
    "APARCH": "APARCH",
    "ConstantVariance": "Constant",
}
SHORT_OPTIONS = {"p", "o", "q", "power"}
# Maps each of arch's mean models to the class that is used to rebuild it. ZeroMean, ConstantMean
# and LS are special cases of ARX.
MEANS = {
    **dict.fromkeys(("ZeroMean", "ConstantMean", "LS", "ARX"), "ARX"),
    **{name: name for name in ("HARX", "ARCHInMean", "MAMean")},
}


def _signature(results: Any) -> FitSignature:
    model = results.model
    params = (np.asarray(results.params), float(model.scale))
    # The backcast is compared too, since it may matter only after a change adds GARCH terms.
    start = model._backcast if model.volatility.num_params > 1 else None
    likelihood = (results.loglikelihood, start)
    return FitSignature(
        params, (model._y, getattr(model, "regressors", None)), likelihood=likelihood
    )


class Arch(ConstructorSpecification):
    """An arch model. `constructor` names the mean class; `process` has the volatility's options."""

    volatility = "GARCH"
    process: Mapping[str, Any] = {"p": 1, "o": 0, "q": 1}
    distribution = "normal"
    is_poorly_scaled = False

    def signature_at(self, params: Any) -> FitSignature:
        coefs, scale = params
        # fix() does not rescale the series as fit() does, so that is done here.
        model = self.replaced(self.data.then(f"y = y * {scale}")).model()
        bounds = {name: self.fitting.get(name) for name in ("first_obs", "last_obs")}
        with other_package():
            fixed = model.fix(coefs, **bounds)
        return _signature(fixed)

    def with_process(self, volatility: str, **process: Any) -> "Arch | None":
        """Return a copy with this volatility process, or None if arch refuses its orders."""
        other = self.replaced()
        other.process = {**self.process, **process} if volatility == self.volatility else process
        other.volatility = volatility
        try:
            with quietly(), other_package():
                getattr(univariate, volatility)(**other.process)
        except PackageError:
            return None
        return other

    def option_against(self, change: Change) -> str | None:
        # Dropping observations would shift the estimation sample that first_obs and last_obs set.
        shortens_sample = changes.Difference | changes.DropEarlier | changes.RegressorLag
        is_tied = self.fitting.keys() & {"first_obs", "last_obs"} and isinstance(
            change, shortens_sample
        )
        return "first_obs or last_obs" if is_tied else None

    def changed(self, change: Change) -> Specification | None:
        other = self._changed(change)
        # arch's moving average mean takes no regressors.
        if self.constructor == "MAMean" and isinstance(other, Arch) and other.data.tables:
            return None
        # On badly scaled data the optimizer fails for most larger models, even if this one
        # converged.
        if isinstance(other, Arch) and self.is_poorly_scaled and "rescale" not in self.options:
            return other.replaced(rescale=True)
        return other

    def _changed(self, change: Change) -> Specification | None:
        if self.option_against(change):
            return None
        match change:
            case changes.Converge():
                # Nearly every failure of arch's optimizer comes from the units of the data.
                return self.replaced(
                    fitting={"options": {"maxiter": MANY_ITERATIONS}}, rescale=True
                )
            case changes.Estimate():
                return self
            case changes.Trend(power=0):
                return None if self.options["constant"] else self.replaced(constant=True)
            case changes.AddLag(regressors=False) | changes.AddSeasonalLag():
                return self._with_lag(change)
            case changes.AddLag(regressors=True):
                return self._with_lags_of_regressors(change)
            case changes.AddVarianceLag():
                return self._with_variance_lag()
            case changes.AddAsymmetry():
                return self._with_asymmetry()
            case changes.Distribution(name=name) if name != self.distribution:
                other = self.replaced()
                other.distribution = name
                return other
            case changes.Difference(order=1):
                return self.replaced(self.data.differenced(change))
            case changes.DropEarlier(step=step):
                is_long = -step.position >= MIN_NOBS_FOR_GARCH
                return self.replaced(self.data.from_step(step)) if is_long else None
        return super().changed(change)

    def words_for(self, change: Change) -> str:
        if isinstance(change, changes.Converge) and not self.options.get("rescale"):
            return "rescale the series and fit it again"
        if isinstance(change, changes.Distribution):
            name = {"skewt": "skewed t", "ged": "GED"}.get(change.name, change.name)
            return f"try {name} errors"
        if isinstance(change, changes.Difference) and (change.order, change.period) == (1, 1):
            return "use returns by differencing the series, which for a price is best in logs"
        if isinstance(change, changes.AddLag) and self.constructor == "MAMean":
            return f"raise the MA order to {change.lag}"
        return change.words

    def _with_lag(self, change: Change) -> "Arch | None":
        existing = self.options["lags"]
        if self.constructor == "MAMean":
            # MAMean accepts only an order, not a list of lags.
            if not isinstance(change, changes.AddLag) or change.alone or change.lag <= existing:
                return None
            return self.replaced(lags=change.lag)
        lags = (har_lags_with if self.constructor == "HARX" else with_lag)(existing, change)
        if lags is None:
            return None
        if "hold_back" in self.options:
            return self.replaced(
                lags=lags, hold_back=max(self.options["hold_back"], int(np.max(lags)))
            )
        return self.replaced(lags=lags)

    def _with_lags_of_regressors(self, change: changes.AddLag) -> "Arch | None":
        """Add the same lags of the series and of the regressors, as autoregressive errors imply."""
        longer = self._with_lag(replace(change, regressors=False))
        if longer is None or self.constructor in ("HARX", "MAMean"):
            return None
        new = range(max(lag_list(self.options["lags"]), default=0) + 1, change.lag + 1)
        free = [each for each in self.regressors() if each.is_free]
        existing = np.column_stack([each.values for each in self.regressors()])
        columns = {}
        for each, lag in product(free, new):
            if not np.isclose(existing[lag:], each.values[:-lag, None]).all(0).any():
                # The backfilled values fall in the presample, so they do not affect the fit.
                code = f"{self.data.column(each.variable.column or 0)}.shift({lag}).bfill()"
                columns[f"{each.variable.name} lag{lag}"] = code
        return longer.replaced(self.data.with_terms(Terms([], columns))) if columns else longer

    def _with_variance_lag(self) -> "Arch | None":
        if self.volatility in ("ARCH", "ConstantVariance", "EWMAVariance"):
            return self.with_process("GARCH", p=self.process.get("p", 1), o=0, q=1)
        if "o" not in self.process or self.process["p"] >= MAX_SHOCK_LAGS:
            return None
        if not self.process["q"]:
            return self.with_process(self.volatility, q=1)
        return self.with_process(self.volatility, p=self.process["p"] + 1)

    def _with_asymmetry(self) -> "Arch | None":
        if self.volatility in ("ARCH", "ConstantVariance", "EWMAVariance"):
            return self.with_process("GARCH", p=self.process.get("p", 1), o=1, q=1)
        if self.volatility == "MIDASHyperbolic" and "asym" not in self.process:
            return self.with_process(self.volatility, asym=True)
        order = self.process.get("o", MAX_ASYMMETRIC_LAGS) + 1
        if order > MAX_ASYMMETRIC_LAGS:
            return None
        return self.with_process(self.volatility, p=max(self.process["p"], order), o=order)

    def _short_options(self) -> dict[str, Any] | None:
        """Return the arguments of `arch_model`, or None if it cannot build this model."""
        options = dict(self.options)
        constant = options.pop("constant")
        has_x = "x" in self.data.tables
        plain = MEANS[self.constructor] == "ARX" and (constant or not (has_x or options["lags"]))
        if not plain or self.volatility not in SHORT_NAMES or self.process.keys() - SHORT_OPTIONS:
            return None
        if options["lags"]:
            mean = "ARX" if has_x else "AR"
        else:
            del options["lags"]
            mean = "LS" if has_x else "Constant" if constant else "Zero"
        volatility = {"vol": SHORT_NAMES[self.volatility], **self.process}
        return {"mean": mean, **options, **volatility, "dist": self.distribution}

    def model_call(self) -> str:
        y = str(self.data.argument("y"))
        x = self.data.argument("x")
        tables = {} if x is None else {"x": x}
        if (options := self._short_options()) is not None:
            return call("arch_model", y, **tables, **options)
        parts = {
            "volatility": Code(call(f"univariate.{self.volatility}", **self.process)),
            "distribution": Code(f"univariate.{DISTRIBUTIONS[self.distribution]}()"),
        }
        return call(f"univariate.{MEANS[self.constructor]}", y, **tables, **self.options, **parts)

    def arguments(self) -> dict[str, str]:
        options = {
            **self.options,
            "vol": self.volatility,
            **self.process,
            "dist": self.distribution,
        }
        if (short := self._short_options()) is not None:
            del options["constant"]
            options = {"mean": short["mean"], **options}
        return {name: literal(value) for name, value in options.items()}

    def predict(self, results: Any, steps: int, tables: Mapping[str, Any]) -> Any:
        x = None if "x" not in tables else tables["x"].T[:, None, :]
        results = as_estimated(results)
        start = len(results.model._y) - 1
        # Some processes have no analytic variance forecast. The mean does not depend on it, so one
        # simulation with zero shocks is enough.
        with other_package():
            found = results.forecast(
                horizon=steps, x=x, start=start, method="simulation", simulations=1, rng=np.zeros
            )
        return found.mean.to_numpy()[-1] / results.model.scale


def garch_errors(data: Data, lags: Sequence[int], constant: bool) -> Arch | None:
    """Return the same mean equation with GARCH(1,1) errors, or None if the data do not allow it."""
    if data.rows < MIN_NOBS_FOR_GARCH or np.isnan(np.asarray(data.script.run()["y"], float)).any():
        return None
    options = {"lags": lag_argument(lags), "constant": constant, "rescale": True}
    return Arch("ARX", data, options, {"disp": "off"})


def _process(volatility: Any) -> dict[str, Any] | None:
    """Return the arguments that rebuild the volatility process, or None if it holds data."""
    if getattr(univariate, type(volatility).__name__, None) is not type(volatility):
        return None
    process = {}
    for name, parameter in inspect.signature(type(volatility)).parameters.items():
        attribute = name if hasattr(volatility, name) else f"_{name}"
        if not hasattr(volatility, attribute) or name == "variance":
            return None
        value = getattr(volatility, attribute)
        # An argument that the fit estimates is stored as None or NaN.
        if value is None or (np.ndim(value) == 0 and value != value):
            value = None
        if name in ("p", "o", "q") or not np.array_equal(value, parameter.default):
            process[name] = value
    if getattr(volatility, "_est_delta", False):
        process.pop("delta", None)
    if getattr(volatility, "_estimate_lam", False):
        process["lam"] = None
    return process


def _sample_bounds(model: Any, first: int, stop: int) -> dict[str, int]:
    bounds = {}
    if first > model._hold_back:
        bounds["first_obs"] = first - model._hold_back
    if stop < len(model._y):
        bounds["last_obs"] = stop
    return bounds


def _log_densities(results: Any, values: Array, sd: Array) -> Array:
    model = results.model
    shape = np.asarray(results.params)[model.num_params + model.volatility.num_params :]
    z = np.ravel(values)
    densities = model.distribution.loglikelihood(shape, z, np.ones_like(z), individual=True)
    return densities - np.log(np.ravel(sd) / model.scale)


def describe(
    given: Any, lags: list[int], first: int, values: Array, sd: Array, persistence: float | None
) -> Specification:
    """Return the specification. `first` is the position of the first residual in the data."""
    results = as_estimated(given)
    model = results.model
    stop = first + len(sd)
    facts = {
        "has_constant": bool(model.constant),
        "row_weights": 1 / np.ravel(sd),
        "log_densities": _log_densities(results, values, sd),
        "persistence": persistence,
    }
    mean = type(model).__name__
    process = _process(model.volatility)
    names = {cls: name for name, cls in DISTRIBUTIONS.items()}
    distribution = names.get(type(model.distribution).__name__)
    if mean not in MEANS or process is None or distribution is None:
        return Specification(trailing_rows=len(model._y) - stop, **facts)

    options: dict[str, Any] = {"lags": lag_argument(lags), "constant": bool(model.constant)}
    if mean == "HARX":
        options |= {"lags": model.lags, "use_rotated": model.use_rotated}
    if mean == "ARCHInMean":
        options["form"] = model.form
    for name in ("hold_back", "rescale"):
        if getattr(model, name) is not None:
            options[name] = getattr(model, name)
    fitting = {**_sample_bounds(model, first, stop), "disp": "off"}
    # A least squares fit stores a description in cov_type, not the argument itself.
    if "classic" in getattr(results, "cov_type", "robust").lower():
        fitting["cov_type"] = "classic"

    name = model._y_series.name
    data = Data.of(
        series_of(given),
        "y" if name is None else str(name),
        trailing_rows=len(model._y) - stop,
        x=regressors_of(given),
    )
    spec = Arch(mean, data, options, fitting, column_names(data.source("x")), **facts)
    spec.volatility = type(model.volatility).__name__
    spec.process = process
    spec.distribution = distribution
    spec.is_poorly_scaled = not SAFE_VARIANCES[0] < np.var(values * sd) < SAFE_VARIANCES[1]
    spec.fit_signature = _signature(results)
    return spec
