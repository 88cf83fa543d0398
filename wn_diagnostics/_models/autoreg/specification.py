"""Describes and respecifies statsmodels' AutoReg, ARDL and UECM."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import statsmodels
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.ardl import ARDL, UECM

from ..._core import changes
from ..._core.changes import Change
from ..._core.specification import Specification
from ..._numerics.linalg import Array
from ..garch.specification import garch_errors
from ..shared.constructor import (
    ConstructorSpecification,
    column_names,
    fitted_table,
    lag_argument,
    lag_list,
    statsmodels_data,
    with_lag,
)
from ..shared.data import Data
from ..shared.intervals import ForecastErrors, arma_errors
from ..shared.rebuild import FitSignature, other_package
from ..shared.script import Code, Source, call, is_literal, literal

# Leverage is capped, because HC2 and HC3 divide by one minus the leverage.
MAX_HC_LEVERAGE = 1 - 1e-12

TRENDS = ("n", "c", "ct", "ctt")
# statsmodels 0.14 refuses "ctt" in these models, so there the square of time is a regressor.
TAKES_CTT = not statsmodels.__version__.startswith("0.14")
# The search for the fit's number of Newey-West lags stops here, which bounds the work.
MAX_HAC_LAGS = 100


def with_power(trend: str, power: int) -> str | None:
    """Return statsmodels' name for `trend` extended to this power of time.

    The result is None if `trend` already includes that power.
    """
    if trend == "t":
        return "ctt" if power == 2 else None if power == 1 else "ct"
    return TRENDS[power + 1] if TRENDS.index(trend) <= power else None


class Autoregression(ConstructorSpecification):
    """The specification of an AutoReg."""

    def option_against(self, change: Change) -> str | None:
        # A DeterministicProcess has a fixed index, so no observations can be dropped.
        shortens_sample = changes.Difference | changes.RegressorLag | changes.DropEarlier
        is_tied = "deterministic" in self.options and isinstance(
            change, shortens_sample | changes.Garch
        )
        return "deterministic process" if is_tied else None

    def changed(self, change: Change) -> Specification | None:
        if self.option_against(change):
            return None
        has_own_terms = "deterministic" in self.options
        match change:
            case changes.Estimate():
                return self
            case changes.Trend(power=power) if not has_own_terms:
                trend = with_power(self.options["trend"], power)
                if trend == "ctt" and not TAKES_CTT:
                    return super().changed(change)
                return None if trend is None else self.replaced(trend=trend)
            case changes.SeasonalMeans():
                return self._with_seasons(change)
            case changes.AddLag(regressors=False) | changes.AddSeasonalLag():
                return self.with_lags(with_lag(self.options["lags"], change))
            case changes.Difference():
                return self.with_difference(change)
            case changes.Garch():
                return self.with_garch()
        return super().changed(change)

    def _with_seasons(self, change: changes.SeasonalMeans) -> "Autoregression | None":
        if "deterministic" in self.options:
            built_in = self.data.source("terms").in_sample()
        elif self.options.get("seasonal"):
            period = self.options["period"]
            if period == change.period:
                return None
            built_in = np.eye(period)[np.arange(self.data.rows) % period]
        elif change.weekdays or self.data.holds_part_of(change):
            return self.with_data(self.data.with_seasons(change))
        else:
            return self.replaced(seasonal=True, period=change.period)
        return self.with_data(self.data.with_seasons(change, built_in))

    def signature_at(self, params: Any) -> FitSignature:
        return _signature(self.fit(), is_fitted=True)

    def with_lags(self, lags: Any) -> "Autoregression | None":
        return None if lags is None else self.holding_back(max(lag_list(lags))).replaced(lags=lags)

    def forecaster(self, results: Any) -> tuple[Any, Array]:
        """Return a model that can forecast, and the fit's coefficients in its parametrization."""
        # A DeterministicProcess needs the original index.
        model = self.model() if "deterministic" in self.options else self.numbered_model()
        return model, np.asarray(results.params)

    def predict(self, results: Any, steps: int, tables: Mapping[str, Any]) -> Any:
        model, params = self.forecaster(results)
        past = model.data.orig_exog
        x = tables.get("x")
        future = {
            "exog_oos": pd.DataFrame(x, columns=past.columns) if hasattr(past, "columns") else x
        }
        if "fixed" in tables:
            future["fixed_oos"] = tables["fixed"]
        first = len(model.endog)
        with other_package():
            return model.predict(params, first, first + steps - 1, **future)

    def uncertainty(
        self, results: Any, steps: int, tables: Mapping[str, Any], alpha: float
    ) -> ForecastErrors:
        model, params = self.forecaster(results)
        lags = lag_list(model.ar_lags)
        # The AR coefficients come after those of the deterministic terms.
        first = model._deterministics.in_sample().shape[1]
        ar = np.zeros(max(lags, default=0) + 1)
        ar[0] = 1
        ar[lags] = -params[first : first + len(lags)]
        variance = np.mean((np.ravel(model._y) - model._x @ params) ** 2)
        return arma_errors(ar, [1], variance, steps)

    def holding_back(self, nobs: int) -> "Autoregression":
        if self.options.get("hold_back", nobs) >= nobs:
            return self
        return self.replaced(hold_back=nobs)

    def with_difference(self, change: changes.Difference) -> "Autoregression | None":
        lags = self.options["lags"]
        if change.order < 0:
            if self.data.tables:
                return None
            longer = lag_argument([*lag_list(lags), max(lag_list(lags), default=0) + 1])
            other = self.replaced(self.data.summed(), trend=self.options["trend"].replace("n", "c"))
            return other.with_lags(longer)
        if change.replaces_term and isinstance(lags, int):
            lags = max(lags - 1, 0)
        trend = {"t": "c", "ct": "c", "ctt": "ct"}.get(self.options["trend"], self.options["trend"])
        return self.replaced(self.data.differenced(change), lags=lags, trend=trend)

    def with_garch(self) -> Specification | None:
        trend = self.options["trend"]
        if trend not in ("n", "c", "ct"):
            return None
        added: list[Change] = [changes.Trend(1)] if trend == "ct" else []
        if self.options.get("seasonal"):
            added.append(changes.SeasonalMeans(self.options["period"]))
        data = self.data
        for change in added:
            data = data.with_regressors(change) or data
        constant = trend != "n" or bool(self.options.get("seasonal"))
        other = garch_errors(data, lag_list(self.options["lags"]), constant)
        if other is None or "hold_back" not in self.options:
            return other
        return other.replaced(hold_back=self.options["hold_back"])


