"""Repeat the papers' simulations, and tabulate our rejection rates beside theirs."""

import re
from contextlib import suppress
from functools import partial
from itertools import zip_longest
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from harness import DOCS, arguments, percent, publish, replicate_all, table
from paper_figures import (
    CYZ,
    CYZ_LAGS,
    CYZ_NORMAL_ABOVE,
    CYZ_REPLICATIONS,
    CYZ_TABLES,
    CYZ_TESTS,
    LTY,
    LTY_ARCH_TABLE,
    LTY_LAGS,
    LTY_REPLICATIONS,
    LTY_SIZE_TABLE,
    LTY_VAR_TABLE,
    SIGNIF,
)

import wn_diagnostics as wn
from wn_diagnostics import simulation

RUN: dict[str, Any] = {"n_resamples": 199, "early_stop": True, "n_jobs": 1, "progress": False}
DELTAS = (1.5, 1.75, 2.0)
# Our rate is bold when it is more than this many standard errors from the paper's.
CLEAR_DIFFERENCE = 3
# A rate below this is taken for a size, and gets the standard error of a rate of SIGNIF.
SIZE_BELOW = 0.1
# Samples of this many series are slow, so they get fewer replications.
WIDEST = 150
LTY_TESTS = {
    "Tn": ("norm", {}),
    "Tr": ("norm_rank", {}),
    "Wn": ("norm", {"weighted": True}),
    "Wr": ("norm_rank", {"weighted": True}),
    "Tsn": ("norm", {"standardize": True}),
    "Tsr": ("norm_rank", {"standardize": True}),
}


def rejects(data: Any, method: str, nlags: int, **options: Any) -> bool:
    return wn.test_whiteness(data, method, nlags, **options).pvalue <= SIGNIF


def chang_yao_zhou(model: int, p: int, innovations: str, rng: np.random.Generator) -> np.ndarray:
    """Return which of the seven tests reject at 2 and 10 lags, with NaN for an undefined test."""
    sample = simulation.chang_yao_zhou(model, 300, p, innovations=innovations, rng=rng)
    data = wn.get_residuals(sample)
    classical = {"calibration": "normal" if p > CYZ_NORMAL_ABOVE else "asymptotic"}
    rejections = np.full((len(CYZ_LAGS), len(CYZ_TESTS)), np.nan)
    for row, nlags in zip(rejections, CYZ_LAGS, strict=True):
        calls = [
            ("max_correlation", nlags, {"rng": rng, **RUN}),
            ("max_correlation", nlags, {"rng": rng, "pretransform": "tspca", **RUN}),
            *((name, nlags, classical) for name in ("box_pierce", "hosking", "li_mcleod", "lm")),
        ]
        if nlags == CYZ_LAGS[0]:
            # Tiao and Box's test has lag 1 only, so it stands in the first row alone.
            calls.append(("tiao_box", 1, classical))
        for j, (method, lags, options) in enumerate(calls):
            with suppress(wn.DataError):
                row[j] = rejects(data, method, lags, **options)
    return rejections


def thresholds(p: int, rng: np.random.Generator) -> list[bool]:
    """Return whether T* rejects the paper's model 1 at 2 lags, for each threshold."""
    data = simulation.chang_yao_zhou(1, 300, p, rng=rng)
    options = {"pretransform": "tspca", "rng": rng, **RUN}
    return [rejects(data, "max_correlation", 2, delta=delta, **options) for delta in DELTAS]


def ling_tsay_yang(number: int, setting: Any, p: int, rng: np.random.Generator) -> np.ndarray:
    """Return which of the six tests reject at 5 and 10 lags, for a table of the paper."""
    if number == LTY_SIZE_TABLE:
        data = simulation.ling_tsay_yang(1, 300, p, innovations=setting, rng=rng)
    elif number == LTY_VAR_TABLE:
        # The paper's figures follow from p coefficients, not from its stated p^2 / n.
        data = simulation.sparse_var(setting, p, nonzero=p, rng=rng)
    else:
        data = simulation.bekk(setting, p, rng=rng)
    rejections = []
    for method, options in LTY_TESTS.values():
        result = wn.test_whiteness(data, method, max(LTY_LAGS), **options)
        pvalues = result.by_lag["pvalue"].to_numpy()
        rejections.append([pvalues[nlags - 1] <= SIGNIF for nlags in LTY_LAGS])
    return np.transpose(rejections)


