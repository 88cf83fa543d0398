"""Describes and respecifies the regressions of statsmodels that were given arrays or frames."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from statsmodels.discrete.discrete_model import (
    DiscreteModel,
    Logit,
    NegativeBinomial,
    Poisson,
    Probit,
)
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import GLSAR, OLS, WLS
from statsmodels.stats.sandwich_covariance import weights_bartlett

from ..._core import changes
from ..._core.changes import Change, Variable
from ..._core.specification import Regressor, Specification
from ..._numerics.linalg import Array
from ..._utility.exceptions import UnsupportedInputError
from ..garch.specification import garch_errors
from ..shared.constructor import (
    MANY_ITERATIONS,
    ConstructorSpecification,
    lag_list,
    statsmodels_data,
    with_lag,
)
from ..shared.data import Data, is_flat
from ..shared.forecast import no_intervals
from ..shared.intervals import ForecastErrors, arma_errors
from ..shared.reading import converged
from ..shared.rebuild import FitSignature, other_package
from ..shared.script import Code, Source, call
from ..shared.terms import relative_variance

LEAST_SQUARES = ("sm.OLS", "sm.WLS")
CLASSES = (OLS, WLS, GLSAR, GLM, Poisson, NegativeBinomial, Logit, Probit)
# GLSAR's default of 3 iterations often stops short of convergence.
GLSAR_ITERATIONS = 50
# The changes that drop the first observations.
SHORTEN_THE_SAMPLE = (
    changes.AddLag,
    changes.AddSeasonalLag,
    changes.Difference,
    changes.RegressorLag,
    changes.DropEarlier,
)
COVARIANCE_SETTINGS = ("maxlags", "use_correction", "scale", "scaling_factor")
COVARIANCE_OBJECTS = ("weights_func", "groups", "time")


class Call(NamedTuple):
    """A regression's class and options, which the formula and the array specification share."""

    constructor: str
    options: dict[str, Any]
    fitting: dict[str, Any]
    sources: dict[str, Source]
    """The objects of the fit that the options refer to."""

    def option_against(self, change: Change) -> str | None:
        # A clustered or panel covariance has a label for each observation, so none can be dropped.
        is_tied = self.sources.keys() & {"groups", "time"} and isinstance(
            change, SHORTEN_THE_SAMPLE
        )
        return "groups of observations in its covariance" if is_tied else None


def fit_call(constructor: str, options: Mapping[str, Any], fitting: Mapping[str, Any]) -> str:
    iterates = constructor == "sm.GLSAR" and isinstance(options["rho"], int)
    return call("model.iterative_fit" if iterates else "model.fit", **fitting)


def signature_of(results: Any) -> FitSignature:
    model = results.model
    params = np.asarray(results.params)
    is_linear = isinstance(model, WLS | GLSAR)
    if is_linear:
        likelihood = results.wresid
    elif isinstance(model, GLM):
        # An observation with zero weight has no finite density.
        with np.errstate(all="ignore"):
            likelihood = model.loglike(params, 1.0)
    else:
        likelihood = model.loglikeobs(params)
    # Where the Hessian could not be inverted, there is no covariance.
    is_known = results.normalized_cov_params is not None and (is_linear or converged(results))
    is_penalized = hasattr(results, "trimmed") or getattr(results, "regularized", False)
    return FitSignature(
        (params, getattr(model, "rho", None)),
        design=(model.endog, model.exog),
        constraints=(results.df_resid, is_penalized),
        likelihood=likelihood,
        covariance=(results.use_t, getattr(results, "df_resid_inference", None)),
        variances=np.diag(results.cov_params()) if is_known else None,
    )


