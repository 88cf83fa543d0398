"""Describes and respecifies statsmodels' VARMAX."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.varmax import VARMAX

from ..._core import changes
from ..._core.changes import Change
from ..._core.memo import HasCache, cached
from ..._core.specification import Specification
from ..._numerics.linalg import Array, lag_matrix
from ..._utility.parallel import quietly
from ..shared.constructor import column_names, constraints_of, statsmodels_data
from ..shared.least_squares import LeastSquares
from ..shared.rebuild import PackageError
from ..shared.script import Code, literal
from ..shared.units import Units
from ..var.specification import Var, longer_order
from . import description
from . import specification as arima
from .varmax_start import starting_values

WHY_START = "# The optimizer starts from the old estimates, improved by Gauss-Newton steps."
# With these options L-BFGS stops when an iteration raises the log likelihood by less than 2e-5 of
# its value. By default it spends hundreds of iterations on the last tenths of a point, where AR and
# MA terms nearly cancel. Near the maximum its line search fails unless the step of the numerical
# gradient is small.
NEAR_MAXIMUM = {"factr": Code("1e11"), "epsilon": Code("1e-8")}


class Varmax(HasCache, arima.StateSpace):
    """The specification of a VARMAX.

    A changed model is fitted from starting values that are already close to the maximum of its
    likelihood; see `starting_values`.
    """

    ma_matrices: Array | None = None
    """The (q, p, p) estimated MA coefficients."""
    estimates: Mapping[str, float] = {}
    """The fit's parameters, by name."""
    old_estimates: Mapping[str, float] | None = None
    """The estimates before the change. If None, the fit uses statsmodels' starting values."""

    def changed(self, change: Change) -> Specification | None:
        if isinstance(change, changes.Cointegrate):
            return self._as_vecm(change)
        other = self._changed(change)
        if not isinstance(other, Varmax):
            return None
        if not (self.constraints or self.options.get("measurement_error")):
            other = other.replaced()
            # The old estimates mean nothing for logs or differences of the series.
            is_same_scale = other.data.transforms == self.data.transforms
            other.old_estimates = self.estimates if is_same_scale else {}
            if other.options["order"][1] > 1:
                # statsmodels restricts the roots of I - M1 L - M2 L^2 - ..., although the MA
                # polynomial is I + M1 L + M2 L^2 + .... From two lags on, that excludes many
                # invertible models, and the fit raises an error if it starts from one of them.
                other.options = other.options | {"enforce_invertibility": False}
        return other.with_more_iterations()

    def _as_vecm(self, change: changes.Cointegrate) -> Specification | None:
        """Return the VECM, which exists only for a VARMAX that is a plain VAR."""
        p, q = self.options["order"]
        trend = self.options["trend"]
        has_more = self.constraints or self.options.keys() - {"order", "trend"}
        has_gaps = np.isnan(np.asarray(self.data.source("y"), dtype=float)).any()
        if q or has_more or has_gaps or trend not in ("n", "c", "ct"):
            return None
        return Var("sm.tsa.VAR", self.data, {}, {"maxlags": p, "trend": trend}).changed(change)

    def fit_lines(self, result: str, factors: Array | None = None) -> tuple[str, ...]:
        if self.old_estimates is None or "start_params" in self.fitting:
            return super().fit_lines(result)
        with quietly(), np.errstate(all="ignore"):
            try:
                model = self.model()
            except PackageError:
                return super().fit_lines(result)
            units = {} if factors is None else dict(zip(model.param_names, factors, strict=True))
            old = {name: x / units.get(name, 1) for name, x in self.old_estimates.items()}
            start = starting_values(model, old)
        if start is None:
            return super().fit_lines(result)
        started = self.replaced(fitting={"start_params": Code("start")})
        if self.optimizer().get("method", "lbfgs") == "lbfgs":
            started.fitting |= NEAR_MAXIMUM
        return WHY_START, f"start = {literal(start)}", f"{result} = {started.fit_call()}"

    @cached
    def calls(self) -> tuple[str, ...]:
        return super().calls()

    def _changed(self, change: Change) -> Specification | None:
        p, q = self.options["order"]
        match change:
            case changes.Converge():
                return self.converging()
            case changes.Estimate():
                return self
            case changes.Trend(power=power):
                powers = arima.trend_powers(self.options["trend"])
                higher = arima.trend_argument(powers | {power})
                return None if power in powers else self.replaced(trend=higher)
            case changes.AddLag() | changes.AddSeasonalLag():
                longer = longer_order(self, p, change)
                return None if longer is None else self.replaced(order=(longer, q))
            case changes.AddMovingAverage(lag=lag):
                return None if lag <= q else self.replaced(order=(p, lag))
            case changes.Difference(order=1):
                return self.replaced(self.data.differenced(change))
        return super().changed(change)

    def least_squares_design(self, residuals: Array) -> Array:
        """Return the regressors of each equation, with past residuals in place of past errors.

        These are the trend, the user's regressors, the lags of the data and the lags of the
        residuals (Hannan and Rissanen, 1982). A change can then be screened as for a VAR.
        """
        p, q = self.options["order"]
        n = len(residuals)
        stop = self.data.rows - self.trailing_rows
        # A missing or presample value is replaced by an adjacent observation.
        y = pd.DataFrame(np.asarray(self.data.source("y"), dtype=float)).ffill().bfill().to_numpy()
        time = np.arange(stop - n, stop)
        powers = sorted(arima.trend_powers(self.options["trend"]))
        columns = [
            (time[:, None] / stop) ** np.array(powers),
            *(each.values[-n:] for each in self.regressors()),
            *(y[np.maximum(time - lag, 0)] for lag in range(1, p + 1)),
            lag_matrix(np.nan_to_num(residuals), q),
            # The first observations lack their lags, so each gets a dummy, as if it were dropped.
            time[:, None] == np.arange(time[0], p),
        ]
        return np.column_stack(columns)

    def parameter_units(self, model: Any, units: Units) -> Array:
        own = units.y[:, None]
        lags = own / units.y
        # Each table has a row for each equation. A full covariance is given by its Cholesky factor.
        tables = [np.tile(own, model.k_trend), np.tile(lags, model.k_ar), np.tile(lags, model.k_ma)]
        tables.append(own / units.x)
        is_full = model.error_cov_type == "unstructured"
        tables.append(own[np.tril_indices(len(own))[0]] if is_full else own**2)
        if model.measurement_error:
            tables.append(own**2)
        return np.concatenate([table.ravel() for table in tables])

    def arguments(self) -> dict[str, str]:
        return {name: text for name, text in super().arguments().items() if name in self.options}


