"""Detects a misspelled id, which splits one series of a long table in two."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.linalg import Array
from .._utility.checks import counted
from .runs import Runs


def stray_id_hint(ids: Sequence[Any], series: Array, times: Array) -> str:
    """Return a hint for an error message if one id looks like a misspelling of another, or "".

    The id with the fewest observations is suspected if it occurs only on dates that the other
    lacks.

    Observation i belongs to ``ids[series[i]]``, and to the time that is numbered ``times[i]``.
    """
    counts = np.bincount(series, minlength=len(ids))
    shortest = int(counts.argmin())
    overlapping = series[np.isin(times, times[series == shortest])]
    others = [str(ids[j]) for j in np.setdiff1d(np.arange(len(ids)), [shortest, *overlapping])]
    stray = str(ids[shortest])
    plain = {name.strip().casefold(): name for name in others}
    alike = [plain[name] for name in get_close_matches(stray.strip().casefold(), plain, 1)]
    if not alike and len(others) != 1:
        return ""
    usual = (alike or others)[0]
    return (
        f" {stray!r} has {counted(int(counts[shortest]), 'observation')}, only on dates that "
        f"{usual!r} lacks. If these are two spellings of one id, replace {stray!r} by {usual!r}."
    )


def split_series_hint(runs: Runs) -> str:
    """Return `stray_id_hint` for ids that differ only in case, spaces or punctuation, or "".

    A screen tests each id separately, so no error would show that a series has been split.
    """
    if pd.api.types.is_numeric_dtype(runs.ids.dtype):
        return ""
    keys = runs.ids.map(str).str.casefold().str.replace(r"[\W_]", "", regex=True)
    if keys.is_unique:
        return ""
    series = np.repeat(runs.series, runs.lengths)
    # Ids that share a date are different series.
    dated = pd.DataFrame({"key": pd.factorize(keys)[0][series], "time": runs.times, "id": series})
    dated = dated.drop_duplicates()
    overlapping = keys[dated["id"][dated.duplicated(["key", "time"])]]
    split = keys[keys.duplicated() & ~keys.isin(overlapping)]
    if not len(split):
        return ""
    spellings = np.flatnonzero(keys == split[0])
    rows = np.isin(series, spellings)
    numbers = np.searchsorted(spellings, series[rows])
    return stray_id_hint(list(runs.ids[spellings]), numbers, runs.times[rows]).strip()
