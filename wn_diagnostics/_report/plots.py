"""The plots. This module, and so matplotlib, is imported only when one is asked for."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from .._calibration.draws import critical_value
from .._exceptions import OptionError
from .._numerics.linalg import Array
from .._plan.reference import REFERENCES
from .summary import format_number, format_pvalue

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("Plots need matplotlib: pip install matplotlib") from error

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, VERMILION, SKY, GREY = "#0072B2", "#D55E00", "#56B4E9", "#777777"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
SMALLEST_PVALUE = 1e-10
MAX_LABELS = 25


class Plotted(NamedTuple):
    """The plain values of a result that its plots draw."""

    lags: Array
    pvalues: Array
    draws: Array | None
    arrays: dict[str, Any]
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


def _short(name: str) -> str:
    return name if len(name) <= 20 else name[:9] + "…" + name[-10:]


def _arrays(result: Plotted, key: str, kind: str, methods: str) -> dict[str, Any]:
    if key not in result.arrays:
        raise OptionError(f"The {kind!r} plot is for {methods}, not {result.method!r}.")
    return result.arrays


def _several_panels(ax: Axes | None, kind: str) -> None:
    if ax is not None:
        raise OptionError(
            f"The {kind!r} plot has several panels and makes its own figure; omit ax."
        )


def _mark_pvalues(ax: Axes, at: Array, values: Array, signif: float) -> None:
    values = np.maximum(values, SMALLEST_PVALUE)
    low, floored = values <= signif, values <= SMALLEST_PVALUE
    ax.axhline(signif, color=GREY, linestyle="--", label=f"{100 * signif:g}% level")
    for rows, marker, colour, label in [
        (~low, "o", BLUE, "not rejected"),
        (low & ~floored, "s", VERMILION, "rejected"),
        (floored, "v", VERMILION, f"below {SMALLEST_PVALUE:g}"),
    ]:
        if rows.any():
            ax.plot(at[rows], values[rows], marker, color=colour, label=label)
    ax.set(yscale="log", ylim=(min(values.min(), signif) / 3, 1.5), ylabel="p-value")
    ax.legend(fontsize="small")


def pvalues(result: Plotted, ax: Axes | None) -> Figure:
    figure, ax = _single(ax)
    lags, values = result.lags, result.pvalues
    ax.plot(lags, np.maximum(values, SMALLEST_PVALUE), color=GREY, linewidth=0.8)
    _mark_pvalues(ax, lags, values, result.signif)
    if len(lags) <= 12:
        ax.set_xticks(lags)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="last lag tested", title=result.title)
    return figure


def _density(result: Plotted) -> tuple[Array, Array]:
    reference = REFERENCES[result.distribution](**result.arrays["reference"])
    edges = np.linspace(reference.isf(0.9995)[-1], reference.isf(1e-4)[-1], 121)
    tails = np.array([reference.sf(np.full(result.nlags, x))[-1] for x in edges])
    return (edges[1:] + edges[:-1]) / 2, -np.diff(tails) / np.diff(edges)


def null(result: Plotted, ax: Axes | None) -> Figure:
    figure, ax = _single(ax)
    draws = result.draws
    if draws is None:
        ax.fill_between(*_density(result), color=SKY, label=f"{result.distribution} density")
    else:
        ax.hist(draws, bins=40, density=True, color=SKY, label=f"{len(draws)} draws")
    low, high = ax.get_xlim()
    label = f"observed: {format_number(result.statistic)}, p = {format_pvalue(result.pvalue)}"
    if result.statistic > high + 2 * (high - low):
        # Drawn to scale, a remote value would squeeze the distribution into a line.
        ax.plot(high, ax.get_ylim()[1] / 10, ">", color=VERMILION, label=label + " (off scale)")
    else:
        ax.axvline(result.statistic, color=VERMILION, linewidth=2, label=label)
    if np.isfinite(result.crit_value):
        ax.axvline(result.crit_value, color=GREY, linestyle="--", label="critical value")
    ax.set(xlabel="statistic", ylabel="density under the null", title=result.title, ylim=(0, None))
    ax.legend(fontsize="small")
    return figure


def _pair_arrays(result: Plotted, kind: str) -> tuple[dict[str, Any], float]:
    arrays = _arrays(result, "strongest", kind, "'adaptive' and 'max_correlation'")
    return arrays, critical_value(arrays["largest"], result.signif)


def _labelled(strength: Array) -> list[int]:
    """The strongest series whose labels do not overlap."""
    gap = -(-len(strength) // MAX_LABELS)
    chosen: list[int] = []
    for j in np.argsort(-strength):
        if all(abs(j - other) >= gap for other in chosen):
            chosen.append(int(j))
    return sorted(chosen)


def correlations(result: Plotted, ax: Axes | None) -> Figure:
    arrays, band = _pair_arrays(result, "correlations")
    figure, ax = _single(ax, (7.0, 6.0))
    values, names = arrays["strongest"], arrays["names"]
    size, p = np.abs(values), len(names)
    limit = max(size.max(), 1.2 * band if np.isfinite(band) else 0)
    image = ax.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    rows, columns = np.nonzero(size > band)
    if p <= 8:
        for (i, j), value in np.ndenumerate(values):
            colour = "white" if abs(value) > 0.6 * limit else "black"
            text = f"{value:.2f}" + "*" * bool(abs(value) > band)
            ax.text(j, i, text, ha="center", va="center", color=colour, fontsize="small")
    else:
        area = 1.0 if len(rows) > 5 * p else max(40.0, 12000 / p**2)
        ax.scatter(columns, rows, area, facecolors="none", edgecolors="black", linewidths=0.7)
    for set_ticks, axis, turn in [(ax.set_xticks, 0, 90 * (p > 4)), (ax.set_yticks, 1, 0)]:
        ticks = _labelled(size.max(axis))
        set_ticks(
            ticks, [_short(names[j]) for j in ticks], rotation=turn, fontsize="small", **PLAIN
        )
    bar = figure.colorbar(image, ax=ax, label=arrays["label"], shrink=0.85)
    if np.isfinite(band):
        bar.ax.hlines([-band, band], 0, 1, colors="black", linestyles="--")
    shown = f"\n(the {p} most involved of {len(result.names)} series)" * (p < len(result.names))
    mark = f"{'*' if p <= 8 else 'marked:'} beyond the {100 * (1 - result.signif):g}% band"
    ax.set_title(f"Strongest lagged correlations\n{mark}{shown}", fontsize="medium")
    ax.set(xlabel="lagged series", ylabel="series", xlim=(-0.5, p - 0.5), ylim=(p - 0.5, -0.5))
    return figure


def _stems(ax: Axes, lags: Array, values: Array, band: float) -> None:
    width = 0.6 * (lags[0] if len(lags) < 2 else lags[1] - lags[0])
    if np.isfinite(band):
        ax.axhspan(-band, band, color=GREY, alpha=0.18, linewidth=0)
    ax.bar(lags, values, width, color=np.where(np.abs(values) > band, VERMILION, BLUE))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def correlogram(result: Plotted, ax: Axes | None) -> Figure:
    arrays, band = _pair_arrays(result, "correlogram")
    _several_panels(ax, "correlogram")
    names = [_short(arrays["names"][j]) for j in arrays["grid"]]
    p, lags = len(names), result.lags
    side = max(4.5, 1.7 * p)
    figure = plt.figure(figsize=(side + 1.5, side), layout="constrained")
    axes = figure.subplots(p, p, sharex=True, sharey=True, squeeze=False)
    for (i, j), panel in np.ndenumerate(axes):
        _stems(panel, lags, arrays["correlogram"][:, i, j], band)
    for j, name in enumerate(names):
        axes[0, j].set_title(f"lagged {name}", fontsize="small", **PLAIN)
        axes[j, 0].set_ylabel(name, fontsize="small", **PLAIN)
    shown = f"\n(the {p} most involved of {len(result.names)} series)" * (p < len(result.names))
    level = f"{100 * (1 - result.signif):g}%"
    figure.suptitle(f"{arrays['label'].capitalize()}s with a simultaneous {level} band{shown}")
    figure.supxlabel("lag", fontsize="medium")
    return figure


def norm(result: Plotted, ax: Axes | None) -> Figure:
    arrays = _arrays(result, "norms", "norm", "'norm' and 'norm_rank'")
    _several_panels(ax, "norm")
    figure, (top, bottom) = plt.subplots(2, figsize=(7.0, 5.5), layout="constrained")
    top.plot(arrays["step"] * np.arange(len(arrays["norms"])), arrays["norms"], BLUE, linewidth=0.7)
    top.set(title=result.title, ylabel="norm of the row")
    top.set_xlabel(f"row ({result.sample[0]} to {result.sample[1]})", **PLAIN)
    band = -ndtri(result.signif / (2 * result.nlags)) / np.sqrt(result.nobs)
    _stems(bottom, np.arange(1, result.nlags + 1), arrays["autocorrelations"], band)
    ranks = " of the ranks" * (result.method == "norm_rank")
    level = f"{100 * (1 - result.signif):g}%"
    bottom.set(xlabel="lag", title=f"Autocorrelations{ranks}, with a simultaneous {level} band")
    return figure


def overview(tested: Mapping[str, float], serial: Plotted, arch: Plotted | None) -> Figure:
    figure, axes = plt.subplots(2, 2, figsize=(11, 8.5), layout="constrained")
    at = np.arange(len(tested))
    _mark_pvalues(axes[0, 0], at, np.array(list(tested.values())), serial.signif)
    axes[0, 0].set_xticks(at, [name.replace(" ", "\n") for name in tested])
    axes[0, 0].set(title="Sections", xlim=(-0.5, len(at) - 0.5))
    correlations(serial, axes[0, 1])
    pvalues(serial, axes[1, 0])
    if arch is None:
        null(serial, axes[1, 1])
    else:
        pvalues(arch, axes[1, 1])
    return figure


KINDS: dict[str, Callable[[Plotted, Axes | None], Figure]] = {
    kind.__name__: kind for kind in (pvalues, null, correlations, correlogram, norm)
}