def seasonal(kind: str, coefficient: float, rng: np.random.Generator) -> list[bool]:
    """Return whether the subspace and Ljung-Box tests reject a seasonal AR or MA of period 12."""
    shocks = rng.standard_normal(440)
    if kind == "AR":
        y = simulation.autoregression([0.0] * 11 + [coefficient], shocks)
    else:
        y = shocks[12:] + coefficient * shocks[:-12]
    y = y[-200:]
    return [
        rejects(y, "subspace", 2, period=12, statistic="beta"),
        rejects(y, "subspace", 2, period=12),
        rejects(y, "ljung_box", 24),
    ]


def skewed_hosking(p: int, rng: np.random.Generator) -> list[bool]:
    """Run Hosking's test at 5 lags on skewed t data, with and without subtracting their mean."""
    n = 300
    nlags = 5
    x = simulation.ling_tsay_yang(1, n, p, innovations="skewed_t", rng=rng)
    x = x / x.std(0) + 0.8
    whitened, _ = np.linalg.qr(x)
    uncentred = 0.0
    for k in range(1, nlags + 1):
        uncentred += n**2 / (n - k) * np.sum((whitened[k:].T @ whitened[:-k]) ** 2)
    result = wn.test_whiteness(x, "hosking", nlags)
    return [result.pvalue <= SIGNIF, uncentred > result.crit_value]


def beside(ours: float, count: int, theirs: float | None, their_count: int) -> str:
    """Format our rate and the paper's, in bold if they differ by over three standard errors."""
    if np.isnan(ours):
        return "-"
    if theirs is None:
        return percent(ours)
    pooled = (ours * count + theirs / 100 * their_count) / (count + their_count)
    error = np.sqrt(pooled * (1 - pooled) * (1 / count + 1 / their_count))
    text = f"{percent(ours)} ({theirs:.1f})"
    return f"**{text}**" if abs(ours - theirs / 100) > CLEAR_DIFFERENCE * error else text


def standard_error(rate: float, count: int) -> float:
    if rate < SIZE_BELOW:
        rate = SIGNIF
    return np.sqrt(rate * (1 - rate) / count)


def publish_comparison(
    name: str, cells: dict, found: dict, header: list[str], their_count: int
) -> None:
    """`cells` holds the lags and the paper's rows, by (paper, table, setting, p)."""
    rows = []
    for key, (lags, figures) in cells.items():
        if key not in found:
            continue
        rates = np.mean(found[key], 0)
        count = len(found[key])
        for nlags, ours, theirs in zip(lags, rates, figures, strict=True):
            error = percent(standard_error(ours[0], count))
            pairs = [beside(a, count, b, their_count) for a, b in zip_longest(ours, theirs)]
            rows.append([*key[2:], nlags, count, error, *pairs])
    publish("studies.md", name, table([*header[:2], "K", "Samples", "s.e.", *header[2:]], rows))


def publish_power(found: dict) -> None:
    rows = []
    for (study, *setting), samples in found.items():
        if study != "power":
            continue
        for nlags, rates in zip(CYZ_LAGS, np.mean(samples, 0), strict=True):
            cells = ["-" if np.isnan(rate) else percent(rate, 0) for rate in rates]
            rows.append([*setting, nlags, len(samples), *cells])
    publish("studies.md", "cyz-power", table(["Model", "p", "K", "Samples", *CYZ_TESTS], rows))


