"""Detects a misspelled id, which splits one series of a long table in two."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._numerics.linalg import Array
from .._utility.checks import counted


def stray_id_hint(ids: Sequence[Any], series: Array, times: Array) -> str:
    """A sentence to add to an error if the shortest series fills another's gaps; otherwise "".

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
