"""Draws the plots of a screen. It imports matplotlib, so it is imported only on demand."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._numerics.lagged import autocorrelations
from .._numerics.linalg import Array
from . import plots
from .notebook import drawn_once
from .plots import BLUE, GREY, PLAIN, VERMILION, Axes, Figure, MaxNLocator, plt
from .summary import format_pvalue

# The correlogram shows at least this many lags, which covers a year of monthly data.
USUAL_LAGS = 14
# A longer name is shortened, so that the names of the series and of the model fit in a title.
LONGEST_IN_TITLE = 24


class Panel(NamedTuple):
    """The values for one series, which takes one row of panels."""

    series: str
    model: str
    horizon: int
    finding: str
    adjusted_pvalue: float
    errors: pd.Series
    overlap: int
    lag: int


def _draw_errors(ax: Axes, panel: Panel) -> None:
    ax.plot(panel.errors.index.to_numpy(), panel.errors.to_numpy(), color=BLUE, linewidth=0.9)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axhline(panel.errors.mean(), color=VERMILION, linestyle="--", linewidth=0.9)
    plots.thin_dates(ax)
    series, model = (plots.short_name(name, LONGEST_IN_TITLE) for name in panel[:2])
    title = (
        f"{series}, {model}, horizon {panel.horizon}: "
        f"{panel.finding} (adjusted p {format_pvalue(panel.adjusted_pvalue)})"
    )
    ax.set_title(title, loc="left", fontsize="medium", **PLAIN)
    ax.set_ylabel("error")


def _draw_correlations(ax: Axes, panel: Panel) -> None:
    """Draw the correlogram. Lags within the forecast overlap are grey; the band is Bartlett's."""
    values = panel.errors.to_numpy()
    n = len(values)
    nlags = min(max(USUAL_LAGS + panel.overlap, panel.lag + 2), n // 2)
    r = autocorrelations(values[:, None] / np.abs(values).max(), nlags)[:, 0]
    lags = np.arange(1, nlags + 1)
    band = ndtri(0.975) * np.sqrt((1 + 2 * np.sum(r[: panel.overlap] ** 2)) / n)
    band = min(band, 1)
    ax.fill_between([panel.overlap + 0.5, nlags + 0.5], -band, band, color=GREY, alpha=0.2, lw=0)
    colours = np.select([lags <= panel.overlap, lags == panel.lag], [GREY, VERMILION], BLUE)
    ax.bar(lags, r, 0.6, color=colours)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(ylim=(-1, 1), xlim=(0.5, nlags + 0.5), ylabel="autocorrelation")


@drawn_once
def worst(panels: Sequence[Panel]) -> Figure:
    figure, axes = plt.subplots(
        len(panels),
        2,
        figsize=(10, 0.5 + 1.6 * len(panels)),
        width_ratios=[3, 1],
        layout="constrained",
        squeeze=False,
    )
    for panel, (left, right) in zip(panels, axes, strict=True):
        _draw_errors(left, panel)
        _draw_correlations(right, panel)
    axes[-1, 1].set_xlabel("lag")
    return figure


@drawn_once
def pvalues(ordered: Array, flagged: Array, fdr: float) -> Figure:
    figure, ax = plt.subplots(figsize=(6.4, 4.0), layout="constrained")
    ranks = np.arange(1, len(ordered) + 1)
    ax.plot(ranks, ranks / (len(ranks) + 1), color=GREY, label="expected under H0")
    ax.plot(
        ranks,
        fdr * ranks / len(ranks),
        "--",
        color=GREY,
        label=f"Benjamini-Hochberg {100 * fdr:g}% line",
    )
    plots.mark_pvalues(ax, ranks, ordered, flagged, "flagged", markersize=3)
    ax.set(xscale="log", yscale="log", xlabel="rank", ylabel="p-value")
    ax.set_title("Screen of forecast errors")
    ax.legend(fontsize="small", loc="lower right")
    return figure
