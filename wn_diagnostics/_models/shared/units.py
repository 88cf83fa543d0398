"""Finds the powers of ten that rescale a model's data to be of order one.

statsmodels' optimizer uses absolute step sizes and gradient tolerances. On badly scaled data it
stops several points of log likelihood short of the maximum, and usually reports convergence.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.linalg import Array
from .data import Data
from .script import Code

# The optimizer and the approximate diffuse initialization work if the standard deviation of the
# series' first differences is within this range.
SMALLEST_MOVE = 0.05
LARGEST_MOVE = 30.0
WHY_STANDARD = "# The optimizer needs units of about one. The new fit is in the data's own units."


class Units(NamedTuple):
    """A power of ten for each series, and for each regressor."""

    y: Array
    x: Array

    @property
    def are_standard(self) -> bool:
        return bool((self.y == 1).all() and (self.x == 1).all())


class Standardized(NamedTuple):
    """The code and the scale factors for estimating a model on rescaled data."""

    lines: tuple[str, ...]
    """The code that assigns statsmodels' results to the variable ``standard``."""
    units: Units
    factors: Array
    """The factors that convert each parameter back to the data's units."""


def _moves(table: Any) -> list[Array]:
    """Return each column's differences between consecutive non-missing values."""
    columns = np.asarray(table, dtype=float).reshape(len(table), -1).T
    return [np.diff(column[~np.isnan(column)]) for column in columns]


def usual_moves(table: Any) -> Array:
    return np.array([np.std(each) if len(each) > 1 else 0.0 for each in _moves(table)])


def _powers_of_ten(magnitudes: Array) -> Array:
    """Return the power of ten nearest to each magnitude, or 1 if it needs no rescaling."""
    is_harmful = (magnitudes > LARGEST_MOVE) | ((magnitudes > 0) & (magnitudes < SMALLEST_MOVE))
    return 10.0 ** np.round(np.log10(np.where(is_harmful & np.isfinite(magnitudes), magnitudes, 1)))


def units_of(y: Any, x: Any = None) -> Units:
    # Regressors are measured by their largest change, so a dummy or a trend has unit 1 in any
    # sample.
    largest = [] if x is None else [np.abs(each).max(initial=0) for each in _moves(x)]
    return Units(_powers_of_ten(usual_moves(y)), _powers_of_ten(np.array(largest)))


def written(powers: Any) -> Code:
    """Return powers of ten as short Python code: one number, or a list."""
    numbers = ", ".join(f"{power:g}" for power in np.ravel(powers))
    return Code(numbers if np.size(powers) == 1 else f"[{numbers}]")


@dataclass(frozen=True)
class DividedData(Data):
    """Data that are divided by their units when they are passed to the model."""

    units: Mapping[str, Array] = field(default_factory=dict)

    def argument(self, name: str) -> Code | None:
        table = super().argument(name)
        if table is None or (self.units[name] == 1).all():
            return table
        return Code(f"{table} / {written(self.units[name])}")


def divided(data: Data, units: Units) -> Data:
    return DividedData(**vars(data), units=units._asdict())
