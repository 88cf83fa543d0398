"""Describes and respecifies a pmdarima ARIMA. Automatically chosen orders are taken as given."""

from typing import Any

from ..._core.specification import Specification
from ..._models.arima import description
from ..._models.arima import specification as arima
from ..._models.shared.constructor import column_names, statsmodels_data
from ..._models.shared.script import Code, Source, call, literal
from ..common import has_gaps

# pmdarima uses these arguments itself and passes the others to SARIMAX.
OWN_OPTIONS = (
    "method",
    "maxiter",
    "suppress_warnings",
    "out_of_sample_size",
    "scoring",
    "scoring_args",
)


class Pmdarima(arima.Arima):
    inner_fit = ".arima_res_"

    def model(self) -> Any:
        """Return the equivalent SARIMAX model, which pmdarima itself creates only when it fits."""
        options = {name: x for name, x in self.options.items() if name not in OWN_OPTIONS}
        return arima.Arima("sm.tsa.SARIMAX", self.data, options, {}).model()

    def optimizer(self) -> dict[str, Any]:
        is_raised = self.options["maxiter"] > arima.DEFAULT_ITERATIONS
        return {"maxiter": self.options["maxiter"]} if is_raised else {}

    def with_optimizer(self, **settings: Any) -> arima.StateSpace:
        return self.replaced(**settings)

    def fixed_at(self, params: Code) -> arima.StateSpace:
        stop = {"pgtol": float("inf")} if self.options["method"] == "lbfgs" else {}
        return self.replaced(fitting=stop, start_params=params)

    def is_valid(self) -> bool:
        return super().is_valid() and not has_gaps(self)

    def _package_options(self) -> dict[str, Any]:
        options = dict(self.options)
        trend = options.pop("trend")
        options["with_intercept"] = trend == "c"
        return options if trend in ("n", "c") else options | {"trend": trend}

    def arguments(self) -> dict[str, str]:
        return {name: repr(x) for name, x in self._package_options().items() if name != "maxiter"}

    def model_call(self) -> str:
        return call(self.constructor, **self._package_options())

    def fit_call(self) -> str:
        x = self.data.argument("x")
        return call(
            "model.fit", str(self.data.argument("y")), **({"X": x} if x else {}), **self.fitting
        )

    def state_space(self, results: Any) -> Any:
        # An AutoARIMA holds the ARIMA that it chose.
        return getattr(results, "model_", results).arima_res_


def describe_pmdarima(model: Any, path: str) -> Specification:
    """Return the specification. `path` is the code that leads from the user's object to `model`."""
    results = model.arima_res_
    options, facts = description.sarimax_parts(results)
    options |= {"method": model.method, "maxiter": int(model.maxiter)}
    options["suppress_warnings"] = model.suppress_warnings
    inner = results.model
    data = statsmodels_data(inner, f"{path}.arima_res_.model")
    names = column_names(data.source("x"))
    spec = Pmdarima(
        "pm.ARIMA", data, options, description.covariance_options(results), names, **facts
    )
    for name, value in (model.sarimax_kwargs or {}).items():
        spec.keep(name, Source(f"{path}.sarimax_kwargs[{literal(name)}]", value))
    if model.out_of_sample_size:
        for name in ("out_of_sample_size", "scoring", "scoring_args"):
            if (value := getattr(model, name)) is not None:
                spec.keep(name, Source(f"{path}.{name}", value))
    spec.has_constant = description.has_constant(spec, data.source("x"))
    spec.fit_signature = arima.signature_of(results)
    return spec