def report(found: dict) -> None:
    for number in CYZ_TABLES.values():
        cells = {("cyz", *key): (CYZ_LAGS, rows) for key, rows in CYZ.items() if key[0] == number}
        header = ["Model", "p", *CYZ_TESTS]
        publish_comparison(f"cyz{number}", cells, found, header, CYZ_REPLICATIONS)
    for number in (LTY_SIZE_TABLE, LTY_VAR_TABLE, LTY_ARCH_TABLE):
        cells = {("lty", *key): (LTY_LAGS, rows) for key, rows in LTY.items() if key[0] == number}
        header = ["Errors" if number == LTY_SIZE_TABLE else "n", "p", *LTY_TESTS]
        publish_comparison(f"lty{number}", cells, found, header, LTY_REPLICATIONS)
    publish_power(found)
    for name, header in {
        "seasonal": ["Process", "Coefficient", "beta", "cca", "Ljung-Box"],
        "centring": ["p", "Centred", "Not centred"],
        "thresholds": ["p", *(f"delta = {delta}" for delta in DELTAS)],
    }.items():
        rows = [
            [*setting, *map(percent, np.mean(samples, 0)), len(samples)]
            for (study, *setting), samples in found.items()
            if study == name
        ]
        publish("studies.md", name, table([*header, "Samples"], rows))


def picture() -> None:
    """Plot our rejection rates against the papers', reading both from the manual's tables."""
    text = (DOCS / "studies.md").read_text(encoding="utf-8")
    figure, axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
    titles = {"cyz": "Chang, Yao and Zhou", "lty": "Ling, Tsay and Yang"}
    for ax, (paper, title) in zip(axes, titles.items(), strict=True):
        tables = " ".join(re.findall(rf"<!-- {paper}\d -->(.*?)<!-- /", text, re.S))
        cells = re.findall(r"(\**)([\d.]+) \(([\d.]+)\)", tables)
        ours, theirs = np.array([rates for _, *rates in cells], float).T
        colours = ["#D55E00" if bold else "#0072B2" for bold, *_ in cells]
        ax.plot([0, 100], [0, 100], color="#777777", linewidth=0.8)
        ax.scatter(theirs, ours, s=10, c=colours, alpha=0.7)
        for scale, ticks in [(ax.set_xscale, ax.set_xticks), (ax.set_yscale, ax.set_yticks)]:
            scale("symlog", linthresh=10)
            ticks([0, 5, 10, 30, 100], ["0", "5", "10", "30", "100"])
        ax.set(title=title, xlabel="percent rejected in the paper", ylabel="percent rejected here")
        ax.set(xlim=(-0.5, 120), ylim=(-0.5, 120))
    figure.savefig(DOCS / "papers.png", dpi=90)


def all_cells() -> dict[tuple, Any]:
    """Return each design's simulation and number of samples. Its key determines its seed."""
    cells: dict[tuple, Any] = {}
    innovations = {number: kind for kind, number in CYZ_TABLES.items()}
    for number, model, p in CYZ:
        samples = 50 if p == WIDEST else 500
        cells["cyz", number, model, p] = (
            partial(chang_yao_zhou, model, p, innovations[number]),
            samples,
        )
    for model in (4, 5):
        for p in (3, 15, 50, WIDEST):
            samples = 50 if p == WIDEST else 100
            cells["power", model, p] = partial(chang_yao_zhou, model, p, "normal"), samples
    for p in (15, 50, WIDEST):
        samples = 100 if p == WIDEST else 400
        cells["thresholds", p] = partial(thresholds, p), samples
    for key in LTY:
        cells[("lty", *key)] = partial(ling_tsay_yang, *key), 200
    for kind, coefficient in [("AR", 0.0), ("AR", 0.2), ("AR", 0.3), ("MA", 0.2), ("MA", 0.3)]:
        cells["seasonal", kind, coefficient] = partial(seasonal, kind, coefficient), 500
    for p in (10, 30, 50, 100):
        cells["centring", p] = partial(skewed_hosking, p), 200
    return cells


if __name__ == "__main__":
    report(replicate_all("papers", all_cells(), arguments(__doc__, seed=1)))
    picture()
