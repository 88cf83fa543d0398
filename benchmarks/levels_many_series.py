"""Measure the size of the default test's approximate bootstrap, for hundreds of series."""

from functools import partial
from typing import Any

import numpy as np
from harness import arguments, percent, publish, replicate_all, table
from statsmodels.tsa.api import AutoReg

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression

RUN: dict[str, Any] = {"n_resamples": 199, "n_jobs": 1, "progress": False}
PARTS = ("own", "factor", "sparse", "dense", "middle")
LAWS = ("normal", "t(3)", "lognormal", "shared volatility", "strong factor")


def sample(law: str, n: int, p: int, rng: np.random.Generator) -> Any:
    if law == "t(3)":
        return rng.standard_t(3, (n, p))
    x = rng.standard_normal((n, p))
    if law == "lognormal":
        return np.exp(x)
    if law == "shared volatility":
        return x * np.exp(0.15 * autoregression([0.95], rng.standard_normal((n, 1))))
    if law == "strong factor":
        return x + 2 * rng.standard_normal((n, 1))
    if law == "panel of AR(1) fits":
        return [AutoReg(y, 1).fit() for y in autoregression([0.5], x).T]
    return x


def rejections(law: str, n: int, p: int, rng: np.random.Generator) -> list[bool]:
    """By the test, and by each of its parts."""
    result = wn.test_whiteness(sample(law, n, p, rng), rng=rng, **RUN)
    pvalues = [result.pvalue, *(result.details[f"{part}_pvalue"] for part in PARTS)]
    return [pvalue <= 0.05 for pvalue in pvalues]


SAMPLES = {
    **{(law, 300, 300): 200 for law in LAWS},
    **{(law, 300, 1000): 50 for law in LAWS},
    ("panel of AR(1) fits", 100, 100): 50,
}

if __name__ == "__main__":
    cells = {key: (partial(rejections, *key), count) for key, count in SAMPLES.items()}
    found = replicate_all("many_series", cells, arguments(__doc__, 1220))
    rows = [[*key, len(hits), *map(percent, np.mean(hits, 0))] for key, hits in found.items()]
    everything = [row for hits in found.values() for row in hits]
    rows.append(["all", "", "", len(everything), *map(percent, np.mean(everything, 0))])
    header = ["Errors", "n", "p", "Samples", "Size", *(f"`{part}`" for part in PARTS)]
    publish("studies.md", "many", table(header, rows))
