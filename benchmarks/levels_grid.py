"""Measure the size of the default test and of the classical tests, and how often they warn."""

from contextlib import suppress
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from correct_models import ERRORS, EXTRA, GRID, INDEPENDENT, Cell
from harness import DOCS, arguments, percent, publish, replicate_all, table
from scipy.stats import binom

import wn_diagnostics as wn

RUN: dict[str, Any] = {"n_resamples": 99, "early_stop": True, "n_jobs": 1, "progress": False}

Tests = dict[str, tuple[str, dict[str, Any]]]
"""From a name in the tables to a method and its options."""

CORRELATION: Tests = {
    **{name: (name, {}) for name in ("box_pierce", "hosking", "li_mcleod", "ljung_box")},
    "mahdi_mcleod": ("mahdi_mcleod", {}),
    "lm": ("lm", {}),
    "lm_f": ("lm", {"form": "f"}),
    "lm_hc": ("lm", {"cov_type": "HC3"}),
    "tiao_box": ("tiao_box", {}),
    "subspace_cca": ("subspace", {}),
    "subspace_beta": ("subspace", {"statistic": "beta"}),
    **{name: (name, {}) for name in ("rank_max", "frobenius", "max_correlation")},
    "max_correlation_tspca": ("max_correlation", {"pretransform": "tspca", "precision": "sample"}),
    "max_correlation_studentized": ("max_correlation", {"studentize": True}),
}
# Their null holds only where the errors are independent.
VARIANCE: Tests = {
    **{name: (name, {}) for name in ("norm", "norm_rank", "ling_li", "ling_li_rank")},
    "mcleod_li": ("mcleod_li", {}),
    "arch_lm": ("arch_lm", {}),
    "arch_lm_series": ("arch_lm", {"per_series": True}),
    "li_mak": ("li_mak", {}),
    "li_mak_rank": ("li_mak", {"rank": True}),
    "sign_bias": ("sign_bias", {}),
    "sign_bias_rank": ("sign_bias", {"rank": True}),
}
PICTURED = ["adaptive", "ljung_box", "hosking", "lm", "lm_f"]


def decisions(tests: Tests, cell: Cell, rng: np.random.Generator) -> dict[str, tuple[bool, bool]]:
    """Return whether each test rejects, and whether it warns."""
    residuals = wn.get_residuals(cell.sample(rng))
    row = {}
    for key, (method, options) in tests.items():
        with suppress(wn.DataError, wn.ResourceLimitError, wn.UnsupportedInputError):
            nlags = None if method in ("tiao_box", "sign_bias") else cell.nlags
            result = wn.test_whiteness(residuals, method, nlags, rng=rng, **(RUN | options))
            warned = any(note.kind == "CalibrationWarning" for note in result.notes)
            row[key] = result.conclusion == "reject", warned
    return row


