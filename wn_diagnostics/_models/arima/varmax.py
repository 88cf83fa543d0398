"""The specification of statsmodels' VARMAX."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.varmax import VARMAX

from ..._numerics.linalg import Array, lag_matrix
from ..._record import changes
from ..._record.changes import Change
from ..._record.specification import Specification
from ..shared.recipe import column_names, constraints_of, statsmodels_data
from ..shared.units import Units
from ..var.specification import longer_order
from . import description
from . import specification as arima


class Varmax(arima.StateSpace):
    def changed(self, change: Change) -> Specification | None:
        if isinstance(change, changes.Converge):
            return self.converging()
        other = self._changed(change)
        return other.patient() if isinstance(other, Varmax) else None

    def _changed(self, change: Change) -> Specification | None:
        p, q = self.options["order"]
        match change:
            case changes.Estimate():
                return self
            case changes.Trend(power=power):
                powers = arima.trend_powers(self.options["trend"])
                higher = arima.trend_argument(powers | {power})
                return None if power in powers else self.but(trend=higher)
            case changes.AddLag() | changes.AddSeasonalLag():
                longer = longer_order(self, p, change)
                return None if longer is None else self.but(order=(longer, q))
            case changes.AddMovingAverage(lag=lag):
                return None if lag <= q else self.but(order=(p, lag))
            case changes.Difference(order=1):
                return self.but(self.data.differenced(change))
        return super().changed(change)

    def least_squares_design(self, residuals: Array) -> Array:
        """The regressors that all equations share if past residuals stand for past errors.

        These are the trend, the user's regressors, the lags of the data and the lags of the
        residuals (Hannan and Rissanen, 1982). A change can then be screened as for a VAR.
        """
        p, q = self.options["order"]
        n = len(residuals)
        stop = self.data.rows - self.trailing_rows
        # The nearest observation stands for a missing or presample one.
        y = pd.DataFrame(np.asarray(self.data.source("y"), dtype=float)).ffill().bfill().to_numpy()
        time = np.arange(stop - n, stop)
        powers = sorted(arima.trend_powers(self.options["trend"]))
        columns = [
            (time[:, None] / stop) ** np.array(powers),
            *(each.values[-n:] for each in self.regressors()),
            *(y[np.maximum(time - lag, 0)] for lag in range(1, p + 1)),
            lag_matrix(np.nan_to_num(residuals), q),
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


def describe_varmax(results: Any) -> Specification:
    model = results.model
    powers = arima.trend_powers(model.trend)
    if type(model) is not VARMAX:
        return Specification(has_constant=0 in powers)
    data = statsmodels_data(model, is_system=True, trailing_rows=description.trailing_gaps(model))
    options = description.given_options(model, VARMAX)
    options |= {"order": (int(model.k_ar), int(model.k_ma)), "trend": arima.trend_argument(powers)}
    fitting = description.covariance_options(results) | description.optimizer_settings(results)
    described = Varmax(
        "sm.tsa.VARMAX",
        data,
        options,
        fitting | {"disp": False},
        column_names(data.source("x")),
        has_constant=0 in powers,
        is_slow=True,
    )
    described.constraints = constraints_of(results)
    described.imprint = arima.imprint_of(results)
    return described
