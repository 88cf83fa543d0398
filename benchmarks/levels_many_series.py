"""Measure the size of the default test's approximate bootstrap, for hundreds of series."""

from functools import partial
from typing import Any

import numpy as np
from harness import arguments, percent, publish, replicate_all, table
from statsmodels.api import OLS
from statsmodels.tsa.api import AutoReg

import wn_diagnostics as wn
from wn_diagnostics.simulation import autoregression

RUN: dict[str, Any] = {"n_resamples": 199, "n_jobs": 1, "progress": False}
PARTS = ("own", "factor", "sparse", "dense", "middle")
DESIGNS = ("normal", "t(3)", "lognormal", "shared volatility", "strong factor")


def sample(design: str, n: int, p: int, rng: np.random.Generator) -> Any:
    if design == "t(3)":
        return rng.standard_t(3, (n, p))
    x = rng.standard_normal((n, p))
    if design == "lognormal":
        return np.exp(x)
    if design == "shared volatility":
        return x * np.exp(0.15 * autoregression([0.95], rng.standard_normal((n, 1))))
    if design == "strong factor":
        return x + 2 * rng.standard_normal((n, 1))
    if design == "panel of AR(1) fits":
        return [AutoReg(y, 1).fit() for y in autoregression([0.5], x).T]
    if design == "panel of regressions on monthly dummies":
        return [OLS(y, np.eye(12)[np.arange(n) % 12]).fit() for y in x.T]
    return x


def rejections(design: str, n: int, p: int, rng: np.random.Generator) -> list[bool]:
    """Return whether the test rejects, and whether each of its components does."""
    result = wn.test_whiteness(sample(design, n, p, rng), rng=rng, **RUN)
    pvalues = [result.pvalue, *(result.details[f"{part}_pvalue"] for part in PARTS)]
    return [pvalue <= 0.05 for pvalue in pvalues]


SAMPLES = {
    **{(design, 300, 300): 200 for design in DESIGNS},
    **{(design, 300, 1000): 50 for design in DESIGNS},
    ("panel of AR(1) fits", 100, 100): 100,
    ("panel of regressions on monthly dummies", 144, 100): 100,
}

if __name__ == "__main__":
    cells = {key: (partial(rejections, *key), count) for key, count in SAMPLES.items()}
    found = replicate_all("many_series", cells, arguments(__doc__, 1221))
    rows = [[*key, len(hits), *map(percent, np.mean(hits, 0))] for key, hits in found.items()]
    everything = [row for hits in found.values() for row in hits]
    rows.append(["all", "", "", len(everything), *map(percent, np.mean(everything, 0))])
    header = ["Errors", "n", "p", "Samples", "Size", *(f"`{part}`" for part in PARTS)]
    publish("studies.md", "many", table(header, rows))