def evaluated(model: Any, made: Call, params: tuple[Array, Array | None]) -> FitSignature:
    """Return the fit signature of a rebuilt model at `params`, without optimizing."""
    coefs, rho = params
    settings = made.fitting.get("cov_kwds", {})
    objects = {name: made.sources[x].value for name, x in settings.items() if isinstance(x, Code)}
    fitting = made.fitting | ({"cov_kwds": settings | objects} if settings else {})
    if isinstance(model, GLSAR):
        model.rho = rho
        model.initialize()
        fitting.pop("maxiter", None)
    elif not isinstance(model, WLS):
        # IRLS needs one iteration to compute its covariance matrix.
        is_irls = isinstance(model, GLM) and "method" not in fitting
        fitting |= {"start_params": coefs.copy(), "maxiter": int(is_irls)}
    with other_package():
        results = model.fit(**fitting)._results
    if not isinstance(model, WLS | GLSAR):
        results.params = coefs
        results.converged = True
        results.mle_retvals = None
    return signature_of(results)


def changed_regression(model: Any, made: Call, change: Change) -> Specification | None:
    """Make a change if the regression's class allows it. `model` is a `Regression` or `Formula`."""
    if model.option_against(change):
        return None
    constructor = made.constructor
    is_plain = constructor in LEAST_SQUARES
    is_linear = is_plain or constructor == "sm.GLSAR"
    # For a GLSAR, rho is the AR order if the coefficients are estimated, or else their values.
    rho = made.options.get("rho")
    iterating = {"maxiter": GLSAR_ITERATIONS if is_linear else MANY_ITERATIONS}
    match change:
        case changes.Estimate() if isinstance(rho, list):
            return model.called(constructor, iterating, rho=len(rho))
        case changes.AddLag(lag=lag, regressors=False) if rho is not None:
            is_new = isinstance(rho, list) or lag > rho
            return model.called(constructor, iterating, rho=lag) if is_new else None
        case changes.Converge() if not is_linear:
            return model.called(constructor, iterating)
        case changes.Overdispersion(alpha=alpha) if constructor == "sm.GLM":
            family = Code(call("sm.families.NegativeBinomial", "link=family.link", alpha=alpha))
            return model.called(constructor, {}, family=family)
        case changes.Overdispersion() if constructor == "sm.Poisson":
            return model.called("sm.NegativeBinomial", iterating)
        case changes.AddLag() | changes.AddSeasonalLag() if is_plain:
            lags = new_lags(model.own_lags, change)
            variables = lagged_with_series(model.regressors(), change)
            return model.with_lags(lags, variables) if lags else None
        case changes.Difference(order=1) if is_linear:
            return model.differenced(change)
        case changes.Log() | changes.Root() | changes.DropEarlier() if is_linear:
            return model.transformed(change)
        case changes.Trend(power=0) if "hasconst" in made.options:
            model = model.called(constructor, {}, hasconst=True)
        case changes.Garch() if constructor == "sm.OLS":
            return model.with_garch()
        case changes.WeightByRegressor() | changes.WeightAfter() | changes.WeightBySeason():
            return model.weighted(change) if is_plain else None
    return model.with_regressors(change)