def _lengthened(existing: int | list[int], more: int) -> int | list[int]:
    """Extend a regressor's order, or its list of lags, by `more` lags."""
    if isinstance(existing, int):
        return existing + more
    return [*existing, *range(max(existing) + 1, max(existing) + more + 1)]


class DistributedLags(Autoregression):
    """The specification of an ARDL. New terms join its `fixed` regressors, which have no lags."""

    def changed(self, change: Change) -> Specification | None:
        if isinstance(change, changes.AddLag) and change.regressors:
            return self._with_longer_lags(change.lag)
        if not isinstance(change, changes.RegressorLag):
            return super().changed(change)
        order = dict(self.options.get("order", {}))
        column = change.variable.column or 0
        label = next((x for x in order if self._column(x) == column), self.data.tables["x"][column])
        existing = order.get(label, [])
        if isinstance(existing, int):
            if change.lag <= existing:
                return None
            order[label] = change.lag
        elif change.lag in existing:
            return None
        else:
            order[label] = sorted([*existing, change.lag])
        return self.holding_back(change.lag).replaced(order=order)

    def _with_longer_lags(self, lag: int) -> Autoregression | None:
        """Add as many lags to each regressor as to the series, as autoregressive errors imply."""
        longer = self.with_lags(with_lag(self.options["lags"], changes.AddLag(lag)))
        if longer is None or "order" not in self.options:
            return longer
        more = max(lag - max(lag_list(self.options["lags"]), default=0), 1)
        order = {
            key: _lengthened(existing, more) for key, existing in self.options["order"].items()
        }
        return longer.holding_back(int(max(map(np.max, order.values())))).replaced(order=order)

    def with_garch(self) -> Specification | None:
        return None

    def with_difference(self, change: changes.Difference) -> Autoregression | None:
        other = super().with_difference(change)
        if other is None or other.data.tables.get("x") == self.data.tables.get("x"):
            return other
        # Differencing has removed a trend from the regressors, so remove its lag order too.
        kept = other.data.tables["x"]
        return other.replaced(
            order={x: lags for x, lags in self.options["order"].items() if x in kept}
        )

    def _column(self, key: Any) -> int:
        """Return the column of a key of `order`, which is a label or, for arrays, a position."""
        labels = self.data.tables["x"]
        return labels.index(key) if key in labels else key

    def _key(self, column: int) -> Any:
        """Return the key by which the constructor's `order` refers to this column."""
        label = self.data.tables["x"][column]
        is_frame = isinstance(self.data.source("x"), pd.DataFrame)
        if not (is_frame or (self.data.is_framed and self.data.argument("x") == "x")):
            return column
        return label if isinstance(label, str | int) else Code(f"x.columns[{column}]")

    def _with_keys(self, key_of: Callable[[Any], Any]) -> dict[str, Any]:
        order = {key_of(key): lags for key, lags in self.options.get("order", {}).items()}
        return self.options | ({"order": order} if order else {})

    def arguments(self) -> dict[str, str]:
        options = self._with_keys(lambda key: key if is_literal(key) else str(key))
        return {name: literal(value) for name, value in (options | self.fitting).items()}

    def model_call(self) -> str:
        given = {"exog": self.data.argument("x"), "fixed": self.data.argument("fixed")}
        tables = {name: code for name, code in given.items() if code}
        y = str(self.data.argument("y"))
        options = self._with_keys(lambda key: self._key(self._column(key)))
        return call(self.constructor, y, **tables, **options)


