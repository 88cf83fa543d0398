"""Store the estimated break date of a stability test, and the path that its plot shows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core import Residuals
from ..._engine.plan import Outcome
from ..._numerics.linalg import Array
from ..._tables.dates import axis_of, label_text
from ..._utility.notes import Note

# The plot shows at most this many series, so the result stores only those.
MOST_PANELS = 6


def trimmed_nobs(n: int, trim: float) -> int:
    # The 1e-9 keeps a product such as 0.29 * 100 from being rounded down to 28.
    return int(trim * n + 1e-9)


def trimmed_stops(n: int, trim: float, fewest: int) -> Array:
    """The candidate lengths of the first subsample.

    Both subsamples have at least the share `trim` of the observations, and at least `fewest`.
    """
    shortest = max(trimmed_nobs(n, trim), fewest)
    return np.arange(shortest, n - shortest + 1)


def strongest_first(outcome: Outcome) -> Array:
    """The series' positions, from the smallest p-value to the largest."""
    by_series = outcome.tables["by_series"]
    return np.lexsort((-by_series["statistic"], by_series["adjusted_pvalue"]))


def store_break_dates(
    outcome: Outcome, residuals: Residuals, positions: Array, change: str = ""
) -> int:
    """Store each series' break date, and return the position of the most significant series.

    `change` names the kind of break for a note; without it no note is added.
    """
    strongest = int(strongest_first(outcome)[0])
    rows = [label_text(residuals.index[position]) for position in positions]
    outcome.tables["by_series"]["row"] = rows
    outcome.details |= {"row": rows[strongest], "series": residuals.names[strongest]}
    outcome.arrays["position"] = int(positions[strongest])
    if change:
        text = (
            f"If there is one {change}, it is most likely in {residuals.names[strongest]}, after "
            f"{rows[strongest]}."
        )
        outcome.notes.append(Note(text, "detail"))
    return strongest


def store_path(
    outcome: Outcome,
    residuals: Residuals,
    positions: Array,
    paths: Array,
    label: str,
    band: tuple[Array | None, Array],
    breaks: Sequence[int] = (),
) -> None:
    """Store the data for the plot of a stability test.

    `paths`, of shape (dates, p), holds each series' statistic at each date. Only the most
    significant series are kept. `band` holds the lower and upper critical values by date.

    `breaks` are positions in the sample, and belong to the most significant series.
    """
    shown = strongest_first(outcome)[:MOST_PANELS]
    names = [residuals.names[j] for j in shown]
    outcome.arrays["path"] = _plotted(
        residuals, positions, paths[:, shown], names, label, band, breaks
    )


def store_joint_path(
    outcome: Outcome, residuals: Residuals, positions: Array, path: Array, label: str, name: str
) -> None:
    """Keep the (dates, 1) path of a statistic of all the series, and date the break at its peak."""
    peak = int(positions[path.argmax()])
    outcome.details["row"] = label_text(residuals.index[peak])
    outcome.arrays["position"] = peak
    band = (None, np.full(len(positions), outcome.crit_value))
    plotted = _plotted(residuals, positions, path, [name], label, band, [peak])
    outcome.arrays["path"] = plotted | {"is_joint": True}


def _plotted(
    residuals: Residuals,
    positions: Array,
    paths: Array,
    names: Sequence[str],
    label: str,
    band: tuple[Array | None, Array],
    breaks: Sequence[int],
) -> dict[str, Any]:
    rows = axis_of(residuals.index)
    return {
        "rows": rows[positions],
        "values": paths,
        "names": names,
        "label": label,
        "lower": band[0],
        "upper": band[1],
        "breaks": [(rows[at], label_text(residuals.index[at])) for at in breaks],
    }