class Regression(ConstructorSpecification):
    own_lags: Mapping[int, int] = {}
    """Maps each column that is a lag of the dependent variable to that lag."""

    def regressors(self) -> list[Regressor]:
        return marking_lags(super().regressors(), self.own_lags)

    def changed(self, change: Change) -> Specification | None:
        return changed_regression(self, self.made, change)

    @property
    def made(self) -> Call:
        return Call(self.constructor, self.options, self.fitting, dict(self.data.script.sources))

    def option_against(self, change: Change) -> str | None:
        return self.made.option_against(change)

    def signature_at(self, params: Any) -> FitSignature:
        return evaluated(self.model(), self.made, params)

    def called(self, constructor: str, fitting: dict[str, Any], **options: Any) -> "Regression":
        other = self.replaced(fitting=fitting, **options)
        other.constructor = constructor
        return other

    def with_lags(self, lags: list[int], variables: list[Variable]) -> "Regression":
        return self.replaced(self.data.with_lags(lags, variables))

    def differenced(self, change: changes.Difference) -> "Regression":
        return self.replaced(self.data.differenced(change))

    def with_garch(self) -> Specification | None:
        return least_squares_with_garch(self.data)

    def transformed(self, change: Change) -> Specification | None:
        return super().changed(change)

    def with_regressors(self, change: Change) -> "Regression | None":
        return self.with_data(self.data.with_regressors(change))

    def weighted(self, change: Change) -> "Regression | None":
        variable = getattr(change, "variable", None)
        terms = relative_variance(change, self.data.time, variable and self.data.code_of(variable))
        if terms is None:
            return None
        old = "weights" if "weights" in self.options else "1"
        data = self.data.framed().then(*terms.lines, f"variance = {terms.columns['variance']}")
        data = data.then(f"weights = {old} / variance").carrying("weights")
        return self.replaced(data).called("sm.WLS", {}, weights=Code("weights"))

    def model_call(self) -> str:
        variables = (str(self.data.argument("y")), str(self.data.argument("x")))
        return call(self.constructor, *variables, **self.options)

    def fit_call(self) -> str:
        return fit_call(self.constructor, self.options, self.fitting)

    def predict(self, results: Any, steps: int, tables: Mapping[str, Any]) -> Any:
        return predicted(results, tables["x"])

    def uses_own_past(self) -> bool:
        return bool(self.own_lags) or super().uses_own_past()

    def uncertainty(
        self, results: Any, steps: int, tables: Mapping[str, Any], alpha: float
    ) -> ForecastErrors:
        return forecast_errors(results, tables["x"], tables.get("weights"))

    def series(self) -> Any:
        # A response of successes and failures is forecast as a single proportion.
        y = super().series()
        if not self.data.is_system:
            return y
        return y.iloc[:, 0] if hasattr(y, "iloc") else np.asarray(y)[:, 0]


def predicted(results: Any, x: Array) -> Array:
    """Return the forecasts for these future rows of the design matrix."""
    model = results.model
    if any(getattr(model, name, None) is not None for name in ("offset", "exposure")):
        raise UnsupportedInputError(
            "The future offset or exposure is not known. Use the fit's own predict()."
        )
    with other_package():
        means = results.predict(x, transform=False)
    if not isinstance(model, GLSAR):
        return means
    return means + _carried(
        model.endog - model.exog @ np.asarray(results.params), model.rho, len(x)
    )


def _carried(past: Array, rho: Array, steps: int) -> Array:
    """Forecast an autoregression with coefficients `rho`, such as that of a GLSAR's errors."""
    rho = np.ravel(rho)
    rows = list(past[len(past) - len(rho) :])
    for _ in range(steps):
        rows.append(rho @ np.array(rows[: -len(rho) - 1 : -1]))
    return np.array(rows[-steps:])


def forecast_errors(results: Any, x: Array, weights: Array | None) -> ForecastErrors:
    """Return the forecast errors of a least squares fit, given future regressors and weights."""
    model = results.model
    if not isinstance(model, WLS | GLSAR):
        raise no_intervals(f"a {type(model).__name__}")
    if weights is not None and np.isnan(weights).any():
        raise UnsupportedInputError(
            "The intervals need the future values of your own weights. Give those to the fit's "
            "own get_prediction()."
        )
    ar = np.ones(1)
    if isinstance(model, GLSAR):
        ar = np.r_[1, -np.ravel(model.rho)]
        x = x - _carried(model.exog, model.rho, len(x))
    return arma_errors(ar, [1], results.scale, len(x))._replace(
        variances=None if weights is None else 1 / np.ravel(weights),
        design=x,
        covariance=np.asarray(results.cov_params()),
        df=results.df_resid if results.use_t else np.inf,
    )


def marking_lags(regressors: list[Regressor], own_lags: Mapping[int, int]) -> list[Regressor]:
    return [
        Regressor(Variable(x.name, x.column, own_lags.get(x.column or 0, 0)), values)
        for x, values in regressors
    ]


