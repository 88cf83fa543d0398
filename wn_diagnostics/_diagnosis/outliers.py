"""Isolated outliers, told apart from heavy tails and from volatility clustering.

A value is an outlier when it is too large for the tails that the rest of its series shows,
and for the size of the rows around it.
"""

import numpy as np
from scipy import special
from scipy.ndimage import convolve1d

from .._checks import listing
from .._numerics.linalg import Array
from .._residuals import Residuals
from .._tables.dates import label_text
from .advice import Advice
from .causes import Cause

# Student distributions among which the bulk of a series chooses. Beforehand the nearly normal
# one is as likely as all the others.
PRIOR = np.log(np.r_[22, np.ones(22)])[:, None]
DEGREES = 1 / np.linspace(0.005, 0.5, 23)[:, None, None]
SCALES = np.geomspace(0.6, 1.4, 25)[:, None]
# The rows around, without the adjacent ones, into which an autoregression spreads an outlier.
WINDOW = np.r_[np.ones(8), np.zeros(3), np.ones(8)]
SUSPECTS = 5


def _chance(size: Array, cut: float) -> float:
    """The chance of so many values so far beyond the cut, given the values below it."""
    edges, far = np.linspace(0, cut, 17), np.sort(size[size > cut])[::-1]
    tails = 2 * special.stdtr(DEGREES, -np.r_[edges, far] / SCALES)
    inside = -np.diff(tails[..., :17]) / (1 - tails[..., 16:17])
    weights = special.softmax(
        PRIOR + np.log(np.maximum(inside, 1e-300)) @ np.histogram(size, edges)[0]
    )
    chances = special.gammainc(np.arange(1, len(far) + 1), len(size) * tails[..., 17:])
    return float(len(far) * np.tensordot(weights, chances, 2).min())


def outliers(record: Residuals) -> tuple[Cause, Array] | None:
    """The series with the least likely outliers, and their positions."""
    n, p = record.values.shape
    distance = np.abs(record.values - np.nanmedian(record.values, 0))
    scale = np.nanmedian(distance, 0) / special.ndtri(0.75)
    size = np.nan_to_num(distance / np.where(scale > 0, scale, np.inf))
    cut, found = -special.ndtri(0.005 / (n * p)), []
    for j in np.argsort(-size.max(0))[:SUSPECTS]:
        if not 0 < np.sum(size[:, j] > cut) <= max(4, n / 40):
            continue
        around = convolve1d(np.minimum(size[:, j], cut), WINDOW / WINDOW.sum(), mode="mirror")
        # Normal rows have a mean size of 0.8, and 1.15 is two standard errors more.
        local = size[:, j] / np.where(around > 1.15, around / 0.8, 1)
        if (local > cut).any():
            rows = np.flatnonzero(local > cut)
            # The rest keep their own size, so that clustering counts as heavy tails.
            judged = np.where(local > cut, local, np.minimum(size[:, j], cut))
            chance = _chance(judged[~np.isnan(distance[:, j])], cut)
            found.append((min(p * chance, 1), int(j), rows[np.argsort(-local[rows])]))
    if not found:
        return None
    pvalue, j, rows = min(found, key=lambda each: each[0])
    name, labels = record.names[j], [label_text(record.index[row]) for row in rows]
    what = "an isolated outlier in row" if len(rows) == 1 else "isolated outliers in rows"
    words = f"{name} has {what} {listing(labels)}, reaching {size[rows[0], j]:.1f} sd"
    return Cause(Advice("outliers", name, row=labels[0]), "outliers", pvalue, words), rows
