"""The papers' simulations, with their figures beside ours. Writes into docs/."""

import re
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from harness import DOCS, arguments, percent, publish, replicate_all, table
from published import CYZ, LTY

import wn_diagnostics as wn
from wn_diagnostics import simulation

RUN: dict[str, Any] = {"n_resamples": 199, "early_stop": True, "n_jobs": 1, "progress": False}
DELTAS = (1.5, 1.75, 2.0)
CYZ_TESTS = ["T", "T*", "Q1", "Q2", "Q3", "LM", "TB"]
LTY_TESTS = {
    "Tn": ("norm", {}),
    "Tr": ("norm_rank", {}),
    "Wn": ("norm", {"weighted": True}),
    "Wr": ("norm_rank", {"weighted": True}),
    "Tsn": ("norm", {"standardize": True}),
    "Tsr": ("norm_rank", {"standardize": True}),
}


def chang_yao_zhou(model: int, p: int, innovations: str, rng: np.random.Generator) -> np.ndarray:
    """Rejections by the seven tests at K = 2 and 10; NaN where a test does not exist."""
    data = wn.get_residuals(
        simulation.chang_yao_zhou(model, 300, p, innovations=innovations, rng=rng)
    )
    classical = {"calibration": "normal" if p > 10 else "asymptotic"}
    out = np.full((2, 7), np.nan)
    for row, nlags in zip(out, (2, 10), strict=True):
        calls = [
            ("max_correlation", nlags, {"rng": rng, **RUN}),
            ("max_correlation", nlags, {"rng": rng, "pretransform": "tspca", **RUN}),
            *((name, nlags, classical) for name in ("box_pierce", "hosking", "li_mcleod", "lm")),
            ("tiao_box", 1, classical),
        ]
        for j, (method, lags, options) in enumerate(calls[: 7 if nlags == 2 else 6]):
            try:
                row[j] = wn.test_whiteness(data, method, lags, **options).pvalue <= 0.05
            except wn.DataError:
                continue
    return out


def thresholds(p: int, rng: np.random.Generator) -> list[bool]:
    """Rejections by T* at K = 2 on model 1, for each threshold."""
    data = simulation.chang_yao_zhou(1, 300, p, rng=rng)
    options = {"pretransform": "tspca", "rng": rng, **RUN}
    return [
        wn.test_whiteness(data, "max_correlation", 2, delta=delta, **options).pvalue <= 0.05
        for delta in DELTAS
    ]


def ling_tsay_yang(number: Any, setting: Any, p: int, rng: np.random.Generator) -> np.ndarray:
    """Rejections by the six tests at 5 and 10 lags, on the data of that table."""
    if number == 1:
        data = simulation.ling_tsay_yang(1, 300, p, innovations=setting, rng=rng)
    elif number == 3:
        # The paper's figures follow from p coefficients, not from its stated p^2 / n.
        data = simulation.sparse_var(setting, p, nonzero=p, rng=rng)
    else:
        data = simulation.bekk(setting, p, rng=rng)
    results = [wn.test_whiteness(data, method, 10, **more) for method, more in LTY_TESTS.values()]
    return np.array([result.by_lag["pvalue"].to_numpy()[[4, 9]] <= 0.05 for result in results]).T


def seasonal(kind: str, coefficient: float, rng: np.random.Generator) -> list[bool]:
    e = rng.standard_normal(440)
    y = e[12:] + coefficient * e[:-12]
    if kind == "AR":
        y = simulation.autoregression([0.0] * 11 + [coefficient], e)
    calls = [
        ("subspace", 2, {"period": 12, "statistic": "beta"}),
        ("subspace", 2, {"period": 12}),
        ("ljung_box", 24, {}),
    ]
    return [wn.test_whiteness(y[-200:], m, k, **more).pvalue <= 0.05 for m, k, more in calls]


def skewed_hosking(p: int, rng: np.random.Generator) -> list[bool]:
    """Hosking's test at 5 lags on skew-t data with a mean, centred and not."""
    x = simulation.ling_tsay_yang(1, 300, p, innovations="skewed_t", rng=rng)
    x = x / x.std(0) + 0.8
    q = np.linalg.qr(x)[0]
    raw = sum(300**2 / (300 - k) * np.sum((q[k:].T @ q[:-k]) ** 2) for k in range(1, 6))
    result = wn.test_whiteness(x, "hosking", 5)
    return [result.pvalue <= 0.05, raw > result.crit_value]


def beside(ours: float, count: int, theirs: float | None, their_count: int) -> str:
    """Ours (theirs), bold when they differ by over three standard errors of the difference."""
    if np.isnan(ours):
        return "-"
    if theirs is None:
        return percent(ours)
    pooled = (ours * count + theirs / 100 * their_count) / (count + their_count)
    error = np.sqrt(pooled * (1 - pooled) * (1 / count + 1 / their_count))
    text = f"{percent(ours)} ({theirs:.1f})"
    return f"**{text}**" if abs(ours - theirs / 100) > 3 * error else text


