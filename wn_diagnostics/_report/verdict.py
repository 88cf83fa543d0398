"""Draws the plot of a diagnosis: its finding, the residuals, and the evidence for the finding."""

import textwrap
from typing import Any

import numpy as np

from .._numerics.linalg import Array
from .notebook import drawn_once
from .plots import (
    BLUE,
    GREY,
    PLAIN,
    SKY,
    VERMILION,
    Axes,
    Figure,
    Plotted,
    correlations,
    one_correlogram,
    pair_arrays,
    plt,
    quantile_plot,
    short_name,
)

# The verdict is wrapped at this many characters per inch of the figure's width.
CHARACTERS_PER_INCH = 11.5
MOST_LINES = 5
# A variable with at most this many values, such as the month, is grouped by value, not binned.
MOST_GROUPS = 14
BAND = "±2 standard deviations"
# An axis label of this many characters or more is shortened, to fit the width of its panel.
LONGEST_LABEL = 50
# The 5% critical value of the supremum of an absolute Brownian bridge (Kolmogorov distribution).
BRIDGE_CRITICAL_VALUE = 1.358


def _over_time(ax: Axes, picture: dict[str, Any]) -> None:
    rows = picture["rows"]
    marks = picture["marks"]
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(rows, picture["values"], color=BLUE, linewidth=0.8)
    if "against" not in picture and "spread" in picture:
        reach = 2 * picture["spread"]
        ax.fill_between(rows, -reach, reach, color=VERMILION, alpha=0.18, linewidth=0, label=BAND)
    for number, row in enumerate(marks["break"][0] if "break" in marks else ()):
        label = None if number else "estimated break date"
        ax.axvline(row, color=VERMILION, linestyle="--", label=label)
    if "outliers" in marks:
        style: dict[str, Any] = {"color": VERMILION, "fillstyle": "none", "markersize": 9}
        ax.plot(*marks["outliers"], "o", label="outliers", **style)
    if "against" not in picture and "explained" in picture:
        ax.plot(
            rows, picture["explained"], color=VERMILION, label="fitted values of the proposed terms"
        )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    ax.set_title(f"Residuals of {short_name(picture['name'])}", fontsize="medium", **PLAIN)
    ax.margins(x=0.01)


def _groups(x: Array) -> list[Array]:
    """Return the positions of the observations with each value, or in bins of equal counts."""
    distinct = np.unique(x)
    if len(distinct) <= MOST_GROUPS:
        return [np.flatnonzero(x == value) for value in distinct]
    return np.array_split(np.argsort(x), min(MOST_GROUPS, max(len(x) // MOST_GROUPS, 2)))


def _against(ax: Axes, picture: dict[str, Any]) -> None:
    label, x = picture["against"]
    observed = ~np.isnan(picture["values"])
    x = x[observed]
    values = picture["values"][observed]
    groups = _groups(x)
    centres = [x[rows].mean() for rows in groups]
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(x, values, ".", color=SKY, markersize=4)
    if "explained" in picture:
        means = [values[rows].mean() for rows in groups]
        ax.plot(centres, means, "o-", color=VERMILION, label="binned mean of the residuals")
    else:
        reach = 2 * np.sqrt([np.mean(values[rows] ** 2) for rows in groups])
        ax.plot(centres, reach, "o-", color=VERMILION, markersize=3, label=BAND)
        ax.plot(centres, -reach, "o-", color=VERMILION, markersize=3)
    ax.legend(fontsize="small")
    ax.set_xlabel(label if len(label) < LONGEST_LABEL else short_name(label), **PLAIN)
    ax.set_title("Pattern in the residuals", fontsize="medium")
    ax.set_ylabel("residual")


def _drift(ax: Axes, picture: dict[str, Any]) -> None:
    parameter, path = picture["drift"]
    ax.axhspan(
        -BRIDGE_CRITICAL_VALUE,
        BRIDGE_CRITICAL_VALUE,
        color=SKY,
        alpha=0.25,
        label="95% band under constancy",
    )
    ax.plot(picture["rows"], path, color=BLUE, linewidth=1)
    for row in picture["marks"]["break"][0]:
        ax.axvline(row, color=VERMILION, linestyle="--")
    ax.legend(fontsize="small")
    ax.set_title(f"Stability of {short_name(parameter)}", fontsize="medium", **PLAIN)
    ax.set_ylabel("cumulative sum of scores")
    ax.tick_params(axis="x", labelrotation=30)


def _correlogram(ax: Axes, name: str, serial: Plotted) -> None:
    arrays, band = pair_arrays(serial, "correlogram")
    names = [arrays["names"][j] for j in arrays["grid"]]
    scores = np.abs(arrays["correlogram"] / arrays["errors"]).max(0)
    i = names.index(name) if name in names else int(scores.max(1).argmax())
    # Show a cross-correlogram only if it is significant, and otherwise the autocorrelations.
    j = int(scores[i].argmax()) if scores[i].max() > band else i
    one_correlogram(serial, ax, i, j)


@drawn_once
def report(picture: dict[str, Any], serial: Plotted) -> Figure:
    is_several = len(serial.names) > 1
    below = ["lags", "shape", "map"] if is_several else ["lags", "shape"]
    above = ["series"] * len(below)
    evidence = _against if "against" in picture else _drift if "drift" in picture else None
    if evidence is not None:
        above[-1] = "evidence"
    width = 13 if is_several else 10
    layout: Any = [above, below]
    figure, axes = plt.subplot_mosaic(
        layout,
        figsize=(width, 7.5),
        layout="constrained",
        width_ratios=[1.2, 1, 1.2][: len(below)],
    )
    if "verdict" in picture:
        lines = textwrap.wrap(
            picture["verdict"], int(CHARACTERS_PER_INCH * width), max_lines=MOST_LINES
        )
        figure.suptitle("\n".join(lines), x=0.01, ha="left", fontsize="medium", **PLAIN)
    _over_time(axes["series"], picture)
    if evidence is not None:
        evidence(axes["evidence"], picture)
    _correlogram(axes["lags"], picture["name"], serial)
    quantile_plot(axes["shape"], picture["qq"])
    if is_several:
        correlations(serial, axes["map"])
    return figure
