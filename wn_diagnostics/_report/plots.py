"""Draws the plots of a test result. It imports matplotlib, so it is imported only on demand."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from .._numerics.critical import critical_value
from .._numerics.linalg import Array
from .._numerics.reference import REFERENCES
from .._utility.checks import lag_text
from .._utility.exceptions import OptionError
from .notebook import drawn_once
from .summary import format_number, format_pvalue

# Limits of space: the characters in a name, the ticks on the lag axis, the series in a heat map
# that prints its correlations, and the series whose names are written horizontally.
LONGEST_NAME = 20
MOST_LAG_TICKS = 12
MOST_PRINTED = 8
MOST_UPRIGHT = 4
# A heat map cell is too dark for black text if its absolute value exceeds this share of the colour
# scale's limit.
DARK = 0.6
# Significant cells of a heat map are circled. If there are more than this many per series, they are
# marked with dots instead, because circles would hide the map.
MOST_RINGS = 5

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("Plots need matplotlib: pip install matplotlib") from error

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
SKY = "#56B4E9"
GREY = "#777777"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# Smaller p-values are drawn at this value, so that the logarithmic axis stays readable.
SMALLEST_PVALUE = 1e-10
# An axis of a heat map has room for this many names of series.
MAX_LABELS = 25
# This many labels of years fit under a panel that is a third of a page wide.
MOST_DATE_TICKS = 8


class Plotted(NamedTuple):
    """The values of a `TestResult` that its plots need."""

    lags: Array
    pvalues: Array
    draws: Array | None
    arrays: dict[str, Any]
    methods_with: Callable[[str], str]
    """Given a key of `arrays`, returns the names of the methods that provide it."""
    combined: tuple[float, float] | None
    """If `pvalue` combines two tests, their p-values with and without the outliers."""
    title: str
    method: str
    distribution: str
    statistic: float
    pvalue: float
    crit_value: float
    signif: float
    nlags: int
    nobs: int
    names: tuple[str, ...]
    sample: tuple[str, str]


def _single(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> tuple[Figure, Axes]:
    if ax is None:
        return plt.subplots(figsize=size, layout="constrained")
    figure: Any = ax.figure
    return figure.figure, ax


def short_name(name: str, longest: int = LONGEST_NAME) -> str:
    half = longest // 2
    return name if len(name) <= longest else f"{name[: half - 1]}…{name[-half:]}"


def _subset_line(shown: int, result: Plotted) -> str:
    """Return a second line for the title if the plot shows only some of the series."""
    total = len(result.names)
    if shown >= total:
        return ""
    if shown == 1:
        return f"\n(the one of {total} series with the strongest evidence)"
    return f"\n(the {shown} of {total} series with the strongest evidence)"


def _retest_line(result: Plotted) -> str:
    """Return a further line for the title if the plotted correlations are those of the retest."""
    is_retest = result.combined is not None and result.combined[1] < result.combined[0]
    return "\n(retest without the outliers)" if is_retest else ""


def _arrays(result: Plotted, key: str, kind: str) -> dict[str, Any]:
    if key not in result.arrays:
        methods = result.methods_with(key)
        raise OptionError(f"The {kind!r} plot is for {methods}, not {result.method!r}.")
    return result.arrays


def _several_panels(ax: Axes | None, kind: str) -> None:
    if ax is not None:
        raise OptionError(
            f"The {kind!r} plot has several panels and makes its own figure; omit ax."
        )


def mark_pvalues(ax: Axes, at: Array, values: Array, low: Array, word: str, **style: Any) -> None:
    """Plot p-values, and highlight those that `low` selects, with `word` as their legend."""
    floored = values <= SMALLEST_PVALUE
    values = np.maximum(values, SMALLEST_PVALUE)
    for rows, marker, colour, label in [
        (~low, "o", BLUE, f"not {word}"),
        (low & ~floored, "s", VERMILION, word),
        (low & floored, "v", VERMILION, f"below {SMALLEST_PVALUE:g}"),
    ]:
        if rows.any():
            ax.plot(at[rows], values[rows], marker, color=colour, label=label, **style)


def _against_level(ax: Axes, at: Array, values: Array, signif: float) -> None:
    values = np.maximum(values, SMALLEST_PVALUE)
    ax.axhline(signif, color=GREY, linestyle="--", label=f"{100 * signif:g}% level")
    mark_pvalues(ax, at, values, values <= max(signif, SMALLEST_PVALUE), "rejected")
    ax.set(yscale="log", ylim=(min(values.min(), signif) / 3, 1.5), ylabel="p-value")
    ax.legend(fontsize="small")


def pvalues(result: Plotted, ax: Axes | None) -> Figure:
    figure, ax = _single(ax)
    lags = result.lags
    values = result.pvalues
    ax.plot(lags, np.maximum(values, SMALLEST_PVALUE), color=GREY, linewidth=0.8)
    _against_level(ax, lags, values, result.signif)
    if len(lags) <= MOST_LAG_TICKS:
        ax.set_xticks(lags)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel("last lag tested")
    both = "\n(tests with and without the outliers combined)" if result.combined else ""
    ax.set_title(result.title + both, **PLAIN)
    return figure


def _density(result: Plotted) -> tuple[Array, Array]:
    reference = REFERENCES[result.distribution](**result.arrays["reference"])
    edges = np.linspace(reference.isf(0.9995)[-1], reference.isf(1e-4)[-1], 121)
    tails = np.array([reference.sf(np.full(max(result.nlags, 1), x))[-1] for x in edges])
    return (edges[1:] + edges[:-1]) / 2, -np.diff(tails) / np.diff(edges)


def null(result: Plotted, ax: Axes | None) -> Figure:
    draws = result.draws
    if draws is None and "reference" not in result.arrays:
        raise OptionError(
            f"This result of {result.method!r} does not store its null distribution, so it has no "
            "'null' plot. Compare its statistic with its crit_value instead."
        )
    figure, ax = _single(ax)
    if draws is None:
        ax.fill_between(*_density(result), color=SKY, label=f"{result.distribution} density")
    else:
        ax.hist(draws, bins=40, density=True, color=SKY, label="bootstrap distribution")
    low, high = ax.get_xlim()
    # The plotted distribution and statistic come from the test with the outliers, so show that
    # test's p-value, and not the one combined with the retest.
    pvalue = result.combined[0] if result.combined else result.pvalue
    label = f"observed: {format_number(result.statistic)}, p = {format_pvalue(pvalue)}"
    # A statistic far in the tail is marked at the edge, so that the distribution stays visible.
    reach = 2 * (high - low)
    if not low - reach <= result.statistic <= high + reach:
        end, marker = (high, ">") if result.statistic > high else (low, "<")
        ax.plot(end, ax.get_ylim()[1] / 10, marker, color=VERMILION, label=label + " (off scale)")
    else:
        ax.axvline(result.statistic, color=VERMILION, linewidth=2, label=label)
    if np.isfinite(result.crit_value):
        ax.axvline(result.crit_value, color=GREY, linestyle="--", label="critical value")
    ax.set(xlabel="statistic", ylabel="density under the null", ylim=(0, None))
    ax.set_title(result.title + ("\n(with the outliers)" if result.combined else ""), **PLAIN)
    ax.legend(fontsize="small")
    return figure


def pair_arrays(result: Plotted, kind: str) -> tuple[dict[str, Any], float]:
    arrays = _arrays(result, "strongest", kind)
    return arrays, critical_value(arrays["largest"], result.signif)


def _labelled(strength: Array) -> list[int]:
    """Choose the series to label: those with the largest `strength`, without overlapping labels."""
    gap = math.ceil(len(strength) / MAX_LABELS)
    chosen: list[int] = []
    for j in np.argsort(-strength):
        if all(abs(j - other) >= gap for other in chosen):
            chosen.append(int(j))
    return sorted(chosen)


def correlations(result: Plotted, ax: Axes | None) -> Figure:
    arrays, band = pair_arrays(result, "correlations")
    values = arrays["strongest"]
    names = arrays["names"]
    if len(names) == 1:
        return one_correlogram(result, ax, 0, 0)
    figure, ax = _single(ax, (7.0, 6.0))
    size = np.abs(arrays.get("strongest_scores", values))
    p = len(names)
    limit = max(np.abs(values).max(), min(1.2 * band, 1) if np.isfinite(band) else 0)
    image = ax.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    rows, columns = np.nonzero(size > band)
    if p <= MOST_PRINTED:
        for (i, j), value in np.ndenumerate(values):
            colour = "white" if abs(value) > DARK * limit else "black"
            text = f"{value:.2f}*" if size[i, j] > band else f"{value:.2f}"
            ax.text(j, i, text, ha="center", va="center", color=colour, fontsize="small")
    else:
        area = 1.0 if len(rows) > MOST_RINGS * p else max(40.0, 12000 / p**2)
        ax.scatter(columns, rows, area, facecolors="none", edgecolors="black", linewidths=0.7)
    x_turn = 90 if p > MOST_UPRIGHT else 0
    for set_ticks, axis, turn in [(ax.set_xticks, 0, x_turn), (ax.set_yticks, 1, 0)]:
        ticks = _labelled(size.max(axis))
        set_ticks(
            ticks, [short_name(names[j]) for j in ticks], rotation=turn, fontsize="small", **PLAIN
        )
    figure.colorbar(image, ax=ax, label=arrays["label"], shrink=0.85)
    shown = _subset_line(p, result) + _retest_line(result)
    symbol = "*" if p <= MOST_PRINTED else "marked:"
    mark = f"{symbol} outside the simultaneous {100 * (1 - result.signif):g}% band"
    ax.set_title(f"Strongest lagged correlations\n{mark}{shown}", fontsize="medium")
    ax.set(xlabel="lagged series", ylabel="series", xlim=(-0.5, p - 0.5), ylim=(p - 0.5, -0.5))
    return figure


def _stems(ax: Axes, lags: Array, values: Array, band: Array | float) -> None:
    width = 0.6 * (lags[0] if len(lags) < 2 else lags[1] - lags[0])
    if np.isfinite(band).all():
        edges = np.r_[lags[0] - width, (lags[1:] + lags[:-1]) / 2, lags[-1] + width]
        # The band is cut off at 1, the largest possible correlation.
        height = np.r_[np.clip(np.broadcast_to(band, lags.shape), 0, 1), 0]
        ax.fill_between(edges, -height, height, step="post", color=GREY, alpha=0.18, linewidth=0)
    ax.bar(lags, values, width, color=np.where(np.abs(values) > band, VERMILION, BLUE))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _pair_stems(ax: Axes, result: Plotted, i: int, j: int) -> None:
    arrays, band = pair_arrays(result, "correlogram")
    bands = band * arrays["errors"][:, i, j] if "errors" in arrays else band
    lags = result.lags
    values = arrays["correlogram"][:, i, j]
    if len(set(np.diff(lags))) < 2:
        return _stems(ax, lags, values, bands)
    # Seasonal lags are drawn next to the short lags, without the untested lags between them.
    at = np.arange(1, len(lags) + 1)
    _stems(ax, at, values, bands)
    shown = (lags != at) | (at % 5 == 0) & (at < np.sum(lags == at))
    ax.set_xticks(at[shown], lags[shown], rotation=90)


def _scaling(arrays: dict[str, Any]) -> str:
    return " (volatility-adjusted)" if arrays.get("scaled") else ""


def one_correlogram(result: Plotted, ax: Axes | None, i: int, j: int) -> Figure:
    figure, ax = _single(ax)
    arrays = result.arrays
    lead, lagged = (short_name(arrays["names"][arrays["grid"][k]]) for k in (i, j))
    _pair_stems(ax, result, i, j)
    what = f"Autocorrelations of {lead}" if i == j else f"{lead} with lagged {lagged}"
    band = f"simultaneous {100 * (1 - result.signif):g}% band"
    ax.set_title(f"{what}\n{band}{_retest_line(result)}", fontsize="medium", **PLAIN)
    partial = arrays.get("partialled")
    ax.set(
        xlabel="lag" + (f" (regressors partialled out at {lag_text(partial)})" if partial else ""),
        ylabel=arrays["label"] + _scaling(arrays),
    )
    return figure


def correlogram(result: Plotted, ax: Axes | None) -> Figure:
    arrays = pair_arrays(result, "correlogram")[0]
    _several_panels(ax, "correlogram")
    names = [short_name(arrays["names"][j]) for j in arrays["grid"]]
    p = len(names)
    side = max(4.5, 1.7 * p)
    figure = plt.figure(figsize=(side + 1.5, side), layout="constrained")
    axes = figure.subplots(p, p, sharex=True, sharey=True, squeeze=False)
    for (i, j), panel in np.ndenumerate(axes):
        _pair_stems(panel, result, i, j)
    for j, name in enumerate(names):
        axes[0, j].set_title(f"lagged {name}", fontsize="small", **PLAIN)
        axes[j, 0].set_ylabel(name, fontsize="small", **PLAIN)
    shown = _subset_line(p, result) + _retest_line(result)
    level = f"{100 * (1 - result.signif):g}%"
    what = f"{arrays['label'].capitalize()}s{_scaling(arrays)}"
    figure.suptitle(f"{what} with a simultaneous {level} band{shown}")
    figure.supxlabel("lag", fontsize="medium")
    return figure


def norm(result: Plotted, ax: Axes | None) -> Figure:
    arrays = _arrays(result, "norms", "norm")
    _several_panels(ax, "norm")
    figure, (top, bottom) = plt.subplots(2, figsize=(7.0, 5.5), layout="constrained")
    top.plot(arrays["step"] * np.arange(len(arrays["norms"])), arrays["norms"], BLUE, linewidth=0.7)
    top.set(title=result.title + _retest_line(result), ylabel="norm of the residual vector")
    top.set_xlabel(f"observation ({result.sample[0]} to {result.sample[1]})", **PLAIN)
    band = -ndtri(result.signif / (2 * result.nlags)) / np.sqrt(result.nobs)
    _stems(bottom, np.arange(1, result.nlags + 1), arrays["autocorrelations"], band)
    ranks = " of the ranks" if arrays.get("of_ranks") else ""
    level = f"{100 * (1 - result.signif):g}%"
    bottom.set(xlabel="lag", title=f"Autocorrelations{ranks}, with a simultaneous {level} band")
    return figure


def quantile_plot(ax: Axes, points: dict[str, Any]) -> None:
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    ax.plot(points["expected"], points["observed"], ".", color=BLUE, markersize=4)
    ax.set(
        xlabel=f"quantiles of the {points['distribution']} distribution",
        ylabel="standardized residuals",
    )
    ax.set_title(f"QQ plot of {short_name(points['name'])}", fontsize="medium", **PLAIN)


def qq(result: Plotted, ax: Axes | None) -> Figure:
    points = _arrays(result, "qq", "qq")["qq"]
    figure, ax = _single(ax, (5.0, 4.6))
    quantile_plot(ax, points)
    return figure


def value_at_risk(result: Plotted, ax: Axes | None) -> Figure:
    if "risk" not in result.arrays and result.method in ("value_at_risk", "expected_shortfall"):
        raise OptionError("The 'value_at_risk' plot needs the model's volatility and quantiles.")
    risk = _arrays(result, "risk", "value_at_risk")["risk"]
    figure, ax = _single(ax, (9.0, 4.0))
    rows = risk["rows"]
    returns = risk["returns"]
    hit = returns < risk["bound"]
    ax.plot(rows, returns, color=SKY, linewidth=0.5, label="returns")
    ax.plot(
        rows,
        risk["bound"],
        color="black",
        linewidth=0.7,
        label=f"{100 * risk['level']:g}% value at risk",
    )
    label = f"{hit.sum()} exceedances, {risk['level'] * len(rows):.0f} expected"
    ax.plot(rows[hit], returns[hit], "o", color=VERMILION, markersize=3, label=label)
    ax.set_title(short_name(risk["name"]), **PLAIN)
    ax.legend(fontsize="small", ncols=3, loc="upper left")
    return figure


def thin_dates(ax: Axes) -> None:
    """Keep the labels of a date axis apart in a narrow panel."""
    if isinstance(ax.xaxis.get_major_locator(), AutoDateLocator):
        locator = AutoDateLocator(minticks=3, maxticks=MOST_DATE_TICKS)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _one_path(ax: Axes, result: Plotted, column: int) -> None:
    path = result.arrays["path"]
    rows = path["rows"]
    # A line through one point would be invisible.
    marker = "o" if len(rows) == 1 else ""
    ax.plot(rows, path["values"][:, column], color=BLUE, marker=marker, label=path["label"])
    if np.isfinite(path["upper"]).all():
        style: dict[str, Any] = {"color": VERMILION, "linestyle": "--", "linewidth": 1}
        bound = "critical value" if path["lower"] is None else "band"
        ax.plot(rows, path["upper"], label=f"{100 * result.signif:g}% {bound}", **style)
        if path["lower"] is not None:
            ax.plot(rows, path["lower"], **style)
            ax.plot(rows, (path["lower"] + path["upper"]) / 2, color=GREY, linewidth=0.8)
    if path["lower"] is None:
        ax.set_ylim(bottom=0)
    # The break dates belong to the first series, which has the strongest evidence.
    if column == 0:
        for row, text in path["breaks"]:
            ax.axvline(row, color="black", linestyle=":", linewidth=1)
            ax.text(
                row,
                0.02,
                f"after {text}",
                transform=ax.get_xaxis_transform(),
                ha="right",
                rotation=90,
                fontsize="small",
                **PLAIN,
            )
        ax.legend(fontsize="small")
    ax.margins(x=0.01)
    thin_dates(ax)
    ax.set_ylabel(short_name(path["names"][column]), **PLAIN)


def stability(result: Plotted, ax: Axes | None) -> Figure:
    path = _arrays(result, "path", "stability")["path"]
    count = len(path["names"]) if ax is None else 1
    if count == 1:
        figure, ax = _single(ax, (7.0, 4.0))
        axes = [ax]
    else:
        figure = plt.figure(figsize=(7.0, 1 + 2 * count), layout="constrained")
        axes = list(figure.subplots(count, sharex=True))
    for column, panel in enumerate(axes):
        _one_path(panel, result, column)
    subset = "" if path.get("is_joint") else _subset_line(count, result)
    title = f"{result.title}: p = {format_pvalue(result.pvalue)}{subset}"
    axes[0].set_title(title, **PLAIN)
    return figure


@drawn_once
def overview(tested: Mapping[str, float], serial: Plotted, arch: Plotted | None) -> Figure:
    figure, axes = plt.subplots(2, 2, figsize=(11, 8.5), layout="constrained")
    at = np.arange(len(tested))
    _against_level(axes[0, 0], at, np.array(list(tested.values())), serial.signif)
    axes[0, 0].set_xticks(at, [name.replace(" ", "\n") for name in tested])
    axes[0, 0].set(title="P-value of each check", xlim=(-0.5, len(at) - 0.5))
    correlations(serial, axes[0, 1])
    pvalues(serial, axes[1, 0])
    if arch is None:
        null(serial, axes[1, 1])
    else:
        pvalues(arch, axes[1, 1])
    return figure


KINDS: dict[str, Callable[[Plotted, Axes | None], Figure]] = {
    kind.__name__: drawn_once(kind)
    for kind in (pvalues, null, correlations, correlogram, norm, qq, value_at_risk, stability)
}