def adaptive(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    """Run the default test and, on the same sample, the classical tests that the plot shows."""
    tests = {"adaptive": ("adaptive", {"n_resamples": 39})}
    return decisions(tests | {name: CORRELATION[name] for name in PICTURED[1:]}, cell, rng)


def published(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    return decisions(CORRELATION | (VARIANCE if cell.errors in INDEPENDENT else {}), cell, rng)


def summarize(found: dict[Cell, list[dict[str, Any]]]) -> pd.DataFrame:
    """Return how often each test rejects, warns, and rejects without a warning, by design."""
    out = []
    for cell, rows in found.items():
        for key in ("adaptive", *CORRELATION, *VARIANCE):
            if pairs := [row[key] for row in rows if key in row]:
                reject, warn = np.array(pairs).T
                shares = reject.mean(), warn.mean(), np.mean(reject & ~warn)
                out.append([cell.row, cell.errors, cell in GRID, key, len(pairs), *shares])
    columns = ["model", "errors", "grid", "test", "samples", "rate", "warned", "silent"]
    return pd.DataFrame(out, columns=columns)


def span(shares: pd.Series) -> str:
    return f"{percent(shares.min(), 0)} to {percent(shares.max(), 0)}" if len(shares) else "-"


def pooled(cells: pd.DataFrame) -> str:
    return percent(np.average(cells["rate"], weights=cells["samples"])) if len(cells) else ""


def report_default(rates: pd.DataFrame) -> None:
    ours = rates[rates["test"] == "adaptive"]
    kinds = (*ERRORS, "cauchy")
    # A test of size 5% stays within these exact binomial limits in at least 95% of the designs.
    low, high = binom.interval(0.95, ours["samples"], 0.05)
    ours = ours.assign(usual=(ours["rate"] * ours["samples"]).round().between(low, high))
    lines = []
    for model, cells in ours.groupby("model", sort=False):
        text = {
            row.errors: percent(row.rate) if row.usual else f"**{percent(row.rate)}**"
            for row in cells.itertuples()
        }
        by_kind = [text.get(kind, "") for kind in kinds]
        lines.append([model, cells["samples"].min(), *by_kind, pooled(cells)])
    by_kind = [pooled(ours[ours["errors"] == kind]) for kind in kinds]
    lines.append(["All", "", *by_kind, pooled(ours)])
    grid = ours[ours["grid"]]
    lead = (
        f"The default test rejects {pooled(grid)}% of the {grid['samples'].sum():,} samples of the "
        f"main designs. In {grid['usual'].sum()} of those {len(grid)} designs, the size does not "
        "differ significantly from 5%."
    )
    header = ["Model", "Samples", *kinds, "All"]
    publish("studies.md", "adaptive", f"{lead}\n\n{table(header, lines)}")


def report_published(others: pd.DataFrame) -> None:
    lines = []
    for key, cells in others.groupby("test", sort=False):
        bad, good = cells[cells["rate"] > 0.15], cells[cells["rate"].between(0.025, 0.075)]
        caught = f"{(bad['warned'] >= 0.9).sum()} of {len(bad)}"
        false = percent(good["warned"].median(), 0) if len(good) else "-"
        counts = f"{cells['samples'].min()} to {cells['samples'].max()}"
        lines.append(
            [
                f"`{key}`",
                counts,
                span(cells["rate"]),
                caught,
                false,
                percent(cells["silent"].max(), 0),
            ]
        )
    header = [
        "Test",
        "Samples",
        "Range of the size",
        "Designs with a size above 15% that warn in at least 90% of samples",
    ]
    header += [
        "Median warning rate where the size is near 5%",
        "Largest rate of rejections without a warning",
    ]
    publish("studies.md", "published", table(header, lines))


def picture(rates: pd.DataFrame) -> None:
    tests = PICTURED
    figure, ax = plt.subplots(figsize=(8, 3.8), layout="constrained")
    samples = rates["samples"].min()
    chance = 100 * np.array(binom.interval(0.95, samples, 0.05)) / samples
    ax.axvspan(
        *chance, color="#777777", alpha=0.18, linewidth=0, label="consistent with a size of 5%"
    )
    cells = rates[rates["grid"] & rates["test"].isin(tests)]
    rows = cells["test"].map(tests.index) + np.random.default_rng(0).uniform(-0.3, 0.3, len(cells))
    for warns, colour, label in [
        (False, "#0072B2", "seldom warns"),
        (True, "#D55E00", "usually warns"),
    ]:
        shown = (cells["warned"] > 0.5) == warns
        ax.scatter(100 * cells["rate"][shown], rows[shown], 9, colour, alpha=0.7, label=label)
    ax.set_xscale("symlog", linthresh=10)
    ax.set_xticks([0, 5, 10, 20, 50, 100], ["0", "5", "10", "20", "50", "100"])
    ax.set_yticks(range(len(tests)), tests)
    ax.set(xlabel="percent of correct models rejected at the 5% level", xlim=(-0.3, 110))
    ax.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(DOCS / "size.png", dpi=90)


if __name__ == "__main__":
    args = arguments(__doc__, 1221)
    cells = {cell: (partial(adaptive, cell), cell.default_replications) for cell in GRID + EXTRA}
    if len(rates := summarize(replicate_all("adaptive", cells, args))):
        report_default(rates)
        picture(rates)
    cells = {cell: (partial(published, cell), cell.replications) for cell in GRID + EXTRA}
    if len(rates := summarize(replicate_all("published", cells, args))):
        report_published(rates)