class ErrorCorrection(DistributedLags):
    """The specification of a UECM."""

    def with_lags(self, lags: Any) -> Autoregression | None:
        return super().with_lags(max(lags) if isinstance(lags, list) else lags)

    def with_difference(self, change: changes.Difference) -> Autoregression | None:
        # An error-correction model already allows for unit roots.
        return None

    def forecaster(self, results: Any) -> tuple[Any, Array]:
        # statsmodels forecasts only with the ARDL form, whose regressors span the same space.
        own = results.model
        same = self.replaced(lags=max(self.options["lags"], 1), hold_back=int(own.hold_back))
        same.constructor = "sm.tsa.ARDL"
        model, params = Autoregression.forecaster(same, results)
        fitted = own._x @ params + model._y - own._y
        return model, np.linalg.lstsq(model._x, fitted, rcond=None)[0]


def _sandwiches(x: Array, resid: Array, bread: Array) -> Iterator[tuple[dict[str, Any], Array]]:
    """Yield the options of each sandwich covariance estimator, and its middle matrix."""
    n, k = x.shape
    free = 1 - np.minimum(np.sum(x @ bread * x, 1), MAX_HC_LEVERAGE)
    factors = {"HC0": 1.0, "HC1": n / (n - k), "HC2": 1 / free, "HC3": 1 / free**2}
    for name, factor in factors.items():
        yield {"cov_type": name}, (x.T * (resid**2 * factor)) @ x
    for lags in range(1, min(MAX_HAC_LAGS, n - 1) + 1):
        middle = S_hac_simple(x * resid[:, None], lags)
        yield {"cov_type": "HAC", "cov_kwds": {"maxlags": lags}}, middle
        corrected = {"maxlags": lags, "use_correction": True}
        yield {"cov_type": "HAC", "cov_kwds": corrected}, middle * n / (n - k)


def covariance_options(results: Any, x: Array, resid: Array) -> dict[str, Any]:
    """Infer the fit's covariance estimator from its variances, since the fit does not store it."""
    inverse = np.linalg.pinv(x)
    bread = inverse @ inverse.T
    variances = np.diag(np.asarray(results.cov_params_default))
    if np.allclose(variances * bread[0, 0], np.diag(bread) * variances[0], rtol=1e-6, atol=0):
        n, k = x.shape
        scale = variances[0] / bread[0, 0] / (resid @ resid)
        if np.isclose(scale * np.array([n, n - k]), 1).any():
            return {}
    for options, middle in _sandwiches(x, resid, bread):
        if np.allclose(np.diag(bread @ middle @ bread), variances, rtol=1e-6, atol=0):
            return options
    return {}


def _order(model: Any) -> dict[Any, Any]:
    if isinstance(model, UECM):
        return {label: int(max(lags)) for label, lags in model.dl_lags.items()}
    return {label: [int(k) for k in lags] for label, lags in model.dl_lags.items()}


def _signature(results: Any, is_fitted: bool) -> FitSignature:
    """Return the fit signature. The data and the design determine a least squares fit."""
    model = results.model
    variances = np.diag(np.asarray(results.cov_params_default)) if is_fitted else None
    return FitSignature(None, (model._y, model._x), variances=variances)


def describe(results: Any, resid: Array, is_fitted: bool) -> Specification:
    model = results.model
    design = np.asarray(model._x)
    has_constant = "c" in (model.trend or "") or bool(model.seasonal)
    if type(model) not in (AutoReg, ARDL, UECM):
        return Specification(has_constant=has_constant)
    fitting: dict[str, Any] = {}
    if is_fitted and design.size:
        fitting = covariance_options(results, design, np.ravel(resid))
    if results.use_t != (type(model) is not AutoReg):
        fitting["use_t"] = results.use_t

    options = {"lags": lag_argument(lag_list(model.ar_lags)), "trend": model.trend or "n"}
    longest = max(lag_list(model.ar_lags), default=0)
    if type(model) is AutoReg:
        kind = Autoregression
        data = statsmodels_data(model)
    else:
        kind = ErrorCorrection if type(model) is UECM else DistributedLags
        fixed = Source("fit.model.data.orig_fixed", model.data.orig_fixed)
        y = fitted_table(model, "endog")
        # A model that uses none of its regressors is the same without them.
        x = fitted_table(model, "exog") if model.dl_lags else Source("None", None)
        name = str(model.data.ynames).removeprefix("D.")
        data = Data.of(y, name, target="fixed", x=x, fixed=fixed)
        if model.dl_lags:
            options["order"] = _order(model)
            longest = max(longest, *(max(lags) for lags in model.dl_lags.values()))
        if type(model) is UECM and model.causal:
            options["causal"] = True
    if model.hold_back > longest:
        options["hold_back"] = int(model.hold_back)
    if model.seasonal:
        options |= {"seasonal": True, "period": int(model.period)}
    if model.deterministic is not None:
        data = data.taking("terms", Source("fit.model.deterministic", model.deterministic))
        options["deterministic"] = Code("terms")
    spec = kind(
        f"sm.tsa.{type(model).__name__}",
        data,
        options,
        fitting,
        column_names(data.source("x")),
        has_constant=has_constant,
        allows_for_correlation=fitting.get("cov_type") == "HAC",
        allows_for_spread="cov_type" in fitting,
    )
    spec.fit_signature = _signature(results, is_fitted)
    return spec
