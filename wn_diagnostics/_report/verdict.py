"""The plot of a report: the verdict, and the evidence for it."""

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

# Characters of the verdict on a line, for each inch of the figure.
CHARACTERS_PER_INCH = 11.5
MOST_LINES = 5
# Up to so many distinct values, such as months, are groups; more are put into as many bins.
MOST_GROUPS = 14
BAND = "2 standard deviations either side"
# A longer label is wider than its panel.
LONGEST_LABEL = 50
# A Brownian bridge leaves this band with a chance of 5% (Kolmogorov's distribution).
BRIDGE_REACH = 1.358


def _over_time(ax: Axes, picture: dict[str, Any]) -> None:
    rows = picture["rows"]
    marks = picture["marks"]
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(rows, picture["values"], color=BLUE, linewidth=0.8)
    if "against" not in picture and "spread" in picture:
        reach = 2 * picture["spread"]
        ax.fill_between(rows, -reach, reach, color=VERMILION, alpha=0.18, linewidth=0, label=BAND)
    for number, row in enumerate(marks["break"][0] if "break" in marks else ()):
        label = None if number else "likely break"
        ax.axvline(row, color=VERMILION, linestyle="--", label=label)
    if "outliers" in marks:
        style: dict[str, Any] = {"color": VERMILION, "fillstyle": "none", "markersize": 9}
        ax.plot(*marks["outliers"], "o", label="outliers", **style)
    if "against" not in picture and "explained" in picture:
        ax.plot(rows, picture["explained"], color=VERMILION, label="what the change would explain")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    ax.set_title(f"Residuals of {short_name(picture['name'])}", fontsize="medium", **PLAIN)
    ax.margins(x=0.01)


def _groups(x: Array) -> list[Array]:
    """The rows of each distinct value, or of bins with equally many rows."""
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
        ax.plot(centres, means, "o-", color=VERMILION, label="mean of the nearby residuals")
    else:
        reach = 2 * np.sqrt([np.mean(values[rows] ** 2) for rows in groups])
        ax.plot(centres, reach, "o-", color=VERMILION, markersize=3, label=BAND)
        ax.plot(centres, -reach, "o-", color=VERMILION, markersize=3)
    ax.legend(fontsize="small")
    ax.set_xlabel(label if len(label) < LONGEST_LABEL else short_name(label), **PLAIN)
    ax.set_title("The evidence", fontsize="medium")
    ax.set_ylabel("residual")


def _drift(ax: Axes, picture: dict[str, Any]) -> None:
    parameter, path = picture["drift"]
    ax.axhspan(-BRIDGE_REACH, BRIDGE_REACH, color=SKY, alpha=0.25, label="5% band if constant")
    ax.plot(picture["rows"], path, color=BLUE, linewidth=1)
    for row in picture["marks"]["break"][0]:
        ax.axvline(row, color=VERMILION, linestyle="--")
    ax.legend(fontsize="small")
    ax.set_title(f"The change in {short_name(parameter)}", fontsize="medium", **PLAIN)
    ax.set_ylabel("running sum of its scores")
    ax.tick_params(axis="x", labelrotation=30)


def _correlogram(ax: Axes, name: str, serial: Plotted) -> None:
    arrays, band = pair_arrays(serial, "correlogram")
    names = [arrays["names"][j] for j in arrays["grid"]]
    scores = np.abs(arrays["correlogram"] / arrays["errors"]).max(0)
    i = names.index(name) if name in names else int(scores.max(1).argmax())
    # Another series' past is shown only where it is what stands out.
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
