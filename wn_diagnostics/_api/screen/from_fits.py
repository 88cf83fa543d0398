"""Collects the residuals of fitted models, whose samples may differ, for a screen."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core import Residuals, seasons
from ..._models.prepare import read_unchecked
from ..._tables.runs import MOST_PERIODS, Runs
from ..._utility.checks import listing
from ..._utility.exceptions import DataError, UnsupportedInputError
from .collection import (
    PROBLEMS,
    Collection,
    Messages,
    collected,
    joined,
    plain_labels,
    with_horizon,
)
from .from_tables import RESIDUALS, run_of_index

IN_SAMPLE = (
    "These residuals are in-sample. Estimation absorbs part of any misspecification, so the screen "
    "flags fewer series than it would from out-of-sample forecast errors."
)


def _unreadable(name: Any, error: Exception) -> Collection:
    runs = run_of_index(pd.RangeIndex(1))
    empty = collected(runs, np.full((1, 1), np.nan), plain_labels([name]), plain_labels(["none"]))
    problems = np.array([PROBLEMS.index("unreadable")])
    return replace(empty, problems=problems, details=plain_labels([str(error)]))


def _columns(name: Any, residuals: Residuals, runs: Runs, horizon: int | None) -> list[Collection]:
    """Return a collection for each series. If `name` is None, the series keep their own names."""
    model = residuals.model
    periods = np.zeros((1, MOST_PERIODS), int)
    found = seasons(residuals)[:MOST_PERIODS]
    periods[0, : len(found)] = found
    runs = replace(runs, periods=periods)
    label = plain_labels([RESIDUALS if model.is_data else model.label])
    parts = []
    horizons = model.horizons_of(residuals.names, horizon)
    for at, (column, steps) in enumerate(zip(residuals.names, horizons, strict=True)):
        if name is None:
            series = column
        elif len(residuals.names) == 1:
            series = name
        else:
            series = f"{name} {column}"
        errors = residuals.values[runs.order, at][None]
        parts.append(collected(with_horizon(runs, steps), errors, plain_labels([series]), label))
    return parts


def from_fits(fits: Mapping[Any, Any], horizon: int | None, messages: Messages) -> Collection:
    """Collect the residuals from a dict of fits or of series."""
    parts = []
    failures = []
    warned: dict[tuple[type, str], list[Any]] = {}
    is_in_sample = False
    index = pd.RangeIndex(1)
    runs = run_of_index(index)
    for name, fit in fits.items():
        try:
            residuals = read_unchecked(fit)
            # Most fits have the same dates as the previous fit, so these are parsed only once.
            if not residuals.index.equals(index):
                runs = run_of_index(residuals.index)
                index = residuals.index
        except (DataError, UnsupportedInputError) as error:
            failures.append(error)
            parts.append(_unreadable(name, error))
            continue
        parts += _columns(name, residuals, runs, horizon)
        is_in_sample |= residuals.model.fitted
        for problem in residuals.model.warnings:
            warned.setdefault((type(problem), str(problem)), []).append(name)
    if len(failures) == len(fits):
        raise failures[0]
    for (category, text), names in warned.items():
        owners = "" if names == [None] else f"{listing(names)}: "
        messages.warnings.append(category(owners + text))
    if is_in_sample:
        messages.notes.append(IN_SAMPLE)
    return joined(parts)
