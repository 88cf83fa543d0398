"""Stores many series of errors of different lengths, and finds those that cannot be tested."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._numerics.linalg import ROUNDING, Array
from ..._tables.runs import Runs

# A series needs at least this many observations, and this many that do not overlap.
MIN_NOBS = 8
MIN_NON_OVERLAPPING = 3
REASONS = {
    "unreadable": "Its errors could not be read.",
    "missing date": "A row has a missing or unreadable date. Correct or remove it.",
    "repeated date": "A date occurs twice. Keep one row for each date, or name the id column.",
    "infinite value": "A value is infinite. Correct it.",
    "gaps": "Dates or values are missing inside the sample. Fill them, or keep a complete part.",
    "too short": (
        f"A test needs at least {MIN_NOBS} errors, of which {MIN_NON_OVERLAPPING} do not overlap. "
        "In cross-validation each cutoff gives one error at each horizon, so raise n_windows."
    ),
    "constant": "The errors are constant, so their autocorrelations are undefined.",
}
PROBLEMS = ("", *REASONS)


@dataclass(frozen=True)
class Collection:
    """The errors of all series, concatenated. Fields from `series` on have one entry per series."""

    errors: Array
    times: Array
    """The time of each error, as a plain number or, for dates, in microseconds since 1970.

    Series with the same times may share one stretch of this array; see `time_starts`.
    """
    series: Array
    models: Array
    horizons: Array
    overlaps: Array
    periods: Array
    starts: Array
    time_starts: Array
    lengths: Array
    """The number of observations, without the missing values at either end."""
    has_dates: Array
    problems: Array
    """Indices in PROBLEMS, which are 0 for a series that can be tested."""
    details: Array
    """A specific message that replaces the general one in REASONS, or an empty string."""

    def taken(self, which: Array) -> "Collection":
        """Return a collection of the selected series."""
        names = [each.name for each in fields(self) if each.name not in ("errors", "times")]
        return replace(self, **{name: getattr(self, name)[which] for name in names})


@dataclass
class Messages:
    """The notes and warnings that arise while the input is read."""

    notes: list[str] = field(default_factory=list)
    warnings: list[Warning] = field(default_factory=list)


def plain_labels(labels: Sequence[Any]) -> Array:
    """Convert ids to built-in strings and numbers, so that a pickle needs no other package."""
    plain = np.empty(len(labels), object)
    numpy_scalars = (np.number, np.str_)
    for at, label in enumerate(labels):
        label = label.item() if isinstance(label, numpy_scalars) else label
        plain[at] = label if type(label) in (str, int, float) else str(label)
    return plain


def _stored_times(labels: pd.Index) -> Array:
    if not isinstance(labels, pd.DatetimeIndex):
        return labels.to_numpy(float)
    local = labels.tz_localize(None)
    # Local time repeats an hour when daylight saving ends, so such dates are stored in UTC.
    dates = local if local.is_unique else labels.tz_convert(None)
    return dates.to_numpy("datetime64[us]").astype(float)


def time_index(times: Array, has_dates: bool) -> pd.Index:
    """Convert stored times back to a pandas index."""
    if has_dates:
        dates = pd.DatetimeIndex(np.nan_to_num(times).astype(np.int64).astype("datetime64[us]"))
        return dates.where(~np.isnan(times))
    return pd.Index(times.astype(int) if (times % 1 == 0).all() else times)


def _count_between(places: Array, starts: Array, stops: Array) -> Array:
    return np.maximum(np.searchsorted(places, stops) - np.searchsorted(places, starts), 0)


def _without_missing_ends(errors: Array, starts: Array) -> tuple[Array, Array, Array]:
    """Return each series' start and stop without missing ends, and its number of gapless parts."""
    stops = np.append(starts[1:], len(errors))
    present = ~np.isnan(errors)
    continues = np.append(False, present[1:] & present[:-1])
    continues[starts] = False
    opens = np.flatnonzero(present & ~continues)
    closes = np.flatnonzero(present & ~np.append(continues[1:], False)) + 1
    segments = _count_between(opens, starts, stops)
    first = np.searchsorted(opens, starts)
    return (
        np.where(segments, np.append(opens, 0)[first], starts),
        np.where(segments, np.append(closes, 0)[first + segments - 1], starts),
        segments,
    )


def collected(
    runs: Runs, errors: Array, series: Array, models: Array, sizes: Array | float = 0
) -> Collection:
    """Build a `Collection` from errors of shape (columns, observations), sorted as in `runs`.

    A run is one sequence of errors in time order, for one series and horizon. `series` and `models`
    are labels that broadcast to (columns, runs). `sizes` holds the largest absolute actual value in
    each run. Errors count as constant if their range is only rounding error relative to that value.
    """
    columns, rows = errors.shape
    shape = (columns, len(runs.starts))

    def for_each(values: Any) -> Array:
        return np.broadcast_to(values, shape).ravel()

    errors = errors.ravel()
    offsets = for_each(rows * np.arange(columns)[:, None])
    untrimmed = offsets + for_each(runs.starts)
    starts, stops, segments = _without_missing_ends(errors, untrimmed)
    first = starts - offsets
    last = stops - offsets
    high = np.fmax.reduceat(errors, untrimmed)
    low = np.fmin.reduceat(errors, untrimmed)
    size = np.maximum(np.abs(high), np.abs(low))
    with np.errstate(invalid="ignore", over="ignore"):
        is_constant = high - low <= ROUNDING * np.fmax(size, for_each(sizes))
    found = {
        "missing date": _count_between(np.flatnonzero(runs.undated), first, last) > 0,
        "repeated date": _count_between(np.flatnonzero(runs.repeated), first + 1, last) > 0,
        "infinite value": np.isinf(size),
        "gaps": (segments > 1)
        | (_count_between(np.flatnonzero(runs.after_gap), first + 1, last) > 0),
        "too short": stops - starts < nobs_needed(for_each(runs.overlaps)),
        "constant": is_constant,
    }
    return Collection(
        errors=errors,
        times=np.append(_stored_times(runs.calendar.labels), np.nan)[runs.times],
        series=for_each(series),
        models=for_each(models),
        horizons=for_each(runs.horizons),
        overlaps=for_each(runs.overlaps),
        periods=np.tile(runs.periods, (columns, 1)),
        starts=starts,
        time_starts=first,
        lengths=stops - starts,
        has_dates=for_each(runs.calendar.has_dates),
        problems=np.select(list(found.values()), [PROBLEMS.index(name) for name in found]),
        details=for_each(np.array("", object)).copy(),
    )


def nobs_needed(overlaps: Array) -> Array:
    return np.maximum(MIN_NOBS, MIN_NON_OVERLAPPING * (overlaps + 1))


def with_horizon(runs: Runs, horizon: int) -> Runs:
    """Mark the runs as errors of forecasts made in every period, `horizon` periods ahead."""
    horizons = np.full(len(runs.starts), horizon)
    return replace(runs, horizons=horizons, overlaps=horizons - 1)


def joined(parts: Sequence[Collection]) -> Collection:
    shifted = []
    errors = 0
    times = 0
    for part in parts:
        starts = part.starts + errors
        shifted.append(replace(part, starts=starts, time_starts=part.time_starts + times))
        errors += len(part.errors)
        times += len(part.times)
    names = [each.name for each in fields(Collection)]
    return Collection(*(np.concatenate([getattr(x, name) for x in shifted]) for name in names))