def new_lags(own_lags: Mapping[int, int], change: Change) -> list[int]:
    """Return the lags of the dependent variable that a change adds to a regression."""
    existing = list(own_lags.values())
    return [lag for lag in lag_list(with_lag(existing, change)) if lag not in existing]


def lagged_with_series(regressors: list[Regressor], change: Change) -> list[Variable]:
    """Return the regressors whose lags a change also adds, which excludes dummies and trends."""
    if not isinstance(change, changes.AddLag) or not change.regressors:
        return []
    return [each.variable for each in regressors if each.is_free and not each.variable.lag]


def least_squares_with_garch(data: Data) -> Specification | None:
    """Add GARCH errors. The constant is removed from the regressors, since arch adds its own."""
    data = data.framed()
    values = data.script.run()["x"].to_numpy(float)
    varying = [j for j in range(values.shape[1]) if not is_flat(values[:, j])]
    return garch_errors(data.keeping(varying), [], len(varying) < values.shape[1])


def _covariance(results: Any, usual_t: bool) -> tuple[dict[str, Any], dict[str, Source]]:
    """Return the fit options that reproduce the standard errors, and the objects they refer to."""
    fitting: dict[str, Any] = {}
    sources = {}
    if results.cov_type != "nonrobust":
        fitting["cov_type"] = results.cov_type
        usual_t = False
        given = {name: x for name, x in results.cov_kwds.items() if x is not None}
        settings = {name: given[name] for name in COVARIANCE_SETTINGS if name in given}
        if "maxlags" in results.cov_kwds:
            # maxlags is kept even if it is None, which tells statsmodels to choose the lags.
            settings["maxlags"] = results.cov_kwds["maxlags"]
        for name in COVARIANCE_OBJECTS:
            if name in given and given[name] is not weights_bartlett:
                sources[name] = Source(f'fit.cov_kwds["{name}"]', given[name])
                settings[name] = Code(name)
        if given.keys() & {"groups", "time"} and not given.get("adjust_df", True):
            settings["df_correction"] = False
        if settings:
            fitting["cov_kwds"] = settings
    if bool(results.use_t) != usual_t:
        fitting["use_t"] = bool(results.use_t)
    return fitting, sources


def _row_arguments(model: Any) -> dict[str, Source]:
    """Return the constructor's arguments that have a value for each observation."""
    found = {}
    if type(model) is WLS:
        found["weights"] = Source("fit.model.weights", model.weights, True)
    for name in ("freq_weights", "var_weights"):
        values = getattr(model, name, 1)
        if np.any(values != 1):
            found[name] = Source(f"fit.model.{name}", values, True)
    if getattr(model, "offset", None) is not None:
        found["offset"] = Source("fit.model.offset", model.offset, True)
    if getattr(model, "exposure", None) is not None:
        # statsmodels stores the logarithm of the exposure.
        found["exposure"] = Source("np.exp(fit.model.exposure)", np.exp(model.exposure), True)
    return found


def _scale_option(results: Any) -> str | float | None:
    """Return the `scale` option that reproduces a GLM's scale.

    The model's `scaletype` cannot be trusted, because a later fit overwrites it.
    """
    model = copy.copy(results.model)
    for option in (model.scaletype, None, "X2", "dev"):
        model.scaletype = option
        if math.isclose(model.estimate_scale(results.mu), results.scale):
            return option
    return float(results.scale)


