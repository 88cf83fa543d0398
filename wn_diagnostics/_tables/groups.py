"""Array operations on a table whose rows are sorted so that each group's rows are adjacent.

Throughout, `starts` holds the position of the first row of each group.
"""

import numpy as np

from .._numerics.linalg import Array

# An interval longer than this multiple of a group's shortest interval is a gap. Unequal months and
# daylight saving time cause smaller differences.
GAP_RATIO = 1.5


def sorting(*keys: Array) -> Array | slice:
    """Return the order that sorts by integer keys, first key first; a slice if already sorted."""
    combined = np.ravel_multi_index(keys, [int(key.max()) + 1 for key in keys])
    if (combined[1:] >= combined[:-1]).all():
        return slice(None)
    return np.argsort(combined, kind="stable")


def group_starts(*keys: Array) -> Array:
    """Return the positions at which any of the sorted keys changes."""
    changes = np.zeros(len(keys[0]), bool)
    changes[0] = True
    for key in keys:
        changes[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(changes)


def by_row(values: Array, starts: Array, rows: int) -> Array:
    return np.repeat(values, np.diff(starts, append=rows))


def repeated(times: Array, starts: Array) -> Array:
    """Return, for each row, whether it has the same time as the previous row of its group."""
    is_same = np.append(False, times[1:] == times[:-1])
    is_same[starts] = False
    return is_same


def group_steps(ticks: Array, starts: Array) -> Array:
    """Return the time since the previous row, or NaN if it is zero or the row starts a group."""
    steps = np.empty(len(ticks))
    np.subtract(ticks[1:], ticks[:-1], out=steps[1:])
    steps[starts] = np.nan
    np.abs(steps, out=steps)
    steps[steps == 0] = np.nan
    return steps


def after_gap(clock: Array, starts: Array) -> Array:
    steps = group_steps(clock, starts)
    return steps > GAP_RATIO * by_row(np.fmin.reduceat(steps, starts), starts, len(steps))
