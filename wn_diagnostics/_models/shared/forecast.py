"""Forecasts from a repaired model, in the units of the original series.

A repair is a chain of models, each made from the fit of the one before. The future regressors pass
through each model's script in order. The last fit forecasts, and each model's logs and differences
are then undone in reverse order.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._core import changes
from ..._numerics.linalg import Array
from ..._utility.exceptions import DataError, UnsupportedInputError
from .data import Transform
from .future import Future
from .intervals import Bounds, ForecastErrors
from .rebuild import OwnSpecification, PackageError


class Link(OwnSpecification):
    """The interface that a specification needs in order to forecast as part of a `Chain`."""

    def as_first_link(self) -> "Link":
        """Return the unchanged model, in the form on which its changes are based."""
        return self

    def series(self) -> Any:
        """Return the series as the model received it, before its script transformed it."""
        raise NotImplementedError

    def series_transforms(self) -> Sequence[Transform]:
        """Return the logs, roots and differences that the script applies to the series."""
        raise NotImplementedError

    def future_from(self, exog: Any, steps: int) -> Future:
        """Read the user's future regressors."""
        raise NotImplementedError

    def advanced(self, future: Future, path: Array) -> Future:
        """Run the script on the future regressors, assuming that the series follows `path`."""
        raise NotImplementedError

    def predict(self, results: Any, steps: int, tables: Mapping[str, Any]) -> Any:
        """Return forecasts of the transformed series, given the future values of the regressors."""
        raise NotImplementedError

    def uses_own_past(self) -> bool:
        """Whether a regressor is built from lags of the series but is treated as exogenous."""
        raise NotImplementedError

    def uncertainty(
        self, results: Any, steps: int, tables: Mapping[str, Any], alpha: float
    ) -> Bounds | ForecastErrors:
        """Return the interval bounds of `predict`, or the distribution of its errors."""
        raise no_intervals("this model")

    def forecast(self, results: Any, steps: int, exog: Any) -> Any:
        return Chain([self.as_first_link()], results, steps, exog).forecast()


def as_columns(series: Any) -> Array:
    return np.asarray(series, dtype=float).reshape(len(series), -1)


def original_scale(forecasts: Array, history: Array, transforms: Sequence[Transform]) -> Array:
    """Undo the transforms, the last one first. Both arrays have a column for each series."""
    if not transforms:
        return forecasts
    first, *rest = transforms
    if isinstance(first, changes.Log):
        return np.exp(original_scale(forecasts, np.log(history), rest))
    if isinstance(first, changes.Root):
        roots = original_scale(forecasts, history**first.power, rest)
        return np.maximum(roots, 0) ** (1 / first.power)
    if first.order < 0:
        sums = np.cumsum(history, 0)
        return np.diff(original_scale(forecasts, sums, rest), axis=0, prepend=sums[-1:])
    period = first.period
    steps = original_scale(forecasts, history[period:] - history[:-period], rest)
    path = np.vstack([history[-period:], steps])
    for row in range(period, len(path)):
        path[row] += path[row - period]
    return path[period:]


def _bounds(
    path: Array, uncertainty: Bounds | ForecastErrors, transforms: Sequence[Transform], alpha: float
) -> Bounds:
    """Return the interval around the forecasts `path`, on the original scale.

    `uncertainty` describes the uncertainty on the scale after the `transforms`.
    """
    left = list(transforms)
    if isinstance(uncertainty, ForecastErrors):
        while left and isinstance(left[-1], changes.Difference):
            uncertainty = uncertainty.before(left[-1])
            left.pop()
    if any(isinstance(each, changes.Difference) for each in left):
        raise no_intervals("the levels of a series that was differenced in this way")
    if isinstance(uncertainty, ForecastErrors):
        for each in left:
            path = path**each.power if isinstance(each, changes.Root) else np.log(path)
        margins = uncertainty.margins(alpha)
        uncertainty = Bounds(path - margins, path + margins)
    # Only logs and roots are left, and undoing them needs no past values.
    return Bounds(*(original_scale(bound, path[:0], left) for bound in uncertainty))


