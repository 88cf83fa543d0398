"""Describes and respecifies a statsforecast ARIMA. Automatically chosen orders are kept."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.specification import Specification
from ..._models.arima import specification as arima
from ..._models.shared.constructor import column_names
from ..._models.shared.data import Data
from ..._models.shared.forecast import as_columns
from ..._models.shared.intervals import Bounds
from ..._models.shared.rebuild import FitSignature, other_package
from ..._models.shared.script import Source, call
from ..._numerics.linalg import Array
from ..common import has_gaps


def _signature(fit: Mapping[str, Any]) -> FitSignature:
    return FitSignature(dict(fit["coef"]), (fit["x"], fit["xreg"]), likelihood=fit["residuals"])


class Statsforecast(arima.ArimaErrors):
    def signature_at(self, params: Any) -> FitSignature:
        # With every coefficient fixed, a fit only evaluates the model.
        fixed = self.replaced(fixed=params, prediction_intervals=None).fit()
        return _signature(fixed.model_)._replace(constraints=False)

    def converging(self) -> arima.StateSpace:
        return self.replaced(method="ML")

    def can_change_units(self) -> bool:
        """Return False, because statsforecast scales its parameters and starting values itself."""
        return False

    def with_more_iterations(self) -> arima.StateSpace:
        return self

    def is_valid(self) -> bool:
        has_curve = arima.trend_powers(self.options["trend"]) - {0, 1}
        return super().is_valid() and not has_gaps(self) and not has_curve

    def _package_options(self) -> dict[str, Any]:
        options = dict(self.options)
        powers = arima.trend_powers(options.pop("trend"))
        *orders, period = options["seasonal_order"]
        options["seasonal_order"] = tuple(orders)
        options["season_length"] = period or options["season_length"]
        return options | {"include_mean": 0 in powers, "include_drift": 1 in powers}

    def arguments(self) -> dict[str, str]:
        return {name: repr(value) for name, value in self._package_options().items()}

    def model_call(self) -> str:
        return call(self.constructor, **self._package_options())

    def fit_call(self) -> str:
        x = self.data.argument("x")
        return call("model.fit", str(self.data.argument("y")), **({"X": x} if x else {}))

    def _predicted(self, results: Any, steps: int, x: Any, level: Any = None) -> Any:
        if self.options.get("method") == "CSS":
            # A CSS fit has not run the Kalman filter, so its own forecasts start from a wrong
            # state.
            results = self.replaced(fixed=dict(results.model_["coef"]), method="ML").fit()
        with other_package():
            return results.predict(steps, X=x, level=level)

    def predict(self, results: Any, steps: int, tables: Mapping[str, Any]) -> Any:
        return self._predicted(results, steps, tables.get("x"))["mean"]

    def uncertainty(
        self, results: Any, steps: int, tables: Mapping[str, Any], alpha: float
    ) -> Bounds:
        level = 100 * (1 - alpha)
        found = self._predicted(results, steps, tables.get("x"), [level])
        return Bounds(as_columns(found[f"lo-{level}"]), as_columns(found[f"hi-{level}"]))


def describe_statsforecast(model: Any, polynomials: Mapping[str, Array]) -> Specification:
    fit = model.model_
    p, q, seasonal_p, seasonal_q, period, d, seasonal_d = map(int, fit["arma"])
    is_seasonal = bool(seasonal_p + seasonal_d + seasonal_q)
    powers = {k for k, name in enumerate(["intercept", "drift"]) if name in fit["coef"]}
    options: dict[str, Any] = {
        "order": (p, d, q),
        "seasonal_order": (seasonal_p, seasonal_d, seasonal_q, period if is_seasonal else 0),
        "trend": arima.trend_argument(powers),
        "season_length": int(model.season_length),
    }
    ar = np.convolve(polynomials["ar"], polynomials["sar"])
    ma = np.convolve(polynomials["ma"], polynomials["sma"])
    facts = arima.arima_facts(ar, ma, options["order"], options["seasonal_order"])
    facts["moving_average"] = polynomials["ma"]
    facts["has_constant"] = d + seasonal_d in powers
    for name, usual in {"method": "CSS-ML", "distribution": "normal"}.items():
        if getattr(model, name, None) not in (usual, None):
            options[name] = getattr(model, name)

    # The drift is kept as the first regressor.
    own = len(fit["coef"]) - (p + q + seasonal_p + seasonal_q) - len(powers)
    x = Source(f'fit.model_["xreg"][:, -{own}:]', fit["xreg"][:, -own:] if own else None)
    data = Data.of(Source('fit.model_["x"]', fit["x"]), "y", x=x)
    spec = Statsforecast("sf.ARIMA", data, options, {}, column_names(x.value), **facts)
    unset = {"alias": type(model).__name__, "biasadj": False, "prediction_intervals": None}
    for name, default in unset.items():
        if (value := getattr(model, name, default)) != default:
            spec.keep(name, Source(f"fit.{name}", value))
    # Coefficients that the user fixed are not carried over to a respecified model.
    spec.fit_signature = _signature(fit)._replace(constraints=not np.all(fit["mask"]))
    return spec