def least_squares_refit(results: Any, residuals: Array) -> Callable[[], LeastSquares] | None:
    """Return the least squares bootstrap if the VARMAX is in fact a VAR, or else None.

    The model must have no MA terms, restrictions or missing values. Its maximum likelihood
    estimates then differ from least squares only in how they treat the first observations. To keep
    the residuals of those observations, the presample is filled with copies of the first one.
    """
    model = results.model
    if type(model) is not VARMAX or model.k_ma or model.measurement_error or results.fixed_params:
        return None
    y = np.array(model.endog, dtype=float)
    if y.shape != residuals.shape or np.isnan(y).any() or not model.k_ar:
        return None
    fixed = np.hstack(
        [model._trend_data if model.k_trend else y[:, :0], model.exog if model.k_exog else y[:, :0]]
    )
    coefs = np.vstack([matrix.T for matrix in results.coefficient_matrices_var])
    padded = np.pad(y, [(model.k_ar, 0), (0, 0)], mode="edge")
    return partial(LeastSquares, padded, residuals, fixed, coefs)


def describe_varmax(results: Any) -> Specification:
    model = results.model
    powers = arima.trend_powers(model.trend)
    if type(model) is not VARMAX:
        return Specification(has_constant=0 in powers)
    data = statsmodels_data(model, is_system=True, trailing_rows=description.trailing_gaps(model))
    options = description.given_options(model, VARMAX)
    options |= {"order": (int(model.k_ar), int(model.k_ma)), "trend": arima.trend_argument(powers)}
    fitting = description.covariance_options(results) | description.optimizer_settings(results)
    spec = Varmax(
        "sm.tsa.VARMAX",
        data,
        options,
        fitting | {"disp": False},
        column_names(data.source("x")),
        has_constant=0 in powers,
        is_slow=True,
    )
    spec.constraints = constraints_of(results)
    spec.ma_matrices = results.coefficient_matrices_vma
    spec.estimates = dict(zip(model.param_names, np.asarray(results.params), strict=True))
    spec.fit_signature = arima.signature_of(results)
    return spec