def labelled(path: Array, like: Any, index: pd.Index) -> Any:
    """Return the forecasts as the same type as the series `like`."""
    if isinstance(like, pd.Series):
        return pd.Series(path[:, 0], index, name=like.name)
    if not isinstance(like, pd.DataFrame):
        return path if path.shape[1] > 1 else path[:, 0]
    frame = pd.DataFrame(path, index, like.columns)
    return frame if frame.shape[1] > 1 else frame.iloc[:, 0]


def no_intervals(what: str) -> UnsupportedInputError:
    return UnsupportedInputError(
        f"The model's package gives no forecast intervals for {what}. ARIMA, AutoReg, ARDL, ETS "
        "and VAR models have them, and so have least squares regressions without lags of y."
    )


def not_forecast(error: PackageError) -> UnsupportedInputError:
    return UnsupportedInputError(
        f"The model's package cannot forecast with this fit ({error}). Try the fit's own methods."
    )


class Chain:
    """The forecasts of `results`, which is the fit of the last link."""

    def __init__(self, links: Sequence[Link], results: Any, steps: int, exog: Any) -> None:
        self.links = links
        self.results = results
        self.steps = steps
        self.histories = [as_columns(link.series()) for link in links]
        self.given = links[0].future_from(exog, steps)
        self.paths = [np.tile(history[-1], (steps, 1)) for history in self.histories]
        """For each link, the forecasts of the series as that link received it."""
        # Regressors built from lags of the series depend on the forecasts. Each iteration makes
        # them correct for one more step.
        for _ in range(steps):
            earlier = self.paths[0]
            self.tables = self._forward()
            self.predicted = self._predicted()
            self.paths = self.backward(self.predicted)
            if np.array_equal(self.paths[0], earlier, equal_nan=True):
                break
        if np.isnan(self.paths[0]).any():
            raise DataError(
                "The forecast is not a number. Check that exog has no missing values and none "
                "outside the domain of a term such as a log, and that the last observations are "
                "complete."
            )

    def _forward(self) -> Mapping[str, Any]:
        future = self.given
        for link, path in zip(self.links, self.paths, strict=True):
            future = link.advanced(future, path)
        return future.tables

    def _predicted(self) -> Array:
        try:
            return as_columns(self.links[-1].predict(self.results, self.steps, self.tables))
        except PackageError as error:
            raise not_forecast(error) from error.__cause__

    def backward(self, values: Array) -> list[Array]:
        """Undo each link's transforms, and return the values on the scale of each link's input."""
        paths = []
        for link, history in zip(self.links[::-1], self.histories[::-1], strict=True):
            values = original_scale(values, history, link.series_transforms())
            paths.append(values)
        return paths[::-1]

    def forecast(self) -> Any:
        return labelled(self.paths[0], self.links[0].series(), self.given.labels)

    def interval(self, alpha: float) -> pd.DataFrame:
        if any(link.uses_own_past() for link in self.links):
            raise no_intervals("a model with regressors made from the series' own past")
        try:
            uncertainty = self.links[-1].uncertainty(self.results, self.steps, self.tables, alpha)
        except PackageError as error:
            raise not_forecast(error) from error.__cause__
        transforms = [each for link in self.links for each in link.series_transforms()]
        bounds = _bounds(self.paths[0], uncertainty, transforms, alpha)
        if np.isnan(bounds).any():
            raise DataError(
                "The fit gives no finite variance for its forecasts. Check its summary."
            )
        labels = self.given.labels
        if bounds.lower.shape[1] == 1:
            return pd.DataFrame(np.hstack(bounds), labels, list(bounds._fields))
        names = getattr(self.links[0].series(), "columns", None)
        frames = {side: pd.DataFrame(x, labels, names) for side, x in bounds._asdict().items()}
        return pd.concat(frames, axis=1)