def compared(name: str, cells: dict, found: dict, header: list[str], their_count: int) -> None:
    rows = []
    for key, (lags, figures) in cells.items():
        if key not in found:
            continue
        rates, count = np.mean(found[key], 0), len(found[key])
        for nlags, ours, theirs in zip(lags, rates, figures, strict=True):
            error = percent(
                np.sqrt(0.05 * 0.95 / count)
                if ours[0] < 0.1
                else np.sqrt(ours[0] * (1 - ours[0]) / count)
            )
            theirs = [*theirs, *[None] * (len(ours) - len(theirs))]
            pairs = [beside(a, count, b, their_count) for a, b in zip(ours, theirs, strict=True)]
            rows.append([*key[2:], nlags, count, error, *pairs])
    publish("studies.md", name, table([*header[:2], "K", "Samples", "s.e.", *header[2:]], rows))


def report(found: dict) -> None:
    for number in (1, 2):
        cells = {("cyz", *key): ((2, 10), rows) for key, rows in CYZ.items() if key[0] == number}
        compared(f"cyz{number}", cells, found, ["Model", "p", *CYZ_TESTS], 500)
    for number in (1, 3, 5):
        cells = {("lty", *key): ((5, 10), rows) for key, rows in LTY.items() if key[0] == number}
        compared(
            f"lty{number}", cells, found, ["Errors" if number == 1 else "n", "p", *LTY_TESTS], 1000
        )
    rates = {key: np.mean(rows, 0) for key, rows in found.items()}
    rows = [
        [*key[1:], nlags, len(found[key]), *("-" if np.isnan(x) else percent(x, 0) for x in row)]
        for key in found
        if key[0] == "power"
        for nlags, row in zip((2, 10), rates[key], strict=True)
    ]
    publish("studies.md", "cyz-power", table(["Model", "p", "K", "Samples", *CYZ_TESTS], rows))
    for name, header in {
        "seasonal": ["Process", "Coefficient", "beta", "cca", "Ljung-Box"],
        "centring": ["p", "Centred", "Not centred"],
        "thresholds": ["p", *(f"delta = {delta}" for delta in DELTAS)],
    }.items():
        rows = [
            [*key[1:], *map(percent, rates[key]), len(found[key])]
            for key in found
            if key[0] == name
        ]
        publish("studies.md", name, table([*header, "Samples"], rows))


def picture() -> None:
    """Ours against the papers', from the tables as they stand in the docs."""
    text = (DOCS / "studies.md").read_text(encoding="utf-8")
    figure, axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
    for ax, paper, title in zip(
        axes, ("cyz", "lty"), ("Chang, Yao and Zhou", "Ling, Tsay and Yang"), strict=True
    ):
        tables = " ".join(re.findall(rf"<!-- {paper}\d -->(.*?)<!-- /", text, re.S))
        cells = re.findall(r"(\**)([\d.]+) \(([\d.]+)\)", tables)
        ours, theirs = np.array([cell[1:] for cell in cells], float).T
        ax.plot([0, 100], [0, 100], color="#777777", linewidth=0.8)
        ax.scatter(
            theirs, ours, 10, ["#D55E00" if cell[0] else "#0072B2" for cell in cells], alpha=0.7
        )
        for scale, ticks in [(ax.set_xscale, ax.set_xticks), (ax.set_yscale, ax.set_yticks)]:
            scale("symlog", linthresh=10)
            ticks([0, 5, 10, 30, 100], ["0", "5", "10", "30", "100"])
        ax.set(title=title, xlabel="percent rejected in the paper", ylabel="percent rejected here")
        ax.set(xlim=(-0.5, 120), ylim=(-0.5, 120))
    figure.savefig(DOCS / "papers.png", dpi=90)


CELLS: dict[tuple, Any] = {}
for number, model, p in CYZ:
    job = partial(chang_yao_zhou, model, p, "normal" if number == 1 else "arch")
    CELLS["cyz", number, model, p] = job, 50 if p == 150 else 500
for model in (4, 5):
    for p in (3, 15, 50, 150):
        CELLS["power", model, p] = (
            partial(chang_yao_zhou, model, p, "normal"),
            50 if p == 150 else 100,
        )
for p in (15, 50, 150):
    CELLS["thresholds", p] = partial(thresholds, p), 100 if p == 150 else 400
for key in LTY:
    CELLS[("lty", *key)] = partial(ling_tsay_yang, *key), 200
for kind, coefficient in [("AR", 0.0), ("AR", 0.2), ("AR", 0.3), ("MA", 0.2), ("MA", 0.3)]:
    CELLS["seasonal", kind, coefficient] = partial(seasonal, kind, coefficient), 500
for p in (10, 30, 50, 100):
    CELLS["centring", p] = partial(skewed_hosking, p), 200

if __name__ == "__main__":
    report(replicate_all("papers", CELLS, arguments(__doc__, seed=1)))
    picture()
