"""Describes and respecifies statsmodels' VAR, SVAR and VECM."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from statsmodels.tsa.vector_ar.svar_model import SVAR
from statsmodels.tsa.vector_ar.var_model import VAR, VARResults

from ..._core import changes
from ..._core.changes import Change
from ..._core.specification import Specification
from ..._numerics.linalg import Array, column_basis, partial_out
from ..autoreg.specification import TRENDS, with_power
from ..shared.constructor import ConstructorSpecification, column_names, statsmodels_data
from ..shared.intervals import ForecastErrors
from ..shared.rebuild import FitSignature, other_package
from ..shared.script import Code, Source
from .reading import in_order_of, long_run_regressors

# A system with fewer observations than this per coefficient of an equation is not worth fitting.
MIN_NOBS_PER_VAR_COEFFICIENT = 2


def longer_order(system: ConstructorSpecification, order: int, change: Change) -> int | None:
    """Return the order that includes the change's lag; None if it is no higher, or too high."""
    match change:
        case changes.AddLag(lag=lag, regressors=False):
            pass
        case changes.AddSeasonalLag(period=period, moving_average=False, terms=terms):
            lag = (order // period + terms) * period
        case _:
            return None
    series = system.data.source("y").shape[1]
    if lag <= order or MIN_NOBS_PER_VAR_COEFFICIENT * series * lag > system.data.rows - lag:
        return None
    return lag


def residuals_of(results: Any) -> Array:
    """Return the residuals. For a VECM of rank 0, where statsmodels can fail, compute them here."""
    if getattr(results, "coint_rank", None) != 0:
        return np.asarray(results.resid)
    return partial_out(results._delta_y_1_T.T, column_basis(results._delta_x.T))


def _signature(results: Any) -> FitSignature:
    """Return the fit signature. It needs no parameters, since the estimators have a closed form."""
    structure = tuple(getattr(results, name, None) for name in ("A_mask", "B_mask"))
    y = results.endog if isinstance(results, VARResults) else results.model.endog
    return FitSignature(None, y, structure, residuals_of(results))


class System(ConstructorSpecification):
    """The base class of the specifications of a VAR and a VECM."""

    def signature_at(self, params: Any) -> FitSignature:
        return _signature(self.fit())

    def uncertainty(
        self, results: Any, steps: int, tables: Mapping[str, Any], alpha: float
    ) -> ForecastErrors:
        variances, directions = np.linalg.eigh(results.sigma_u)
        root = directions * np.sqrt(np.maximum(variances, 0))
        with other_package():
            responses = results.ma_rep(steps - 1)
        return ForecastErrors(responses @ root)


class Var(System):
    def changed(self, change: Change) -> Specification | None:
        order = self.fitting["maxlags"]
        trend = self.fitting["trend"]
        match change:
            case changes.Trend(power=power):
                higher = with_power(trend, power)
                return None if higher is None else self.replaced(fitting={"trend": higher})
            case changes.AddLag() | changes.AddSeasonalLag():
                longer = longer_order(self, order, change)
                return None if longer is None else self.replaced(fitting={"maxlags": longer})
            case changes.Difference(order=1):
                fitting = {
                    "maxlags": max(order - change.replaces_term, 1),
                    "trend": {"ct": "c", "ctt": "ct"}.get(trend, trend),
                }
                return self.replaced(self.data.differenced(change), fitting)
            case changes.Cointegrate(rank=rank) if trend != "ctt":
                terms = {"n": "n", "c": "co", "ct": "colo"}[trend]
                options = {"k_ar_diff": order, "coint_rank": rank, "deterministic": terms}
                return Vecm("sm.tsa.VECM", self.data.summed(), options, {})
        return super().changed(change)

    def predict(self, results: Any, steps: int, tables: Mapping[str, Any]) -> Any:
        past = results.endog[len(results.endog) - results.k_ar :]
        with other_package():
            return results.forecast(past, steps, exog_future=tables.get("x"))


class Svar(Var):
    """A structural VAR, which in statsmodels accepts no exogenous regressors."""

    def changed(self, change: Change) -> Specification | None:
        other = super().changed(change)
        return other if isinstance(other, Svar) and not other.data.tables else None

    def predict(self, results: Any, steps: int, tables: Mapping[str, Any]) -> Any:
        return super().predict(self._reduced_form(results), steps, tables)

    def uncertainty(
        self, results: Any, steps: int, tables: Mapping[str, Any], alpha: float
    ) -> ForecastErrors:
        return super().uncertainty(self._reduced_form(results), steps, tables, alpha)

    @staticmethod
    def _reduced_form(results: Any) -> Any:
        """Fit the equivalent VAR, because statsmodels cannot forecast with an SVAR."""
        with other_package():
            return VAR(results.endog).fit(results.k_ar, trend=_trend_of(results))


class Vecm(System):
    def changed(self, change: Change) -> Specification | None:
        terms = self.options["deterministic"].removeprefix("n")
        match change:
            case changes.Trend(power=0) if "co" not in terms:
                return self.replaced(deterministic="co" + terms.replace("ci", ""))
            case changes.Trend(power=1) if "lo" not in terms:
                return self.replaced(deterministic=terms.replace("li", "") + "lo")
            case changes.Trend(power=0 | 1):
                return None
            case changes.SeasonalMeans() if "seasons" in self.options:
                return None
            case changes.SeasonalMeans(period=period, weekdays=()) if not self.data.holds_part_of(
                change
            ):
                return self.replaced(seasons=period)
            case changes.AddLag() | changes.AddSeasonalLag():
                longer = longer_order(self, self.options["k_ar_diff"], change)
                return None if longer is None else self.replaced(k_ar_diff=longer)
            case changes.Cointegrate(rank=rank):
                return (
                    None if rank == self.options["coint_rank"] else self.replaced(coint_rank=rank)
                )
        return super().changed(change)

    def words_for(self, change: Change) -> str:
        if isinstance(change, changes.Cointegrate):
            return f"raise the rank to {change.rank}"
        return change.words

    def predict(self, results: Any, steps: int, tables: Mapping[str, Any]) -> Any:
        with other_package():
            return results.predict(
                steps, exog_fc=tables.get("x"), exog_coint_fc=tables.get("long_run")
            )


def _trend_of(results: Any) -> str:
    """Return the trend argument. An SVAR stores only the number of deterministic terms."""
    return getattr(results, "trend", None) or TRENDS[results.k_trend]


def describe_var(results: Any) -> Specification:
    model = results.model
    trend = _trend_of(results)
    # Calling reorder() on an SVAR fit keeps only its reduced form, which is a VAR.
    cls = VAR if type(model) is SVAR and not hasattr(results, "A_mask") else type(model)
    kind = {VAR: Var, SVAR: Svar}.get(cls)
    if kind is None:
        return Specification(has_constant=trend != "n")
    data = in_order_of(results, statsmodels_data(model, is_system=True))
    fitting = {"maxlags": int(results.k_ar), "trend": trend}
    names = column_names(data.source("x"))
    constructor = f"sm.tsa.{cls.__name__}"
    spec = kind(constructor, data, {}, fitting, names, has_constant=trend != "n")
    if kind is Svar:
        spec.options["svar_type"] = model.svar_type
        for name in "AB":
            if (given := getattr(model, f"{name}_original")) is not None:
                spec.data = spec.data.taking(name, Source(f"fit.model.{name}_original", given))
                spec.options[name] = Code(name)
    spec.fit_signature = _signature(results)
    return spec


def describe_vecm(results: Any) -> Specification:
    model = results.model
    data = statsmodels_data(model, is_system=True, long_run=long_run_regressors(model))
    options = {
        "k_ar_diff": int(model.k_ar_diff),
        "coint_rank": int(model.coint_rank),
        # statsmodels 0.14 accepts "nc" as an old name for no deterministic terms. It is replaced by
        # "n", because code here would take the "c" for a constant.
        "deterministic": "n" if model.deterministic == "nc" else model.deterministic,
    }
    if model.seasons:
        options |= {"seasons": int(model.seasons), "first_season": int(model.first_season)}
    if model.exog_coint is not None:
        options["exog_coint"] = Code("long_run")
    names = column_names(data.source("x"))
    has_constant = "co" in model.deterministic
    spec = Vecm("sm.tsa.VECM", data, options, {}, names, has_constant=has_constant, differences=1)
    spec.fit_signature = _signature(results)
    return spec