def call_of(results: Any, estimates_rho: bool) -> Call:
    model = results.model
    fitting, sources = _covariance(results, isinstance(model, WLS | GLSAR))
    by_row = _row_arguments(model)
    options: dict[str, Any] = {name: Code(name) for name in by_row}
    sources |= by_row
    if "hasconst" in model._init_keys:
        options["hasconst"] = bool(model.k_constant)
    if isinstance(model, GLSAR) and estimates_rho:
        options["rho"] = int(model.order)
        fitting["maxiter"] = GLSAR_ITERATIONS
    elif isinstance(model, GLSAR):
        options["rho"] = np.ravel(model.rho).tolist()
    elif isinstance(model, GLM):
        sources["family"] = Source("fit.model.family", model.family)
        options["family"] = Code("family")
        if (scale := _scale_option(results)) is not None:
            fitting["scale"] = scale
        if results.method != "IRLS":
            fitting["method"] = results.method
    elif not isinstance(model, WLS):
        settings = getattr(results, "mle_settings", {})
        fitting |= {"maxiter": max(settings.get("maxiter", 0), MANY_ITERATIONS), "disp": False}
        if "optimizer" in settings:
            fitting["method"] = settings["optimizer"]
        if isinstance(model, NegativeBinomial):
            options["loglike_method"] = model.loglike_method
    return Call(f"sm.{type(model).__name__}", options, fitting, sources)


def _count_facts(results: Any) -> dict[str, Any]:
    """Return the attributes of the specification that only a GLM or a discrete model has."""
    model = results.model
    if isinstance(model, GLM):
        family = model.family
        is_count = isinstance(family, families.Poisson | families.NegativeBinomial)
        is_choice = isinstance(family, families.Binomial)
        means = np.asarray(results.mu)
        weights = model.var_weights * model.n_trials
        return {
            "is_discrete": is_count or is_choice,
            "is_transformed": not isinstance(family, families.Gaussian),
            "fixes_dispersion": results.scale == 1 and (is_count or np.any(model.n_trials > 1)),
            "count_means": means if is_count else None,
            "log_densities": _glm_densities(results, means, weights),
        }
    is_poisson = isinstance(model, Poisson)
    return {
        "is_discrete": True,
        "fixes_dispersion": is_poisson,
        "count_means": np.asarray(results.predict()) if is_poisson else None,
        "log_densities": model.loglikeobs(np.asarray(results.params)),
    }


def _glm_densities(results: Any, means: Array, weights: Array) -> Array:
    """Return each observation's log density, up to a term that does not depend on the mean."""
    model = results.model
    if isinstance(model.family, families.Binomial):
        return -(model.family.resid_dev(model.endog, means, weights) ** 2) / 2
    scale = 1.0 if isinstance(model.family, families.Poisson) else results.scale
    with np.errstate(all="ignore"):
        return model.family.loglike_obs(model.endog, means, model.var_weights, scale)


def facts_of(results: Any, row_weights: Array | None, estimates_rho: bool) -> dict[str, Any]:
    model = results.model
    covariance = getattr(results, "cov_type", "nonrobust").lower()
    facts = {
        "has_constant": bool(model.k_constant),
        "row_weights": row_weights,
        "allows_for_correlation": covariance.startswith(("hac", "nw")),
        "allows_for_spread": covariance.startswith(("hc", "hac", "nw", "cluster")),
    }
    if isinstance(model, GLSAR):
        facts["polynomials"] = (np.r_[1, -np.ravel(model.rho)], np.ones(1))
        facts["has_given_dynamics"] = not estimates_rho
    elif isinstance(model, GLM | DiscreteModel):
        facts |= _count_facts(results)
    return facts


def from_arrays(results: Any, made: Call, own_lags: Mapping[int, int], **facts: Any) -> Regression:
    model = results.model
    data = statsmodels_data(model)
    if np.ndim(model.data.orig_endog) == 2 and isinstance(model, GLM):
        # A binomial response with columns of successes and of failures must keep both columns.
        data = data.taking("y", Source("fit.model.data.orig_endog", model.data.orig_endog, True))
        data = replace(data, is_system=True)
    for name, source in made.sources.items():
        data = data.taking(name, source)
    names = model.exog_names[: model.exog.shape[1]]
    spec = Regression(made.constructor, data, made.options, made.fitting, names, **facts)
    spec.own_lags = own_lags
    spec.fit_signature = signature_of(results)
    return spec
